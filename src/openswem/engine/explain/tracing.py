"""Traces a price to the offers, bids and penalties that one more MW would move.

`trace_price` finds the moves with the checker's perturbation LP. `build_up` then writes the price
as their sum, so that no term is itself another market price.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from openswem.engine.checker.marginal_prices import (
    BOUND_TOLERANCES_MW,
    prices_by_product,
    set_by_last_mw,
)
from openswem.engine.checker.terms import BIDS, OFFERS, LimitName, Product, Quantity
from openswem.engine.explain import words
from openswem.engine.explain.explanation import Step
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.words import dollars, megawatts

MAX_SOLVES = 400
MIN_MW = 1e-6

ROUNDING = 0.025  # $/MWh; includes the most that tie-breaking adds to a price
MIN_SHOWN_MW = 5e-5

_PENALTIES = {
    "shed": "load shed",
    "unsupplied loss": "line losses that nobody can supply",
    "surplus": "surplus energy",
    "reserve deficit": "{1} reserve shortfall (tranche {0})",
    "regulation deficit": "regulation shortfall (tranche {0})",
}


class Source(NamedTuple):
    """An offer, bid or penalty that contributes to a price."""

    what: Quantity | LimitName  # a limit here is one that is violated
    cost: float  # of one more MW of it: negative for a bid


@dataclass
class PriceTrace:
    """The MW by which each source moves. Costs times MW sum to the raw price, if all is traced."""

    mw: dict[Source, float] = field(default_factory=lambda: defaultdict(float))
    by_last_mw: bool = False
    untraced: float = 0.0  # the share of the price's weights for which no moves were found

    def sources(self) -> dict[Source, float]:
        return {source: mw for source, mw in self.mw.items() if abs(mw) >= MIN_MW}

    def uses(self, kind: str, reserve_class: str | None = None) -> bool:
        return any(
            isinstance(what, Quantity) and (what.kind, what.reserve_class) == (kind, reserve_class)
            for what, _ in self.sources()
        )


def trace_price(view: PeriodView, weights: Mapping[Product, float]) -> PriceTrace:
    """Trace a weighted mean of raw prices. The trace is empty if the reader may not see it."""
    return _Tracer(view).run(weights) if view.may_trace else PriceTrace()


def trace_shortfalls(view: PeriodView, weights: Mapping[Product, float]) -> PriceTrace:
    """Trace a price for any reader, who may be told only whether shortfalls are part of it.

    The trace is empty unless reserve or regulation is short.
    """
    reserve, regulation = view.result.reserve.values(), view.result.regulation
    is_short = regulation.shortfall_mw or any(each.shortfall_mw for each in reserve)
    return _Tracer(view).run(weights) if is_short else PriceTrace()


class _Tracer:
    """Fills in a `PriceTrace` by solving the perturbation LP for groups of prices."""

    def __init__(self, view: PeriodView) -> None:
        self.view, self.trace, self.solves = view, PriceTrace(), 0
        self.raw = prices_by_product(view.result.raw_prices)
        parameters = view.case.parameters
        self.shedding = parameters.deficit_penalty
        self.tolerance = HALF_CENT + 2 * parameters.tie_breaking_penalty

    def run(self, weights: Mapping[Product, float]) -> PriceTrace:
        last = set_by_last_mw(self.view.result)
        groups: dict[tuple[int, bool], dict[Product, float]] = defaultdict(dict)
        for product, weight in weights.items():
            if self._is_shed(product):
                self.trace.mw[Source(Quantity("shed"), self.shedding)] += weight
            else:
                groups[-1 if product in last else 1, weight > 0][product] = weight
        for (sign, _), group in groups.items():
            self.trace.by_last_mw |= sign < 0
            self._add(group, sign)
        return self.trace

    def _is_shed(self, product: Product) -> bool:
        """Return whether one more MW of load at this node would simply be shed."""
        at_penalty = abs(self.raw[product] - self.shedding) < self.tolerance
        return at_penalty and product.kind == "energy" and self.view.network.is_short(product.of)

    def _add(self, weights: dict[Product, float], sign: int) -> None:
        """Trace some prices together, or split them if no one set of moves gives them all."""
        total = sum(weights.values())
        price = sum(self.raw[product] * weight for product, weight in weights.items()) / total
        response, fits = None, False
        for bound_tolerance_mw in BOUND_TOLERANCES_MW[:2] if self.solves < MAX_SOLVES else ():
            self.solves += 1
            moves = self.view.perturbation_lp(bound_tolerance_mw)
            if found := moves.meet_demand({x: sign * w / total for x, w in weights.items()}):
                response, solved_lp = found, moves
                if fits := abs(sign * found.cost - price) <= self.tolerance + found.error_bound:
                    break
        if response and fits:
            for move, size in response.moves:
                if move.direction:
                    source = Source(_pool_imbalances(move.what), move.offer_cost / move.direction)
                    self.trace.mw[source] += sign * total * move.direction * size
        elif response and len(weights) > 1:
            # The prices that match this solve's duals can be traced together.
            duals = dict(solved_lp.duals())
            first = {x for x in weights if abs(duals[x] - self.raw[x]) <= self.tolerance}
            if not 0 < len(first) < len(weights):
                first = set(list(weights)[::2])
            self._add({x: weight for x, weight in weights.items() if x in first}, sign)
            self._add({x: weight for x, weight in weights.items() if x not in first}, sign)
        elif abs(price - self.shedding) < self.tolerance and next(iter(weights)).kind == "energy":
            self.trace.mw[Source(Quantity("shed"), self.shedding)] += total
        else:
            self.trace.untraced += abs(total)


def _pool_imbalances(what: Quantity | LimitName) -> Quantity | LimitName:
    """Combine the shortfalls at all nodes into one source, and likewise the surpluses."""
    if isinstance(what, Quantity) and what.kind in ("shed", "unsupplied loss", "surplus"):
        return Quantity(what.kind)
    return what


def build_up(
    view: PeriodView, trace: PriceTrace, raw_price: float, price: float
) -> tuple[Step, ...]:
    """Return a price's terms, largest first. They sum to the published price, to the cent."""
    found = (_step(view, source, mw, trace.by_last_mw) for source, mw in trace.sources().items())
    steps = [step for step in found if step and (step.amount or abs(step.mw) >= MIN_SHOWN_MW)]
    steps.sort(key=lambda step: (-abs(step.amount), step.text))
    traced = sum(source.cost * mw for source, mw in trace.mw.items())
    if abs(raw_price - traced) > ROUNDING and (trace.untraced or not steps):
        why = "that cannot be traced to an offer or penalty"
        if trace.by_last_mw:
            why = "from the highest cleared offer, as output cannot rise or fall"
        steps.append(Step(kind="untraced", amount=round(raw_price - traced, 2), text=why))
    if abs(price - raw_price) > ROUNDING / 2:
        why = "from the price limit (D.24.5)"
        steps.append(Step(kind="limit", amount=round(price - raw_price, 2), text=why))
    if steps:
        rest = sum(step.amount for step in steps[1:])
        steps[0] = replace(steps[0], amount=round(price - rest, 2) + 0.0)
    return tuple(replace(step, text=f"{dollars(step.amount)} {step.text}") for step in steps)


