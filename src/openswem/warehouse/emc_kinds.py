"""The kinds of data that EMC publishes, each with its key and its values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

PLACES = 4
AMOUNT = pl.Decimal(18, PLACES)
FINE_AMOUNT = pl.Decimal(18, 6)
RESERVE_CLASSES = ("primary", "contingency")


@dataclass(frozen=True)
class Kind:
    name: str
    key: Mapping[str, Any]
    values: Mapping[str, Any]

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({**self.key, **self.values})

    @property
    def revised_by(self) -> list[str]:
        """What a later download replaces as a whole: a row or, of offers, a period's stack."""
        return [name for name in self.key if name != "price"]

    @property
    def is_continuous(self) -> bool:
        """Whether a period without a row is a gap. Forecasts begin and end at any hour."""
        return "run" not in self.key


def _amounts(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, AMOUNT)


_PERIOD = {"trading_date": pl.Date, "period": pl.Int32}
USEP = Kind(
    "usep",
    _PERIOD,
    _amounts("usep", "lcp", "demand_mw", "solar_mw", "tcl_mw", "rusep", "map", "mapt")
    | {"tpc_applied": pl.Boolean},
)
WEP = Kind(
    "wep",
    _PERIOD,
    _amounts("wep", "usep", "afp", "heur", "hlcu", "meuc")
    | _amounts("emc_fees", "emc_price_cap_fees", "emc_price_adj_fees", "pso_fees"),
)
MRP = Kind("mrp", _PERIOD | {"reserve_group": pl.String}, _amounts("price", "reference_price"))
MFP = Kind("mfp", _PERIOD, _amounts("price", "reference_price"))
CAPACITY = Kind(
    "capacity",
    {"trading_date": pl.Date, "facility": pl.String},
    dict.fromkeys(("participant", "registration", "generation_type", "frequency_status"), pl.String)
    | dict.fromkeys(("commissioning", "embedded"), pl.Boolean)
    | _amounts("generation_mw", "min_stable_load_mw", "curtailment_mw", "regulation_mw")
    | _amounts("primary_reserve_mw", "secondary_reserve_mw", "contingency_reserve_mw")
    | {"last_changed": pl.Date},
)
OFFER_STACKS = Kind(
    "offer_stacks", _PERIOD | {"product": pl.String, "price": AMOUNT}, _amounts("offered_mw")
)
GENERATION = Kind(
    "generation",
    _PERIOD | {"facility_type": pl.String},
    dict.fromkeys(("gross_mwh", "net_mwh"), FINE_AMOUNT),
)
_RUN = _PERIOD | {"issued": pl.Datetime("us"), "run": pl.String}
_SERVICES = ("regulation", *RESERVE_CLASSES)
_TOTALS = (
    dict.fromkeys(("kind", "scenario"), pl.String)
    | _amounts("usep", "lcp", "rusep", "map", "mapt", "cusep", "eheur")
    | {"tpc_applied": pl.Boolean}
    | _amounts(*(f"{each}{part}_price" for each in _SERVICES for part in ("", "_reference")))
    | dict.fromkeys(("demand_mw", "solar_mw", "tcl_mw", "losses_mw"), FINE_AMOUNT)
    | dict.fromkeys(("regulation_requirement_mw", "regulation_shortfall_mw"), FINE_AMOUNT)
    | {"energy_shortfall_mw": FINE_AMOUNT}
)
FORECASTS = Kind("forecasts", _RUN, _TOTALS)
# The rest are only in our own publications. A schedule's prices may since have been revised.
SCHEDULES = Kind("schedules", _RUN, _TOTALS)
RESERVE_SCHEDULES = Kind(
    "reserve_schedules",
    _PERIOD | dict.fromkeys(("run", "reserve_class", "reserve_group"), pl.String),
    _amounts("price") | dict.fromkeys(("requirement_mw", "shortfall_mw"), FINE_AMOUNT),
)
MEP = Kind("mep", _PERIOD | {"facility": pl.String}, _amounts("mep"))
FORECAST_MEP = Kind("forecast_mep", _PERIOD | {"run": pl.String, "facility": pl.String}, MEP.values)
_DAY = {"trading_date": pl.Date}
INTERTIE_LIMITS = Kind("intertie_limits", _DAY, _amounts("import_limit_mw", "export_limit_mw"))
VIOLATION_COSTS = Kind(
    "violation_costs",
    _DAY | {"constraint": pl.String, "tranche": pl.Int32},
    _amounts("cost_per_mwh"),
)
MARKET_NODES = Kind(
    "market_nodes",
    _DAY | {"facility": pl.String},
    dict.fromkeys(("market_node", "meter"), pl.String),
)
KINDS = (
    *(USEP, WEP, MRP, MFP, CAPACITY, OFFER_STACKS, GENERATION, FORECASTS),
    *(SCHEDULES, RESERVE_SCHEDULES, MEP, FORECAST_MEP),
    *(INTERTIE_LIMITS, VIOLATION_COSTS, MARKET_NODES),
)
