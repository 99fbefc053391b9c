"""Finds an owner's most profitable output against its residual demand, for one bus and period.

Rivals' offers form a rising step function, so the owner's output affects the price only by changing
which step is marginal. Within a step the price is fixed, and the best output is where marginal cost
equals that price. Trying each step once therefore gives the exact optimum.

As in the engine, the price is that of the next MW: if the owner leaves a step just unused, that
step sets the price. Prices are in $/MWh, and profits are in dollars per hour.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from openswem.market.prices import floor_to_tenth

MAX_ROUNDS = 20
MIN_GAIN = 0.005  # dollars per hour: for a smaller gain, an owner keeps its current offers
CENT, TENTH = 0.01, 0.1  # the finest price and quantity that can be offered
_EPSILON_MW = 1e-6


class Step(NamedTuple):
    """One step of a supply curve: a price or cost in $/MWh, and its width in MW."""

    price: float
    mw: float


class Withholding(NamedTuple):
    """An owner's choice of output, and the price that it aims for.

    The cheapest `mw` are offered at cost, or just under `price` if that is lower. The rest is
    offered at the price limit, so no capacity is ever withdrawn.
    """

    mw: float
    price: float


@dataclass(frozen=True)
class Owner:
    """A strategic owner's position in one period."""

    costs: Sequence[Step]  # the capacity that it is free to price, cheapest first
    fixed: Sequence[Step] = ()  # its other offers, whose prices count as their costs
    contracted_mw: float = 0.0  # sold forward, less what it has bought


@dataclass(frozen=True)
class Auction:
    """One period's market, reduced to a single bus."""

    demand_mw: float
    price_limit: float  # the highest offer price, which is also the price in a shortage
    price_cap: float  # the highest price paid: the temporary price cap, or else the limit
    fringe: Sequence[Step]  # the offers of the owners that are not strategic


@dataclass(frozen=True)
class Equilibrium:
    """Each strategic owner's last choice, and whether the best responses converged."""

    choices: dict[str, Withholding | None] = field(default_factory=dict)  # None means all at cost
    is_settled: bool = True  # whether they converged; this has nothing to do with settlement


def split_offers(
    costs: Iterable[Step], choice: Withholding | None, price_limit: float
) -> list[list[Step]]:
    """Split each cost step into the part that is offered to clear and the part that is withheld."""
    if choice is None:
        return [[step] for step in costs]
    parts, left_mw = [], choice.mw
    for cost, mw in costs:
        sold_mw = min(mw, left_mw)
        left_mw = round(left_mw - sold_mw, 6)
        both = Step(min(cost, choice.price - CENT), sold_mw), Step(price_limit, mw - sold_mw)
        parts.append([part for part in both if part.mw > _EPSILON_MW])
    return parts


def iterate_best_responses(auction: Auction, owners: Mapping[str, Owner]) -> Equilibrium:
    """Start from offers at cost, and let the owners respond in turn until none can gain."""
    choices: dict[str, Withholding | None] = dict.fromkeys(owners)
    unmoved = 0
    for name in list(owners) * MAX_ROUNDS:
        rivals = list(auction.fringe)
        for other, owner in owners.items():
            if other != name:
                parts = split_offers(owner.costs, choices[other], auction.price_limit)
                rivals += [*owner.fixed, *(step for each in parts for step in each)]
        best = best_response(auction, rivals, owners[name], choices[name])
        unmoved = unmoved + 1 if best == choices[name] else 1
        choices[name] = best
        if unmoved == len(owners):
            return Equilibrium(choices)
    return Equilibrium(choices, is_settled=not owners)


def best_response(
    auction: Auction, rivals: Sequence[Step], owner: Owner, current: Withholding | None = None
) -> Withholding | None:
    """Return the most profitable choice against the rivals' offers, keeping `current` in a tie."""
    best, best_profit = current, profit(auction, rivals, owner, current)
    for choice in (None, _best_withholding(auction, rivals, owner)):
        if (
            choice != best
            and (gain := profit(auction, rivals, owner, choice)) > best_profit + MIN_GAIN
        ):
            best, best_profit = choice, gain
    return best


