"""Solves the LP for one assignment of the binary variables, in a smaller form if one is exact.

On a large network, or a lossless one with no binary variables, it first tries the PTDF-based
`reduced_lp`. If that is not provably exact, its basis warm-starts one of the forms of `full_lp`. A
large network usually gets one of the smaller forms, and a small network the complete one.
"""

from contextlib import suppress

import numpy as np

from openswem.engine import algebra
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.equal_optima import losses_can_vary, purchases_can_vary
from openswem.engine.solving.fast.full_lp import Form, FullNetworkLP, with_max_losses
from openswem.engine.solving.fast.reduced_lp import (
    ConvergedReducedLP,
    FacilityLP,
    IslandPenalties,
    ReducedNetworkLP,
    ReductionFailed,
    reduced_schedule,
)
from openswem.engine.solving.fast.tie_breaking import TieBreaker
from openswem.engine.solving.highs import MIP_GAP, ZERO_DUAL, TimeBudget, crash_basis
from openswem.engine.solving.matrix import Columns, ProgramMatrix
from openswem.engine.solving.solution import Prices, Schedule
from openswem.engine.solving.successive_lp import solve_successive_lps

LARGE_LINES = 150  # with fewer lines, the complete LP is already small enough
MAX_LOSS_ROUNDS = 4
MAX_TIE_LOSS_ROUNDS = 8


