"""Reads the `parameters` table, which sets any parameter by name, optionally from a date.

Most names are fields of the market's own parameter records, so a new field there can be set here
without further code. The rest are a few prices and limits, and the simulation's `Settings`.
"""

from collections.abc import Iterator
from dataclasses import fields
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, get_type_hints

import msgspec
from msgspec import Meta

from openswem.engine.parameters import Parameters
from openswem.market.events.envelope import Fact
from openswem.market.events.fleet import Amount, CarbonPriceSet
from openswem.market.events.standing import (
    IntertieLimitsSet,
    ParametersSet,
    PriceCapThresholdSet,
    VestingPriceSet,
)
from openswem.market.parameters import (
    CommitmentParameters,
    MarketParameters,
    SettlementParameters,
    Timetable,
)
from openswem.market.records import Megawatts, Share
from swem.readers.folder.model import Placed, Settings
from swem.readers.folder.scanning import Row, Scanner, all_rows
from swem.readers.tables import REFUSED, cells
from swem.readers.tables.text import did_you_mean

MAX_VALUES_IN_SUMMARY = 12
MAX_DRAWS = 1_000
_SECTIONS = {
    "engine": Parameters,
    "timetable": Timetable,
    "settlement": SettlementParameters,
    "commitment": CommitmentParameters,
}
# Forecast runs are about 50 times the work, so they are off unless the folder turns them on.
_NO_FORECASTS = dict.fromkeys(
    ("short_term_every_periods", "pre_dispatch_every_periods", "outlook_every_days"), 0
)
_PRICES: dict[str, type[PriceCapThresholdSet | VestingPriceSet]] = {
    "price_cap_threshold": PriceCapThresholdSet,
    "vesting_price": VestingPriceSet,
}
_INTERTIES = ("import_limit_mw", "export_limit_mw")
_ALIASES = {"mapt": "price_cap_threshold"}
_MARKET_FIELDS = {
    name: (section, kind)
    for section, struct in {"": MarketParameters, **_SECTIONS}.items()
    for name, kind in get_type_hints(struct, include_extras=True).items()
    if name not in _SECTIONS
}
TYPES: dict[str, Any] = {
    **{name: kind for name, (_, kind) in _MARKET_FIELDS.items()},
    **dict.fromkeys(_PRICES, Decimal),
    **dict.fromkeys(_INTERTIES, Megawatts),
    "carbon_price": Amount,
    "caveat": str,
    "draws": Annotated[int, Meta(ge=0, le=MAX_DRAWS)],
    "seed": int,
    "demand_error": Annotated[float, Meta(ge=0, le=0.25)],
    "forced_outage_rate": Share,
    "mean_outage_hours": Annotated[float, Meta(gt=0)],
    "meuc_other_payments": Decimal,
    "meuc_forecast_withdrawal_mwh": Decimal,
}
_SIMULATION_FIELDS = {each.name for each in fields(Settings)}


def read_parameters(scanner: Scanner, standing_date: date) -> tuple[list[Placed[Fact]], Settings]:
    """Return the event bodies that set the market's parameters, and the simulation's settings."""
    table = scanner.table("parameters")
    settings: dict[str, Any] = {}
    stated: dict[tuple[date, str], Placed[Any]] = {}
    for row in (each for each in all_rows(table) if each["name"] is not REFUSED):
        written = cells.normalise(row["name"]).replace(" ", "_").rpartition(".")[2]
        if (name := _ALIASES.get(written, written)) not in TYPES:
            row.refuse(f"is not a parameter{did_you_mean(name, TYPES)}", "name")
            continue
        value = None if row.get("value") is REFUSED else _value(row, TYPES[name])
        if name in _SIMULATION_FIELDS:
            row.refuse_any(["from"], f"has no use for {name}")
        if (key := (row.get("from", date.min), name)) in stated:
            row.refuse(f"is set in {stated[key].place} too; keep only one", "name")
        if row.is_valid:
            stated[key] = Placed(value, row.place)
            settings |= {name: value} if name in _SIMULATION_FIELDS else {}
    if table and stated:
        values = [
            f"{name} = {each.value}" for (_, name), each in stated.items() if name != "caveat"
        ]
        table.summary += "".join(f"; {each}" for each in values[:MAX_VALUES_IN_SUMMARY])
    # A value dated before the market's first day applies from its start.
    by_day: dict[date, dict[str, Placed[Any]]] = {standing_date: {}}
    for (day, name), value in sorted(stated.items(), key=lambda each: each[0]):
        by_day.setdefault(max(day, standing_date), {})[name] = value
    return list(_records(by_day, table.source if table else "parameters")), Settings(**settings)


def _value(row: Row, kind: Any) -> Any:
    if "value" not in row:
        row.refuse(f"{row['name']} has no value")
        return None
    value = row["value"]
    try:
        if kind is str:
            return str(value)
        if kind is bool:
            return cells.yes_or_no(str(value))
        if isinstance(value, Decimal):
            return value if kind is Decimal else msgspec.convert(plain_number(value), kind)
        if ";" not in value:
            raise ValueError("is not a number, or a list such as 0.1; 0.5; 0.9")
        return msgspec.convert([part.strip() for part in value.split(";")], kind, strict=False)
    except msgspec.ValidationError as error:
        row.refuse(f"does not suit {row['name']}: {str(error).replace('`', '')}", "value")
    except ValueError as error:
        row.refuse(str(error), "value")
    return None


def plain_number(value: Decimal) -> int | float:
    """Convert a Decimal to an int if it is whole, and otherwise to a float."""
    return int(value) if value == value.to_integral_value() else float(value)


def _records(by_day: dict[date, dict[str, Placed[Any]]], source: str) -> Iterator[Placed[Fact]]:
    """Yield the records for each day on which a value changes.

    A record replaces the previous one of its type, so it repeats the values set earlier.
    """
    current: dict[str, Any] = dict(_NO_FORECASTS)
    for number, (day, changed) in enumerate(by_day.items()):
        current |= {name: each.value for name, each in changed.items()}
        if not number or changed.keys() & _MARKET_FIELDS.keys():
            yield Placed(
                ParametersSet(effective_from=day, parameters=_market_parameters(current)), source
            )
        if changed.keys() & set(_INTERTIES):
            limits = {name: current.get(name) for name in _INTERTIES}
            yield Placed(IntertieLimitsSet(effective_from=day, **limits), source)
        if carbon := changed.get("carbon_price"):
            yield Placed(CarbonPriceSet(effective_from=day, price=carbon.value), carbon.place)
        for name, record in _PRICES.items():
            if price := changed.get(name):
                yield Placed(record(effective_from=day, price=price.value), price.place)


def _market_parameters(values: dict[str, Any]) -> MarketParameters:
    """Build the market's nested parameters from a flat mapping of names to values."""

    def of(section: str) -> dict[str, Any]:
        return {
            k: v
            for k, v in values.items()
            if k in _MARKET_FIELDS and _MARKET_FIELDS[k][0] == section
        }

    return MarketParameters(
        **of(""), **{name: kind(**of(name)) for name, kind in _SECTIONS.items()}
    )
