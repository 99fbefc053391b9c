"""The offers that players have chosen in a game, and the bidder that sends them to the market.

A player is a bidder like any other. Its choice is saved in the data directory, and is sent as an
offer variation for each period just before that period's gate closes. The offer therefore replaces
whatever the folder, a strategy or the commitment plan had offered, and those offers apply again as
soon as the player stops. The console, `swem step` and `swem run` all read the same file.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec
from filelock import FileLock

from openswem.faults import CannotProceed
from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.offers import Offer, Pair
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.warehouse.store import write_atomically
from swem.simulating.loop import GetState
from swem.simulating.offer_building import as_variation, build_offer

GAME_FILE = "game.json"
FORMAT = 1


class PlayerOffer(msgspec.Struct, frozen=True):
    """A player's energy offer for one facility, from one period until the player's next choice."""

    participant: str
    first: Period
    pairs: tuple[Pair, ...] | None  # None hands the facility back to its strategy


class SavedGame(msgspec.Struct, kw_only=True):
    """The part of a game that is not in the journal."""

    format: int = FORMAT
    has_leaderboard: bool = False
    last_closed: Period | None = None  # the last period for which players' offers were collected
    offers: dict[str, list[PlayerOffer]] = {}  # by facility, in order of their first period

    def offer_in(self, facility: str, participant: str, period: Period) -> PlayerOffer | None:
        """Return the offer that a facility's owner has chosen for a period, if there is one."""
        begun = [each for each in self.offers.get(facility, ()) if each.first <= period]
        if begun and begun[-1].participant == participant and begun[-1].pairs is not None:
            return begun[-1]
        return None

    def choose(self, facility: str, offer: PlayerOffer, next_to_trade: Period) -> None:
        """Record a choice, and forget the earlier ones that no coming period can use."""
        earlier = [each for each in self.offers.get(facility, ()) if each.first < offer.first]
        begun = sum(each.first <= next_to_trade for each in earlier)
        self.offers[facility] = [*earlier[max(begun - 1, 0) :], offer]


class GameFile:
    """A data directory's saved game, which any number of threads and processes may share."""

    def __init__(self, data: Path) -> None:
        self._path = data / GAME_FILE

    def exists(self) -> bool:
        return self._path.exists()

    def read(self) -> SavedGame:
        """Return the saved game, or a new one if no game has been started."""
        try:
            saved = msgspec.json.decode(self._path.read_bytes(), type=SavedGame)
        except FileNotFoundError:
            return SavedGame()
        except (OSError, msgspec.DecodeError) as error:
            raise CannotProceed(
                f"{self._path} cannot be read ({error}). Deleting it hands every facility back to"
                " its strategy, and loses nothing that has been traded"
            ) from None
        if saved.format > FORMAT:
            raise CannotProceed(f"{self._path} was written by a later release of OpenSWEM")
        return saved

    @contextmanager
    def editing(self) -> Iterator[SavedGame]:
        """Yield the saved game under a lock, and save it unless the block raises."""
        with FileLock(self._path.with_suffix(".lock")):
            yield (saved := self.read())
            write_atomically(self._path, msgspec.json.encode(saved), private=True)


def offer_variation(
    state: MarketState, facility: str, pairs: Sequence[Pair], period: Period
) -> Offer:
    """Build the offer for one period, with the facility's own capacity and ramp rates."""
    return as_variation(build_offer(state, facility, "energy", pairs, period), period)


class PlayerBidder:
    """The `GateBidder` that acts for all of a game's players. Without a game it sends nothing."""

    def __init__(self, data: Path) -> None:
        self._file = GameFile(data)

    def offers(self, look: GetState, period: Period) -> Iterator[Sequence[Event]]:
        if not self._file.exists():
            return
        # The journal shows a closed gate only once the step is committed. This mark shows it at
        # once, so an offer that is saved during a step is told its true first period.
        with self._file.editing() as saved:
            saved.last_closed = max(saved.last_closed or period, period)
        state = look()
        by_owner: dict[str, list[Offer]] = {}
        for name, listing in state.standing.listings(period.trading_date).items():
            owner = listing.facility.participant
            if chosen := saved.offer_in(name, owner, period):
                offer = offer_variation(state, name, chosen.pairs or (), period)
                by_owner.setdefault(owner, []).append(offer)
        event_id = f"player-{period.trading_date}-{period.number:02}"
        yield [
            event
            for owner, offers in sorted(by_owner.items())
            for event in compose.submissions(owner, offers, event_id)
        ]
