"""A trading day's publications, and the writing of those whose time has come."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from pathlib import Path

import msgspec
import polars as pl

from openswem.market.events.offers import service_name
from openswem.market.timetable import OUTLOOK_DAYS
from openswem.warehouse import tables
from openswem.warehouse.csv_text import csv_text
from openswem.warehouse.files import file_name_for, write_atomically
from openswem.warehouse.publications import after_trading, emc_layout, schedules
from openswem.warehouse.publications.standing import RECORDS, standing_table
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.statements import inputs_at
from openswem.warehouse.settlement.statements.versions import progress_of
from openswem.warehouse.sql import query

AT_ONCE = datetime.min  # as each schedule is made


@dataclass(frozen=True)
class Publication:
    name: str
    released_at: datetime
    table: Callable[[], pl.DataFrame]
    as_csv: Callable[[pl.DataFrame], str] = csv_text
    public: bool = True  # else it is for the market surveillance and compliance panel


class Published(msgspec.Struct):
    """What a day's files were last written from."""

    changed: int = 0
    statements: int = 0
    names: list[str] = []


def from_schedules(facts: Facts, day: date) -> Iterator[Publication]:
    def sql(text: str) -> Callable[[], pl.DataFrame]:
        return partial(query, facts.store.data, text, [day], (_first_days_of_runs(day)[0], day))

    yield Publication("USEP", AT_ONCE, sql(emc_layout.USEP), emc_layout.emc_csv)
    yield Publication("MRP", AT_ONCE, sql(emc_layout.MRP), emc_layout.emc_csv)
    yield Publication("MFP", AT_ONCE, sql(emc_layout.MFP), emc_layout.emc_csv)
    yield Publication("MEP", AT_ONCE, sql(schedules.MEP))
    yield Publication("RealTime", AT_ONCE, sql(schedules.REAL_TIME))
    yield Publication("RealTimeReserve", AT_ONCE, sql(schedules.REAL_TIME_RESERVE))
    yield Publication("Forecast", AT_ONCE, sql(schedules.FORECAST))
    yield Publication("ForecastReserve", AT_ONCE, sql(schedules.FORECAST_RESERVE))
    yield Publication("ForecastMEP", AT_ONCE, sql(schedules.FORECAST_MEP))
    standing = facts.latest.standing
    for name in RECORDS:
        yield Publication(name, AT_ONCE, partial(standing_table, name, standing, day))
    next_day = datetime.combine(day + timedelta(days=1), time())
    yield Publication("GateClosure", next_day, sql(schedules.GATE_CLOSURE), public=False)
    yield from _offer_stacks(facts, day)


def from_settlement(facts: Facts, day: date) -> Iterator[Publication]:
    """These need meter data that has passed settlement's checks, so they wait for a statement."""
    versions = progress_of(facts.store, day).versions
    if not versions:
        return

    @cache
    def inputs() -> DayInputs:
        return inputs_at(facts, day, versions[-1].position)

    wep = partial(query, facts.store.data, emc_layout.WEP, [day], (day, day))
    yield Publication("WEP", AT_ONCE, wep, emc_layout.emc_csv)
    yield Publication(
        "DeclaredQuantities",
        AT_ONCE,
        lambda: after_trading.declared_quantities(facts.store, inputs()),
        public=False,
    )
    calendar = facts.latest.standing.calendar
    tenth = calendar.after(day, after_trading.GENERATION_DELAY_BUSINESS_DAYS)
    yield Publication(
        "GenerationByType",
        datetime.combine(tenth, time()),
        lambda: after_trading.generation_by_type(inputs()),
    )


Catalogue = Callable[[Facts, date], Iterator[Publication]]


def is_unpublished(facts: Facts, day: date, catalogue: Catalogue) -> bool:
    state = _state(facts, day, catalogue)
    return bool(state.names) and state != facts.store.note(_note(day, catalogue), Published)


def publish(facts: Facts, day: date, catalogue: Catalogue) -> list[Path]:
    """Writes what the market's time has released, to DATA/publications or DATA/surveillance."""
    store, written = facts.store, []
    with store.lock(_note(day, catalogue)):
        state = _state(facts, day, catalogue)
        for publication in _released(facts, day, catalogue):
            if (table := publication.table()).height:
                folder = store.data / ("publications" if publication.public else "surveillance")
                folder.mkdir(mode=0o777 if publication.public else 0o700, exist_ok=True)
                written.append(folder / str(day) / f"{publication.name}_{day:%d-%b-%Y}.csv")
                write_atomically(written[-1], publication.as_csv(table).encode())
        store.write_note(_note(day, catalogue), state)
    return written


def _released(facts: Facts, day: date, catalogue: Catalogue) -> list[Publication]:
    now = facts.loaded.now or AT_ONCE
    return [each for each in catalogue(facts, day) if each.released_at <= now]


def _state(facts: Facts, day: date, catalogue: Catalogue) -> Published:
    return Published(
        changed=max(facts.loaded.changed.get(each, 0) for each in _first_days_of_runs(day)),
        statements=len(progress_of(facts.store, day).versions)
        if catalogue is from_settlement
        else 0,
        names=[each.name for each in _released(facts, day, catalogue)],
    )


def _first_days_of_runs(day: date) -> list[date]:
    """A run is filed under its first day. These are those of any run that covers `day`."""
    return [day - timedelta(days=back) for back in range(OUTLOOK_DAYS, -1, -1)]


def _note(day: date, catalogue: Catalogue) -> str:
    return f"published-{catalogue.__name__}-{day}"


def _offer_stacks(facts: Facts, day: date) -> Iterator[Publication]:
    @cache
    def stacks() -> pl.DataFrame:
        return after_trading.offer_stack(facts.store.read(tables.OFFERS, day))

    def stack_of(service: str) -> pl.DataFrame:
        columns = {
            "Date": pl.lit(f"{day:%d-%b-%Y}".upper()),
            "Period": pl.col("period"),
            "Lowest to Highest Offer Price ($/MWh)": pl.col("price"),
            "Total Offer Capacity At Specified Offer Price (MW)": pl.col("mw"),
        }
        return stacks().filter(service=service).select(**columns)

    def titled(title: str, table: pl.DataFrame) -> str:
        return f"Delayed Offer Stacks_{title},,,\n,,,\n{csv_text(table)}"

    classes = facts.latest.standing.requirements_on(day).reserve_classes
    titles = {"energy": "Energy", "regulation": "Regulation"}
    for name in sorted(classes):
        is_plain = name.isascii() and name.isalpha() and name.islower()
        title = name.title() if is_plain else file_name_for(name)
        titles[service_name("reserve", name)] = f"{title}Reserve"
    release = after_trading.offer_stack_release(day)
    for service, title in titles.items():
        name = f"DelayedOfferStacks_{title}"
        yield Publication(name, release, partial(stack_of, service), partial(titled, title))
