"""D.17.2: the reserve that each facility can provide."""

from collections.abc import Iterator
from itertools import pairwise

from openswem.engine.algebra import total, weighted_sum
from openswem.engine.case import Envelope, Generator, Load, ReserveOffer
from openswem.engine.parameters import Parameters
from openswem.engine.preparation import lowest_output_mw, standing_generation_max_mw
from openswem.engine.program import Program, big_m


def add_to(program: Program) -> None:
    case = program.case
    low_load_classes = {
        name for name in case.reserve_classes if case.class_rules(name).low_load_switch
    }
    for load in case.loads:
        offer_reserve(program, load)
    for generator in program.suppliers:
        offer_reserve(program, generator)
        if not generator.reserve and generator.capacity_mw is not None:
            share_capacity(program, generator, None, generator.capacity_mw)
        for name, offer in generator.reserve.items():
            limit_to_proportion(program, generator, name, offer)
            share_capacity(program, generator, name, generation_max_mw(generator, offer))
            if offer.envelope:
                stay_within_envelope(program, generator, name, offer.envelope)
                if name in low_load_classes and offer.envelope.low_load_mw > 0:
                    require_low_load(program, generator, name, offer.envelope)


def offer_reserve(program: Program, facility: Generator | Load) -> None:
    """D.17.2.1, D.17.2.2: raw reserve is the sum of the cleared blocks."""
    for name, offer in facility.reserve.items():
        program.reserve[name][facility.id] = program.offer(
            "reserve", facility.id, offer.blocks, clause="D.17.2.2", reserve_class=name
        )


def limit_to_proportion(
    program: Program, generator: Generator, name: str, offer: ReserveOffer
) -> None:
    """D.17.2.3: a unit's reserve is at most a share of its energy."""
    if offer.proportion is not None:
        generation = program.generation[generator.id].total
        program.require(
            program.reserve[name][generator.id].total <= offer.proportion * generation,
            clause="D.17.2.3",
            about=generator.id,
            reserve_class=name,
            violation="facility",
        )


def generation_max_mw(generator: Generator, offer: ReserveOffer) -> float:
    standing = standing_generation_max_mw(generator, offer)
    return standing if generator.capacity_mw is None else min(standing, generator.capacity_mw)


def share_capacity(program: Program, generator: Generator, name: str | None, mw: float) -> None:
    """D.17.2.4, D.17.2.4A: energy, regulation and one class of reserve fit in the unit together."""
    offers = [program.generation[generator.id]]
    if name is not None:
        offers.append(program.reserve[name][generator.id])
    if generator.id in program.regulation:
        offers.append(program.regulation[generator.id])
    if program.omit_redundant and len(offers) == 1 and offers[0].end_mw <= mw:
        return  # the block limits already imply this row
    program.require(
        total(offer.total for offer in offers) <= mw,
        clause=generator.clause("D.17.2.4"),
        about=generator.id,
        reserve_class=name,
        violation="facility",
    )


def stay_within_envelope(
    program: Program, generator: Generator, name: str, envelope: Envelope
) -> None:
    """D.17.2.5 to D.17.2.7: reserve lies under each segment of the unit's reserve envelope."""
    standing_max = standing_generation_max_mw(generator, generator.reserve[name])
    lines = envelope_lines(envelope, standing_max, program.parameters)
    generation = program.generation[generator.id].total
    reserve = program.reserve[name][generator.id].total
    for clause, line in zip(("D.17.2.7", "D.17.2.6", "D.17.2.5"), lines, strict=True):
        if line:
            slope, intercept = line
            program.require(
                weighted_sum([(reserve, 1), (generation, -slope)]) <= intercept,
                clause=clause,
                about=generator.id,
                reserve_class=name,
                violation="facility",
            )


def envelope_lines(
    envelope: Envelope, standing_max_mw: float, parameters: Parameters
) -> Iterator[tuple[float, float] | None]:
    """Yield the slope and intercept of each side of a reserve envelope, from low load to high.

    A side whose corners are not in rising order of load is None.
    """
    corners = (
        (envelope.low_load_mw, envelope.low_reserve_mw),
        (parameters.medium_load_share * standing_max_mw, envelope.medium_reserve_mw),
        (parameters.high_load_share * standing_max_mw, envelope.high_reserve_mw),
        (standing_max_mw, 0.0),
    )
    for (load, height), (next_load, next_height) in pairwise(corners):
        if next_load > load:
            slope = (next_height - height) / (next_load - load)
            yield slope, height - slope * load
        else:
            yield None


def require_low_load(program: Program, generator: Generator, name: str, envelope: Envelope) -> None:
    """D.17.2.8: a unit whose output is below its envelope's low load gives none of this reserve."""
    generation = program.generation[generator.id].total
    reserve = program.reserve[name][generator.id]
    eligible = program.binary("reserve_eligible", generator.id)
    below = big_m(envelope.low_load_mw - lowest_output_mw(generator))
    program.require(
        reserve.total <= big_m(reserve.offered_mw) * eligible,
        clause="D.17.2.8.1",
        about=generator.id,
        reserve_class=name,
    )
    program.require(
        generation + below * (1 - eligible) >= envelope.low_load_mw,
        clause="D.17.2.8.2",
        about=generator.id,
        reserve_class=name,
    )
