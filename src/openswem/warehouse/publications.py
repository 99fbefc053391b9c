"""Builds the files that the market publishes, and writes each one when its release time comes.

`from_schedules` and `from_settlement` list a trading day's publications (7.7.3, 9.2.4, 10.4.3 and
section 11), and `publish` writes them. The USEP, MRP, MFP and WEP files have the same columns as
EMC's own, so existing spreadsheets can read them. Published schedules give totals and prices, but
no facility's quantities.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from pathlib import Path

import msgspec
import polars as pl

from openswem.market import queries
from openswem.market.events.offers import service_name
from openswem.market.records import Record
from openswem.market.state.standing_data import StandingData
from openswem.market.timetable import OUTLOOK_DAYS
from openswem.warehouse import tables
from openswem.warehouse.csv_text import csv_text
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.issuing import progress_of
from openswem.warehouse.settlement.quantities import measure_quantities
from openswem.warehouse.settlement.scheduled import to_decimal
from openswem.warehouse.settlement.settling import inputs_at
from openswem.warehouse.sql import query
from openswem.warehouse.store import Store, file_name_for, write_atomically

_DATE = 'strftime(trading_date, \'{}\') AS "DATE", period AS "PERIOD"'
_DASHED, _SPACED = _DATE.format("%d-%b-%Y"), _DATE.format("%d %b %Y")

# Each query takes the trading day as $1. These four have EMC's column headings.
_USEP_QUERY = f"""
    SELECT 'USEP' AS "INFORMATION TYPE", {_DASHED}, usep AS "USEP ($/MWh)",
           coalesce(p.lcp, 0) AS "LCP ($/MWh)", demand_mw::DECIMAL(18, 3) AS "DEMAND (MW)",
           solar_mw::DECIMAL(18, 3) AS "SOLAR(MW)",
           coalesce(curtailed_mw, 0)::DECIMAL(18, 3) AS "TCL (MW)", rusep AS "RUSEP ($/MWh)",
           map AS "MAP ($/MWh)", if(map IS NULL, NULL, mapt) AS "MAPT ($/MWh)",
           if(tpc_active, 'Yes', 'No') AS "TPC Applied"
    FROM prices AS p
    LEFT JOIN (SELECT run_id, curtailed_mw FROM schedules WHERE trading_date = $1) USING (run_id)
    WHERE trading_date = $1 ORDER BY period
"""
# A class with provider groups is published by group, and any other class under its own name.
_MRP_QUERY = f"""
    SELECT 'MRP' AS "INFORMATION TYPE", coalesce(reserve_group, reserve_class) AS "RESERVE GROUP",
           {_SPACED}, price AS "PRICE ($/MWh)"
    FROM reserve_prices WHERE trading_date = $1
    AND (reserve_group IS NOT NULL OR reserve_class NOT IN (
        SELECT reserve_class FROM reserve_schedules
        WHERE trading_date = $1 AND reserve_group IS NOT NULL
    ))
    ORDER BY 2, period
"""
_MFP_QUERY = f"""
    SELECT 'MFP' AS "INFORMATION TYPE", {_SPACED}, regulation_price AS "PRICE ($/MWh)"
    FROM prices WHERE trading_date = $1 ORDER BY period
"""
_WEP_QUERY = f"""
    SELECT 'WEP' AS "INFORMATION TYPE", {_SPACED}, wep::DECIMAL(18, 2) AS "WEP ($/MWh)",
           usep::DECIMAL(18, 2) AS "USEP ($/MWh)", afp::DECIMAL(18, 2) AS "AFP ($/MWh)",
           heur::DECIMAL(18, 2) AS "HEUR ($/MWh)", hlcu::DECIMAL(18, 2) AS "HLCU ($/MWh)",
           meuc::DECIMAL(18, 2) AS "MEUC ($/MWh)",
           market_operator_fee::DECIMAL(18, 4) AS "EMC Price Cap Fees ($/MWh)",
           0::DECIMAL(18, 4) AS "EMC Price Adj Fees ($/MWh)",
           system_operator_fee::DECIMAL(18, 4) AS "PSO Fees ($/MWh)"
    FROM settlement_rates WHERE trading_date = $1 ORDER BY period
"""

_TOTALS = """
    trading_date, period, run_id, kind, scenario, load_mw, curtailed_mw, solar_mw, losses_mw, usep,
    cusep, lcp, regulation_price, regulation_requirement_mw, regulation_shortfall_mw,
    energy_shortfall_mw, security_constraints, estimated_heur
