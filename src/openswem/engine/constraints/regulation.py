"""D.18: regulation, and the tranches of its deficit (D.21.4)."""

from openswem.engine.algebra import total
from openswem.engine.case import Generator, RegulationOffer, RegulationRequirement
from openswem.engine.preparation import can_regulate, highest_output_mw, lowest_output_mw
from openswem.engine.program import Program, Tranche, big_m


def add_to(program: Program) -> None:
    requirement = program.case.regulation
    if requirement is None:
        return
    for generator in program.suppliers:
        if generator.regulation and can_regulate(generator, program.parameters):
            offer_regulation(program, generator, generator.regulation)
            regulate_within_range(program, generator, generator.regulation)
    allow_deficit(program, requirement)
    meet_requirement(program, requirement)


def offer_regulation(program: Program, generator: Generator, offer: RegulationOffer) -> None:
    """D.18.1.1, D.18.1.2: regulation is the sum of the cleared blocks."""
    program.regulation[generator.id] = program.offer(
        "regulation", generator.id, offer.blocks, clause="D.18.1.2"
    )


def regulate_within_range(program: Program, generator: Generator, offer: RegulationOffer) -> None:
    """D.18.1.3 to D.18.1.7: a unit either has room to regulate both ways, or does not regulate."""
    generation = program.generation[generator.id].total
    regulation = program.regulation[generator.id]
    eligible = program.binary("regulation_eligible", generator.id)
    above = big_m(highest_output_mw(generator) - offer.max_mw)
    below = big_m(offer.min_mw - lowest_output_mw(generator))
    program.require(
        generation + regulation.total <= offer.max_mw + above * (1 - eligible),
        clause=generator.clause("D.18.1.3"),
        about=generator.id,
        violation="facility",
    )
    program.require(
        generation - regulation.total >= offer.min_mw - below * (1 - eligible),
        clause=generator.clause("D.18.1.4"),
        about=generator.id,
        violation="facility",
    )
    program.require(
        regulation.total <= big_m(regulation.offered_mw) * eligible,
        clause="D.18.1.5",
        about=generator.id,
    )


def allow_deficit(program: Program, requirement: RegulationRequirement) -> None:
    """D.21.4, D.21.4.1: only the second deficit tranche reaches below the minimum regulation."""
    for number, multiple in enumerate(program.parameters.regulation_deficit_voll, start=1):
        penalty = multiple * program.parameters.voll
        variable = program.variable("regulation_deficit", str(number), cost=penalty)
        program.regulation_deficit.append(Tranche(variable, penalty))
    first = program.regulation_deficit[0].variable
    program.require(first <= requirement.requirement_mw - requirement.minimum_mw, clause="D.21.4.1")


def meet_requirement(program: Program, requirement: RegulationRequirement) -> None:
    """D.18.2.1: regulation plus deficit meets the requirement. The dual is the price."""
    scheduled = total(offer.total for offer in program.regulation.values())
    deficit = total(tranche.variable for tranche in program.regulation_deficit)
    program.regulation_balance = program.require(
        scheduled + deficit >= requirement.requirement_mw, clause="D.18.2.1"
    )
