"""One facility's accepted offers, and which of them is valid when (5.6.3, 5.8.2)."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

import msgspec

from openswem.market.events.offers import Offer
from openswem.market.periods import ALL_PERIODS, Period, weekday_of
from openswem.market.records import WEEKDAYS


class Held(msgspec.Struct, frozen=True):
    """An offer, and the periods of one day for which no later offer has replaced it."""

    period_bits: int
    offer: Offer

    @property
    def periods(self) -> tuple[int, ...]:
        return tuple(number for number in ALL_PERIODS if self.period_bits >> number & 1)


def is_below_floor(bid: Offer, floor: Decimal) -> bool:
    return any(pair.mw and pair.price < floor for pair in bid.pairs)


class OfferBook(msgspec.Struct):
    """By service, then by day: a weekday for standing offers and an ISO date for variations."""

    services: dict[str, dict[str, list[Held]]] = {}

    def accept(self, offer: Offer, periods: Iterable[int]) -> None:
        bits = sum(1 << number for number in periods)
        days = self.services.setdefault(offer.service, {})
        held = Held(bits, offer)
        for day in [str(offer.trading_date)] if offer.trading_date else offer.standing_weekdays:
            earlier = [
                Held(each.period_bits & ~bits, each.offer) if each.period_bits & bits else each
                for each in days.get(day, ())
                if each.period_bits & ~bits
            ]
            days[day] = [*earlier, held]

    def valid(self, service: str, period: Period, bid_floor: Decimal) -> Offer | None:
        """The last variation, else the last standing offer; never a bid below the floor."""
        days = self.services.get(service, {})
        for day in (str(period.trading_date), weekday_of(period.trading_date)):
            for held in days.get(day, ()):
                if held.period_bits >> period.number & 1 and not (
                    service == "bid" and is_below_floor(held.offer, bid_floor)
                ):
                    return held.offer
        return None

    def all_valid(self, period: Period, bid_floor: Decimal) -> dict[str, Offer]:
        found = {service: self.valid(service, period, bid_floor) for service in self.services}
        return {service: offer for service, offer in sorted(found.items()) if offer}

    def standing(self, service: str, weekday: str) -> list[Held]:
        return self.services.get(service, {}).get(weekday, [])

    def bids(self) -> Iterator[tuple[str, Held]]:
        for day, held_on_day in sorted(self.services.get("bid", {}).items()):
            for held in held_on_day:
                yield day, held

    def drop_bid(self, day: str, held: Held) -> None:
        self.services["bid"][day].remove(held)

    def forget_before(self, day: date) -> None:
        for days in self.services.values():
            for key in [key for key in days if key not in WEEKDAYS and key < str(day)]:
                del days[key]
