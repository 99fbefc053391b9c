"""D.20.1: the system operator's generic security constraints."""

from math import inf

from openswem.engine.algebra import Variable, weighted_sum
from openswem.engine.case import SecurityConstraint
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    for limit in program.case.security_constraints:
        program.security_rows.append(add_security_constraint(program, limit))


def add_security_constraint(program: Program, limit: SecurityConstraint) -> int:
    """D.20.1.1, D.21.6: a weighted sum of flows, net injections and outputs has a lower limit."""
    terms = [
        *((line_flow(program, line), weight) for line, weight in limit.lines.items()),
        *((net_injection(program, node), weight) for node, weight in limit.nodes.items()),
        *((program.generation[name].total, weight) for name, weight in limit.generators.items()),
    ]
    return program.require(
        weighted_sum(terms) >= limit.at_least_mw,
        clause="D.20.1.1",
        about=limit.id,
        violation="security",
    )


def line_flow(program: Program, line: str) -> Variable:
    """Return a line's flow variable, adding it on first use."""
    if line not in program.line_flow:
        program.line_flow[line] = program.variable("flow", line, low=-inf)
    return program.line_flow[line]


def net_injection(program: Program, node: str) -> Variable:
    """Return a node's net injection variable, adding it on first use."""
    if node not in program.net_injection:
        program.net_injection[node] = program.variable("net_injection", node, low=-inf)
    return program.net_injection[node]
