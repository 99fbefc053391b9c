"""The columns of a market folder's tables. Offers and readings have layouts of their own."""

from swem.readers.tables import Column, Layout, cells

MAX_PAIRS = 10  # 5.2.2.4
REGULATION = "regulation"
_OUTAGES = {
    "planned": "planned_outage",
    "planned outage": "planned_outage",
    "forced": "forced_outage",
    "forced outage": "forced_outage",
    "not synchronised": "not_synchronised",
}


def _product(cell: str) -> str:
    """`regulation`, or a class of reserve."""
    return cells.plain(cell).replace("_", " ").removesuffix(" reserve").removeprefix("reserve:")


def _words(*words: str) -> Column:
    return Column(words[0], cells.name, words[1:])


def _key(*words: str) -> Column:
    return Column(words[0], cells.name, words[1:], required=True, filled=True)


def _number(name: str, unit: str = "", *aliases: str, needed: bool = False) -> Column:
    return Column(name, "number", aliases, required=needed, filled=needed, unit=unit)


def _choice(name: str, *words: str) -> Column:
    return Column(name, cells.OneOf({word.replace("_", " "): word for word in words}))


def _typed(rows: str, *columns: Column, key: tuple[str, ...] | None = None) -> Layout:
    """A table that people type, whose rows may stop before its optional columns."""
    return Layout(f"a table of {rows}", columns, key=key, ragged=True)


_FACILITY = _key("facility", "unit", "generator", "battery", "name", "id")
_PRODUCT = Column("product", _product, ("class", "reserve class"), required=True, filled=True)
_PLANT = (
    _FACILITY,
    _key("participant", "owner", "company"),
    _words("account"),
    _words("node", "bus"),
    _words("technology", "generation type", "fuel", "carrier"),
    _number("ramp_mw_per_min", "MW/min", "ramp", "ramp rate"),
    _number("ramp_up_mw_per_min", "MW/min", "ramp up"),
    _number("ramp_down_mw_per_min", "MW/min", "ramp down"),
    _number("start_mw", "MW", "starting output"),
    _choice("risk", "primary", "secondary", "none"),
    _number("forced_outage_rate", "share"),
    _number("mean_outage_hours", "h"),
)
PAIRS = [(f"price_{number}", f"mw_{number}") for number in range(1, MAX_PAIRS + 1)]
_SPAN = (
    Column("first_date", "date", ("date", "from date", "start date", "from", "start")),
    Column("last_date", "date", ("to date", "end date", "to", "end", "until")),
)

