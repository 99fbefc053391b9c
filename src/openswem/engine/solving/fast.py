"""The fast path: the same rules, a leaner network and a search that knows about switches.

Nothing is kept from one solve to the next, so a result depends on its case alone.
"""

from dataclasses import replace

import numpy as np

from openswem.engine.case import Case
from openswem.engine.constraints import build_program
from openswem.engine.grid import Floats, Grid
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.curves import follow_curves
from openswem.engine.solving.first_guess import guess_flows_mw
from openswem.engine.solving.least_loss import flow_weights, has_false_losses
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows
from openswem.engine.solving.model import Model
from openswem.engine.solving.network import Network
from openswem.engine.solving.next_mw import price_rows
from openswem.engine.solving.search import Search
from openswem.engine.solving.sharing import Ties
from openswem.engine.solving.solution import Budget, NetworkSolution, Proof, Solution, balance_rows
from openswem.engine.solving.spurs import FoldedGrid

MOST_SETTLING_ROUNDS = 3


def solve(case: Case, grid: Grid, budget: Budget) -> Solution:
    program = build_program(case)
    matrix = ProgramMatrix(program)
    solution = Attempt(program, matrix, FoldedGrid(program, grid, fold=True)).solve(budget)
    if solution is None:
        if program.curves:  # the first attempt has moved them
            program = build_program(case)
        solution = Attempt(program, matrix, FoldedGrid(program, grid, fold=False)).solve(budget)
    assert solution is not None
    return solution


class Attempt:
    """The solver's rows are the program's, then the network's."""

    def __init__(self, program: Program, matrix: ProgramMatrix, folded: FoldedGrid) -> None:
        self.program, self.matrix, self.folded = program, matrix, folded
        network = Network(program, folded.grid, folded.imbalance, len(matrix.columns))
        self.network, self.ties = network, Ties(program)
        self.first_network_row = len(program.rows)
        self.node_rows = self.first_network_row + np.arange(len(folded.grid.island))

        columns = Columns.join(matrix.columns, network.columns)
        rows = Rows.stack(network.width, matrix.rows, network.rows)
        self.model = Model.load(columns, rows, network.chords(), program.constant_cost)
        self._suggest_basis()

    def _suggest_basis(self) -> None:
        flows = guess_flows_mw(self.program, self.folded.grid)
        basic, full, basic_rows = self.network.basis(flows)
        defined = [row.defines for row in self.program.rows]
        basic[[variable.column for variable in defined if variable is not None]] = True
        is_limit = np.array([variable is None for variable in defined])
        self.model.start_from(basic, full, np.concatenate([is_limit, basic_rows]))

    def solve(self, budget: Budget) -> Solution | None:
        """None if the spurs turn out to matter."""
        if self.program.curves:
            every = np.arange(self.network.width)
            follow_curves(self.program, self.model.highs, every, self.model.optimum)
        if self.folded.is_folded and self._spurs_look_active():
            return None
        if self.program.switches:
            values, proof = self._best_switched_schedule(budget)
        else:
            values = self._schedule()
            proof = Proof(self.model.cost)
        return self._priced(values, proof)

    def _spurs_look_active(self) -> bool:
        """An early warning from the relaxation, which saves a search that would be thrown away."""
        self.model.optimum()
        duals = np.array(self.model.highs.getSolution().row_dual)[self.node_rows]
        return not self.folded.is_exact(duals, duals)

    def _best_switched_schedule(self, budget: Budget) -> tuple[Floats, Proof]:
        search = Search(self.program, self.matrix, self.model, budget)
        proof = search.run()
        search.switch_on_if_free(
            self.ties.switches_in_the_way(search.best_values, search.best_settings)
        )
        self.model.slacken_cuts()
        settings = search.best_settings
        for _ in range(MOST_SETTLING_ROUNDS):  # sharing a tie can move a unit into its range
            search.brancher.fix(settings)
            values = self._schedule()
            held, settings = settings, search.board.settings(values)
            if (held == settings).all():
                break
        return values, proof

    def _schedule(self) -> Floats:
        """The cheapest; of those, the one that shares ties best; of those, the least lossy."""
        model, network, grid = self.model, self.network, self.folded.grid
        values = model.optimum()
        while model.admit_tight_limits():
            values = model.optimum()

        def loses_too_much(values: Floats) -> bool:
            return has_false_losses(grid, network.flow_mw(values), network.loss_mw(values))

        is_short = network.deficit_mw(values).sum() > TOLERANCE_MW
        model = self.ties.shared(model, always=is_short or loses_too_much(values))
        if loses_too_much(model.values[: network.width]):
            model = model.best_of_optima(network.losses_and_flows(flow_weights(grid)))
        if (circulation := network.circulation()) is not None:
            model = model.best_of_optima(circulation)
        return model.values[: network.width]

    def _priced(self, values: Floats, proof: Proof) -> Solution | None:
        model, network, first = self.model, self.network, self.first_network_row
        balances = balance_rows(self.program)
        nodes = self.node_rows
        priced = [*balances, *nodes[self.folded.grid.live].tolist()]
        duals = price_rows(model.highs, priced, network.unused_penalties(model.values))
        folded = NetworkSolution(
            flow_mw=network.flow_mw(values),
            loss_mw=network.loss_mw(values),
            flow_value=network.flow_value(duals.supporting[first:]),
            deficit_mw=network.deficit_mw(values),
            last_resort_mw=network.last_resort_mw(values),
            excess_mw=network.excess_mw(values),
            nodes=duals.of(nodes),
        )
        if self.folded.is_folded and (
            duals.no_next.any()
            or not self.folded.is_exact(folded.nodes.supporting, folded.nodes.next_mw)
        ):
            return None
        tie_cost = self.ties.cost(values)
        return Solution(
            program=self.program,
            grid=self.folded.whole,
            cost=model.cost + tie_cost,
            proof=replace(proof, lower_bound=proof.lower_bound + tie_cost),
            values=values[: self.matrix.variable_count].tolist(),
            row_violation_mw=self.matrix.violation_mw(values),
            rows=duals.of(np.arange(first)),
            network=self.folded.unfold(folded),
        )
