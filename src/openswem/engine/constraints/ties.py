"""D.20A: tie-breaking, so that blocks of one product at one price clear pro rata.

Export bids, DC links and the energy of a unit with a quadratic cost are not shared in this way. The
plain path adds the penalties to the MILP. The fast path applies the same penalties after its solve,
in `solving/fast/tie_breaking.py`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from openswem.engine.algebra import Sum
from openswem.engine.constraints.shedding import is_firm_export
from openswem.engine.numerics import Floats, Indices
from openswem.engine.program import OfferVariables, Program

MAX_FULLY_PAIRED = 50
MIN_SCALE_SHARE = 0.01  # of the largest tied block


class Pairs(NamedTuple):
    """D.20A.1 to D.20A.4: pairs of tied blocks, penalised on their weighted difference in MW."""

    first: Indices  # columns
    second: Indices
    first_weight: Floats
    second_weight: Floats
    penalty: Floats


class Tie(NamedTuple):
    """The blocks of one product that are offered or bid at one price."""

    clause: str
    facilities: tuple[str, ...]
    columns: tuple[int, ...]
    mw: tuple[float, ...]

    def pairs(self, tie_breaking_penalty: float) -> Pairs:
        """Return the pairs of blocks to compare, with their weights and penalties.

        The weights turn each block's MW into its cleared fraction, scaled by the smallest block.
        The penalty is divided among a block's pairs, so that it never adds more than the parameter
        to the price of a MW. A tiny block scales only its own pairs; otherwise the penalty on the
        others would be lost in the solver's tolerance.
        """
        columns, mw = np.array(self.columns), np.array(self.mw)
        one, other = pair_indices(len(mw))
        common_scale = max(min(self.mw), MIN_SCALE_SHARE * max(self.mw))
        scale = np.minimum(np.minimum(mw[one], mw[other]), common_scale)
        penalty = np.full(len(one), tie_breaking_penalty * len(mw) / (2 * len(one)))
        return Pairs(columns[one], columns[other], scale / mw[one], scale / mw[other], penalty)


def add_to(program: Program) -> None:
    for tie in find_ties(program):
        share_pro_rata(program, tie)
    for column, penalty in shedding_order_costs(program).items():
        program.costs[column] += penalty


def find_ties(program: Program) -> Iterator[Tie]:
    if not program.parameters.tie_breaking_penalty:
        return
    curved = {curve.output.column for curve in program.quadratic_costs}
    energy = (*program.generation.values(), *program.imports.values())
    yield from _ties_among(
        (offer for offer in energy if offer.total.column not in curved), "D.20A.1"
    )
    for offers in program.reserve.values():
        yield from _ties_among(offers.values(), "D.20A.2")
    yield from _ties_among(program.regulation.values(), "D.20A.3")
    # The rules leave tied load bids to the solver. Pro rata sharing is optimal, and it is fair.
    yield from _ties_among(program.purchase.values(), "D.20A")


def _ties_among(offers: Iterable[OfferVariables], clause: str) -> Iterator[Tie]:
    by_price = defaultdict(list)
    for offer in offers:
        for block, cleared in zip(offer.blocks, offer.cleared, strict=True):
            by_price[block.price].append((offer.facility, cleared.column, block.mw))
    for tied in by_price.values():
        if len(tied) > 1:
            yield Tie(clause, *zip(*tied, strict=True))


def share_pro_rata(program: Program, tie: Tie) -> None:
    """D.20A.1 to D.20A.4: penalise the difference between each pair's cleared fractions."""
    pairs = tie.pairs(program.parameters.tie_breaking_penalty)
    for first, second, first_weight, second_weight, penalty in zip(
        *(part.tolist() for part in pairs), strict=True
    ):
        pair = str(len(program.rows))
        more = program.variable("tie_slack_1", pair, cost=penalty)
        less = program.variable("tie_slack_2", pair, cost=penalty)
        difference = Sum({first: first_weight, second: -second_weight})
        program.require(difference == more - less, clause=tie.clause, part=pair)


def shedding_order_costs(program: Program) -> dict[int, float]:
    """Return small costs, by column, that decide what is cut first in a shortage.

    A bid priced exactly at the deficit penalty, and a firm export, are cut before fixed load.
    """
    parameters = program.parameters
    costs = {
        program.shed[intertie.node].column: -parameters.tie_breaking_penalty / 100
        for intertie in program.case.interties
        if is_firm_export(intertie, parameters)
    }
    for bid in (*program.purchase.values(), *program.exports.values()):
        for block, cleared in zip(bid.blocks, bid.cleared, strict=True):
            if block.price == parameters.deficit_penalty:
                costs[cleared.column] = 2 * parameters.tie_breaking_penalty  # outweighs sharing
    return costs


@lru_cache(maxsize=256)
def pair_indices(count: int) -> tuple[Indices, Indices]:
    """Return every pair or, in a very large tie, those 1, 2, 4, ... apart, which link them all."""
    if count <= MAX_FULLY_PAIRED:
        one, other = np.triu_indices(count, 1)
        return one, other
    strides = 1 << np.arange((count // 2 - 1).bit_length())
    one = np.tile(np.arange(count), len(strides))
    return one, (one + strides.repeat(count)) % count
