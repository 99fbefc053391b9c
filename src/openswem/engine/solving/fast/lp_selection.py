"""The linear program for one setting of the switches, solved in the smallest form that is exact."""

from contextlib import suppress

import numpy as np

from openswem.engine import algebra
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.equal_optima import leaves_a_choice, purchases_can_move
from openswem.engine.solving.fast.full_lp import Form, WholeProgram, burning
from openswem.engine.solving.fast.reduced_lp import (
    Facilities,
    IslandPenalties,
    NoOutline,
    Outline,
    SettledOutline,
    outline_schedule,
)
from openswem.engine.solving.fast.tie_breaking import Ties
from openswem.engine.solving.highs import GAP, INDIFFERENT, Budget, first_basis
from openswem.engine.solving.matrix import Columns, ProgramMatrix
from openswem.engine.solving.solution import Prices, Schedule
from openswem.engine.solving.successive_lp import follow_curves

LARGE_LINES = 150  # with fewer, the whole program is small enough as it is
GUESSING_ROUNDS = 4
SHARING_ROUNDS = 8


class LinearProgram:
    def __init__(
        self, program: Program, matrix: ProgramMatrix, grid: Grid, budget: Budget, flow_mw: Floats
    ) -> None:
        """The flows are a guess, which sways only the time taken and the choice among optima."""
        self.program, self.matrix, self.grid, self.budget = program, matrix, grid, budget
        self.ties = Ties(program)
        self.is_large = len(grid.start) >= LARGE_LINES
        self.switches = algebra.columns(program.switches.values())
        self._flow_mw, self._basis = flow_mw, first_basis(program, matrix)
        self._forms: dict[Form, WholeProgram] = {}
        self._solved: WholeProgram | SettledOutline | None = None
        self._settings: Floats | None = None
        self._solved_key: bytes | None = None
        # Set once a network has prices of both signs or a local shortage. An outline is then a
        # poor guide, so each solve continues from the last.
        self._two_sided: WholeProgram | None = None

    def continue_from(self, earlier: "LinearProgram") -> None:
        """Starts where the same program with other loss curves ended."""
        if earlier._two_sided:
            self._refold(earlier._two_sided, earlier._two_sided.foldable)

    def solve(self, settings: Floats | None) -> WholeProgram | SettledOutline:
        """With no settings, the switches may lie anywhere from 0 to 1."""
        key = None if settings is None else settings.tobytes()
        if self._solved is None or key != self._solved_key:
            self._settings, self._solved_key = settings, key
            self._solved = self._solve(only_literal=False)
        return self._solved

    def estimate(self, settings: Floats) -> tuple[WholeProgram | SettledOutline, bool]:
        """A solve that is good only for its cost, and whether that is exact or a lower bound."""
        if not (whole := self._two_sided):
            return self.solve(settings), True
        self._settings, self._solved = settings, None
        self._run(whole)
        return whole, whole.has_true_cost()

    @property
    def cost(self) -> float:
        assert self._solved
        return self._solved.model.cost

    def prices(self) -> Prices:
        """Of the last solve, which this spoils."""
        assert self._solved
        prices = self._solved.prices() or self._solve(only_literal=True).prices()
        assert prices
        return prices

    def _solve(self, *, only_literal: bool) -> WholeProgram | SettledOutline:
        if "literal" in self._forms and not self.is_large:
            return self._whole("literal", None)[0]  # warm from its last solve
        if whole := self._two_sided:
            if only_literal:
                whole = self._refold(whole, np.zeros_like(whole.foldable))
            return self._unfold_until_exact(whole)
        # The search needs a whole program to tell it what a congested network would charge.
        may_suffice = self.is_large if self.grid.is_lossy else not self.program.switches
        outline, is_settled = None, False
        if self.is_large or may_suffice:
            outline, is_settled = self._outline(self.grid)
        if outline and not only_literal:
            if is_settled and may_suffice and (settled := SettledOutline(outline)).is_exact():
                return settled
            if self.is_large and (whole := self._reduced(outline)):
                return whole
        # With a whole island short or in surplus, no spur of it could stay folded.
        is_local = outline is None or outline.is_balanced or len(outline.watched)
        if self.is_large and not only_literal and is_local:
            whole = WholeProgram(self.program, self.matrix, self.grid, self.budget, "two_sided")
            whole.start_from(outline)
            self._two_sided = whole
            return self._unfold_until_exact(whole)
        return self._whole("literal", outline)[0]

    def _unfold_until_exact(self, whole: WholeProgram) -> WholeProgram:
        while not self._run(whole):
            whole = self._refold(whole, whole.still_foldable())
        return whole

    def _refold(self, solved: WholeProgram, foldable: Mask) -> WholeProgram:
        form: Form = "two_sided" if foldable.any() else "literal"
        whole = WholeProgram(self.program, self.matrix, self.grid, self.budget, form, foldable)
        whole.continue_from(solved)
        self._two_sided = whole
        return whole

    def _reduced(self, outline: Outline) -> WholeProgram | None:
        prices = outline.nodal_prices()[self.grid.live]
        holds = False
        if outline.is_balanced and (prices > 0).sum() > len(prices) / 2:
            whole, holds = self._whole("folded", outline)
        elif (prices < 0).all() and not self.grid.has_notional_loop():
            whole, holds = self._whole("burning", self._outline(burning(self.grid))[0])
        return whole if holds else None

    def _whole(self, form: Form, outline: Outline | None) -> tuple[WholeProgram, bool]:
        """Solved in this form, and whether that is as good as the literal one."""
        if is_new := form not in self._forms:
            self._forms[form] = WholeProgram(
                self.program, self.matrix, self.grid, self.budget, form
            )
        whole = self._forms[form]
        if outline and not whole.suits(outline):
            return whole, False
        if outline or is_new:
            whole.start_from(outline)
        return whole, self._run(whole)

    def _run(self, whole: WholeProgram) -> bool:
        if self._settings is not None:
            whole.model.bound_columns(self.switches, self._settings, self._settings)
        return whole.solve()

    def _outline(self, grid: Grid) -> tuple[Outline | None, bool]:
        columns, parameters = self.matrix.columns, self.program.parameters
        if self._settings is not None:
            columns = Columns(columns.cost, columns.low.copy(), columns.high.copy())
            columns.low[self.switches] = columns.high[self.switches] = self._settings
        facilities = Facilities(columns, self.matrix.rows, grid.flow_range_mw(), self._basis)
        costs = IslandPenalties(parameters.deficit_penalty, parameters.excess_penalty, burn=0.0)
        outline = Outline(self.program, grid, facilities, costs, self.budget)
        try:
            is_settled = outline.settle(self._flow_mw, GUESSING_ROUNDS)
            if self.program.curves:
                follow_curves(self.program, outline.model, outline.solve)
                is_settled = not grid.is_lossy
        except NoOutline:
            return None, False
        self._flow_mw = outline.flow_mw
        if grid.is_lossy:  # there may be more to come
            self._basis = outline.basis_without_lines()
        return outline, is_settled

    def best_schedule(self, solved: WholeProgram | SettledOutline) -> Schedule:
        """Of the optima, the one that the rule in `equal_optima` chooses."""
        while solved.model.admit_tight_limits():
            solved.model.optimum()
        schedule = solved.schedule()
        is_short = schedule.deficit_mw.sum() > TOLERANCE_MW
        if not (
            (self.ties.are_uneven(schedule.values) and self.ties.can_move(solved.model))
            or (is_short and self.ties.exist)
            or leaves_a_choice(self.grid, schedule.flow_mw, schedule.loss_mw, schedule.excess_mw)
            or purchases_can_move(self.program, solved.model)
            or self.grid.has_notional_loop()
        ):
            return schedule
        outline_may_do = isinstance(solved, SettledOutline) or (
            self.is_large and not (is_short or solved.is_penalised())
        )
        if outline_may_do and (shared := self._shared(solved, schedule)):
            return shared
        if isinstance(solved, SettledOutline):
            self._solved = self._solve(only_literal=True)
            return self.best_schedule(self._solved)
        return solved.best_schedule(self.ties)

    def _shared(self, solved: WholeProgram | SettledOutline, schedule: Schedule) -> Schedule | None:
        """The same from an outline, if it has no need of non-physical losses."""
        grid = self.grid
        is_curved = (grid.curves.width_mw > 0).sum(axis=1) > 1
        loss_price = solved.loss_prices()[is_curved]
        if (loss_price < -INDIFFERENT).any():
            return None
        columns, rows, flow_range_mw, _ = solved.optima()
        columns.high[algebra.columns(self.program.shed.values())] = 0.0
        facilities = Facilities(*self.ties.with_penalties(columns, rows), flow_range_mw)
        outline = Outline(self.program, grid, facilities, IslandPenalties(), self.budget)
        with suppress(NoOutline):
            is_settled = outline.settle(schedule.flow_mw, SHARING_ROUNDS)
            shared = outline_schedule(outline, len(columns))
            # Where losses cost nothing, burning energy could share a tie more evenly still.
            gain = -grid.mean_of_ends(outline.nodal_prices())[is_curved]
            if (
                is_settled
                and not (gain[loss_price <= INDIFFERENT] > INDIFFERENT).any()
                and not purchases_can_move(self.program, outline.model)
                and self.matrix.columns.cost @ shared.values < solved.model.cost + GAP
            ):
                return shared
        return None
