"""DC links, whose flow is a decision variable. MATPOWER files have them; the rules do not."""

from math import inf

from openswem.engine.case import DcLine
from openswem.engine.constraints.quadratic import add_quadratic_cost
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    for line in program.case.dc_lines:
        add_dc_line(program, line)


def add_dc_line(program: Program, line: DcLine) -> None:
    """Withdraw the flow at one end of the link, and inject it less the loss at the other."""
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
