"""Defines the schema of every table in the warehouse.

Times are Singapore time, prices are in $/MWh and money is in dollars. A table that is loaded from
the journal has one Parquet file for each day, and is append-only. Each of its rows has the
`trading_date` of its file, and the journal `position` that it came from. Settlement writes the
other tables.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final

import polars as pl

MONEY = pl.Decimal(18, 2)
# Wider than 18 digits, so that DuckDB multiplies them in 128 bits and does not overflow.
RATE = pl.Decimal(24, 6)
MWH = pl.Decimal(24, 6)
QUANTITY = pl.Decimal(24, 10)
TEXT, NUMBER, COUNT, FLAG, TIME = pl.String, pl.Float64, pl.Int32, pl.Boolean, pl.Datetime("us")
IN_MEMORY: Final = "in-memory"  # the Polars engine with the least overhead on one day's rows


@dataclass(frozen=True, eq=False)
class Table:
    """The name and schema of one stored table."""

    name: str
    schema: pl.Schema
    versioned: bool = False  # whether each version of a day's statement has its own file
    added: tuple[str, ...] = ()  # columns that older, sealed files lack; they are read as null

    @cached_property
    def empty(self) -> pl.DataFrame:
        return self.schema.to_frame()

    def frame(self, rows: list[tuple[Any, ...]]) -> pl.DataFrame:
        return pl.DataFrame(rows, schema=self.schema, orient="row")


ALL: list[Table] = []


def _table(
    name: str, versioned: bool = False, added: dict[str, Any] | None = None, /, **columns: Any
) -> Table:
    schema = pl.Schema({"trading_date": pl.Date} | columns | (added or {}))
    ALL.append(Table(name, schema, versioned, tuple(added or ())))
    return ALL[-1]


def _loaded(name: str, /, **columns: Any) -> Table:
    return _table(name, position=pl.Int64, **columns)


def _each(kind: Any, *names: str) -> dict[str, Any]:
    return dict.fromkeys(names, kind)


_RUN = {"period": COUNT, "run_id": TEXT, "kind": TEXT}
_DISPATCH = _RUN | _each(TEXT, "facility", "service", "reserve_group")
_DISPATCH |= _each(NUMBER, "mw", "curtailed_mwh", "mep", "min_stable_load_mw")
_SPAN = {"first_period": COUNT, "last_date": pl.Date, "last_period": COUNT}

# These tables file each row under the day on which it happened.
CLOCK = _loaded("clock", now=TIME)
FACTS = _loaded("facts", received_at=TIME, type=TEXT, body=TEXT)
RECEIPTS = _loaded(
    "receipts",
    received_at=TIME,
    **_each(TEXT, "event_id", "sender", "event_type"),
    item=COUNT,
    **_each(TEXT, "facility", "service"),
    accepted=FLAG,
    **_each(TEXT, "reasons", "notes"),
)
WITHDRAWALS = _loaded("advisory_withdrawals", advisory_id=TEXT, withdrawn_at=TIME)
_BID = _each(TEXT, "participant", "facility", "day", "periods") | {"floor": RATE}
INVALIDATED_BIDS = _loaded("invalidated_bids", **_BID)
REINSTATED_BIDS = _loaded("reinstated_bids", **_BID)
CAPABILITY_DECISIONS = _loaded(
    "capability_decisions",
    decided_at=TIME,
    **_each(TEXT, "participant", "facility"),
    effective_from=pl.Date,
    approved=FLAG,
    reason=TEXT,
)

# These tables file each row under the trading day that it is about.
RUNS = _loaded(
    "run_events",
    **_each(TEXT, "run_id", "kind", "scenario", "basis"),
    **_SPAN,
    **_each(TEXT, "status", "reason"),
    late=FLAG,
    happened_at=TIME,
)
RESULTS = _loaded(
    "results",
    **_RUN,
    scenario=TEXT,
    **_each(NUMBER, "demand_mw", "solar_mw", "load_mw", "curtailed_mw", "losses_mw"),
    **_each(NUMBER, "energy_shortfall_mw", "energy_surplus_mw"),
    **_each(NUMBER, "usep", "rusep", "cusep", "lcp", "estimated_heur", "offer_cost_per_hour"),
    **_each(NUMBER, "regulation_price", "regulation_requirement_mw", "regulation_shortfall_mw"),
    **_each(TEXT, "security_constraints", "solver"),
    solve_seconds=NUMBER,
    request_position=pl.Int64,
)
RESERVE_RESULTS = _loaded(
    "reserve_results",
    **_RUN,
    **_each(TEXT, "reserve_class", "reserve_group"),
    **_each(NUMBER, "price", "requirement_mw", "shortfall_mw", "effective_mw"),
)
DISPATCH = _loaded("dispatch", **_DISPATCH)
FORECAST_DISPATCH = _loaded("forecast_dispatch", **_DISPATCH)
SCHEDULE_NOTES = _loaded(
    "schedule_notes", **_RUN, loss_correction_halted=FLAG, loss_error_mw=NUMBER, notes=TEXT
)
STORAGE = _loaded(
    "storage", **_RUN, facility=TEXT, **_each(NUMBER, "mw", "start_state", "state", "energy_mwh")
)
# `mw` is null for a facility on outage. A facility with no row has its whole capability.
AVAILABILITY = _loaded("availability", **_RUN, facility=TEXT, mw=NUMBER)
LOADS = _loaded("loads", **_RUN, facility=TEXT, withdrawal_mw=NUMBER)
NODES = _loaded("nodes", **_RUN, node=TEXT, **_each(NUMBER, "price", "load_mw", "shortfall_mw"))
FLOWS = _loaded(
    "flows",
    **_RUN,
    **_each(TEXT, "line", "from_node", "to_node"),
    **_each(NUMBER, "flow_mw", "loss_mw", "rating_mw"),
)
CONSTRAINTS = _loaded(
    "constraints",
    **_RUN,
    **_each(TEXT, "clause", "about", "reserve_class"),
    **_each(NUMBER, "shadow_price", "violation_mw"),
)
OFFERS = _loaded(
    "offers",
    **_RUN,
    **_each(TEXT, "facility", "service"),
    block=COUNT,
    **_each(NUMBER, "price", "mw", "effectiveness"),
)
PRICES = _loaded(
    "prices",
    **_each(COUNT, "period", "version"),
    **_each(TEXT, "basis", "run_id"),
    **_each(MONEY, "usep", "rusep", "cusep", "lcp", "regulation_price"),
    **_each(NUMBER, "demand_mw", "solar_mw"),
    tpc_active=FLAG,
    set_at=TIME,
)
FACILITY_PRICES = _loaded(
    "facility_prices", **_each(COUNT, "period", "version"), facility=TEXT, mep=MONEY
)
RESERVE_PRICES = _loaded(
    "reserve_prices",
    **_each(COUNT, "period", "version"),
    **_each(TEXT, "reserve_class", "reserve_group"),
    price=MONEY,
)
PRICE_STATUSES = _loaded("price_statuses", period=COUNT, **_each(TEXT, "status", "reason"))
PRICE_CAP = _loaded("price_cap", period=COUNT, **_each(MONEY, "map", "mapt"), tpc_active=FLAG)
ADVISORIES = _loaded(
    "advisories",
    **_each(TEXT, "advisory_id", "kind"),
    **_SPAN,
    **_each(TEXT, "reserve_class", "text"),
    issued_at=TIME,
)
GATE_CLOSURE = _loaded(
    "gate_closure",
    period=COUNT,
    **_each(TEXT, "participant", "facility", "service", "event_id"),
    received_at=TIME,
    minutes_before=COUNT,
    **_each(NUMBER, "previous_mw", "offered_mw"),
    prices_kept=FLAG,
    exceptions=TEXT,
)
LINE_FLOW_REQUESTS = _loaded("line_flow_requests", period=COUNT, line=TEXT, requested_at=TIME)
METERS = _loaded(
    "meters", period=COUNT, **_each(TEXT, "quantity", "subject"), mwh=MWH, verified=FLAG
)
CONTRACTS = _loaded(
    "contracts",
    period=COUNT,
    **_each(TEXT, "kind", "contract", "seller", "buyer"),
    mwh=MWH,
    price=MONEY,
)
COMMITMENT_PLANS = _loaded(
    "commitment_plans",
    **_SPAN,
    cause=TEXT,
    **_each(NUMBER, "cost", "gap"),
    reached_limit=FLAG,
    planned_at=TIME,
)
COMMITMENT = _loaded("commitment", period=COUNT, facility=TEXT, mw=NUMBER)
# A row whose service is null withdraws the earlier instructions for its facility and period.
INSTRUCTIONS = _loaded(
    "instructions", period=COUNT, **_each(TEXT, "facility", "service"), mw=NUMBER
)
NON_PROVISION = _loaded("non_provision", period=COUNT, **_each(TEXT, "facility", "service"))
NON_PROVISION_WITHDRAWN = _loaded(
    "non_provision_withdrawn", period=COUNT, **_each(TEXT, "facility", "service")
)
END_OUTPUTS = _loaded(
    "end_outputs", period=COUNT, facility=TEXT, **_each(NUMBER, "mw", "minutes_left")
)

# Settlement writes these tables for each version of a day's statement. Version 0 is the draft.
STATEMENTS = _table(
    "statements",
    True,
    {"reason": TEXT, "metered_as_scheduled": FLAG, "notes": TEXT},
    kind=TEXT,
    issued_at=TIME,
    position=pl.Int64,
)
LINES = _table(
    "lines",
    True,
    {"note": TEXT},
    period=COUNT,
    **_each(TEXT, "account", "charge", "subject"),
    quantity=QUANTITY,
    unit=TEXT,
    price=RATE,
    amount=MONEY,
    run_id=TEXT,
)
RATES = _table(
    "rates",
    True,
    period=COUNT,
    **_each(RATE, "wep", "usep", "afp", "heur", "hlcu", "meuc"),
    **_each(RATE, "market_operator_fee", "system_operator_fee"),
    withdrawal_mwh=MWH,
    reserve_cost=MONEY,
)
RUNWAY = _table(
    "runway",
    True,
    period=COUNT,
    **_each(TEXT, "block", "party", "account"),
    **_each(NUMBER, "size_mwh", "failure_probability"),
    share=QUANTITY,
)
COMPENSATION = _table(
    "compensation",
    True,
    period=COUNT,
    **_each(TEXT, "account", "cause", "facility", "claim", "run_id"),
    mwh=QUANTITY,
    price=RATE,
    amount=MONEY,
    paid=FLAG,
)
BLOCKERS = _table("blockers", period=COUNT, **_each(TEXT, "subject", "problem"))

# These tables file each row under the first day of its month.
UPLIFT = _table(
    "monthly_uplift",
    position=pl.Int64,
    meuc=RATE,
    forecast_withdrawal_mwh=MWH,
    **_each(MONEY, "other_payments", "compensation", "under_recovery"),
)
FAILURE_PROBABILITIES = _table(
    "failure_probabilities",
    facility=TEXT,
    **_each(pl.Int64, "trips", "running_periods"),
    failure_probability=NUMBER,
)
