"""The fast path: the same rules, a leaner network and a search that knows about switches.

Nothing is kept from one solve to the next, so a result depends on its case alone.
"""

import numpy as np

from openswem.engine.case import Case
from openswem.engine.constraints import build_program, ties
from openswem.engine.grid import Floats, Grid
from openswem.engine.program import Program
from openswem.engine.solving.cuts import CutPool
from openswem.engine.solving.highs import no_solution
from openswem.engine.solving.least_loss import among_optima, flow_weights, has_false_losses
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows
from openswem.engine.solving.model import Model
from openswem.engine.solving.network import Network
from openswem.engine.solving.next_mw import price_rows
from openswem.engine.solving.search import Search
from openswem.engine.solving.solution import Budget, NetworkSolution, Proof, Solution, balance_rows
from openswem.engine.solving.spurs import FoldedGrid
from openswem.engine.solving.switches import Switchboard


def solve(case: Case, grid: Grid, budget: Budget) -> Solution:
    program = build_program(case)
    matrix = ProgramMatrix(program)
    solution = Attempt(program, matrix, FoldedGrid(program, grid, fold=True)).solve(budget)
    if solution is None:
        solution = Attempt(program, matrix, FoldedGrid(program, grid, fold=False)).solve(budget)
    assert solution is not None
    return solution


class Attempt:
    """The solver's rows are the program's, less the ties, then the network's."""

    def __init__(self, program: Program, matrix: ProgramMatrix, folded: FoldedGrid) -> None:
        self.program, self.matrix, self.folded = program, matrix, folded
        self.network = network = Network(
            program, folded.grid, folded.imbalance, len(matrix.columns)
        )
        self.first_network_row = sum(not row.clause.startswith(ties.CLAUSE) for row in program.rows)
        rules = matrix.rows.take(np.arange(self.first_network_row))
        tied = matrix.rows.take(np.arange(self.first_network_row, len(program.rows)))
        self.model = Model(
            Columns.join(matrix.columns, network.columns),
            Rows.stack(network.width, rules, network.rows),
            lazy=Rows.stack(network.width, tied, network.chords()),
            constant_cost=program.constant_cost,
        )
        self._suggest_basis()

    def _suggest_basis(self) -> None:
        basic, full, basic_rows = self.network.basis(np.zeros(len(self.folded.grid.start)))
        defined = [row.defines for row in self.program.rows[: self.first_network_row]]
        basic[self.program.columns(variable for variable in defined if variable is not None)] = True
        is_limit = np.array([variable is None for variable in defined])
        self.model.start_from(basic, full, np.concatenate([is_limit, basic_rows]))

    def solve(self, budget: Budget) -> Solution | None:
        """None if the spurs turn out to matter."""
        proof = self._fix_switches(budget) if self.program.switches else None
        values = self._optimum()
        network, grid = self.network, self.folded.grid
        if has_false_losses(grid, network.flow_mw(values), network.loss_mw(values)):
            with among_optima(self.model.highs, network.losses_and_flows(flow_weights(grid))):
                values = self._optimum()
            self._optimum()
        return self._priced(values, proof or Proof(self.model.cost))

    def _optimum(self) -> Floats:
        model = self.model
        while model.solve():
            if not model.admit_tight_limits():
                return model.values
        raise no_solution(model.highs)

    def _fix_switches(self, budget: Budget) -> Proof:
        board = Switchboard(self.program, self.matrix)
        search = Search(self.model, board, CutPool(self.program, self.matrix), budget)
        proof = search.run()
        self.model.release(search.cut_rows)
        self.model.bound(board.columns, search.best_settings, search.best_settings)
        return proof

    def _priced(self, values: Floats, proof: Proof) -> Solution | None:
        model, network, first = self.model, self.network, self.first_network_row
        balances = balance_rows(self.program)
        nodes = first + np.arange(len(self.folded.grid.island))
        duals = price_rows(model.highs, np.concatenate([np.array(balances, np.intp), nodes]))
        folded = NetworkSolution(
            flow_mw=network.flow_mw(values),
            loss_mw=network.loss_mw(values),
            flow_value=network.flow_value(duals.supporting[first:]),
            deficit_mw=network.deficit_mw(values),
            excess_mw=network.excess_mw(values),
            dual=duals.supporting[nodes],
            price=duals.next_mw[len(balances) :],
        )
        if not self.folded.is_exact(folded.dual, folded.price):
            return None
        return Solution(
            program=self.program,
            grid=self.folded.whole,
            cost=model.cost,
            proof=proof,
            values=values[: self.matrix.variable_count].tolist(),
            row_violation_mw=self.matrix.violation_mw(values),
            row_dual=duals.supporting[:first],
            row_price=dict(zip(balances, duals.next_mw.tolist(), strict=False)),
            network=self.folded.unfold(folded),
        )
