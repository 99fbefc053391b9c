"""Calls a user's own bidder before each gate closure, and turns its answer into offers.

The offers are ordinary events, so a replay or an audit never runs the user's code.
"""

import copy
import re
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Protocol

from openswem.faults import BadInput
from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.offers import Offer
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from swem.operating.market_clock import FeederFailed
from swem.readers.tables.text import did_you_mean
from swem.simulating.bidding.bidder_view import BidderView
from swem.simulating.bidding.history import History
from swem.simulating.loop import GetState
from swem.simulating.offer_building import Pairs, as_variation, build_offer, normalise_offer

# A bidder returns each facility's energy pairs or its pairs by service, or else whole offers.
Answer = Mapping[str, Pairs | Mapping[str, Pairs | None] | None] | Iterable[Offer] | None
_EVENT_ID = re.compile(r"bidder-(\d{4}-\d\d-\d\d)-(\d\d)-(?:offers|bids)")


class _HasBid(Protocol):
    def bid(self, view: BidderView, /) -> Answer: ...


Bidder = Callable[[BidderView], Answer] | _HasBid
Bidders = Mapping[str, Bidder]  # by participant


class BidderError(FeederFailed):
    """Raised when a bidder raises an exception, or returns something that is not offers.

    The bidder's own exception is the `__cause__`.

    Attributes
    ----------
    participant
        The participant whose bidder failed.
    trading_date
        The trading day of the period that it was offering.
    period
        The number of that period, from 1 to 48.

    Examples
    --------
    >>> try:
    ...     swem.simulate("examples/markets/two-units", bidders={"TEAK": lambda view: 1 / 0})
    ... except swem.BidderError as error:
    ...     print(error.participant, error.period, repr(error.__cause__))
    TEAK 1 ZeroDivisionError('division by zero')
    """

    participant: str
    trading_date: date
    period: int


class UserBidder:
    """A `GateBidder` that calls one participant's function or object."""

    def __init__(self, participant: str, bidder: Bidder, history: History) -> None:
        self._participant, self._history = participant, history
        self._bid = _bid_function(bidder)
        self._rejections_shown = 0  # how many of its rejections it has been shown

    def offers(self, get_state: GetState, period: Period) -> Iterator[Sequence[Event]]:
        state, name = get_state(), self._participant
        event_id = f"bidder-{period.trading_date}-{period.number:02}"
        if period.index not in state.system.forecasts or _has_sent(state, name, event_id):
            return
        rejections = self._history.accounts[name].rejections
        view = BidderView(state, self._history, name, period, rejections[self._rejections_shown :])
        if not view.facilities:  # for example, after a merger
            return
        try:
            answer = self._bid(view)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            where = "".join(f" ({Path(e.filename).name}, line {e.lineno})" for e in frames[-1:])
            raise self._build_error(period, f"raised {error!r}{where}") from error
        try:
            offers = list(answer_to_offers(answer, state, period))
        except BadInput as error:
            raise self._build_error(
                period, f"gave an answer that is not offers: {error}"
            ) from error
        self._rejections_shown = len(rejections)
        yield compose.submissions(name, offers, event_id)

    def _build_error(self, period: Period, what: str) -> BidderError:
        error = BidderError(f"for {period}, {self._participant}'s bidder {what}")
        error.participant = self._participant
        error.trading_date, error.period = period.trading_date, period.number
        return error


def _bid_function(bidder: Bidder) -> Any:
    method = getattr(bidder, "bid", None)
    return method if callable(method) else bidder


def answer_to_offers(answer: Any, state: MarketState, period: Period) -> Iterator[Offer]:
    """Convert a bidder's answer to offers. Pairs apply only to the given period."""
    if isinstance(answer, Mapping):
        for facility, given in answer.items():
            by_service = given if isinstance(given, Mapping) else {"energy": given}
            for service, pairs in by_service.items():
                if pairs is not None:
                    yield as_variation(build_offer(state, facility, service, pairs, period), period)
    elif isinstance(answer, list | tuple) and all(isinstance(each, Offer) for each in answer):
        yield from map(normalise_offer, answer)
    elif answer is not None:
        raise BadInput(
            "expected None, or pairs by facility such as {'TEAK-1': [(95, 400)]}, or a list of"
            f" swem.Offer, got {answer!r:.200}"
        )


def _has_sent(state: MarketState, participant: str, event_id: str) -> bool:
    """Return whether the bidder already answered for the period, before an interruption.

    It must not be asked again, because it might give a different answer.
    """
    return any(
        f"{event_id}-{channel}" in state.seen.get(f"{channel} {participant}", ())
        for channel in ("offers", "bids")
    )


def period_of_bid(event_id: str) -> Period | None:
    """Return the period for which a user's bidder sent the event, or None if no bidder sent it."""
    found = _EVENT_ID.fullmatch(event_id)
    try:
        return found and Period(date.fromisoformat(found[1]), int(found[2]))
    except ValueError:
        return None


def check_bidders(bidders: Bidders | None, owners: Collection[str]) -> dict[str, Bidder]:
    """Validate the bidders, and return them in order of name. `owners` have a facility."""
    if not isinstance(bidders, Mapping | None):
        raise BadInput("bidders must be a mapping by participant, as in bidders={'TEAK': bid}")
    faults = []
    for name, bidder in (bidders or {}).items():
        if name not in owners:
            faults.append(
                f"bidders: each key must be a participant, and no participant {name!r} has a"
                f" facility{did_you_mean(str(name), owners)}"
            )
        if isinstance(bidder, type):
            faults.append(f"bidders: {name} needs an instance of {bidder.__name__}, not the class")
        elif not callable(_bid_function(bidder)):
            faults.append(
                f"bidders: {name} needs a function or an object with `bid`, got {bidder!r}"
            )
    if faults:
        raise BadInput(faults)
    return dict(sorted((bidders or {}).items()))


def copy_bidders(bidders: Bidders) -> Bidders:
    """Deep-copy the bidders for another run, so that no run sees state from an earlier one."""
    try:
        return copy.deepcopy(dict(bidders))
    except Exception as error:
        raise BadInput(
            f"each scenario and sample needs its own copy of a bidder, and copy.deepcopy failed:"
            f" {error}. Give the bidder a __deepcopy__ method, or run only=['base']"
        ) from None
