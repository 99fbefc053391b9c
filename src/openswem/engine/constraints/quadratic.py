"""Not in the rules: a quadratic cost, as in a MATPOWER file.

It is written as straight pieces round a centre. `solving/quadratic.py` moves the centre and
shortens the pieces until the answer is that of the curve itself.
"""

from openswem.engine.algebra import columns, total
from openswem.engine.program import Curve, Offer, Program

PIECES = 15


def add_quadratic_cost(program: Program, offer: Offer, quadratic_cost: float) -> None:
    name = (program.names[offer.total.column][0], offer.facility)
    pieces = tuple(program.variable("piece", *name, str(j + 1)) for j in range(PIECES))
    row = program.require(
        offer.total - total(pieces) == 0,
        clause="quadratic-cost",
        about=offer.facility,
        part=name[0],
        defines=pieces[PIECES // 2],
    )
    program.curves.append(Curve(quadratic_cost, offer.total, pieces, row))


def move_centre(program: Program, curve: Curve, mw: float) -> None:
    row = program.rows[curve.row]
    program.rows[curve.row] = row._replace(constraint=row.constraint._replace(bound=mw))


def copy_pieces(solved: Program, program: Program) -> None:
    """From one program of a case to another."""
    for source, curve in zip(solved.curves, program.curves, strict=True):
        move_centre(program, curve, solved.rows[source.row].constraint.bound)
        for old, new in zip(columns(source.pieces), columns(curve.pieces), strict=True):
            program.low[new], program.high[new] = solved.low[old], solved.high[old]
            program.costs[new] = solved.costs[old]
