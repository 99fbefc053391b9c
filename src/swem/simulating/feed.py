"""The feed: a market folder's events that are fixed in advance, and the times of the clock's ticks.

The feed has three parts: the standing data, the PSO's data (with contracts, meter readings and the
folder's own events), and the fixed offers. Times come from the data and ids are computed, so the
same folder always gives the same events.

An opened market stores its feed in the data directory, so that it can be stepped or run without the
folder. The file is gzipped JSON that holds only data, with events in the journal's format. It is
written once and never changed, since the journal shows which events have been sent.
"""

import gzip
import hashlib
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from itertools import groupby
from math import ceil
from pathlib import Path

import msgspec

from openswem.faults import CannotProceed
from openswem.market import compose
from openswem.market.events.base import Dated, Spanning
from openswem.market.events.envelope import Event, EventBody, Fact
from openswem.market.events.offers import BidsSubmitted, Offer, OffersSubmitted
from openswem.market.events.operation import ClockTicked, MarketOpened
from openswem.market.events.pso import LoadForecastIssued, OutputMeasured, UnitStatusChanged
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.settlement import MeteredAsScheduled, MonthlyUpliftPlanned
from openswem.market.events.standing import HolidaysDeclared
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.periods import SINGAPORE, BusinessCalendar, Period, moment_of, public_holidays
from openswem.market.state.system_state import Forecast
from openswem.market.timetable import OUTLOOK_DAYS, forecasts_due, real_time_start
from openswem.streams.backup import FEED_FILE
from openswem.warehouse.store import write_atomically
from swem.operating.dates import group_consecutive
from swem.readers.folder.model import MarketFolder, Placed, has_forecasts
from swem.simulating.commitment.rolling import OFFER_LEAD, look_ahead_hours
from swem.simulating.loop import TimedEvent
from swem.simulating.offer_building import OFFERS_PER_EVENT

LEAD_BEFORE_RUN = timedelta(minutes=5)
METERS_READ_AT_HOUR = 9
FEED_FORMAT = 1  # of the stored file
_MINUTE, _DAY = timedelta(minutes=1), timedelta(days=1)
_GENERATED_ID = re.compile(r"[0-9a-f]{32}")


@dataclass(frozen=True)
class Feed:
    """A folder's events with their times, and the times at which the market's clock stops."""

    timed: list[TimedEvent]  # in the order of sending
    moments: list[datetime]  # the clock's stops, in order

    def events(self) -> Iterator[Event]:
        """Yield the events and clock ticks, as a market without bidders would receive them."""
        due = {at: list(together) for at, together in groupby(self.timed, lambda each: each.at)}
        for moment in self.moments:
            yield compose.tick(moment)
            yield from (each.event for each in due.get(moment, ()))


@dataclass(frozen=True, slots=True)
class _Due:
    at: datetime
    body: EventBody | None = None  # None for a stop of the clock with no event
    places: tuple[str, ...] = ()
    sender: str | None = None
    id: str | None = None


def build_feed(market: MarketFolder) -> Feed:
    """Build the feed of a market folder."""
    opens = market.first.start - OFFER_LEAD
    due = [
        *(_fact_due(opens, each) for each in _standing_data(market)),
        *_folder_events(market, opens, standing=True),
        *_opening_events(market, opens),
        *_daily_events(market),
        *_folder_events(market, opens, standing=False),
        *_clock_stops(market, opens),
    ]
    due.sort(key=lambda each: max(each.at, opens))
    timed: list[TimedEvent] = []
    moments: dict[datetime, None] = {}
    for each in due:
        moments[at := max(each.at, opens).astimezone(SINGAPORE)] = None
        if each.body:
            name = each.id or f"folder-{len(timed) + 1}"
            timed.append(
                TimedEvent(at, compose.event(each.body, sender=each.sender, id=name), each.places)
            )
    return Feed(timed, list(moments))


def facility_owners(market: MarketFolder) -> set[str]:
    """Return the participants that own a facility at any time."""
    own = (each.registration for each in market.facilities.values())
    return {each.participant for each in (*own, *market.standing_of(FacilityRegistered))}


def _fact_due(at: datetime, fact: Placed[Fact]) -> _Due:
    return _Due(at, fact.value, (fact.place,))


def _standing_data(market: MarketFolder) -> Iterator[Placed[Fact]]:
    # The holidays are declared as events, so that a later release's list cannot move a statement.
    for year in range(market.standing_date.year, (market.last.trading_date + 60 * _DAY).year + 1):
        yield Placed(HolidaysDeclared(year=year, holidays=public_holidays(year)), "the holidays")
    yield from market.standing
    for facility in market.facilities.values():
        yield Placed(facility.registration, facility.place)
        if facility.capability:
            yield Placed(facility.capability, facility.place)
        if facility.costs:
            yield Placed(facility.costs, facility.place)
    metering = MeteredAsScheduled(
        effective_from=market.standing_date, load_shares=market.load_shares
    )
    yield Placed(metering, "the retailers")
    settings = market.settings
    for month, periods in groupby(market.demand, key=lambda p: p.trading_date.replace(day=1)):
        mwh = Decimal(max(round(sum(market.demand[each].demand_mw for each in periods) / 2), 1))
        plan = MonthlyUpliftPlanned(
            month=month,
            forecast_withdrawal_mwh=settings.meuc_forecast_withdrawal_mwh or mwh,
            other_payments=settings.meuc_other_payments,
        )
        yield Placed(plan, "the parameters of MEUC")


