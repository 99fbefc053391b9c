"""Not in the rules: a quadratic cost, as in a MATPOWER file.

It is written as straight pieces round a centre. `solving/curves.py` moves the centre and shortens
the pieces until the answer is that of the curve itself.
"""

from openswem.engine.algebra import total
from openswem.engine.program import Curve, Offer, Program

PIECES = 15


def add_quadratic_cost(program: Program, offer: Offer, quadratic_cost: float) -> None:
    name = (program.names[offer.total.column][0], offer.facility)
    pieces = tuple(program.variable("piece", *name, str(j + 1)) for j in range(PIECES))
    row = program.require(
        offer.total - total(pieces) == 0,
        clause="quadratic-cost", about=offer.facility, part=name[0], defines=pieces[PIECES // 2],
    )  # fmt: skip
    program.curves.append(Curve(quadratic_cost, offer.total, pieces, row))
