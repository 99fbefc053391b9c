"""The timetable of runs: when each starts, which periods it covers, and when it must be released.

It follows 7.1, 7.7 and Appendix 6A.
"""

from datetime import datetime, timedelta

from openswem.market.outputs import Run, ScheduleKind
from openswem.market.parameters import Timetable
from openswem.market.periods import PERIODS_PER_DAY, SINGAPORE, Period, moment_of

SHORT_TERM_PERIODS = 12  # 7.1.2A
OUTLOOK_DAYS = 6  # 7.1.1
OUTLOOK_RELEASE_HOUR = 9  # 7.7.1
OUTLOOK_START_WINDOW = timedelta(hours=7)
RELEASE_LEADS = {
    "real_time": timedelta(0),  # 9.2.1
    "short_term": timedelta(minutes=25),  # 7.7.2A
    "pre_dispatch": timedelta(minutes=15),  # 7.7.2
}
Horizon = tuple[Period, Period]


def real_time_start(timetable: Timetable, period: Period) -> datetime:
    return period.start - timedelta(minutes=timetable.real_time_lead_min)


def forecasts_due(timetable: Timetable, now: datetime) -> dict[ScheduleKind, Horizon]:
    """Return the horizon of the latest due forecast of each kind, unless it is already out of
    date.
    """
    due: dict[ScheduleKind, Horizon] = {}
    if first := _latest(now, timetable.short_term_lead_min, timetable.short_term_every_periods):
        due["short_term"] = first, first + (SHORT_TERM_PERIODS - 1)
    if first := _latest(now, timetable.pre_dispatch_lead_min, timetable.pre_dispatch_every_periods):
        due["pre_dispatch"] = first, _pre_dispatch_end(first.start - RELEASE_LEADS["pre_dispatch"])
    today = now.astimezone(SINGAPORE).date()
    starts = moment_of(today, timetable.outlook_hour)
    every = timetable.outlook_every_days
    if every and today.toordinal() % every == 0 and starts <= now < starts + OUTLOOK_START_WINDOW:
        first = _pre_dispatch_end(moment_of(today, OUTLOOK_RELEASE_HOUR)) + 1  # 7.3.2
        due["outlook"] = first, Period(today + timedelta(days=OUTLOOK_DAYS), PERIODS_PER_DAY)
    return due


def is_late(run: Run, now: datetime) -> bool:
    """Return whether a run that ends now has missed its deadline for release."""
    if run.kind == "outlook":
        return now > moment_of(run.first.trading_date - timedelta(days=1), OUTLOOK_RELEASE_HOUR)
    return run.kind != "rerun" and now > run.first.start - RELEASE_LEADS[run.kind]


def _latest(now: datetime, lead_min: int, every_periods: int) -> Period | None:
    """Return the first period of the latest run that has fallen due, unless that period has
    begun.
    """
    if not every_periods:
        return None
    reached = Period.containing(now + timedelta(minutes=lead_min))
    first = reached - reached.index % every_periods
    return first if first.start > now else None


def _pre_dispatch_end(released: datetime) -> Period:
    """Return the end of today for a release before noon, and of tomorrow otherwise (7.1.2)."""
    local = released.astimezone(SINGAPORE)
    return Period(local.date() + timedelta(days=int(local.hour >= 12)), PERIODS_PER_DAY)
