"""Not in the rules: links whose flow is chosen, as in a MATPOWER file."""

from math import inf

from openswem.engine.case import DcLine
from openswem.engine.constraints.quadratic import add_quadratic_cost
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    for line in program.case.dc_lines:
        carry(program, line)


def carry(program: Program, line: DcLine) -> None:
    """One end gives the flow, and the other gets it less the loss."""
    flow = program.dc_flow[line.id] = program.offer(
        "dc_flow", line.id, line.blocks, clause="dc-line.flow", start_mw=line.min_mw
    )
    program.constant_cost += line.constant_cost
    if line.quadratic_cost:
        add_quadratic_cost(program, flow, line.quadratic_cost)
    received = program.variable("dc_received", line.id, low=-inf)
    program.require(
        received == (1 - line.loss_share) * flow.total - line.fixed_loss_mw,
        clause="dc-line.loss",
        about=line.id,
        defines=received,
    )
    program.injections[line.from_node].append((flow.total, -1))
    program.injections[line.to_node].append((received, 1))