class DispatchLP:
    """The dispatch LP on one set of loss curves, with each form kept for its next warm start."""

    def __init__(
        self,
        program: Program,
        matrix: ProgramMatrix,
        grid: Grid,
        budget: TimeBudget,
        flow_mw: Floats,
    ) -> None:
        """`flow_mw` is a guess, which affects only the time taken and the choice among optima."""
        self.program, self.matrix, self.grid, self.budget = program, matrix, grid, budget
        self.ties = TieBreaker(program)
        self.is_large = len(grid.start) >= LARGE_LINES
        self.binary_columns = algebra.columns(program.binaries.values())
        self._flow_mw, self._basis = flow_mw, crash_basis(program, matrix)
        self._forms: dict[Form, FullNetworkLP] = {}
        self._solved: FullNetworkLP | ConvergedReducedLP | None = None
        self._assignment: Floats | None = None
        self._solved_key: bytes | None = None
        # Set once a network has prices of both signs or a local shortage. The reduced LP is then a
        # poor guide, so each solve continues from this LP.
        self._current_full_lp: FullNetworkLP | None = None

    def continue_from(self, earlier: "DispatchLP") -> None:
        """Warm-start from the same LP with the previous loss curves."""
        if earlier._current_full_lp:
            self._rebuild(earlier._current_full_lp, earlier._current_full_lp.removable)

    def solve(self, assignment: Floats | None) -> FullNetworkLP | ConvergedReducedLP:
        """Solve with the binary variables fixed or, with no assignment, solve the LP relaxation."""
        key = None if assignment is None else assignment.tobytes()
        if self._solved is None or key != self._solved_key:
            self._assignment, self._solved_key = assignment, key
            self._solved = self._solve(unreduced=False)
        return self._solved

    def estimate(self, assignment: Floats) -> tuple[FullNetworkLP | ConvergedReducedLP, bool]:
        """Return a solved LP, and whether its cost is exact and not just a lower bound.

        This can be quicker than `solve`, because it need not restore any eliminated node.
        """
        if not (full := self._current_full_lp):
            return self.solve(assignment), True
        self._assignment, self._solved = assignment, None
        self._run(full)
        return full, full.has_true_cost()

    @property
    def cost(self) -> float:
        assert self._solved
        return self._solved.model.cost

    def prices(self) -> Prices:
        """Return the prices of the last solve. The LP cannot be solved again afterwards."""
        assert self._solved
        prices = self._solved.prices() or self._solve(unreduced=True).prices()
        assert prices
        return prices

    def _solve(self, *, unreduced: bool) -> FullNetworkLP | ConvergedReducedLP:
        """Try the forms from the smallest up. With `unreduced`, only the complete one will do."""
        if "complete" in self._forms and not self.is_large:
            return self._solve_form("complete", None)[0]  # warm from its last solve
        if full := self._current_full_lp:
            if unreduced:
                full = self._rebuild(full, np.zeros_like(full.removable))
            return self._restore_until_exact(full)
        # Branch and bound needs the full LP, to learn what a congested network would cost.
        may_suffice = self.is_large if self.grid.is_lossy else not self.program.binaries
        reduced, has_converged = None, False
        if self.is_large or may_suffice:
            reduced, has_converged = self._solve_reduced(self.grid)
        if reduced and not unreduced:
            if (
                has_converged
                and may_suffice
                and (converged := ConvergedReducedLP(reduced)).is_exact()
            ):
                return converged
            if self.is_large and (full := self._solve_one_signed(reduced)):
                return full
        # If a whole island is short or in surplus, none of its nodes could stay eliminated.
        is_local = reduced is None or reduced.is_balanced or len(reduced.monitored)
        if self.is_large and not unreduced and is_local:
            full = FullNetworkLP(self.program, self.matrix, self.grid, self.budget, "radial_signed")
            full.warm_start(reduced)
            self._current_full_lp = full
            return self._restore_until_exact(full)
        return self._solve_form("complete", reduced)[0]

    def _restore_until_exact(self, full: FullNetworkLP) -> FullNetworkLP:
        """Solve, restoring the eliminated nodes whose prices make the reduction inexact."""
        while not self._run(full):
            full = self._rebuild(full, full.still_removable())
        return full

    def _rebuild(self, solved: FullNetworkLP, removable: Mask) -> FullNetworkLP:
        form: Form = "radial_signed" if removable.any() else "complete"
        full = FullNetworkLP(self.program, self.matrix, self.grid, self.budget, form, removable)
        full.continue_from(solved)
        self._current_full_lp = full
        return full

    def _solve_one_signed(self, reduced: ReducedNetworkLP) -> FullNetworkLP | None:
        """Try the forms that assume one sign of price, and return None if neither is exact."""
        prices = reduced.nodal_prices()[self.grid.live]
        is_exact = False
        if reduced.is_balanced and (prices > 0).sum() > len(prices) / 2:
            full, is_exact = self._solve_form("radial_positive", reduced)
        elif (prices < 0).all() and not self.grid.has_notional_loop():
            full, is_exact = self._solve_form(
                "max_loss", self._solve_reduced(with_max_losses(self.grid))[0]
            )
        return full if is_exact else None

    def _solve_form(
        self, form: Form, reduced: ReducedNetworkLP | None
    ) -> tuple[FullNetworkLP, bool]:
        """Return the LP in this form, and whether it was solved and found to be exact."""
        if is_new := form not in self._forms:
            self._forms[form] = FullNetworkLP(
                self.program, self.matrix, self.grid, self.budget, form
            )
        full = self._forms[form]
        if reduced and not full.is_exact_for(reduced):
            return full, False
        if reduced or is_new:
            full.warm_start(reduced)
        return full, self._run(full)

    def _run(self, full: FullNetworkLP) -> bool:
        if self._assignment is not None:
            full.model.bound_columns(self.binary_columns, self._assignment, self._assignment)
        return full.solve()

    def _solve_reduced(self, grid: Grid) -> tuple[ReducedNetworkLP | None, bool]:
        """Return the solved reduced LP, or None if it failed, and whether its losses converged."""
        columns, parameters = self.matrix.columns, self.program.parameters
        if self._assignment is not None:
            columns = Columns(columns.cost, columns.low.copy(), columns.high.copy())
            columns.low[self.binary_columns] = columns.high[self.binary_columns] = self._assignment
        facilities = FacilityLP(columns, self.matrix.rows, grid.flow_range_mw(), self._basis)
        costs = IslandPenalties(
            parameters.deficit_penalty, parameters.excess_penalty, extra_loss=0.0
        )
        reduced = ReducedNetworkLP(self.program, grid, facilities, costs, self.budget)
        try:
            has_converged = reduced.iterate_losses(self._flow_mw, MAX_LOSS_ROUNDS)
            if self.program.quadratic_costs:
                solve_successive_lps(self.program, reduced.model, reduced.solve)
                has_converged = not grid.is_lossy
        except ReductionFailed:
            return None, False
        self._flow_mw = reduced.flow_mw
        if grid.is_lossy:  # loss correction or the search may solve again
            self._basis = reduced.basis_without_lines()
        return reduced, has_converged

    def best_schedule(self, solved: FullNetworkLP | ConvergedReducedLP) -> Schedule:
        """Return the optimum that the lexicographic rule in `equal_optima` chooses."""
        while solved.model.add_tight_lazy_rows():
            solved.model.optimum()
        schedule = solved.schedule()
        is_short = schedule.deficit_mw.sum() > TOLERANCE_MW
        if not (
            (self.ties.are_uneven(schedule.values) and self.ties.can_move(solved.model))
            or (is_short and self.ties.exist)
            or losses_can_vary(self.grid, schedule.flow_mw, schedule.loss_mw, schedule.excess_mw)
            or purchases_can_vary(self.program, solved.model)
            or self.grid.has_notional_loop()
        ):
            return schedule
        reduced_may_suffice = isinstance(solved, ConvergedReducedLP) or (
            self.is_large and not (is_short or solved.is_penalised())
        )
        if reduced_may_suffice and (shared := self._break_ties_on_reduced(solved, schedule)):
            return shared
        if isinstance(solved, ConvergedReducedLP):
            self._solved = self._solve(unreduced=True)
            return self.best_schedule(self._solved)
        return solved.best_schedule(self.ties)

    def _break_ties_on_reduced(
        self, solved: FullNetworkLP | ConvergedReducedLP, schedule: Schedule
    ) -> Schedule | None:
        """Break ties on a reduced LP. Return None if that could need non-physical losses."""
        grid = self.grid
        is_curved = (grid.curves.width_mw > 0).sum(axis=1) > 1
        loss_price = solved.loss_prices()[is_curved]
        if (loss_price < -ZERO_DUAL).any():
            return None
        columns, rows, flow_range_mw, _ = solved.optimal_face()
        columns.high[algebra.columns(self.program.shed.values())] = 0.0
        facilities = FacilityLP(*self.ties.with_penalties(columns, rows), flow_range_mw)
        reduced = ReducedNetworkLP(self.program, grid, facilities, IslandPenalties(), self.budget)
        with suppress(ReductionFailed):
            has_converged = reduced.iterate_losses(schedule.flow_mw, MAX_TIE_LOSS_ROUNDS)
            shared = reduced_schedule(reduced, len(columns))
            # Where losses cost nothing, non-physical losses could share a tie more evenly still.
            gain = -grid.mean_of_ends(reduced.nodal_prices())[is_curved]
            if (
                has_converged
                and not (gain[loss_price <= ZERO_DUAL] > ZERO_DUAL).any()
                and not purchases_can_vary(self.program, reduced.model)
                and self.matrix.columns.cost @ shared.values < solved.model.cost + MIP_GAP
            ):
                return shared
        return None
