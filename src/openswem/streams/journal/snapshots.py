"""Saved states, the latest of each market day. They are a cache: any may be thrown away."""

import zlib
from importlib.metadata import version

import msgspec

from openswem.market.state import STATE_VERSION, MarketState
from openswem.market.upgrading.seals import RULES
from openswem.streams.journal.chain import Head
from openswem.streams.journal.database import Database

VERSION = f"{version('openswem')}/{RULES}/{STATE_VERSION}"

_STATE = msgspec.json.Decoder(MarketState)


def save(database: Database, state: MarketState, head: Head) -> None:
    day = str(state.now.date()) if state.now else ""
    packed = zlib.compress(msgspec.json.encode(state), level=1)
    database.put("snapshots", [(head.position, day, head.hash, VERSION, packed)])


def latest(database: Database, position: int) -> tuple[MarketState, Head]:
    """The last usable snapshot at or before `position`, or else the empty market."""
    for head in reversed(heads(database)):
        if head.position <= position and (state := load(database, head)):
            return state, head
    return MarketState(), Head()


def heads(database: Database) -> list[Head]:
    """Where this release's snapshots of this journal stand."""
    rows = database.rows(
        "SELECT position, hash FROM snapshots CROSS JOIN entries USING (position, hash) "
        "WHERE version = ? ORDER BY position",
        VERSION,
    )
    return [Head(*row) for row in rows]


def load(database: Database, head: Head) -> MarketState | None:
    packed = database.value("SELECT state FROM snapshots WHERE position = ?", head.position)
    try:
        state = _STATE.decode(zlib.decompress(packed))
    except (zlib.error, msgspec.MsgspecError, TypeError):
        return None
    return state if state.position == head.position else None


def copy_of(state: MarketState) -> MarketState:
    return _STATE.decode(msgspec.json.encode(state))