def _folder_events(market: MarketFolder, opens: datetime, *, standing: bool) -> Iterator[_Due]:
    """Yield either the untimed standing data among the folder's own events, or all the others.

    That standing data is sent before the tables' offers, which may depend on it.
    """
    for each in market.events:
        event = each.event
        if standing == (each.at is None and isinstance(event.body, Dated)):
            body = None if isinstance(event.body, ClockTicked) else event.body
            name = None if _GENERATED_ID.fullmatch(event.id) else event.id
            yield _Due(each.at or opens, body, (each.place,), event.sender, name)


def _opening_events(market: MarketFolder, opens: datetime) -> Iterator[_Due]:
    """Yield the events that open the market, and the facilities' starting outputs.

    The market closes over whole days without demand. In a shorter gap it stays open, and runs fail.
    """
    spans: list[list[Period]] = []
    for period in market.demand:
        if spans and period.trading_date - spans[-1][1].trading_date <= _DAY:
            spans[-1][1] = period
        else:
            spans.append([period, period])
    for first, last in spans:
        opened = MarketOpened(
            first_day=first.trading_date,
            first_period=first.number,
            last_day=last.trading_date,
            last_period=last.number,
        )
        yield _Due(first.start - OFFER_LEAD + _MINUTE, opened, ("the days of the demand",))
    facilities = market.facilities.values()
    mw = {each.name: each.start_mw for each in facilities if each.start_mw is not None}
    held = {e.name: e.state_of_charge for e in facilities if e.state_of_charge is not None}
    if mw or held:
        measured = OutputMeasured(mw=mw, state_of_charge=held)
        # The first commitment plan needs these when the market opens, and the first run needs a
        # fresh measurement.
        for at in (*[opens] * market.is_planned, _just_before_run(market, market.first)):
            yield _Due(at, measured, ("the starting outputs",))


def _just_before_run(market: MarketFolder, period: Period) -> datetime:
    """Return the last moment at which to send data for a period's real-time run."""
    timetable = market.parameters(period.trading_date).timetable
    return max(real_time_start(timetable, period) - LEAD_BEFORE_RUN, (period - 1).start)


def _daily_events(market: MarketFolder) -> Iterator[_Due]:
    """Yield each day's load forecast, facts, offers and meter readings.

    A day's data is sent as late as possible, which keeps the market's state small. That is the
    evening before, or some days earlier if a commitment plan or a forecast run needs it. A forced
    outage is sent just before its first run, and meter readings on the next morning.
    """

    is_planned = market.is_planned
    longest_rest_hours = max((each.min_down_hours for each in market.costs), default=0.0)

    @cache
    def sent(day: date) -> datetime:
        parameters = market.parameters(day)
        lead_days = (OUTLOOK_DAYS + 1) * has_forecasts(parameters.timetable)
        if is_planned:  # a plan looks ahead, and its solve starts a day early
            hours = look_ahead_hours(parameters.commitment.look_ahead_hours, longest_rest_hours)
            lead_days = max(lead_days, ceil(hours / 24) + 1)
        return moment_of(day - lead_days * _DAY) - OFFER_LEAD

    for day, periods in groupby(market.demand, key=lambda period: period.trading_date):
        for run in group_consecutive(periods):
            forecast = load_forecast(run[0], [market.demand[period] for period in run])
            yield _Due(sent(day), forecast, (f"the demand of {day}",))
    for each in market.facts:
        fact = each.value
        if isinstance(fact, UnitStatusChanged) and fact.status == "forced_outage":
            # a trip is not known in advance
            yield _fact_due(_just_before_run(market, fact.first), each)
        else:
            day = fact.first.trading_date if isinstance(fact, Spanning) else fact.trading_date
            yield _fact_due(sent(day), each)
    by_day: dict[date | None, list[Placed[Offer]]] = {}
    for offer in market.offers:
        by_day.setdefault(offer.value.trading_date, []).append(offer)
    for offered, offers in by_day.items():
        yield from _submissions(market, sent(offered or market.standing_date), offers)
    for readings in market.readings:
        yield _fact_due(
            moment_of(readings.value.trading_date + _DAY, METERS_READ_AT_HOUR), readings
        )


def load_forecast(first: Period, forecasts: list[Forecast]) -> LoadForecastIssued:
    """Build the load forecast event for consecutive periods of one day, starting at `first`."""
    solar_mw = tuple(each.solar_mw for each in forecasts)
    by_region, by_node = [e.region_mw for e in forecasts], [e.node_mw for e in forecasts]
    regions, nodes = (
        {name: tuple(each.get(name, 0.0) for each in split) for name in sorted(set().union(*split))}
        for split in (by_region, by_node)
    )
    return LoadForecastIssued(
        trading_date=first.trading_date,
        first_period=first.number,
        load_mw=tuple(each.load_mw for each in forecasts),
        solar_mw=solar_mw if any(solar_mw) else (),
        region_demand_mw=regions,
        node_demand_mw=nodes,
    )


