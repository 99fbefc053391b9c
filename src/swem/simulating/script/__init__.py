"""The former name of the feed, for the two importers that have yet to move."""

from swem.readers.folder.model import MarketFolder
from swem.simulating.feed import feed_of
from swem.simulating.loop import Timed


def script(market: MarketFolder) -> list[Timed]:
    return [Timed(market.first.start, event) for event in feed_of(market).events()]