"""
_RESERVE = """
    trading_date, period, run_id, reserve_class, reserve_group, price, requirement_mw, shortfall_mw
"""
_OF_REAL_TIME = "trading_date = $1 AND kind = 'real_time'"
# A forecast is released all at once, when its run ends.
_OF_FORECASTS = """
    trading_date = $1 AND kind <> 'real_time'
    AND run_id IN (SELECT run_id FROM runs WHERE status <> 'running')
"""

_REAL_TIME_QUERY = f"SELECT {_TOTALS} FROM schedules WHERE {_OF_REAL_TIME} ORDER BY ALL"
_REAL_TIME_RESERVE_QUERY = (
    f"SELECT {_RESERVE} FROM reserve_schedules WHERE {_OF_REAL_TIME} ORDER BY ALL"
)
_MEP_QUERY = "FROM facility_prices WHERE trading_date = $1 ORDER BY ALL"
_FORECAST_QUERY = f"SELECT {_TOTALS} FROM schedules WHERE {_OF_FORECASTS} ORDER BY ALL"
_FORECAST_RESERVE_QUERY = (
    f"SELECT {_RESERVE} FROM reserve_schedules WHERE {_OF_FORECASTS} ORDER BY ALL"
)
_FORECAST_MEP_QUERY = f"""
    SELECT trading_date, period, run_id, facility, mep FROM forecast_dispatch
    WHERE service = 'energy' AND {_OF_FORECASTS} ORDER BY ALL
"""
_GATE_CLOSURE_QUERY = "FROM gate_closure WHERE trading_date = $1 ORDER BY ALL"

# The standing data that is published for each day (2.2, 2.3.4, 3.1.3.3).
_STANDING_RECORDS: dict[str, Callable[[StandingData, date], Sequence[Record]]] = {
    "IntertieLimits": lambda standing, day: [queries.intertie_limits(standing, day)],
    "ViolationCosts": queries.violation_costs,
    "MarketNetworkNodes": queries.market_network_nodes,
}

OFFER_STACK_DELAY = timedelta(days=28)  # 11.2.2
GENERATION_DELAY_BUSINESS_DAYS = 10  # 11.1.2
DECLARED_TOLERANCE_MWH = 5  # 5.2.5C
_MWH = pl.col("mwh")

AT_ONCE = datetime.min  # the release time of a file that is published as soon as it exists


def emc_csv(table: pl.DataFrame) -> str:
    """Return the table as CSV in EMC's style, with every cell quoted and `-` for a null."""
    cells = table.select(pl.all().cast(pl.String).fill_null("-"))
    return csv_text(cells, quote_style="always", line_terminator="\r\n")


def standing_table(name: str, standing: StandingData, day: date) -> pl.DataFrame:
    records = map(msgspec.structs.asdict, _STANDING_RECORDS[name](standing, day))
    rows = [{"trading_date": day} | record for record in records]
    return pl.DataFrame(rows, infer_schema_length=None)


def offer_stack_release(day: date) -> datetime:
    return datetime.combine(day + OFFER_STACK_DELAY, time())


def offer_stack(offers: pl.DataFrame) -> pl.DataFrame:
    """Return the MW offered at each price (11.2.2), without naming any facility (11.2.3).

    Reserve is given in effective MW.
    """
    used = offers.filter(pl.col("service") != "bid", kind="real_time")
    stack = used.group_by("service", "period", price=pl.col("price").round(2).cast(tables.MONEY))
    offered_mw = to_decimal(pl.col("mw") * pl.col("effectiveness")).sum().round(3)
    return stack.agg(mw=offered_mw.cast(pl.Decimal(18, 3))).sort("service", "period", "price")