def _submissions(market: MarketFolder, at: datetime, offers: list[Placed[Offer]]) -> Iterator[_Due]:
    """Group offers into submissions, by owner and with bids apart from offers."""
    batches: dict[tuple[str, bool], list[Placed[Offer]]] = {}
    for each in offers:
        first_day = each.value.trading_date or each.value.effective_from or market.days[0]
        if owner := market.owner(each.value.facility, max(first_day, market.days[0])):
            batches.setdefault((owner, each.value.product == "bid"), []).append(each)
    for (owner, is_bid), batch in batches.items():
        for start in range(0, len(batch), OFFERS_PER_EVENT):
            part = batch[start : start + OFFERS_PER_EVENT]
            kind = BidsSubmitted if is_bid else OffersSubmitted
            body = kind(offers=tuple(each.value for each in part))
            yield _Due(at, body, tuple(each.place for each in part), owner)


def _clock_stops(market: MarketFolder, opens: datetime) -> Iterator[_Due]:
    """Yield a stop for each run, and a last one when every final statement has fallen due."""
    now = opens
    for day in market.days:
        timetable = market.parameters(day).timetable
        for index in range(max(Period(day, 1), market.first).index, Period(day, 48).index + 1):
            moments = clock_stops_for(timetable, Period.at(index), now)
            yield from map(_Due, moments)
            now = moments[-1]
    calendar = BusinessCalendar()
    for declared in market.standing_of(HolidaysDeclared):
        calendar.declared[declared.year] = declared.holidays
    finals = (closing_moment(calendar, market.parameters(day), day) for day in market.days[-40:])
    yield _Due(max(finals))


def clock_stops_for(timetable: Timetable, period: Period, after: datetime) -> list[datetime]:
    """Return the clock's stops that lead up to a period. The last is its real-time run."""
    due = real_time_start(timetable, period)
    moments = [period.start - OFFER_LEAD] * (
        period.number == 1
    )  # when the cost bidder offers the day
    if has_forecasts(timetable):
        moments += _forecast_moments(timetable, max(after, due - OFFER_LEAD), due)
    return [*moments, due]


def closing_moment(calendar: BusinessCalendar, parameters: MarketParameters, day: date) -> datetime:
    """Return a time just after the day's final settlement statement falls due."""
    settlement = parameters.settlement
    final_day = calendar.after(day, settlement.final_business_days)
    return moment_of(final_day, settlement.statement_hour) + timedelta(hours=1)


def _forecast_moments(
    timetable: Timetable, after: datetime, before: datetime
) -> Iterator[datetime]:
    """Yield the minutes between two times at which a forecast run falls due."""
    due = forecasts_due(timetable, after)
    while (after := after + _MINUTE) < before:
        earlier, due = due, forecasts_due(timetable, after)
        if due.items() - earlier.items():
            yield after


class StoredFeed(msgspec.Struct, frozen=True, kw_only=True):
    """The feed of an opened market, as it is stored in the data directory."""

    format: int = FEED_FORMAT
    name: str  # the name of the folder
    digest: str  # identifies the folder when it is opened again
    warnings: list[str] = []  # from checking the folder
    notes: list[str] = []
    timed: list[TimedEvent]
    moments: list[datetime]

    @property
    def feed(self) -> Feed:
        return Feed(self.timed, [each.astimezone(SINGAPORE) for each in self.moments])


class _Format(msgspec.Struct):
    format: int


def feed_digest(feed: Feed) -> str:
    """Return a hash of the feed's events alone, so that it does not depend on the release's
    number.
    """
    found = hashlib.sha256(b"opened")
    for event in feed.events():
        found.update(event.encode())
    return found.hexdigest()


def save_feed(data: Path, stored: StoredFeed) -> None:
    content = gzip.compress(msgspec.json.encode(stored), compresslevel=1, mtime=0)
    write_atomically(data / FEED_FILE, content)


def load_feed(data: Path) -> StoredFeed | None:
    """Read the stored feed, or return None if the market was not opened from a folder."""
    path = data / FEED_FILE
    try:
        text = gzip.decompress(path.read_bytes())
        if (found := msgspec.json.decode(text, type=_Format).format) != FEED_FORMAT:
            raise CannotProceed(
                f"{path} has format {found}, and this release reads {FEED_FORMAT}: upgrade OpenSWEM"
            )
        return msgspec.json.decode(text, type=StoredFeed)
    except FileNotFoundError:
        return None
    except PermissionError as error:
        raise CannotProceed(f"cannot read {path}: {error.strerror}") from None
    except (OSError, EOFError, zlib.error, msgspec.DecodeError) as error:
        raise CannotProceed(f"{path} is damaged ({error}): restore it from a backup") from None
