"""One facility's accepted offers, and which of them is valid for a period (5.6.3, 5.8).

An offer that has been replaced is kept for as long as a run that was due before the replacement
could still be cleared or re-run.
"""

from bisect import insort
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from itertools import takewhile
from operator import attrgetter

import msgspec

from openswem.market.events.offers import Offer
from openswem.market.periods import ALL_PERIODS, Period, weekday_of
from openswem.market.records import WEEKDAYS
from openswem.market.state.standing_data import Listing


class AcceptedOffer(msgspec.Struct, frozen=True):
    """An offer that was accepted, with its sender and its time of arrival."""

    period_bits: int  # bit n is set if the offer applies to period n
    offer: Offer
    participant: str
    received_at: datetime  # 5.6.1.1
    first_day: date

    @property
    def periods(self) -> tuple[int, ...]:
        return tuple(number for number in ALL_PERIODS if self.period_bits >> number & 1)

    def supersedes(self, earlier: "AcceptedOffer") -> bool:
        """Return whether every run or re-run that could use the earlier offer would use this
        one.
        """
        if earlier.period_bits & ~self.period_bits or earlier.received_at > self.received_at:
            return False
        if (earlier.participant, earlier.first_day) != (self.participant, self.first_day):
            return False
        if earlier.received_at == self.received_at:
            return True
        day, numbers = self.offer.trading_date, earlier.periods
        # No run is due as much as a whole period before its period starts.
        return bool(day and numbers and self.received_at < (Period(day, numbers[0]) - 1).start)

    def is_in_force(self, listing: Listing, day: date) -> bool:
        """Return whether the offer has started by `day`, and no sale or de-registration has
        ended it.
        """
        return (
            self.participant == listing.facility.participant
            and listing.offers_from <= self.first_day <= day
        )


class OfferQuery(msgspec.Struct, frozen=True):
    """A period's look-up in the offer books, prepared once for all facilities."""

    day: date
    day_keys: tuple[str, str]  # the date and then the weekday, as a variation takes precedence
    period_bit: int
    bid_floor: Decimal
    received_before: datetime | None  # None: the latest

    @classmethod
    def of(
        cls, period: Period, bid_floor: Decimal, received_before: datetime | None
    ) -> "OfferQuery":
        day = period.trading_date
        return cls(day, (str(day), weekday_of(day)), 1 << period.number, bid_floor, received_before)


def bits_of(period_numbers: Iterable[int]) -> int:
    return sum(1 << number for number in period_numbers)


def is_below_floor(offer: Offer, bid_floor: Decimal) -> bool:
    return offer.product == "bid" and any(
        each.mw and each.price < bid_floor for each in offer.pairs
    )


class OfferBook(msgspec.Struct):
    """A facility's offers, by service and then by day.

    The day is a weekday for standing offers, and an ISO date for variations. Each list is in order
    of first day and then of arrival, so the last offer that applies is the valid one.
    """

    services: dict[str, dict[str, list[AcceptedOffer]]] = {}
    # Whether it has ever had an energy offer that no built-in bidder made.
    has_written_offers: bool = False
    has_written_standing_offer: bool = False  # The same, for a standing offer.

    def accept(self, held: AcceptedOffer) -> None:
        offer = held.offer
        if offer.product == "energy" and offer.strategy is None:
            self.has_written_offers = True
            self.has_written_standing_offer |= offer.kind == "standing"
        days = self.services.setdefault(offer.service, {})
        for day in [str(offer.trading_date)] if offer.trading_date else offer.standing_weekdays:
            days[day] = [each for each in days.get(day, ()) if not held.supersedes(each)]
            insort(days[day], held, key=attrgetter("first_day"))

    def valid(
        self, listing: Listing, slot: OfferQuery, *, written_only: bool = False
    ) -> dict[str, Offer]:
        """Return the valid offer for each service: the last variation, or else the last standing
        offer.

        A bid below the floor is not valid. With `written_only`, the built-in bidders' offers are
        ignored.
        """
        found = {}
        bit, before = slot.period_bit, slot.received_before
        for service, days in self.services.items():
            for key in slot.day_keys:
                for held in reversed(days.get(key, ())):
                    if not held.period_bits & bit or (written_only and held.offer.strategy):
                        continue
                    in_time = before is None or held.received_at < before
                    if in_time and held.is_in_force(listing, slot.day):
                        if not is_below_floor(held.offer, slot.bid_floor):
                            found[service] = held.offer
                        break
                if service in found:
                    break
        return found

    def declared_load_mw(self, listing: Listing, slot: OfferQuery) -> Decimal | None:
        """Return the total load in the latest bid for the period (5.2A.2.4), even if it is not
        valid.
        """
        before = slot.received_before
        totals = (
            held.offer.total_load_mw or held.offer.total_mw
            for key in slot.day_keys
            for held in reversed(self.services.get("bid", {}).get(key, ()))
            if held.period_bits & slot.period_bit and held.is_in_force(listing, slot.day)
            if before is None or held.received_at < before
        )
        return next(filter(None, totals), None)

    def in_force(self, service: str, key: str, listing: Listing, day: date) -> list[AcceptedOffer]:
        """Return the offers under one day's key as of `day`, each cut to the periods where it
        applies.
        """
        kept, covered = [], 0
        for held in reversed(self.services.get(service, {}).get(key, ())):
            if held.is_in_force(listing, day) and (bits := held.period_bits & ~covered):
                kept.append(msgspec.structs.replace(held, period_bits=bits))
                covered |= bits
        return kept[::-1]

    def next_start(self, offer: Offer, participant: str, after: date) -> date | None:
        """Return the first day after `after` on which another standing offer takes over.

        Only the participant's own offers count, and only if they share a weekday and a period with
        `offer`.
        """
        bits, days = bits_of(offer.period_numbers), self.services.get(offer.service, {})
        starts = (
            held.first_day
            for weekday in offer.standing_weekdays
            for held in takewhile(
                lambda each: each.first_day > after, reversed(days.get(weekday, ()))
            )
            if held.participant == participant and held.period_bits & bits
        )
        return min(starts, default=None)

    def forget_before(self, day: date, earliest_due: datetime) -> None:
        """Drop variations for earlier days, and standing offers that no run can still use."""
        for days in self.services.values():
            for key, offers in list(days.items()):
                if key in WEEKDAYS:
                    days[key] = _drop_superseded(offers, day, earliest_due)
                elif key < str(day):
                    del days[key]


def _drop_superseded(
    offers: list[AcceptedOffer], day: date, moment: datetime
) -> list[AcceptedOffer]:
    if len(offers) == 1:
        return offers
    kept = []
    covered: Counter[str] = Counter()
    for held in reversed(offers):
        if held.period_bits & ~covered[held.participant]:
            kept.append(held)
            if held.received_at < moment and held.first_day <= day:
                covered[held.participant] |= held.period_bits
    return kept[::-1]