def generation_by_type(inputs: DayInputs) -> pl.DataFrame:
    """Return gross and net injection by period and generation type (11.1.2).

    An embedded group's net injection is what its associated load did not consume (11.1.3).
    """
    readings = measure_quantities(inputs).readings
    metered = readings.filter(pl.col("period").is_in(inputs.periods), quantity="injection")
    injected = metered.join(inputs.facilities, left_on="subject", right_on="facility").with_columns(
        generation_type=pl.when(kind="import")
        .then(pl.lit("IMPORT"))
        .when(pl.col("generation_type").is_null(), kind="storage")
        .then(pl.lit("ESS"))
        .otherwise(pl.col("generation_type").fill_null("OTHER"))
    )
    # A group of mixed types counts under that of its largest facility.
    groups = (
        injected.filter("embedded")
        .sort("capacity_mw", "subject")
        .group_by("period", "account")
        .agg(_MWH.sum(), pl.col("generation_type").last())
        .join(_associated_load(readings), ["period", "account"], "left")
        .with_columns(mwh=(_MWH - pl.col("associated_load_mwh")).clip(lower_bound=0))
    )
    key = ["period", "generation_type"]
    net = pl.concat(
        each.select(*key, _MWH.cast(tables.MWH))
        for each in (injected.filter(~pl.col("embedded")), groups)
    )
    return (
        injected.group_by(key)
        .agg(gross_injection_mwh=_MWH.sum())
        .join(net.group_by(key).agg(net_injection_mwh=_MWH.sum()), key, "left")
        .select(pl.lit(inputs.day).alias("trading_date"), *key, pl.exclude(key).fill_null(0))
        .sort(key)
    )


def declared_quantities(store: Store, inputs: DayInputs) -> pl.DataFrame:
    """Compare each embedded group's declared quantity with its associated load (5.2.5B)."""
    parameters = inputs.known.standing.parameters(inputs.day).engine
    eve = store.read(tables.OFFERS, inputs.day - timedelta(days=1)).filter(period=48)
    offers = pl.concat([eve.with_columns(period=pl.lit(0, tables.COUNT)), inputs.offers.collect()])
    declared = (
        offers.filter(kind="real_time", service="energy", block=1)
        .filter(pl.col("price") < parameters.price_limits().energy_min)
        .join(inputs.facilities.filter("embedded"), "facility")
        .group_by("period", "account")
        .agg(declared_mw=to_decimal(pl.col("mw")).sum())
    )
    before = declared.select("account", period=pl.col("period") + 1, previous_mw="declared_mw")
    # If the previous period had no schedule, this period's own quantity is used for it.
    had_offers = (pl.col("period") - 1).is_in(offers["period"].unique().to_list())
    previous = pl.when(had_offers).then(pl.col("previous_mw").fill_null(0)).otherwise("declared_mw")
    excess = (pl.col("declared_mw") + previous) / 4 - pl.col("associated_load_mwh")
    return (
        _associated_load(measure_quantities(inputs).readings)
        .join(declared, ["period", "account"], "left")
        .join(before, ["period", "account"], "left")
        .with_columns(pl.col("declared_mw").fill_null(0))
        .select(
            pl.lit(inputs.day).alias("trading_date"),
            *("period", "account", "declared_mw", "associated_load_mwh"),
            excess_mwh=excess,
            breach=excess > DECLARED_TOLERANCE_MWH,
        )
        .sort("period", "account")
    )


def _associated_load(readings: pl.DataFrame) -> pl.DataFrame:
    loads = readings.filter(quantity="associated_load")
    return loads.select("period", account="subject", associated_load_mwh="mwh")


@dataclass(frozen=True)
class Publication:
    """One published file. `table` builds its rows on demand, and `as_csv` formats them."""

    name: str
    released_at: datetime
    table: Callable[[], pl.DataFrame]
    as_csv: Callable[[pl.DataFrame], str] = csv_text
    public: bool = True  # if false, only the market surveillance and compliance panel gets it


class PublicationNote(msgspec.Struct):
    """The state of a day's inputs when its files were last written."""

    changed: int = 0
    statements: int = 0
    names: list[str] = []


def from_schedules(facts: Facts, day: date) -> Iterator[Publication]:
    """List the day's publications that come from its schedules and standing data."""

    def sql(text: str) -> Callable[[], pl.DataFrame]:
        return partial(query, facts.store.data, text, [day], (_first_days_of_runs(day)[0], day))

    yield Publication("USEP", AT_ONCE, sql(_USEP_QUERY), emc_csv)
    yield Publication("MRP", AT_ONCE, sql(_MRP_QUERY), emc_csv)
    yield Publication("MFP", AT_ONCE, sql(_MFP_QUERY), emc_csv)
    yield Publication("MEP", AT_ONCE, sql(_MEP_QUERY))
    yield Publication("RealTime", AT_ONCE, sql(_REAL_TIME_QUERY))
    yield Publication("RealTimeReserve", AT_ONCE, sql(_REAL_TIME_RESERVE_QUERY))
    yield Publication("Forecast", AT_ONCE, sql(_FORECAST_QUERY))
    yield Publication("ForecastReserve", AT_ONCE, sql(_FORECAST_RESERVE_QUERY))
    yield Publication("ForecastMEP", AT_ONCE, sql(_FORECAST_MEP_QUERY))
    standing = facts.latest.standing
    for name in _STANDING_RECORDS:
        yield Publication(name, AT_ONCE, partial(standing_table, name, standing, day))
    next_day = datetime.combine(day + timedelta(days=1), time())
    yield Publication("GateClosure", next_day, sql(_GATE_CLOSURE_QUERY), public=False)
    yield from _offer_stacks(facts, day)


