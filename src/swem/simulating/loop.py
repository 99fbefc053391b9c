"""The one loop that trades a folder's market, whichever clock drives it.

At each moment of the clock it asks each source in turn for what is due: the standing data, the
PSO's feed, and then the bidders. Sources keep no record of what they have sent. Their events have
stable ids, so after an interruption they are asked again and the journal drops the repeats.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from openswem.market import compose
from openswem.market.events import Event
from openswem.market.state import MarketState

Look = Callable[[], MarketState]  # the market as it now stands, to read and not to keep


class Source(Protocol):
    def events(self, look: Look) -> Iterator[Sequence[Event]]:
        """What is due now. The market has taken in each batch before the next is asked for."""
        ...


@dataclass(frozen=True, slots=True)
class Timed:
    """An event whose time is fixed beforehand."""

    at: datetime
    event: Event
    places: tuple[str, ...] = ()  # the rows behind it: one, or one for each of its offers

    def place(self, item: int | None) -> str:
        return self.places[min(item or 0, len(self.places) - 1)] if self.places else "the clock"


class Timetabled:
    """A source whose events do not depend on what happens in the market."""

    def __init__(self, in_order: Sequence[Timed]) -> None:
        self._timed, self._sent = in_order, 0
        self._times = [each.at for each in in_order]

    def events(self, look: Look) -> Iterator[Sequence[Event]]:
        now = look().now
        if now and (end := bisect_right(self._times, now, self._sent)) > self._sent:
            start, self._sent = self._sent, end
            yield [each.event for each in self._timed[start:end]]


class Loop:
    """Give `next_events` to `Market.drive`."""

    def __init__(self, sources: Sequence[Source], clock: Iterable[datetime]) -> None:
        """`clock` gives the moments to stop at. Those that the market has passed are skipped."""
        self._sources, self._clock = sources, clock
        self._state = MarketState()
        self._batches = filter(None, self._run())

    def next_events(self, state: MarketState) -> Sequence[Event]:
        """The next batch to send, or none once the clock has run out."""
        self._state = state
        return next(self._batches, ())

    def _run(self) -> Iterator[Sequence[Event]]:
        if self._state.now:
            yield from self._due()  # an interruption may have left this moment half done
        for moment in self._clock:
            if self._state.now is None or moment > self._state.now:
                yield [compose.tick(moment)]
                yield from self._due()

    def _due(self) -> Iterator[Sequence[Event]]:
        for source in self._sources:
            yield from source.events(lambda: self._state)
