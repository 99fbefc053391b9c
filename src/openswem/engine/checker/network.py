"""A result's flows and losses, laid on its case's network."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.case import Case, total_mw
from openswem.engine.checker.facilities import nodes_in_use
from openswem.engine.checker.tolerance import MW
from openswem.engine.checker.wiring import floats, wiring_of
from openswem.engine.result import Result

REVERSE, FORWARD, CURVE = LINE_CLAUSES = ("D.16.2.1", "D.16.2.2", "D.16.3.1")


class Network:
    """Arrays are in the case's order. DC lines are not among them: their flow is chosen."""

    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result = case, result
        self.wiring = wiring = wiring_of(case)
        self.flow = floats([result.flows_mw[name] for name in wiring.line_index])
        self.loss = self.by_line(result.line_losses_mw)
        in_use = np.zeros(len(case.nodes), dtype=bool)
        in_use[wiring.island[[wiring.node_index[node] for node in nodes_in_use(case)]]] = True
        self.live = in_use[wiring.island]
        self.energised = self.live[wiring.start] & wiring.joins
        # The ends of the curves in the last solve, which D.22.6 may have drawn in.
        self.first_mw, self.last_mw = wiring.first_mw.copy(), wiring.last_mw.copy()
        for name, ends in result.loss_correction.curve_ends_mw.items():
            k = wiring.line_index[name]
            self.first_mw[k], self.last_mw[k] = ends

    @cached_property
    def curves_are_known(self) -> bool:
        """False for a result whose curves D.22.6 narrowed, and that was stored without them."""
        correction = self.result.loss_correction
        if correction.solves == 1 or correction.curve_ends_mw:
            return True
        reach = np.maximum(self.last_mw - self.flow, self.flow - self.first_mw)
        return bool((reach[np.isfinite(reach)] <= correction.error_mw + MW).all())  # none could be

    def is_short(self, node: str) -> bool:
        """Whether load is shed anywhere on the node's island."""
        return self.wiring.island_of(node) in self._short_islands

    @cached_property
    def _short_islands(self) -> set[int]:
        return set(map(self.wiring.island_of, self.result.node_shortfall_mw))

    def by_line(self, values: Mapping[str, float]) -> Floats:
        return _in_order(values, self.wiring.line_index)

    def by_node(self, values: Mapping[str, float | None]) -> Floats:
        return _in_order(values, self.wiring.node_index)

    def at_ends(self, at_start: Floats, at_end: Floats) -> Floats:
        """For each node, the sum over the lines that start or end there."""
        wiring, count = self.wiring, len(self.live)
        return floats(
            np.bincount(wiring.start, at_start, count) + np.bincount(wiring.end, at_end, count)
        )

    def chord(self, flow: Floats) -> tuple[Floats, Floats]:
        """The loss and its slope on each line's whole curve."""
        loss, slope = self.wiring.chord(flow)
        return loss * self.energised, slope * self.energised

    def slopes(self, edge_mw: float = MW) -> tuple[Floats, Floats]:
        """Just below each flow and just above it. At the end of a curve, both are the last."""
        inset = np.minimum(edge_mw, (self.last_mw - self.first_mw) / 2)
        low, high = self.first_mw + inset, self.last_mw - inset
        below, above = (np.clip(self.flow + step, low, high) for step in (-edge_mw, edge_mw))
        return self.chord(below)[1], self.chord(above)[1]

    @cached_property
    def equal_optima(self) -> Floats:
        """The loss on the curve. Past its end, a curve is flat."""
        return self.chord(self._flow_on_curve)[0]

    @cached_property
    def most_loss(self) -> tuple[Floats, Floats]:
        """The loss and slope of the line between a curve's two ends: D.16.3 allows up to that."""
        first, last = (
            np.where(np.isfinite(end), end, 0.0) for end in (self.first_mw, self.last_mw)
        )
        at_first, at_last = self.chord(first)[0], self.chord(last)[0]
        slope = np.divide(
            at_last - at_first, last - first, out=np.zeros(len(first)), where=last > first
        )
        return at_first + slope * (self._flow_on_curve - first), slope

    @cached_property
    def _flow_on_curve(self) -> Floats:
        return np.clip(self.flow, self.first_mw, self.last_mw)


def node_purchases(case: Case, result: Result) -> dict[str, float]:
    """The forecast at each node, less what the bids there did not buy."""
    bought = dict(case.load_mw)
    for load in case.loads:
        if load.bid:
            parts = result.spread_purchase_mw.get(load.id)
            for node, share in load.node_shares().items():
                mw = parts[node] if parts else result.purchase_mw[load.id]
                bought[node] = bought.get(node, 0.0) - share * total_mw(load.bid) + mw
    return bought


def _in_order(values: Mapping[str, float | None], index: Mapping[str, int]) -> Floats:
    """Zero where there is no value."""
    if not values:
        return np.zeros(len(index))
    return floats([values.get(name) or 0.0 for name in index])
