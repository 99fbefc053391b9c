"""Finds the marginal offers and bids, which one more MW would move, and those tied with them."""

from collections.abc import Iterator
from functools import cached_property

from openswem.engine.checker.optimality import price_tolerance
from openswem.engine.checker.terms import BIDS, MW_TOLERANCE, OFFERS, LimitName, Position, Quantity
from openswem.engine.explain import words
from openswem.engine.explain.explanation import MarginalOffer
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.tracing import PriceTrace
from openswem.engine.explain.words import dollars, megawatts

ENERGY = "energy"  # the market that generation, imports, bids and exports share
MIN_SHARE = 1e-4


class MarginalOffers:
    """The marginal offers of one product. Another product's offers may affect its price too."""

    def __init__(self, view: PeriodView, market: str, trace: PriceTrace) -> None:
        self.view, self.by_last_mw = view, trace.by_last_mw
        self.weights = view.ledger.weights_in_tight_limits(MW_TOLERANCE)
        self.positions = {
            quantity: position
            for quantity, position in view.ledger.positions.items()
            if quantity.kind in OFFERS + BIDS and _market(quantity) == market
        }
        self.costs = {
            what: cost
            for (what, cost), mw in trace.sources().items()
            if what in self.positions and isinstance(what, Quantity) and abs(mw) >= MIN_SHARE
        }

    @cached_property
    def ties(self) -> list[tuple[float, list[Quantity], dict[Quantity, LimitName]]]:
        """For each marginal price, the offers free to move and the offers held by a limit."""
        found, seen = [], set[Quantity]()
        for quantity, cost in self.costs.items():
            if quantity in seen:
                continue
            tied_offers = [x for x in self.positions.values() if self._is_tied(x, quantity, cost)]
            constrained = {
                each.quantity: limit
                for each in tied_offers
                if each.quantity not in self.costs and (limit := self._binding_limit(each))
            }
            free = [
                quantity,
                *(x.quantity for x in tied_offers if x.quantity not in {quantity, *constrained}),
            ]
            free = sorted(set(free) - seen, key=lambda each: each.of)
            seen.update(free)
            found.append((cost, free, constrained))
        return sorted(found, key=lambda tie: (abs(tie[0]), tie[1][0].of))

    def offers(self) -> Iterator[MarginalOffer]:
        view = self.view
        for cost, free, _ in self.ties:
            for quantity in free:
                if view.can_see(quantity.of) and not view.has_hidden_charges(quantity):
                    others = [x.of for x in free if x != quantity and view.sees_all]
                    yield self._describe_offer(quantity, self.costs.get(quantity, cost), others)

    def sentences(self) -> Iterator[str]:
        names = [f"{x.facility} at {dollars(x.offer_price)}" for x in self.offers()]
        if names:
            yield f"At the margin: {words.join_names(names)}."
        for cost, free, constrained in self.ties if self.view.sees_all else ():
            price = dollars(-cost if free[0].kind in BIDS else cost)
            tied = words.join_names([each.of for each in free])
            if len(free) > 1 and any(self.positions[each].stack.quadratic for each in free):
                yield f"{tied} run at the same marginal cost, {price}."
            elif len(free) > 1:
                yield f"{tied} tie at {price}, and share what clears in proportion (D.20A)."
            for quantity, limit in list(constrained.items())[: words.MAX_NAMED]:
                yield (
                    f"{quantity.of} is in the tie at {price}, but does not set the price: it is"
                    f" held at {self._describe_schedule(quantity)} by {words.limit(limit)}."
                )

    def _is_tied(self, position: Position, other: Quantity, cost: float) -> bool:
        """Return whether a position could replace the other's block at the same price."""
        quantity, ledger = position.quantity, self.view.ledger
        if (quantity.kind in BIDS) != (other.kind in BIDS):
            return False
        last, next_cost = position.margin()
        own = next_cost if (quantity.kind in BIDS) == self.by_last_mw else last
        curved = position.stack.quadratic or self.positions[other].stack.quadratic
        if abs(own - cost) > (HALF_CENT if curved else 0.0):
            return False
        if _market(quantity) == ENERGY and not self.view.share_an_island(quantity.of, other.of):
            return False
        gap = self.view.marginal_value(position) - self.view.marginal_value(self.positions[other])
        return abs(gap) <= price_tolerance(ledger, quantity)

    def _binding_limit(self, position: Position) -> LimitName | None:
        """Return a limit that charges the position, or else a tight limit of its own facility."""
        quantity = position.quantity
        own = [
            name
            for name in self.weights.get(quantity, {})
            if isinstance(name, LimitName) and name.about == quantity.of
            if not name.clause.startswith(("D.19A.charging", "D.19A.discharging"))
        ]
        last, next_cost = position.margin()
        if last != next_cost:  # between blocks, only a limit in the direction of the move counts
            sign = 1 if (quantity.kind in BIDS) == self.by_last_mw else -1
            own = [name for name in own if sign * self.weights[quantity][name] > 0]
        charged = self.view.ledger.charges.get(quantity, {})
        return next(
            iter([*(name for name in charged if abs(charged[name]) >= HALF_CENT), *own]), None
        )

    def _describe_schedule(self, quantity: Quantity) -> str:
        mw = self.positions[quantity].mw
        is_charging = mw < 0 and quantity.of in self.view.storage
        return f"{megawatts(-mw)} of charging" if is_charging else megawatts(mw)

    def _describe_offer(self, quantity: Quantity, cost: float, tied: list[str]) -> MarginalOffer:
        position = self.positions[quantity]
        sign, verb = (-1, "bid") if quantity.kind in BIDS else (1, "offer")
        last, next_cost = position.margin()
        state = "is the last to clear" if self.by_last_mw else "is the next to move"
        if last == next_cost:
            state = "is cleared in part"
        offer = f"{words.product(quantity)} {verb}"
        if self.view.is_charging(quantity, cost):
            offer = "bid to charge"
        return MarginalOffer(
            facility=quantity.of,
            product=words.product(quantity),
            offer_price=round(sign * cost, 6),
            scheduled_mw=position.mw,
            charges=self.view.charges(quantity),
            tied_with=tuple(tied),
            text=(
                f"{quantity.of}'s {offer} at {dollars(sign * cost)}"
                f" {state}, with {self._describe_schedule(quantity)} scheduled"
                f"{f', in a tie with {words.join_names(tied)}' if tied else ''}."
            ),
        )


def _market(quantity: Quantity) -> str:
    return ENERGY if quantity.kind in ("energy", "import", *BIDS) else words.product(quantity)
