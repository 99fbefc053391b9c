"""Quadratic costs, which MATPOWER files have and the rules do not.

Each cost is approximated by linear pieces around a centre. `solving/successive_lp.py` moves the
centre and shortens the pieces until the solution is that of the quadratic cost itself.
"""

from openswem.engine.algebra import columns, total
from openswem.engine.program import OfferVariables, Program, QuadraticCost

PIECES = 15


def add_quadratic_cost(program: Program, offer: OfferVariables, quadratic_cost: float) -> None:
    """Add the pieces of a quadratic cost. Their bounds and costs are set during the solve."""
    name = (program.names[offer.total.column][0], offer.facility)
    pieces = tuple(program.variable("piece", *name, str(j + 1)) for j in range(PIECES))
    row = program.require(
        offer.total - total(pieces) == 0,
        clause="quadratic-cost",
        about=offer.facility,
        part=name[0],
        defines=pieces[PIECES // 2],
    )
    program.quadratic_costs.append(QuadraticCost(quadratic_cost, offer.total, pieces, row))


def move_centre(program: Program, curve: QuadraticCost, mw: float) -> None:
    row = program.rows[curve.row]
    program.rows[curve.row] = row._replace(constraint=row.constraint._replace(bound=mw))


def copy_pieces(solved: Program, program: Program) -> None:
    """Copy the centres and pieces of a solved `Program` to another one for the same case."""
    for source, curve in zip(solved.quadratic_costs, program.quadratic_costs, strict=True):
        move_centre(program, curve, solved.rows[source.row].constraint.bound)
        for old, new in zip(columns(source.pieces), columns(curve.pieces), strict=True):
            program.low[new], program.high[new] = solved.low[old], solved.high[old]
            program.costs[new] = solved.costs[old]
