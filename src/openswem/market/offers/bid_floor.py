"""Notices to bidders when the floor passes their bids, either way (5.7.2).

A bid counts on any day on which it meets the floor, so a corrected floor brings it back.
"""

from datetime import date

from openswem.market.outputs import BidInvalidated, BidReinstated
from openswem.market.records import WEEKDAYS
from openswem.market.state import Step
from openswem.market.state.offer_book import is_below_floor
from openswem.market.state.standing import Standing


def review_bids(step: Step, earlier: Standing, earlier_day: date) -> None:
    """A standing bid is judged by today's floor, and a variation by that of its own day."""
    standing, today = step.state.standing, step.state.today
    for name, book in sorted(step.state.offers.items()):
        for key in sorted(book.services.get("bid", ())):
            day = today if key in WEEKDAYS else date.fromisoformat(key)
            listing = standing.listings(day).get(name)
            if day < today or listing is None:
                continue
            judged_on = earlier_day if key in WEEKDAYS else day
            floor, earlier_floor = standing.bid_floor(day), earlier.bid_floor(judged_on)
            for held in book.in_force("bid", key, listing, day):
                stood = held.first_day <= judged_on
                was_below = stood and is_below_floor(held.offer, earlier_floor)
                if is_below_floor(held.offer, floor) != was_below:
                    notice = BidReinstated if was_below else BidInvalidated
                    step.emit(
                        notice(
                            participant=held.participant,
                            facility=name,
                            day=key,
                            periods=held.periods,
                            floor=floor,
                        )
                    )
