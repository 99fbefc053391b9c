"""The demo as batches of events. Its ids are computed, so playing it again changes nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from random import Random

from openswem.engine.result import Result
from openswem.market import compose
from openswem.market.business_days import BusinessCalendar
from openswem.market.events import Event
from openswem.market.periods import PERIODS_PER_DAY, moment_of
from openswem.market.runs.timetable import forecasts_due, real_time_start
from swem.demo.incidents import incidents
from swem.demo.meters import meter_readings
from swem.demo.opening import SETTLEMENT, first_measurement, opening_events
from swem.demo.world import World


@dataclass(frozen=True)
class Batch:
    """Events to send together. Whatever they set off is cleared before the next batch."""

    events: list[Event]
    periods_done: int


def batches(world: World, results_of: Callable[[date], list[Result]]) -> Iterator[Batch]:
    """`results_of` gives a day's real-time results, from which its meters are read."""
    timetable, first = world.scenario.timetable, world.periods[0]
    messages = incidents(world)
    now = first.start - timedelta(hours=3)
    yield Batch([compose.tick(now), *opening_events(world)], 0)
    for done, period in enumerate(world.periods):
        starts = real_time_start(timetable, period)
        for moment in _forecast_moments(world, now, starts):
            yield Batch([compose.tick(moment)], done)
        now = starts
        events = [
            compose.event(body, sender=sender, id=f"demo-{period.index}-{number}")
            for number, (sender, body) in enumerate(messages.get(period, ()))
        ]
        if period == first:
            measured = compose.event(first_measurement(world), id="demo-measured")
            events = [compose.tick(now - timedelta(minutes=5)), measured]
        yield Batch([*events, compose.tick(now)], done + 1)
    if len(world.periods) % PERIODS_PER_DAY == 0:
        yield Batch(_closing(world, results_of), len(world.periods))


def _forecast_moments(world: World, after: datetime, before: datetime) -> Iterator[datetime]:
    """The minutes in between at which a forecast run falls due."""
    timetable, minute = world.scenario.timetable, timedelta(minutes=1)
    due = forecasts_due(timetable, after)
    while (after := after + minute) < before:
        earlier, due = due, forecasts_due(timetable, after)
        if due.items() - earlier.items():
            yield after


def _closing(world: World, results_of: Callable[[date], list[Result]]) -> list[Event]:
    """The meters are read, and the clock runs on until the final statements fall due."""
    last_day = world.days[-1]
    events = [compose.tick(moment_of(last_day + timedelta(days=1), 9))]
    for day in world.days:
        draw = Random(f"{world.seed}/meters/{day}")
        readings = meter_readings(world.fleet, day, results_of(day), draw)
        events.append(compose.event(readings, id=f"demo-meters-{day}"))
    final_day = BusinessCalendar().after(last_day, SETTLEMENT.final_business_days)
    return [*events, compose.tick(moment_of(final_day, SETTLEMENT.statement_hour + 1))]
