"""D.20.2: a multi-unit facility sits at an artificial node, with a lossless line to each unit."""

from math import inf

from openswem.engine.algebra import total
from openswem.engine.case import Generator
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    for generator in program.case.generators:
        if generator.node is None:
            connect_units(program, generator)
            require_proportions(program, generator)


def connect_units(program: Program, generator: Generator) -> None:
    """D.16.1: the artificial lines carry the facility's generation to its units' nodes."""
    flows = {
        node: program.variable("unit_flow", generator.id, node, low=-inf)
        for node in generator.node_shares()
    }
    program.unit_flow[generator.id] = flows
    for node, flow in flows.items():
        program.injections[node].append((flow, 1))
    program.require(
        total(flows.values()) == program.generation[generator.id].total,
        clause="D.16.1.1",
        about=generator.id,
        part="artificial",
    )


def require_proportions(program: Program, generator: Generator) -> None:
    """D.20.2.1, D.21.5.4: each line carries its unit's share."""
    generation = program.generation[generator.id].total
    for node, share in generator.node_shares().items():
        program.require(
            program.unit_flow[generator.id][node] == share * generation,
            clause="D.20.2.1",
            about=generator.id,
            part=node,
            violation="facility",
        )
