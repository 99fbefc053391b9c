"""Turns tables of demand, outages and availability into events for a market that is already open.

`swem send` and `Market.send` use this module. The tables are read as a folder's would be, and their
events are tried on a copy of the market's state, so that either all are sent or none.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path

from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market import compose
from openswem.market.events.envelope import Event, EventBody, Fact
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import (
    AvailabilityDeclared,
    LineStatusChanged,
    LoadForecastIssued,
    UnitStatusChanged,
)
from openswem.market.events.registration import CapabilityApproved
from openswem.market.offers.offer_checks import MAX_DAYS_AHEAD
from openswem.market.periods import Period, periods_of
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.journal_reader import read_journal
from swem.operating.dates import group_consecutive
from swem.operating.feedback import arrival_time, preview_events
from swem.readers.folder.demand import read_demand
from swem.readers.folder.model import Facility, Findings, Placed
from swem.readers.folder.outages_and_contracts import read_outages
from swem.readers.folder.scanning import Scanner
from swem.readers.folder.series import read_availability
from swem.readers.folder.sources import TABLES, find_tables
from swem.readers.tables import ReadOptions
from swem.simulating.feed import Feed, load_feed, load_forecast
from swem.simulating.running.traders import NO_FEED

SENDABLE = ("demand", "outages", "availability")
_FILE_NAME_PATTERNS = {
    "demand": r"demand|usep|load",
    "outages": r"outage",
    "availability": r"availab",
}


def identify_tables(file: Path, table: str | None = None) -> dict[str, object]:
    """Work out which table a file holds, from `table`, the file's name or a workbook's sheets."""
    if table not in (None, *SENDABLE):
        raise BadInput(f"--table must be one of {', '.join(SENDABLE)}, got {table!r}")
    found = [
        name
        for name, words in _FILE_NAME_PATTERNS.items()
        if re.search(words, file.stem.casefold())
    ]
    if table or len(found) == 1:
        return {table or found[0]: file}
    if file.stem.casefold() in TABLES or file.suffix.lower().startswith((".xls", ".ods")):
        return {file.name: file}
    raise BadInput(
        f"{file}: is not JSON events, and its name does not say which table it is: give --table"
        f" with one of {', '.join(SENDABLE)}"
    )


def prepare_to_send(
    data: Path,
    events: Mapping[str, Event],
    tables: Mapping[str, object],
    spelling: ReadOptions | None,
) -> tuple[list[Event], dict[str, Event], Findings]:
    """Read the tables, and work out everything that must be sent.

    Return three things: the feed's events that must go first; the given events and the tables'
    events, keyed by where each came from; and the readers' warnings and notes.
    """
    stored = load_feed(data)
    feed, findings, sending = stored.feed if stored else NO_FEED, Findings(), dict(events)
    with read_journal(data) as journal:
        if tables:
            placed, findings = _read_tables(journal.state(), feed, tables, spelling)
            counts: Counter[str] = Counter()
            for each in placed:
                counts[each.place] += 1
                suffix = f" ({counts[each.place]})" * (counts[each.place] > 1)
                sending[each.place + suffix] = each.value
        with journal.current() as state:
            return _conflicting_feed_events(feed, state, sending.values()), sending, findings


def _read_tables(
    state: MarketState, feed: Feed, source: Mapping[str, object], spelling: ReadOptions | None
) -> tuple[list[Placed[Event]], Findings]:
    """Return the tables' events for the periods that have not yet been run.

    `state` must be a copy, because the events are tried on it. `BadInput` lists every error in the
    tables, and everything that the market would reject.
    """
    findings = Findings()
    tables = find_tables(source, spelling, findings).tables
    findings.faults += [
        f"an open market accepts the tables {', '.join(SENDABLE)}, but not {name}"
        + ": use `swem submit`" * (name == "offers")
        + ": use `swem meters`" * (name == "readings")
        for name in tables
        if name not in SENDABLE
    ]
    if not state.standing.facilities:
        raise BadInput("the market has no facilities yet: start it with `swem open FOLDER`")
    if findings.faults or not tables:
        raise BadInput(findings.faults or [*findings.warnings, "there is no table to send"])
    scanner, first = Scanner(tables, spelling), _first_to_run(state)
    days = [first.trading_date + timedelta(days) for days in range(MAX_DAYS_AHEAD)]
    forecasts, opening = _demand_events(scanner, state, feed, first)
    facts = [
        *forecasts,
        *_outage_events(scanner, state, days),
        *_availability_events(scanner, state, days),
    ]
    findings.add(scanner.close())
    # The outage reader assumes that `days` are the market's trading days, so its warning is
    # reworded.
    findings.warnings = [
        re.sub(r"the market trades from .*", f"it is not for {days[0]} to {days[-1]}", each)
        for each in findings.warnings
    ]
    if findings.faults or not facts:
        raise BadInput(
            findings.faults or [*findings.warnings, _too_late_message(state, tables, first)]
        )
    placed = [Placed(compose.event(each.value), each.place) for each in (*facts, *opening)]
    places = {each.value.id: each.place for each in placed}
    receipts, _ = preview_events(state, [each.value for each in placed])
    if faults := [f"{places[e.event_id or '']}: {why}" for e in receipts for why in e.reasons]:
        raise BadInput([*dict.fromkeys(faults), "nothing was sent"])
    return placed, findings


def _too_late_message(state: MarketState, tables: Iterable[str], first: Period) -> str:
    why = "the earlier periods have been run or have passed"
    if not (state.waiting_period or state.wall_clock):
        why = "after the market's last period, its clock ran on to the final statements"
    return f"{', '.join(tables)}: nothing is for {first} or later, and {why}"


def _conflicting_feed_events(
    feed: Feed, state: MarketState, events: Iterable[Event]
) -> list[Event]:
    """Return the feed's future events that would overwrite any of these events.

    They are sent first instead. When their own time comes they are duplicates, and have no effect.
    """
    subjects = {subject for each in events for subject in _subjects(each.body)}
    if not subjects or state.now is None:
        return []
    later = (each.event for each in feed.timed if each.at > state.now)
    return [each for each in later if not subjects.isdisjoint(_subjects(each.body))]


def _subjects(body: EventBody) -> Iterator[tuple[str, str, date]]:
    """Yield the kind of data, the name and the day of everything that an event overwrites."""
    match body:
        case LoadForecastIssued():
            yield "demand", "", body.trading_date
        case AvailabilityDeclared():
            yield from (("availability", name, body.trading_date) for name in body.series)
        case UnitStatusChanged() | LineStatusChanged() if body.last:
            name = body.facility if isinstance(body, UnitStatusChanged) else body.line
            first, last = body.first.trading_date, body.last.trading_date
            days = range(min((last - first).days + 1, MAX_DAYS_AHEAD))
            yield from ((body.type_name(), name, first + timedelta(each)) for each in days)


def _first_to_run(state: MarketState) -> Period:
    """Return the first period whose real-time run is still to come."""
    if state.waiting_period:
        return state.waiting_period
    if (now := state.arrival(arrival_time(state))) is None:
        raise BadInput("the market has not been opened: start it with `swem open FOLDER`")
    first = Period.containing(now) + 1
    return first + 1 if state.run_due(first) <= now else first


def _demand_events(
    scanner: Scanner, state: MarketState, feed: Feed, first: Period
) -> tuple[list[Placed[Fact]], list[Placed[Fact]]]:
    """Return the load forecasts, and any event that is needed to keep the market open for them."""
    given = read_demand(scanner).forecasts
    demand = {period: each for period, each in given.items() if period >= first}
    if past := len(given) - len(demand):
        scanner.findings.notes.append(
            f"the demand of {past:,} periods before {first} is skipped, as they are in the past"
        )
    forecasts: list[Placed[Fact]] = [
        Placed(load_forecast(run[0], [demand[each] for each in run]), f"the demand of {day}")
        for day, periods in groupby(demand, lambda period: period.trading_date)
        for run in group_consecutive(periods)
    ]
    bodies = (each.event.body for each in feed.timed if not state.now or each.at > state.now)
    coming = [each for each in bodies if isinstance(each, MarketOpened)]
    trading = state.trading if state.waiting_period else None
    spans = [*filter(None, [trading]), *coming]
    if not (beyond := [each for each in demand if not any(e.covers(each) for e in spans)]):
        return forecasts, []
    start, last = trading.last + 1 if trading else beyond[0], beyond[-1]
    gap = next((start + n for n, each in enumerate(beyond) if each != start + n), None)
    if coming:
        scanner.findings.faults.append(
            f"the market is closed at {beyond[0]}, and its folder opens it again at"
            f" {coming[0].first}: send demand for more days once its last span has opened"
        )
    elif gap:
        scanner.findings.faults.append(
            f"the demand goes on to {last}, but has none for {gap}, so that run would fail"
        )
    opened = trading or MarketOpened(first_day=start.trading_date, first_period=start.number)
    scanner.findings.notes.append(f"the market now trades until {last}")
    opened = replace(opened, last_day=last.trading_date, last_period=last.number)
    return forecasts, [Placed(opened, "the days of the demand")]


def _outage_events(
    scanner: Scanner, state: MarketState, days: list[date]
) -> Iterator[Placed[Fact]]:
    lines = sorted({line for each in state.standing.networks for line in each.line_ids})
    yield from read_outages(scanner, days, list(state.standing.facilities), lines)


def _availability_events(
    scanner: Scanner, state: MarketState, days: list[date]
) -> Iterator[Placed[Fact]]:
    """Yield the availability events, split so that a period with no row keeps its earlier value."""
    if "availability" not in scanner.tables:
        return
    standing = state.standing
    facilities = {
        name: Facility(history[-1], _largest_capability(state, name), "")
        for name, history in standing.facilities.items()
    }
    scanner.known["facility"] = list(facilities)
    periods = (period for day in days for period in periods_of(day))
    for placed in read_availability(scanner, periods, facilities, warns_of_gaps=False):
        by_start: dict[int, dict[str, tuple[float | None, ...]]] = {}
        for name, values in placed.value.series.items():
            for is_given, run in groupby(enumerate(values, 1), lambda each: each[1] is not None):
                numbers, mw = zip(*run, strict=True)
                if is_given:
                    by_start.setdefault(numbers[0], {})[name] = mw
        for number, series in by_start.items():
            yield Placed(replace(placed.value, first_period=number, series=series), placed.place)


def _largest_capability(state: MarketState, facility: str) -> CapabilityApproved | None:
    approved = state.standing.capabilities.get(facility, ())
    return max(approved, key=lambda each: each.max_mw, default=None)