def _step(view: PeriodView, source: Source, mw: float, by_last_mw: bool) -> Step | None:
    """Describe one source. The last MW is already scheduled, so its text does not say "more"."""
    what, cost = source
    if is_charging := isinstance(what, Quantity) and view.is_charging(what, cost):
        mw, cost = -mw, -cost  # in the stack, charging less is supply
    more = "" if by_last_mw else " more"
    moved = f"{megawatts(abs(mw), 4)}{more if mw > 0 else ' less'}"
    moved_of = f"{moved} of" if by_last_mw and mw > 0 else moved
    step = Step(kind="penalty", mw=round(mw, 6), price=cost, amount=round(cost * mw, 2), text="")
    if isinstance(what, LimitName):
        text = f"for {moved} past {words.limit(what)}, at a penalty of {dollars(cost)}"
        return replace(step, about=what.about, text=text)
    if what.kind in _PENALTIES:
        subject = _PENALTIES[what.kind].format(what.of, what.reserve_class)
        text = f"for {moved_of} {subject}, at a penalty of {dollars(cost)}"
        return replace(step, product=words.product(what), text=text)
    if is_charging or what.kind in BIDS:
        bought = f"{moved_of} charging" if is_charging else f"{moved} bought"
        text = f"for {bought} by {what.of}, which bids {dollars(-cost)}"
        step = replace(step, kind="bid", price=-cost)
    elif what.kind in OFFERS or (what.kind == "dc flow" and cost):
        text = f"for {moved_of} {words.product(what)} from {what.of}, at {dollars(cost)}"
        step = replace(step, kind="offer")
    else:
        return None
    return replace(step, about=what.of, product=words.product(what), text=text)
