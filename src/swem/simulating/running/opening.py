"""Opens a folder's market in a data directory, without trading any period.

Opening stores the folder's feed, and sends its standing data and first offers. The folder's dates
can be shifted to today, and a folder can join a market whose wall clock is already running.
"""

import dataclasses
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from openswem.faults import BadInput
from openswem.market.events.settlement import MonthlyUpliftPlanned
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import has_market, read_journal
from openswem.streams.journal.working_state import wall_time
from openswem.streams.market_driver import MarketDriver
from swem.operating.data_directory import lock_clock, write_caveat
from swem.readers.folder.model import MarketFolder
from swem.simulating.checking import CheckedMarket
from swem.simulating.feed import StoredFeed, build_feed, feed_digest, load_feed, save_feed
from swem.simulating.loop import Loop, TimedEvent, first_open_period
from swem.simulating.running.data_directory import (
    Marker,
    prepare_directory,
    require_not_market_folder,
)
from swem.simulating.running.traders import Traders

T = TypeVar("T")
OPENING_MOMENTS = 2  # the standing data and first offers, and then the event that opens it
_MINUTE = timedelta(minutes=1)


def open_folder(
    checked: CheckedMarket, data: Path, kafka: str | None, *, today: bool, solver: str | None = None
) -> Path | None:
    """Open a checked market in a data directory, unless it is already open there.

    Return where the directory's previous simulation was moved to, if it held one.
    """
    market, notes = checked.market, list(checked.findings.notes)
    if today and (days := wall_time().date() - market.first.trading_date):
        market = shift_dates(market, days)
        notes.append(
            f"every date was moved by {days.days:,} days, but not those of files sent later"
        )
    feed = build_feed(market)
    stored = StoredFeed(
        name=checked.name,
        digest=feed_digest(feed),
        warnings=checked.findings.warnings,
        notes=notes,
        timed=feed.timed,
        moments=feed.moments,
    )
    require_not_market_folder(data)
    earlier = load_feed(data)
    if earlier and earlier.digest == stored.digest:
        with read_journal(data) as journal, journal.current() as state:
            if state.last_traded or state.wall_clock:
                return None
        stored = earlier  # the earlier opening may have been interrupted
    elif has_market(data) and not earlier and _is_only_a_clock(data):
        with open_market(data, kafka) as opened:
            _join_running_clock(opened, market, stored)
        return None
    elif today:
        stored = _open_no_later_than(stored, wall_time().replace(second=0, microsecond=0))
    with lock_clock(data):
        moved_to = (
            prepare_directory(data, Marker(stored.digest, is_kept=True))
            if stored != earlier
            else None
        )
        with open_market(data, kafka, workers=0, solver=solver) as opened:
            opened.refresh()
            if stored != earlier:
                _require_empty(opened)
                write_caveat(data, market.settings.caveat)
                save_feed(data, stored)
            feed = stored.feed
            first_moments = feed.moments[:OPENING_MOMENTS]
            opened.drive(Loop(Traders(feed, {}).clients, lambda _: first_moments).next_events)
    return moved_to


def shift_dates(value: T, days: timedelta) -> T:
    """Return a folder's market, or any part of it, with every date and time shifted by `days`."""
    return _shift_dates(value, days)  # type: ignore[no-any-return]


def _shift_dates(value: Any, days: timedelta) -> Any:
    if isinstance(value, date):
        return value + days
    if isinstance(value, MonthlyUpliftPlanned):
        return msgspec.structs.replace(value, month=(value.month + days).replace(day=1))
    if isinstance(value, msgspec.Struct):
        return msgspec.structs.replace(value, **_shift_dates(msgspec.structs.asdict(value), days))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
        return dataclasses.replace(value, **_shift_dates(parts, days))
    if isinstance(value, dict):
        return {_shift_dates(key, days): _shift_dates(each, days) for key, each in value.items()}
    if type(value) in (tuple, list) and value and not isinstance(value[0], float):
        return type(value)(_shift_dates(each, days) for each in value)
    return value


def _open_no_later_than(stored: StoredFeed, latest: datetime) -> StoredFeed:
    """Bring the feed's opening forward if necessary, so that it ends no later than `latest`."""
    opening = stored.moments[:OPENING_MOMENTS]
    if (early := opening[-1] - latest) <= timedelta():
        return stored
    timed = [
        TimedEvent(e.at - early, e.event, e.places) if e.at in opening else e for e in stored.timed
    ]
    moments = [*(each - early for each in opening), *stored.moments]
    return msgspec.structs.replace(stored, timed=timed, moments=sorted(set(moments)))


def _is_only_a_clock(data: Path) -> bool:
    """Return whether the market is empty but follows the wall clock.

    That happens under Compose, where `swem run` starts before there is anything to trade.
    """
    with read_journal(data) as journal, journal.current() as state:
        return state.wall_clock and _is_empty(state)


def _is_empty(state: MarketState) -> bool:
    return not (state.standing.participants or state.standing.networks or state.trading)


def _require_empty(opened: MarketDriver) -> None:
    """Refuse a Kafka market that already has events, as one named in the settings may."""
    if opened.position:
        raise BadInput(
            f"the Kafka market {opened.database.meta('market')} has events already: open the folder"
            " in that market's own data directory, or use another SWEM_KAFKA_MARKET or none"
        )


def _join_running_clock(opened: MarketDriver, market: MarketFolder, stored: StoredFeed) -> None:
    """Open the folder under a running clock, from the first period whose gate is open."""
    opened.refresh()
    with opened.current() as state:
        first, now = first_open_period(state), state.now
    if not (demand := {at: each for at, each in market.demand.items() if at >= first}):
        raise BadInput(
            f"{opened.data} follows the wall clock, and the folder ends at {market.last}, before"
            f" {first}, the first period whose gate is open: give --today, and demand beyond that"
        )
    assert now
    feed = build_feed(dataclasses.replace(_drop_past_data(market, first), demand=demand))
    notes = [*stored.notes, f"the clock was running, so trading starts at {next(iter(demand))}"]
    stored = msgspec.structs.replace(stored, timed=feed.timed, moments=feed.moments, notes=notes)
    stored = _open_no_later_than(stored, now)
    write_caveat(opened.data, market.settings.caveat)
    due = [each.event for each in stored.timed if each.at <= now]
    save_feed(opened.data, stored)
    opened.send(due)  # the clock would otherwise send them at its next tick


def _drop_past_data(market: MarketFolder, first: Period) -> MarketFolder:
    """Remove the dated offers and the meter readings of periods that will not be traded."""
    day = first.trading_date
    return dataclasses.replace(
        market,
        offers=tuple(
            each
            for each in market.offers
            if not each.value.trading_date
            or Period(each.value.trading_date, max(each.value.period_numbers, default=1)) >= first
        ),
        readings=tuple(each for each in market.readings if each.value.trading_date >= day),
    )
