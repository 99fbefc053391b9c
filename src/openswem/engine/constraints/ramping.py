"""D.19: ramp limits on energy alone, and on energy combined with reserve or regulation.

The combined limits apply only to a slow service: one whose response time is above the parameter
`combined_ramp_threshold_s`. By default, that is contingency reserve alone.
"""

from openswem.engine.algebra import Expression
from openswem.engine.case import Generator, Intertie, Load
from openswem.engine.parameters import PERIOD_MINUTES
from openswem.engine.preparation import end_limits_mw, expected_start_mw, start_up_jump_mw
from openswem.engine.program import OfferVariables, Program

PERIOD_S = 60 * PERIOD_MINUTES


def add_to(program: Program) -> None:
    case, parameters = program.case, program.parameters
    response_s = {name: case.class_rules(name).response_s for name in case.reserve_classes}
    slow = parameters.combined_ramp_threshold_s
    for generator in program.suppliers:
        limit_ramp(program, generator, program.generation[generator.id], "D.19.1")
        offers_services = generator.reserve or generator.regulation
        if not offers_services or (start := expected_start_mw(generator, parameters)) is None:
            continue
        ramp = program.generation[generator.id].total - start
        if jump_mw := start_up_jump_mw(generator, start, parameters):
            ramp -= jump_mw  # the jump to the minimum stable load uses none of the ramp rate
        for name in generator.reserve:
            if response_s[name] > slow:
                ramp_with_reserve(program, generator, ramp, name, response_s[name])
        if generator.id in program.regulation and parameters.regulation_response_s > slow:
            ramp_with_regulation(program, generator, ramp, parameters.regulation_response_s)
    for intertie in case.interties:
        if intertie.import_offer:
            limit_ramp(program, intertie, program.imports[intertie.id], "D.19.1")
    for load in case.loads:
        if load.bid:
            limit_ramp(program, load, program.purchase[load.id], "D.19.3")


def limit_ramp(
    program: Program, facility: Generator | Intertie | Load, offer: OfferVariables, section: str
) -> None:
    """D.19.1, D.19.3: a facility ends the period within reach of where it starts."""
    end_min, end_max = end_limits_mw(facility, program.parameters)
    if end_max is not None and not (program.omit_redundant and end_max >= offer.end_mw):
        program.require(
            offer.total <= end_max, clause=f"{section}.1", about=facility.id, violation="facility"
        )
    if end_min is not None and not (program.omit_redundant and end_min <= offer.start_mw):
        program.require(
            offer.total >= end_min, clause=f"{section}.2", about=facility.id, violation="facility"
        )


def max_response_mw(generator: Generator, offer: OfferVariables, response_s: float) -> float | None:
    """Return the larger of the offer and what the unit can ramp within the response time."""
    rate = generator.ramp_up_mw_per_min
    return None if rate is None else max(offer.offered_mw, rate * response_s / 60)


def ramp_with_reserve(
    program: Program, generator: Generator, ramp: Expression, name: str, response_s: float
) -> None:
    """D.19.2.1, D.19.2.2: limit slow reserve plus the rise in output during its response time."""
    reserve, ratio = program.reserve[name][generator.id], response_s / PERIOD_S
    response = ratio * ramp + reserve.total
    if (maximum := max_response_mw(generator, reserve, response_s)) is not None:
        program.require(
            response <= maximum,
            clause="D.19.2.1",
            about=generator.id,
            reserve_class=name,
            violation="facility",
        )
    if (proportion := generator.reserve[name].proportion) is not None:
        program.require(
            response <= max(proportion, ratio) * program.generation[generator.id].total,
            clause="D.19.2.2",
            about=generator.id,
            reserve_class=name,
            violation="facility",
        )


def ramp_with_regulation(
    program: Program, generator: Generator, ramp: Expression, response_s: float
) -> None:
    """D.19.2.3: limit slow regulation plus the rise in output during its response time."""
    regulation = program.regulation[generator.id]
    if (maximum := max_response_mw(generator, regulation, response_s)) is not None:
        program.require(
            response_s / PERIOD_S * ramp + regulation.total <= maximum,
            clause="D.19.2.3",
            about=generator.id,
            violation="facility",
        )
