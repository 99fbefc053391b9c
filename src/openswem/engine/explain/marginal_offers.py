"""The offers and bids at the margin: those that one more MW would move, and their ties."""

from collections.abc import Iterator
from functools import cached_property

from openswem.engine.checker.optimality import price_tolerance
from openswem.engine.checker.terms import BIDS, MW, OFFERS, LimitName, Position, Quantity
from openswem.engine.explain import words
from openswem.engine.explain.explanation import MarginalOffer
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.tracing import Recipe
from openswem.engine.explain.words import dollars, megawatts

ENERGY = "energy"  # the market that generation, imports, bids and exports share
LEAST_SHARE = 1e-4


class Margin:
    """One market's. An offer for another product may bear on its price, but does not set it."""

    def __init__(self, view: PeriodView, market: str, recipe: Recipe) -> None:
        self.view, self.by_last_mw = view, recipe.by_last_mw
        self.weights = view.ledger.weights_in_tight_limits(MW)
        self.positions = {
            quantity: position
            for quantity, position in view.ledger.positions.items()
            if quantity.kind in OFFERS + BIDS and _market(quantity) == market
        }
        self.costs = {
            what: cost
            for (what, cost), mw in recipe.sources().items()
            if what in self.positions and isinstance(what, Quantity) and abs(mw) >= LEAST_SHARE
        }

    @cached_property
    def ties(self) -> list[tuple[float, list[Quantity], dict[Quantity, LimitName]]]:
        """Each price, those that could move at it, and those at it that a limit holds."""
        found, seen = [], set[Quantity]()
        for quantity, cost in self.costs.items():
            if quantity in seen:
                continue
            rivals = [x for x in self.positions.values() if self._is_alike(x, quantity, cost)]
            held = {
                each.quantity: limit
                for each in rivals
                if each.quantity not in self.costs and (limit := self._holding(each))
            }
            free = [quantity, *(x.quantity for x in rivals if x.quantity not in {quantity, *held})]
            free = sorted(set(free) - seen, key=lambda each: each.of)
            seen.update(free)
            found.append((cost, free, held))
        return sorted(found, key=lambda tie: (abs(tie[0]), tie[1][0].of))

    def offers(self) -> Iterator[MarginalOffer]:
        view = self.view
        for cost, free, _ in self.ties:
            for quantity in free:
                if view.sees(quantity.of) and not view.has_hidden_charges(quantity):
                    others = [x.of for x in free if x != quantity and view.sees_all]
                    yield self._described(quantity, self.costs.get(quantity, cost), others)

    def sentences(self) -> Iterator[str]:
        names = [f"{x.facility} at {dollars(x.offer_price)}" for x in self.offers()]
        if names:
            yield f"At the margin: {words.listed(names)}."
        for cost, free, held in self.ties if self.view.sees_all else ():
            price = dollars(-cost if free[0].kind in BIDS else cost)
            tied = words.listed([each.of for each in free])
            if len(free) > 1 and any(self.positions[each].stack.quadratic for each in free):
                yield f"{tied} run at the same marginal cost, {price}."
            elif len(free) > 1:
                yield f"{tied} tie at {price}, and share what clears in proportion (D.20A)."
            for quantity, limit in list(held.items())[: words.MOST_NAMED]:
                yield (
                    f"{quantity.of} is in the tie at {price}, but does not set the price: it is"
                    f" held at {self._scheduled(quantity)} by {words.limit(limit)}."
                )

    def _is_alike(self, position: Position, other: Quantity, cost: float) -> bool:
        """Whether it has a block that could stand in for the other's, at the same price."""
        quantity, ledger = position.quantity, self.view.ledger
        if (quantity.kind in BIDS) != (other.kind in BIDS):
            return False
        last, following = position.margin()
        own = following if (quantity.kind in BIDS) == self.by_last_mw else last
        curved = position.stack.quadratic or self.positions[other].stack.quadratic
        if abs(own - cost) > (HALF_CENT if curved else 0.0):
            return False
        if _market(quantity) == ENERGY and not self.view.share_an_island(quantity.of, other.of):
            return False
        gap = self.view.worth(position) - self.view.worth(self.positions[other])
        return abs(gap) <= price_tolerance(ledger, quantity)

    def _holding(self, position: Position) -> LimitName | None:
        """A tight limit of its own, or one that costs it something."""
        quantity = position.quantity
        own = [
            name
            for name in self.weights.get(quantity, {})
            if isinstance(name, LimitName) and name.about == quantity.of
            if not name.clause.startswith(("D.19A.charging", "D.19A.discharging"))
        ]
        last, following = position.margin()
        if last != following:  # on a block's edge, only what bars its way counts
            sign = 1 if (quantity.kind in BIDS) == self.by_last_mw else -1
            own = [name for name in own if sign * self.weights[quantity][name] > 0]
        charged = self.view.ledger.charges.get(quantity, {})
        return next(
            iter([*(name for name in charged if abs(charged[name]) >= HALF_CENT), *own]), None
        )

    def _scheduled(self, quantity: Quantity) -> str:
        mw = self.positions[quantity].mw
        is_charging = mw < 0 and quantity.of in self.view.storage
        return f"{megawatts(-mw)} of charging" if is_charging else megawatts(mw)

    def _described(self, quantity: Quantity, cost: float, tied: list[str]) -> MarginalOffer:
        position = self.positions[quantity]
        sign, verb = (-1, "bid") if quantity.kind in BIDS else (1, "offer")
        last, following = position.margin()
        state = "is the last to clear" if self.by_last_mw else "is the next to move"
        if last == following:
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
                f" {state}, with {self._scheduled(quantity)} scheduled"
                f"{f', in a tie with {words.listed(tied)}' if tied else ''}."
            ),
        )


def _market(quantity: Quantity) -> str:
    return ENERGY if quantity.kind in ("energy", "import", *BIDS) else words.product(quantity)
