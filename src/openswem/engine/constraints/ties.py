"""D.20A: blocks of one product at one price clear in proportion to their sizes."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

from openswem.engine.program import Offer, Program, TiedBlock, weighted_sum

MOST_FULLY_PAIRED = 50
SLIVER = 0.01  # of the largest tied block


def add_to(program: Program) -> None:
    if not program.parameters.tie_breaking_penalty:
        return
    break_ties(program, [*program.generation.values(), *program.imports.values()], "D.20A.1")
    for offers in program.reserve.values():
        break_ties(program, offers.values(), "D.20A.2")
    break_ties(program, program.regulation.values(), "D.20A.3")
    # The rules leave tied load bids to the solver. Sharing is one of its best answers, and fair.
    break_ties(program, program.purchase.values(), "D.20A")


def break_ties(program: Program, offers: Iterable[Offer], clause: str) -> None:
    by_price = defaultdict(list)
    for offer in offers:
        for block, cleared in zip(offer.blocks, offer.cleared, strict=True):
            by_price[block.price].append(TiedBlock(offer.facility, cleared, block.mw))
    for tied in by_price.values():
        if len(tied) > 1:
            program.ties.append(tied)
            share_pro_rata(program, tied, clause)


def share_pro_rata(program: Program, tied: list[TiedBlock], clause: str) -> None:
    """D.20A.1 to D.20A.4: a penalty on the difference between each pair's cleared fractions.

    Fractions are scaled by the smallest block, and the penalty is split among a block's pairs,
    so that it never adds more than the parameter to the price of a MW. A sliver of a block scales
    only its own pairs, or the penalty on the others would be lost in the solver's tolerance.
    """
    pairs, sizes = paired(len(tied)), [block.mw for block in tied]
    common_scale = max(min(sizes), SLIVER * max(sizes))
    penalty = program.parameters.tie_breaking_penalty * len(tied) / (2 * len(pairs))
    for one, other in pairs:
        (_, first, first_mw), (_, second, second_mw) = tied[one], tied[other]
        scale, pair = min(common_scale, first_mw, second_mw), str(len(program.rows))
        more = program.variable("tie_slack_1", pair, cost=penalty)
        less = program.variable("tie_slack_2", pair, cost=penalty)
        program.tie_slacks += [more, less]
        terms = [(first, scale / first_mw), (second, -scale / second_mw), (more, -1), (less, 1)]
        program.require(weighted_sum(terms) == 0, clause=clause, part=pair)


def paired(count: int) -> list[tuple[int, int]]:
    """Every pair or, in a very large tie, those 1, 2, 4, ... apart: enough to join them all."""
    if count <= MOST_FULLY_PAIRED:
        return list(combinations(range(count), 2))
    strides = [1 << power for power in range((count // 2 - 1).bit_length())]
    return [(one, (one + stride) % count) for stride in strides for one in range(count)]
