"""D.15.1: energy offers and minimum stable load."""

from openswem.engine.case import Generator
from openswem.engine.constraints.quadratic import add_quadratic_cost
from openswem.engine.preparation import highest_output_mw, lowest_output_mw, needs_commitment
from openswem.engine.program import Program, big_m


def add_to(program: Program) -> None:
    for generator in program.suppliers:
        offer_energy(program, generator)
        if generator.min_output_mw > 0:
            require_minimum_output(program, generator)
        if needs_commitment(generator):
            keep_stable_or_off(program, generator)


def offer_energy(program: Program, generator: Generator) -> None:
    """D.15.1.1, D.15.1.2: generation is the sum of the cleared blocks."""
    offer = program.offer(
        "generation",
        generator.id,
        generator.energy,
        clause="D.15.1.2",
        start_mw=lowest_output_mw(generator),
    )
    program.generation[generator.id] = offer
    program.constant_cost += generator.constant_cost
    if generator.quadratic_cost:
        add_quadratic_cost(program, offer, generator.quadratic_cost)
    if generator.node is not None:
        program.injections[generator.node].append((offer.total, 1))


def require_minimum_output(program: Program, generator: Generator) -> None:
    """Keep a must-run unit at its minimum output. This is for MATPOWER files, not the rules."""
    program.require(
        program.generation[generator.id].total >= generator.min_output_mw,
        clause="D.15.min-output",
        about=generator.id,
    )


def keep_stable_or_off(program: Program, generator: Generator) -> None:
    """D.15.1.3: a unit runs at its minimum stable load or above, or not at all."""
    generation = program.generation[generator.id].total
    committed = program.binary("committed", generator.id)
    program.require(
        generation <= big_m(highest_output_mw(generator)) * committed,
        clause="D.15.1.3.1",
        about=generator.id,
        violation="facility",
    )
    program.require(
        generation >= generator.min_stable_load_mw * committed,
        clause="D.15.1.3.2",
        about=generator.id,
        violation="facility",
    )
