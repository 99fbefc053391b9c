"""Where an outline is exact, the whole program need not be built at all.

That is so if no line's loss depends on its flow. It is also so if every price is zero, as the
network then costs nothing, however its losses are drawn.
"""

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.arrays import Floats
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.solving.fast.outline import Facilities, Outline
from openswem.engine.solving.model import INDIFFERENT, uneven
from openswem.engine.solving.next_mw import Duals, SmallMoves, price_rows, unused_penalties
from openswem.engine.solving.solution import Prices, Schedule, balance_rows

MARGIN = 1e-6  # $/MWh


class SettledOutline:
    """A settled outline, with the methods of a `WholeProgram`."""

    def __init__(self, outline: Outline) -> None:
        self.outline, self.model, self.grid = outline, outline.model, outline.grid
        self._first_row = len(outline.facilities.rows)

    def is_exact(self) -> bool:
        outline, duals = self.outline, self.model.row_duals()[self._first_row :]
        if not outline.is_balanced or outline.program.net_injection:
            return False
        if not self.grid.is_lossy:
            return self._beats_penalties(duals) and not self.grid.has_notional_loop()
        return bool((np.abs(duals) < INDIFFERENT).all())

    def _beats_penalties(self, duals: Floats) -> bool:
        """At these duals of the network's rows, none of the penalties left out would be paid."""
        program, prices = self.outline.program, duals @ self.outline.by_node
        congestion = duals[len(duals) - len(self.outline.watched) :]
        return bool(
            prices.min() > MARGIN - program.parameters.excess_penalty
            and prices.max() < program.parameters.deficit_penalty - MARGIN
            and np.abs(congestion).max(initial=0.0) < program.penalties["line"] - MARGIN
        )

    def schedule(self) -> Schedule:
        return outline_schedule(self.outline, len(self.outline.facilities.columns))

    def loss_prices(self) -> Floats:
        return self.grid.mean_of_ends(self.outline.nodal_prices())

    def optima(self) -> Facilities:
        outline, (columns, rows) = self.outline, self.model.optima()
        least, most = (ends.copy() for ends in outline.facilities.flow_range_mw)
        full = outline.watched[(rows.low == rows.high)[len(rows) - len(outline.watched) :]]
        least[full] = most[full] = outline.flow_mw[full]
        own = columns.first(len(outline.facilities.columns))
        return Facilities(own, rows.first(self._first_row), (least, most))

    def prices(self) -> Prices | None:
        """Spoils the model. None if a node's dual may not be the cost of its next MW."""
        outline, model, first = self.outline, self.model, self._first_row
        program, nothing = outline.program, outline.watched[:0]
        demand = np.zeros(len(model.rows))
        demand[first:] = outline.by_node @ (uneven(len(self.grid.live)) * self.grid.live)
        is_tight = (outline.beyond_mw > -TOLERANCE_MW).any()
        if is_tight or len(SmallMoves(model, nothing).moved_off_bounds(demand)):
            return None
        next_mw, duals = outline.nodal_prices(), Duals.unique(model.row_duals())
        if priced := balance_rows(program):
            penalties = np.arange(len(program.costs), len(model.columns) - len(outline.references))
            penalties = np.append(penalties, columns(program.shed.values()))
            unused = unused_penalties(program, model.values, penalties, nothing, nothing)
            duals = price_rows(model, priced, unused)
            if not self._beats_penalties(duals.supporting[first:]):
                return None
        flow_value = np.zeros(len(self.grid.start))
        flow_value[outline.watched] = -duals.supporting[len(demand) - len(outline.watched) :]
        nodes = Duals.unique(next_mw)._replace(
            supporting=duals.supporting[first:] @ outline.by_node
        )
        return Prices(duals.of(np.arange(first)), nodes, flow_value)


def outline_schedule(outline: Outline, width: int) -> Schedule:
    none = np.zeros(len(outline.grid.island))
    values = outline.model.values[:width]
    return Schedule(values, outline.flow_mw, outline.loss_mw, none, none, none)