def from_settlement(facts: Facts, day: date) -> Iterator[Publication]:
    """List the day's publications that need checked meter data, and so wait for a statement."""
    versions = progress_of(facts.store, day).versions
    if not versions:
        return

    @cache
    def inputs() -> DayInputs:
        return inputs_at(facts, day, versions[-1].position)

    wep = partial(query, facts.store.data, _WEP_QUERY, [day], (day, day))
    yield Publication("WEP", AT_ONCE, wep, emc_csv)
    yield Publication(
        "DeclaredQuantities",
        AT_ONCE,
        lambda: declared_quantities(facts.store, inputs()),
        public=False,
    )
    calendar = facts.latest.standing.calendar
    tenth = calendar.after(day, GENERATION_DELAY_BUSINESS_DAYS)
    yield Publication(
        "GenerationByType",
        datetime.combine(tenth, time()),
        lambda: generation_by_type(inputs()),
    )


Catalogue = Callable[[Facts, date], Iterator[Publication]]


def is_unpublished(facts: Facts, day: date, catalogue: Catalogue) -> bool:
    """Return whether any released file of the catalogue is missing or out of date."""
    state = _state(facts, day, catalogue)
    return bool(state.names) and state != facts.store.note(
        _note_name(day, catalogue), PublicationNote
    )


def publish(facts: Facts, day: date, catalogue: Catalogue) -> list[Path]:
    """Write the files whose release time the market has reached, and return their paths.

    Public files go to DATA/publications, and the others to DATA/surveillance.
    """
    store, written = facts.store, []
    with store.lock(_note_name(day, catalogue)):
        state = _state(facts, day, catalogue)
        for publication in _released(facts, day, catalogue):
            if (table := publication.table()).height:
                folder = store.data / ("publications" if publication.public else "surveillance")
                folder.mkdir(mode=0o777 if publication.public else 0o700, exist_ok=True)
                written.append(folder / str(day) / f"{publication.name}_{day:%d-%b-%Y}.csv")
                write_atomically(written[-1], publication.as_csv(table).encode())
        store.write_note(_note_name(day, catalogue), state)
    return written


def _released(facts: Facts, day: date, catalogue: Catalogue) -> list[Publication]:
    now = facts.loaded.now or AT_ONCE
    return [each for each in catalogue(facts, day) if each.released_at <= now]


def _state(facts: Facts, day: date, catalogue: Catalogue) -> PublicationNote:
    return PublicationNote(
        changed=max(facts.loaded.changed.get(each, 0) for each in _first_days_of_runs(day)),
        statements=len(progress_of(facts.store, day).versions)
        if catalogue is from_settlement
        else 0,
        names=[each.name for each in _released(facts, day, catalogue)],
    )


def _first_days_of_runs(day: date) -> list[date]:
    """Return the days on which a run that covers `day` could start.

    A run is stored under its first day, so a query about `day` must read these days too.
    """
    return [day - timedelta(days=back) for back in range(OUTLOOK_DAYS, -1, -1)]


def _note_name(day: date, catalogue: Catalogue) -> str:
    """Return the name of the stored note. Renaming a catalogue function would orphan its notes."""
    return f"published-{catalogue.__name__}-{day}"


def _offer_stacks(facts: Facts, day: date) -> Iterator[Publication]:
    @cache
    def stacks() -> pl.DataFrame:
        return offer_stack(facts.store.read(tables.OFFERS, day))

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
    release = offer_stack_release(day)
    for service, title in titles.items():
        name = f"DelayedOfferStacks_{title}"
        yield Publication(name, release, partial(stack_of, service), partial(titled, title))