UNITS = _typed(
    "units",
    *_PLANT,
    Column("capacity_mw", "number", ("max mw", "p nom"), required=True, unit="MW"),
    _number("price", "$/MWh", "offer price", "marginal cost", "cost"),
    *(each for price, mw in PAIRS for each in (_number(price, "$/MWh"), _number(mw, "MW"))),
    _choice("kind", "generator", "import", "load", "settlement_only", "pseudo"),
    _number("min_stable_load_mw", "MW", "minimum stable load", "min mw", "msl"),
    _number("total_load_mw", "MW"),
    _words("zone"),
    Column("embedded", cells.yes_or_no),
    Column("damping", cells.yes_or_no),
    key=("facility",),
)
STORAGE = _typed(
    "storage",
    *_PLANT,
    _number("capacity_mw", "MW", "discharge mw", "power", "mw", needed=True),
    _number("energy_mwh", "MWh", "mwh", needed=True),
    _number("charge_mw", "MW"),
    _number("efficiency", "share", "round trip efficiency", "round trip", "rte"),
    _number("charge_efficiency", "share", "efficiency store"),
    _number("discharge_efficiency", "share", "efficiency dispatch"),
    _number("state_of_charge", "share", "starting state of charge", "soc"),
    _number("min_state_of_charge", "share"),
    _number("max_state_of_charge", "share"),
    _number("charge_price", "$/MWh"),
    _number("discharge_price", "$/MWh"),
    key=("facility",),
)
DEMAND = Layout(
    "a table of demand",
    (
        _number("demand_mw", "MW", "load mw", "load", needed=True),
        _number("solar_mw", "MW", "pv mw"),
    ),
    key=(),
    timed=True,
    wide="demand_mw",
)
NODES = _typed(
    "nodes",
    _key("node", "bus", "name", "id"),
    Column("load_share", "number", ("share",), required=True, unit="share"),
    key=("node",),
)
LINES = _typed(
    "lines",
    _key("id", "line", "name"),
    _key("from", "from node", "from bus", "bus0"),
    _key("to", "to node", "to bus", "bus1"),
    _number("reactance_pu", "pu", "x", needed=True),
    _number("resistance_pu", "pu", "r"),
    _number("rating_mw", "MW", "limit", "capacity", "capacity mw", "max mw", "s nom"),
    _number("reverse_rating_mw", "MW"),
    _number("fixed_loss_mw", "MW"),
    _number("phase_shift_deg", "deg"),
    key=("id",),
)
RESERVE = _typed(
    "reserve and regulation",
    _FACILITY,
    _PRODUCT,
    _number("max_mw", "MW", "mw", "capacity", needed=True),
    _number("price", "$/MWh"),
    _number("proportion"),
    _words("group"),
    _number("generation_max_mw", "MW"),
    *(_number(f"{name}_mw", "MW") for name in ("low_load", "low_reserve")),
    *(_number(f"{name}_mw", "MW") for name in ("medium_reserve", "high_reserve")),
    *(_number(f"{name}_mw", "MW") for name in ("range_min", "range_max")),
    key=("facility", "product"),
)
REQUIREMENTS = _typed(
    "requirements",
    _PRODUCT,
    _number("requirement_mw", "MW", "mw", "minimum risk mw"),
    _number("minimum_mw", "MW"),
    _number("risk_adjustment"),
    _number("load_response", "share"),
    _number("gt_damping", "share"),
    _number("load_share_max", "share"),
    key=("product",),
)
RESERVE_GROUPS = Layout(
    "a table of reserve groups",
    (
        _key("group", "id"),
        _PRODUCT,
        _number("effectiveness", "share", needed=True),
        _number("mw", "MW", needed=True),
    ),
    key=("group", "effectiveness"),
)
PARTICIPANTS = _typed(
    "participants",
    _key("participant", "id"),
    _words("name"),
    _choice("role", "generator", "retailer", "trader", "market_support", "transmission"),
    key=("participant",),
)
RETAILERS = Layout(
    "a table of retailers",
    (
        _key("retailer", "participant", "account", "name"),
        _number("load_share", "share", "share", needed=True),
    ),
    key=("retailer",),
)
OUTAGES = [
    _typed(
        f"outages of {subject}",
        Column("facility", cells.name, ("unit", "generator"), required=subject == "units"),
        Column("line", cells.name, required=subject == "lines"),
        *_SPAN,
        Column("first_period", cells.period, ("from period", "start period")),
        Column("last_period", cells.period, ("to period", "end period")),
        Column("periods", cells.periods, ("period",)),
        Column("kind", cells.OneOf(_OUTAGES), ("status",)),
        _number("rating_mw", "MW"),
        _words("reason"),  # for whoever reads the table
    )
    for subject in ("units", "lines")
]
CONTRACTS = _typed(
    "contracts",
    _words("contract", "id", "name"),
    _choice("kind", "bilateral", "vesting"),
    _key("seller", "holder"),
    _key("buyer", "counterparty"),
    *_SPAN,
    Column("periods", cells.periods, ("period",)),
    _number("mwh", "MWh"),
    _number("mw", "MW"),
    _number("price", "$/MWh"),
)
PARAMETERS = _typed(
    "parameters",
    _key("name", "parameter"),
    Column("value", "number", required=True, otherwise=cells.text),
    Column("from", "date", ("effective from", "from date", "date")),
    key=("name", "from"),
)
EVENTS = Layout(
    "a table of events",
    (
        Column("sent_at", "moment", ("at", "time")),
        _words("sender"),
        Column("event", cells.text, ("body",), required=True, filled=True),
    ),
)
SCENARIOS = _typed(
    "scenarios",
    _key("scenario", "name"),
    _key("change"),
    Column("value", "number", required=True, otherwise=cells.text),
    Column("trading_date", "date", ("date",)),
    Column("periods", cells.periods, ("period",)),
)