def clearing_price(
    auction: Auction, rivals: Sequence[Step], owner: Owner, choice: Withholding | None
) -> tuple[float, float]:
    """Return the marginal price before any cap, and the share of that price's MW that clears."""
    own = (step for each in split_offers(owner.costs, choice, auction.price_limit) for step in each)
    left_mw = auction.demand_mw
    for price, mw in _price_levels([*rivals, *owner.fixed, *own]):
        if left_mw < mw - _EPSILON_MW:
            return price, max(left_mw, 0.0) / mw
        left_mw -= mw
    return auction.price_limit, 1.0


def profit(
    auction: Auction, rivals: Sequence[Step], owner: Owner, choice: Withholding | None
) -> float:
    """Return the owner's profit from merit-order dispatch, with ties shared pro rata.

    The fixed prices of its contracts are left out, as they do not depend on its choice.
    """
    parts = zip(owner.costs, split_offers(owner.costs, choice, auction.price_limit), strict=True)
    own = [(step, cost.price) for cost, each in parts for step in each]
    own += [(step, step.price) for step in owner.fixed]
    price, share = clearing_price(auction, rivals, owner, choice)
    paid = min(price, auction.price_cap)
    margins = (
        (paid - cost) * step.mw * (1 if round(step.price, 2) < price else share)
        for step, cost in own
        if round(step.price, 2) <= price
    )
    return sum(margins) - paid * owner.contracted_mw


def _best_withholding(auction: Auction, rivals: Sequence[Step], owner: Owner) -> Withholding | None:
    """Try each price level as the marginal one, and return the most profitable output and price."""
    prices = [step.price for step in owner.costs]
    tops_mw = [0.0, *accumulate(step.mw for step in owner.costs)]
    spent = [0.0, *accumulate(step.price * step.mw for step in owner.costs)]
    fixed = dict(_price_levels(owner.fixed))
    levels = dict(_price_levels([*rivals, *owner.fixed]))
    levels.setdefault(auction.price_limit, 0.0)
    residual_mw, fixed_mw, fixed_cost = auction.demand_mw, 0.0, 0.0
    best, best_profit = None, -float("inf")
    for price, mw in levels.items():
        # The range of output for which this step is marginal. In a shortage, the last step is
        # marginal.
        high_mw = float(floor_to_tenth(min(residual_mw, tops_mw[-1])))
        low_mw = max(float(floor_to_tenth(residual_mw - mw)) + TENTH, 0.0)
        low_mw = min(low_mw, high_mw) if price >= auction.price_limit else low_mw
        if 0 <= low_mw <= high_mw + _EPSILON_MW:
            paid = min(price, auction.price_cap)
            output_mw = round(min(max(tops_mw[bisect_right(prices, paid)], low_mw), high_mw), 1)
            choice = Withholding(output_mw, price)
            # Demand that nobody else can supply still clears, even if it is less than a tenth of a
            # MW.
            output_mw = max(output_mw, min(residual_mw - mw, tops_mw[-1]))
            at = min(bisect_right(tops_mw, output_mw), len(prices)) - 1
            cost = spent[at] + prices[at] * (output_mw - tops_mw[at]) if prices else 0.0
            gain = paid * (output_mw + fixed_mw - owner.contracted_mw) - cost - fixed_cost
            if gain > best_profit + MIN_GAIN:
                best, best_profit = choice, gain
        if (residual_mw := residual_mw - mw) < -_EPSILON_MW:
            break
        fixed_mw += fixed.get(price, 0.0)
        fixed_cost += fixed.get(price, 0.0) * price
    return best


def _price_levels(steps: Iterable[Step]) -> list[tuple[float, float]]:
    """Return the total MW offered at each price, cheapest first."""
    mw_at: dict[float, float] = defaultdict(float)
    for price, mw in steps:
        if mw > _EPSILON_MW:
            mw_at[round(price, 2)] += mw
    return sorted(mw_at.items())
