"""The modified runway method, which shares the cost of reserve among the risks that it covers.

Each risk is a block, whose height is the energy that would be lost and whose width is its
probability of failure. Each horizontal tier costs in proportion to its height, and is shared by
width among the blocks that reach it. Section numbers refer to the multi-unit contingency paper.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from openswem.engine.numerics import Floats

FREE_MWH = 5.0
MIN_PROBABILITY = 0.00001


@dataclass(frozen=True)
class Group:
    """Units that can trip together.

    Type 1 is co-dependent units, type 2 is a shared connection, and type 3 is a shared gas supply.
    """

    id: str
    risk_type: int
    members: Sequence[str]
    failure_probability: float | None = None
    bearer: str | None = None  # the account that pays in place of the members


@dataclass(frozen=True)
class Runway:
    """The shares, with one entry for each party to each block. A unit's own block has its name."""

    block: list[str]
    party: list[str]
    is_bearer: list[bool]
    size_mwh: Floats
    failure_probability: Floats
    share: Floats


def allocate(
    units: list[str],
    size_mwh: Floats,
    failure_probability: Floats,
    groups: Iterable[Group] = (),
    free_mwh: float = FREE_MWH,
    min_probability: float = MIN_PROBABILITY,
) -> Runway:
    """Return each party's share of the cost of reserve in one period.

    The shares sum to one. If no block is taller than `free_mwh`, they are all zero.
    """
    sizes, widths = size_mwh.copy(), failure_probability
    added: list[tuple[Group, list[int]]] = []
    place_of = dict(zip(units, range(len(units)), strict=True))
    for group in groups:
        running = [place_of[name] for name in group.members if name in place_of]
        running = [unit for unit in running if size_mwh[unit] > 0]
        if group.risk_type == 1:  # section 5.1: either unit's trip loses both
            sizes[running] = np.maximum(sizes[running], size_mwh[running].sum())
        elif running:  # sections 5.2 and 5.3: a block of its own
            added.append((group, running))
    sizes = np.append(sizes, [size_mwh[running].sum() for _, running in added])
    widths = np.append(widths, [group.failure_probability or 0.0 for group, _ in added])
    widths = np.maximum(widths, min_probability)
    shares = block_shares(sizes, widths, free_mwh)

    blocks, parties, is_bearer = list(units), list(units), [False] * len(units)
    places, parts = list(range(len(units))), [1.0] * len(units)
    for place, (group, running) in enumerate(added, len(units)):
        # Section 5.3.2: members share their block by their scheduled energy.
        payers = {units[unit]: size_mwh[unit] / sizes[place] for unit in running}
        for party, part in ({group.bearer: 1.0} if group.bearer else payers).items():
            blocks.append(group.id)
            parties.append(party)
            is_bearer.append(bool(group.bearer))
            places.append(place)
            parts.append(part)
    rows = np.array(places, dtype=int)
    return Runway(blocks, parties, is_bearer, sizes[rows], widths[rows], shares[rows] * parts)


def block_shares(size_mwh: Floats, probability: Floats, free_mwh: float) -> Floats:
    """Return each block's share. Blocks lie on the last axis, so each row can be a period."""
    if not size_mwh.size:
        return np.zeros_like(size_mwh)
    order = np.argsort(-size_mwh, kind="stable")
    tops = np.maximum(np.take_along_axis(size_mwh, order, -1) - free_mwh, 0.0)
    widths = np.take_along_axis(probability, order, -1)
    heights, tallest = -np.diff(tops, append=0.0), tops[..., :1]
    cost_per_width = heights / np.cumsum(widths, -1) / np.where(tallest > 0, tallest, 1.0)
    shares = np.empty_like(tops)
    np.put_along_axis(
        shares, order, widths * np.cumsum(cost_per_width[..., ::-1], -1)[..., ::-1], -1
    )
    return shares + 0.0  # turns -0.0 into 0.0
