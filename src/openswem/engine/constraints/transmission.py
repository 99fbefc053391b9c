"""D.16: the DC power flow with piecewise-linear losses, exactly as the rules write it.

The plain path solves this form and the export shows it. The fast path builds an equivalent with
fewer rows, in `solving/fast/compact_network.py`.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from math import inf

import numpy as np

from openswem.engine.algebra import Expression, Variable, total, weighted_sum
from openswem.engine.constraints.security import line_flow, net_injection
from openswem.engine.grid import BASE_MVA, Grid
from openswem.engine.program import Program


@dataclass
class Transmission:
    """D.16's variables and rows, in the order of the case's nodes and lines."""

    flows: list[Variable] = field(default_factory=list)
    losses: list[Variable] = field(default_factory=list)
    # by line, the rows that limit its flow
    flow_rows: list[list[int]] = field(default_factory=list)
    shed: list[Variable] = field(default_factory=list)
    last_resorts: list[Variable] = field(default_factory=list)
    excesses: list[Variable] = field(default_factory=list)
    balance_rows: list[int] = field(default_factory=list)


def add_to(program: Program, grid: Grid) -> Transmission:
    case, network = program.case, Transmission()
    angles = [
        angle(program, node, grid.island[number] == number)
        for node, number in grid.node_number.items()
    ]
    leaving = defaultdict(list)
    for k, line in enumerate(case.lines):
        flow = line_flow(program, line.id)
        loss = program.variable("loss", line.id, low=-inf)
        follow_angles(program, grid, k, angles[grid.start[k]] - angles[grid.end[k]])
        rows = limit_flow(program, grid, k) + follow_loss_curve(program, grid, k, loss)
        leaving[line.from_node].append(flow + 0.5 * loss)
        leaving[line.to_node].append(0.5 * loss - flow)
        network.flows.append(flow)
        network.losses.append(loss)
        network.flow_rows.append(rows)
    for node in case.nodes:
        program.require(
            net_injection(program, node) == total(leaving[node]), clause="D.16.1.1", about=node
        )
        balance_node(program, grid, node, network)
    return network


def angle(program: Program, node: str, is_reference: bool) -> Variable:
    """D.16.2.4: each island's reference angle is zero. Angles are in radians times 100 MVA."""
    reach = 0.0 if is_reference else inf
    return program.variable("angle", node, low=0.0 - reach, high=reach)


def follow_angles(program: Program, grid: Grid, k: int, angle_difference: Expression) -> None:
    """D.16.2.3: flow is admittance times the angle difference.

    The row is divided by the admittance, so that a line of zero impedance has equal angles.
    """
    line = program.case.lines[k].id
    program.require(
        float(grid.impedance_pu[k]) * program.line_flow[line]
        == angle_difference - BASE_MVA * float(grid.shift_rad[k]),
        clause="D.16.2.3",
        about=line,
    )


def limit_flow(program: Program, grid: Grid, k: int) -> list[int]:
    """D.16.2.1, D.16.2.2, D.21.1: a line's flow stays within its ratings."""
    line = program.case.lines[k].id
    flow, rows = program.line_flow[line], []
    if np.isfinite(reverse := float(grid.reverse_limit_mw[k])):
        rows.append(
            program.require(flow >= -reverse, clause="D.16.2.1", about=line, violation="line")
        )
    if np.isfinite(forward := float(grid.forward_limit_mw[k])):
        rows.append(
            program.require(flow <= forward, clause="D.16.2.2", about=line, violation="line")
        )
    return rows


def follow_loss_curve(program: Program, grid: Grid, k: int, loss: Variable) -> list[int]:
    """D.16.3: a line's flow and loss are a convex combination of its loss points."""
    line, curves = program.case.lines[k].id, grid.curves
    if not curves.exists[k]:
        program.require(loss == float(curves.first_loss_mw[k]), clause="D.16.3.2", about=line)
        return []
    rises = np.diff(curves.flow_mw[k]) * curves.slope[k]
    losses = curves.first_loss_mw[k] + np.concatenate([[0.0], rises.cumsum()])
    points = dict(zip(curves.flow_mw[k].tolist(), losses.tolist(), strict=True))
    weights = [program.variable("weight", line, str(j + 1)) for j in range(len(points))]
    flow_row = program.require(
        program.line_flow[line] - weighted_sum(zip(weights, points, strict=True)) == 0,
        clause="D.16.3.1",
        about=line,
        violation="line",
    )
    program.require(
        loss == weighted_sum(zip(weights, points.values(), strict=True)),
        clause="D.16.3.2",
        about=line,
    )
    program.require(total(weights) == 1, clause="D.16.3.3", about=line)
    return [flow_row]


def balance_node(program: Program, grid: Grid, node: str, network: Transmission) -> None:
    """D.16.1.2 to D.16.1.4: supply meets load at a node. The dual is the nodal price."""
    parameters, load_mw = program.parameters, float(grid.fixed_load_mw[grid.node_number[node]])
    supply = weighted_sum(program.injections.get(node, []))
    if (shed := program.shed.get(node)) is None:
        penalty = parameters.deficit_penalty
        shed = program.variable("deficit", node, "1", high=max(load_mw, 0.0), cost=penalty)
        supply += shed
    last_resort = program.variable("deficit", node, "2", cost=parameters.last_resort_penalty)
    excess = program.variable("excess", node, cost=parameters.excess_penalty)
    network.balance_rows.append(
        program.require(
            supply + last_resort - excess - program.net_injection[node] == load_mw,
            clause="D.16.1.2",
            about=node,
        )
    )
    network.shed.append(shed)
    network.last_resorts.append(last_resort)
    network.excesses.append(excess)
