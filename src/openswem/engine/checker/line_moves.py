"""The small moves of D.16: flows, losses and the angles that tie them together."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import CURVE, FORWARD, REVERSE, Network
from openswem.engine.checker.terms import LimitName, Move, Product, Quantity


def line_moves(ledger: Ledger, network: Network, edge_mw: float) -> Iterator[Move]:
    wiring, penalty = network.wiring, ledger.penalties["line"]
    weights = ledger.weights_in_tight_limits(edge_mw)
    angles: dict[int, dict[Hashable, float]] = defaultdict(dict)
    below, above = network.slopes(edge_mw)
    most_loss, secant = network.most_loss
    can_fall = network.loss > network.least_loss + edge_mw
    can_rise = network.loss < most_loss - edge_mw

    for k in np.flatnonzero(network.energised).tolist():
        line, flow = network.case.lines[k], network.flow[k]
        angles[wiring.start[k]][k], angles[wiring.end[k]][k] = -1.0, 1.0
        steps: list[tuple[float, float]] = []  # each a change in flow and a change in loss
        for sign, on_curve, end in (
            (1, above[k], network.last_mw[k]),
            (-1, below[k], network.first_mw[k]),
        ):
            past = sign * (flow - end)
            slopes = {on_curve} if not can_fall[k] else {0.0} if can_rise[k] else set()
            slopes |= set() if can_rise[k] else {secant[k]}
            steps += [(sign, sign * slope) for slope in sorted(slopes) if past < -edge_mw]
        steps += [(0, 1.0)] * bool(can_rise[k]) + [(0, -1.0)] * bool(can_fall[k])
        off_curve = max(flow - network.last_mw[k], network.first_mw[k] - flow) >= -edge_mw
        edges = [(FORWARD, 1, flow - wiring.forward[k]), (REVERSE, -1, -wiring.reverse[k] - flow)]
        ends = [(CURVE, 1, flow - network.last_mw[k]), (CURVE, -1, network.first_mw[k] - flow)]
        moves = [(*step, edges) for step in steps]
        moves += [(sign, 0.0, edges + ends) for sign in (1, -1) if off_curve]
        for change, loss, limits in moves:
            rows: dict[Hashable, float] = defaultdict(float, {k: change * wiring.impedance[k]})
            terms = {Quantity("flow", line.id): change}
            for node, leaving in (
                (line.from_node, loss / 2 + change),
                (line.to_node, loss / 2 - change),
            ):
                rows[Product("energy", node)] -= leaving
                terms[Quantity("net injection", node)] = leaving
            for quantity, amount in terms.items():
                for name, weight in weights.get(quantity, {}).items():
                    rows[name] += weight * amount
            broken = [
                (clause, side * change, past <= edge_mw)
                for clause, side, past in limits
                if past > edge_mw or (past >= -edge_mw and side * change > 0)
            ]
            if limits is not edges and not any(clause == CURVE for clause, *_ in broken):
                continue  # back along the curve, which is among the steps
            beyond = sum(direction for _, direction, _ in broken)
            what = LimitName(broken[0][0], line.id) if beyond else Quantity("flow", line.id)
            fresh = any(is_fresh for *_, is_fresh in broken)
            yield Move(what, beyond, penalty * beyond, penalty * beyond, rows, fresh)
    for n, rows in angles.items():
        if wiring.island[n] != n:
            yield Move(Quantity("flow"), 0, 0.0, 0.0, rows, is_free=True)
