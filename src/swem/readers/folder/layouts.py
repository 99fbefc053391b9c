"""Declares every table of a market folder, once.

These declarations decide which file names are recognised, how columns are parsed, and which ranges
and names are checked. Their `about` texts are shown to users, in docs/reference/tables.md and in
the console's template workbook.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from openswem.market.events.fleet import MAX_MARKUP, MAX_MINIMUM_HOURS
from openswem.market.offers.offer_checks import CLAUSES
from swem.readers.tables import Column, Layout, cells
from swem.readers.tables.dates import parse_time_of_day
from swem.readers.tables.layout import WEEKLY_DEMANDS

MAX_PAIRS = CLAUSES["energy"].most_pairs  # 5.2.2.4
MAX_VALUE = 1_000_000
REGULATION = "regulation"
NameKind = Literal["facility", "node"]  # the kinds of name that one table defines for others


@dataclass(frozen=True)
class Field(Column):
    """A column with its description and its range of allowed values."""

    about: str = ""
    low: float = 0
    high: float = MAX_VALUE
    above_zero: bool = False
    refers_to: NameKind | None = None  # each value must be a name that another table defines


@dataclass(frozen=True)
class FolderTable:
    """One table of a market folder: its name, its description and its possible layouts."""

    name: str
    about: str
    layouts: tuple[Layout, ...] = ()  # empty if the table has its own reader, as `offers` does
    aliases: tuple[str, ...] = ()
    in_parts: bool = False  # it may be a folder of files
    needs: str = ""  # for a required table, its minimum columns as a message gives them


TABLES: dict[str, FolderTable] = {}


def _declare(name: str, about: str, *layouts: Layout, **options: Any) -> None:
    TABLES[name] = FolderTable(name, about, layouts, **options)


def _table_layout(
    rows: str, *columns: Column, key: tuple[str, ...] | None = None, advice: str = ""
) -> Layout:
    """Build the layout of a hand-typed table, whose rows may omit their last columns."""
    return Layout(f"a table of {rows}", columns, key=key, ragged=True, advice=advice)


def _series_layout(rows: str, *columns: Column, key: tuple[str, ...], wide: str = "") -> Layout:
    """Build the layout of a time series, which has a row for each half hour or hour."""
    return Layout(f"a table of {rows}", columns, key=key, timed=True, hourly=True, wide=wide)


def _field(
    headings: str, kind: Literal["number", "date", "moment"] | Callable[[str], object], **more: Any
) -> Field:
    """Build a column.

    `headings` lists its name and then its aliases, separated by commas. `needed=True` requires the
    column, with a value in every row.
    """
    name, *aliases = headings.split(", ")
    if more.pop("needed", False):
        more |= {"required": True, "filled": True}
    return Field(name, kind, tuple(aliases), **more)


def _name(headings: str, about: str, **more: Any) -> Field:
    return _field(headings, cells.name, about=about, **more)


def _number(headings: str, unit: str, about: str, **more: Any) -> Field:
    return _field(headings, "number", unit=unit, about=about, **more)


def _signed(headings: str, unit: str, about: str, **more: Any) -> Field:
    return _number(headings, unit, about, low=-MAX_VALUE, **more)


def _share(headings: str, about: str, **more: Any) -> Field:
    return _number(headings, "share", about, high=1, **more)


def _voll_multiple(headings: str, about: str) -> Field:
    return _number(
        headings,
        "",
        f"{about}, as a multiple of the value of lost load (VoLL).",
        high=1_000,
        above_zero=True,
    )


def _choice(headings: str, about: str, *words: str) -> Field:
    return _field(headings, cells.OneOf({w.replace("_", " "): w for w in words}), about=about)


def _product(cell: str) -> str:
    """Parse `regulation` or the name of a reserve class."""
    return (
        cells.normalise(cell)
        .removesuffix(" reserve")
        .removesuffix("_reserve")
        .removeprefix("reserve:")
    )


_FACILITY = _name(
    "facility, unit, generator, battery, name, id", "The facility's name.", needed=True
)
_A_FACILITY = replace(_FACILITY, about="The name of a unit or a battery.", refers_to="facility")
_PRODUCT = _field(
    "product, class, reserve class",
    _product,
    needed=True,
    about="`primary`, `contingency`, `regulation`, or a reserve class that `requirements` defines.",
)
_PERIODS = _field(
    "periods, period",
    cells.periods,
    about=(
        "The periods of each day to which the row applies, such as `20-30` or `22:00-06:00`."
        " Default: all."
    ),
)
_SPAN = (  # the columns that `windows.py` reads
    _field(
        "first_date, date, from date, start date",
        "moment",
        about=(
            "The day to which the row applies, or the first of several. With no date, it applies"
            " to every day."
        ),
    ),
    _field(
        "last_date, to date, end date", "moment", about="The last day to which the row applies."
    ),
    _field(
        "start, from, start time, from time",
        "moment",
        otherwise=parse_time_of_day,
        about="When the row starts to apply: a date, a time of day, or both.",
    ),
    _field(
        "end, to, until, end time, to time",
        "moment",
        otherwise=parse_time_of_day,
        about=(
            "When the row stops applying: a date, a time of day, or both. A date alone includes"
            " that day, but the same date with 00:00 does not."
        ),
    ),
)
_FROM = _field(
    "from, effective from, from date, date",
    "date",
    about="The first day on which the value applies. Default: from the start.",
)
_ENDS = (
    _name("id, line, name", "The line's name.", needed=True),
    _name(
        "from, from node, from bus, bus0",
        "The node at the sending end. Flow away from it is positive.",
        needed=True,
        refers_to="node",
    ),
    _name(
        "to, to node, to bus, bus1", "The node at the receiving end.", needed=True, refers_to="node"
    ),
)
_RATING = "rating_mw, limit, capacity, capacity mw, max mw"
_REVERSE_RATING = _number(
    "reverse_rating_mw",
    "MW",
    "The flow limit in the reverse direction, towards the `from` node. Default: `rating_mw`.",
)
_FACILITY_COLUMNS = (
    _FACILITY,
    _name("participant, owner, company", "The facility's owner. Default: the facility's own name."),
    _name(
        "account",
        "The settlement account to use, if the owner has several. Default: the owner's own.",
    ),
    _name(
        "node, bus",
        "The node to which the facility connects. Required if the market has several nodes.",
    ),
    _name(
        "technology, generation type, carrier",
        "A label of your choice, by which reports group facilities. Default: the fuel.",
    ),
    _name(
        "fuel",
        "The name of a row of `fuels`. Without a heat rate or other fuel use, it is only a label.",
    ),
    _field(
        "active, in service", cells.yes_or_no, about="`no` leaves the facility out of the market."
    ),
    _field("retired", cells.yes_or_no, about="`yes` leaves the facility out of the market."),
    _name(
        "status",
        "A word such as `retired`, `inactive` or `mothballed` leaves the facility out of the"
        " market.",
    ),
    _number(
        "ramp_mw_per_min, ramp, ramp rate",
        "MW/min",
        "The ramp rate, both up and down. Default: no limit.",
    ),
    _number(
        "ramp_up_mw_per_min, ramp up", "MW/min", "The upward ramp rate. Default: `ramp_mw_per_min`."
    ),
    _number(
        "ramp_down_mw_per_min, ramp down",
        "MW/min",
        "The downward ramp rate. Default: `ramp_mw_per_min`.",
    ),
    _signed(
        "start_mw, starting output",
        "MW",
        "The output at the start of the first period. Without it, that period has no ramp limit.",
    ),
    _choice(
        "risk",
        "How reserve must cover the facility's loss: `primary` (default) if it can trip on its"
        " own, `secondary` if it trips only along with another unit, or `none`.",
        *("primary", "secondary", "none"),
    ),
    _signed(
        "variable_cost, vom, variable o&m, variable om",
        "$/MWh",
        "The cost of each MWh supplied, excluding fuel and carbon.",
    ),
    _share(
        "forced_outage_rate",
        "The share of time for which the facility is on forced outage in Monte Carlo samples.",
    ),
    _number(
        "mean_outage_hours",
        "h",
        "The mean length of a forced outage in Monte Carlo samples.",
        above_zero=True,
    ),
)
STEPS = [(f"price_{n}", f"heat_rate_{n}", f"mw_{n}") for n in range(1, MAX_PAIRS + 1)]

_declare(
    "units",
    "Generators, imports and dispatchable loads. Give each a price, costs, or rows in `offers`.",
    _table_layout(
        "units",
        *_FACILITY_COLUMNS,
        _number(
            "capacity_mw, max mw, p nom",
            "MW",
            "The maximum output. For a load, the most that it can curtail.",
            required=True,
        ),
        _signed(
            "price, offer price, marginal cost, cost",
            "$/MWh",
            "The price at which the unit offers all of its capacity, in every period.",
        ),
        _number(
            "heat_rate",
            "",
            "The fuel burnt for each MWh, in the unit in which `fuels` gives its price.",
        ),
        *(
            field
            for price, heat_rate, mw in STEPS
            for field in (
                _signed(
                    price,
                    "$/MWh",
                    "The price of one step of the offer, instead of `price`. Prices rise from"
                    " step to step (or fall, for a load).",
                ),
                _number(
                    heat_rate,
                    "",
                    "The incremental heat rate of one step, instead of `heat_rate`. Steps start"
                    " from 0 MW, and the rates must not fall.",
                ),
                _number(mw, "MW", "The width of the step that has the same number."),
            )
        ),
        _number("no_load_fuel", "", "The fuel burnt in each hour of running, whatever the output."),
        _number(
            "no_load_cost",
            "",
            "The dollars spent in each hour of running, excluding `no_load_fuel`.",
        ),
        _number("start_fuel, startup fuel", "", "The fuel burnt on each start.", high=1e9),
        _number(
            "start_cost, startup cost",
            "$",
            "The cost of each start, excluding `start_fuel`.",
            high=1e9,
        ),
        _number(
            "min_up_hours, min up, min up time",
            "h",
            "The minimum up time: how long the unit must run once it has started.",
            high=MAX_MINIMUM_HOURS,
        ),
        _number(
            "min_down_hours, min down, min down time",
            "h",
            "The minimum down time: how long the unit must stay off once it has stopped.",
            high=MAX_MINIMUM_HOURS,
        ),
        _choice(
            "kind",
            "`generator` (default), `import` or `load`. `settlement_only` and `pseudo` facilities"
            " are metered but not dispatched.",
            *("generator", "import", "load", "settlement_only", "pseudo"),
        ),
        _number(
            "min_stable_load_mw, minimum stable load, min mw, msl",
            "MW",
            "The minimum stable load. The unit runs at this output or above, or not at all.",
        ),
        _number(
            "total_load_mw",
            "MW",
            "A load's total consumption, which is part of `demand`. Default: `capacity_mw`.",
        ),
        _name("zone", "The name of a load's zone."),
        _field(
            "embedded",
            cells.yes_or_no,
            about="`yes` for embedded generation, which mainly supplies its owner's own load.",
        ),
        _field(
            "damping",
            cells.yes_or_no,
            about=(
                "`yes` for a damping generator, whose output falls after another unit trips (see"
                " `gt_damping` in `requirements`)."
            ),
        ),
        key=("facility",),
    ),
    aliases=("generators",),
    needs="facility, capacity_mw, and a price or costs",
)
_declare(
    "demand",
    "The load to serve in each period. The market trades in the periods that this table covers."
    " An EMC price file can be used instead.",
    _series_layout(
        "demand",
        _number(
            ", ".join(("demand_mw, load mw, load", *WEEKLY_DEMANDS)),
            "MW",
            "The demand before solar output is subtracted.",
            needed=True,
        ),
        _number(
            "solar_mw, pv mw",
            "MW",
            "Solar output behind the meter. The market serves `demand_mw` minus this.",
            gapless=True,
            noisy=True,
        ),
        _name(
            "region, area",
            "The region of `nodes` to which the row applies, if demand is given by region.",
        ),
        _name("node, bus", "The node to which the row applies, if demand is given by node."),
        key=("region", "node"),
        wide="demand_mw",
    ),
    in_parts=True,
    needs="date, period, demand_mw; or an EMC price file",
)
_declare(
    "fuels",
    "The price and emissions of each fuel. A fuel may have a row for each date on which its price"
    " changes.",
    _table_layout(
        "fuels",
        _name("fuel, name, carrier", "The fuel's name, as written in `units`.", needed=True),
        _number(
            "price, fuel price, cost",
            "",
            "The price in dollars of one unit of fuel. Use the same unit of fuel as the heat"
            " rates.",
            needed=True,
        ),
        _number(
            "co2_t, co2",
            "",
            "The tonnes of CO2 emitted by one unit of fuel. Default: the fuel's previous value,"
            " or 0.",
        ),
        _FROM,
        key=("fuel", "from"),
        advice="write a row for each fuel and date, as fuel, price, from",
    ),
    aliases=("fuel_prices",),
)
_declare(
    "availability",
    "The maximum output of a facility in each period, such as a solar profile. Instead of"
    " `facility` and `available_mw`, the table may have one column of MW for each facility,"
    " headed by its name. For a battery, it limits only discharging.",
    _series_layout(
        "availability",
        _A_FACILITY,
        _number(
            "available_mw, availability, mw",
            "MW",
            "The maximum output in the period. It must not exceed the facility's capacity.",
            needed=True,
            noisy=True,
        ),
        key=("facility",),
    ),
    in_parts=True,
)
_declare(
    "commitment",
    "Your own commitment plan, or part of one. Instead of `facility` and `on`, the table may have"
    " one column for each unit, headed by its name.",
    _series_layout(
        "commitment",
        replace(_A_FACILITY, about="The name of a generator."),
        _field(
            "on, is on, committed, status",
            cells.OneOf({**cells.yes_or_no.meanings, "on": True, "off": False}),
            required=True,
            about=(
                "1 to run the unit, and 0 to keep it off. A blank leaves the choice to the"
                " commitment plan."
            ),
        ),
        key=("facility",),
    ),
    in_parts=True,
)
_declare(
    "nodes",
    "The nodes of the network, and where the load is. Without this table the market has a single"
    " bus.",
    _table_layout(
        "nodes",
        _name("node, bus, name, id", "The node's name.", needed=True),
        _number(
            "load_share, share",
            "share",
            "The node's share of the total demand, or of its region's. Not needed if `demand` is"
            " given by node.",
        ),
        _name("region, area", "The node's region. Required if `demand` is given by region."),
        key=("node",),
    ),
    aliases=("buses",),
)
_declare(
    "lines",
    "AC lines and transformers.",
    _table_layout(
        "lines",
        *_ENDS,
        _signed(
            "reactance_pu, x", "pu", "The reactance, per unit on a base of 100 MVA.", needed=True
        ),
        _signed(
            "resistance_pu, r",
            "pu",
            "The resistance, per unit on a base of 100 MVA. It causes losses only if the line has"
            " a rating. Default: 0.",
        ),
        _number(f"{_RATING}, s nom", "MW", "The flow limit. Default: no limit."),
        _REVERSE_RATING,
        _number("fixed_loss_mw", "MW", "The power lost whatever the flow. Default: 0."),
        _signed(
            "phase_shift_deg",
            "deg",
            "The phase shift. A positive shift reduces the forward flow. Default: 0.",
        ),
        key=("id",),
    ),
)
_declare(
    "dc_lines",
    "DC lines and other links whose flow the engine chooses.",
    _table_layout(
        "DC lines",
        *_ENDS,
        _number(f"{_RATING}, p nom", "MW", "The flow limit.", needed=True),
        _REVERSE_RATING,
        _number(
            "loss_share",
            "share",
            "The share of the flow leaving `from` that is lost. A reverse flow gains this share"
            " instead. Default: 0.",
            low=-1,
            high=1,
        ),
        _signed(
            "price",
            "$/MWh",
            "The cost of the flow leaving `from`. It affects dispatch only. Default: 0.",
        ),
        key=("id",),
    ),
    aliases=("links",),
)
_declare(
    "storage",
    "Batteries. A battery with no prices here and no rows in `offers` is scheduled by the"
    " commitment plan.",
    _table_layout(
        "storage",
        *_FACILITY_COLUMNS,
        _number(
            "capacity_mw, discharge mw, power, mw",
            "MW",
            "The maximum rate of discharge.",
            needed=True,
        ),
        _number(
            "energy_mwh, mwh",
            "MWh",
            "The energy that the battery can store.",
            needed=True,
            above_zero=True,
        ),
        _number("charge_mw", "MW", "The maximum rate of charge. Default: `capacity_mw`."),
        _share(
            "efficiency, round trip efficiency, round trip, rte",
            "The round-trip efficiency, which is split evenly between charging and discharging."
            " Default: 1.",
            above_zero=True,
        ),
        _share(
            "charge_efficiency, efficiency store",
            "The efficiency of charging. Use it instead of `efficiency`. Default: 1.",
            above_zero=True,
        ),
        _share(
            "discharge_efficiency, efficiency dispatch",
            "The efficiency of discharging. Use it instead of `efficiency`. Default: 1.",
            above_zero=True,
        ),
        _share(
            "state_of_charge, starting state of charge, soc",
            "The initial state of charge, as a share of `energy_mwh`. Default: the minimum.",
        ),
        _share(
            "min_state_of_charge, minimum state of charge, min soc",
            "The lowest state of charge allowed, as a share of `energy_mwh`. Default: 0.",
        ),
        _share(
            "max_state_of_charge, maximum state of charge, max soc",
            "The highest state of charge allowed, as a share of `energy_mwh`. Default: 1.",
        ),
        _signed(
            "charge_price",
            "$/MWh",
            "The battery offers to charge whenever the price is at or below this.",
        ),
        _signed(
            "discharge_price",
            "$/MWh",
            "The battery offers to discharge whenever the price is at or above this.",
        ),
        key=("facility",),
    ),
    aliases=("storage_units", "batteries"),
)
_declare("offers", "Offers by day and period, with the columns of an offer file.", in_parts=True)
_declare(
    "bids",
    "The bids of dispatchable loads by day and period, with the columns of an offer file.",
    in_parts=True,
)
_declare(
    "reserve",
    "The reserve and regulation that each facility can provide, with one row for each facility"
    " and product. An import can provide neither.",
    _table_layout(
        "reserve and regulation",
        _A_FACILITY,
        _PRODUCT,
        _number(
            "max_mw, mw, capacity",
            "MW",
            "The most of the product that the facility can provide.",
            needed=True,
        ),
        _signed(
            "price",
            "$/MWh",
            "The price at which all of `max_mw` is offered. Leave it blank to use rows in"
            " `offers`.",
        ),
        _number(
            "proportion",
            "",
            "The reserve proportion: reserve is at most this multiple of the unit's energy."
            " Default: 1.",
        ),
        _name(
            "group",
            "The facility's group in `reserve_groups`. With no group, its reserve is fully"
            " effective.",
        ),
        _number(
            "generation_max_mw",
            "MW",
            "The limit on the unit's energy, regulation and reserve together.",
        ),
        _number(
            "low_load_mw",
            "MW",
            "The output at the low-load point of the unit's reserve envelope (D.17.2.5). An"
            " envelope needs this column and the next three.",
        ),
        _number(
            "low_reserve_mw", "MW", "The most reserve that the unit can provide at `low_load_mw`."
        ),
        _number(
            "medium_reserve_mw", "MW", "The most reserve that the unit can provide at medium load."
        ),
        _number(
            "high_reserve_mw", "MW", "The most reserve that the unit can provide at high load."
        ),
        _signed(
            "range_min_mw",
            "MW",
            "The lowest output at which the facility can provide regulation. Default: its minimum"
            " stable load or, for a battery, full charging.",
        ),
        _number(
            "range_max_mw",
            "MW",
            "The highest output at which the facility can provide regulation. Default: its"
            " capacity.",
        ),
        key=("facility", "product"),
    ),
)
_REQUIREMENT = _number(
    "requirement_mw, mw, minimum risk mw",
    "MW",
    "The regulation required. For a reserve class, the minimum risk: reserve must cover this or"
    " the largest risk, whichever is more.",
)
_declare(
    "requirements",
    "How much reserve and regulation the system needs. A row with a date, periods or a time sets"
    " `requirement_mw` for those periods only.",
    _table_layout(
        "requirements",
        _PRODUCT,
        _REQUIREMENT,
        *_SPAN,
        _PERIODS,
        _number(
            "minimum_mw",
            "MW",
            "The minimum regulation, below which a deficit has a higher penalty. Default: 0.",
        ),
        _number(
            "risk_adjustment",
            "",
            "The risk adjustment factor: reserve must cover the risk multiplied by this. Default:"
            " 1.",
        ),
        _share(
            "load_response",
            "The share of load that falls away after a trip (D.17.1.1). Default: 0.",
        ),
        _share(
            "gt_damping",
            "The share of damping generators' output that is lost after a trip. Default: 0.",
        ),
        _number(
            "load_share_max", "share", "The largest share of the reserve that loads may provide."
        ),
        _number(
            "response_s",
            "",
            "The seconds within which the reserve class must respond. Required for a new class.",
            above_zero=True,
        ),
        _voll_multiple("price_max_voll", "The price limit of the reserve class"),
        _voll_multiple("deficit_voll", "The penalty for a deficit in the last tranche (D.21)"),
        _voll_multiple("second_deficit_voll", "An optional lower penalty for the second tranche"),
        _voll_multiple("first_deficit_voll", "An optional lower penalty for the first tranche"),
        _share(
            "first_tranche_share",
            "The size of the first tranche of a deficit, as a share of the risk.",
        ),
        _field(
            "low_load_switch",
            cells.yes_or_no,
            about="`yes` if a unit below its low load cannot provide the class (D.17.2.8).",
        ),
        key=("product", *(each.name for each in _SPAN), "periods"),
    ),
    _series_layout(
        "requirements by time", _PRODUCT, replace(_REQUIREMENT, filled=True), key=("product",)
    ),
)
_declare(
    "reserve_groups",
    "The effectiveness of each group's reserve. A group has one row for each block.",
    Layout(
        "a table of reserve groups",
        (
            _name("group, id", "The group's name.", needed=True),
            _PRODUCT,
            _number(
                "effectiveness",
                "share",
                "The share of this block's reserve that counts towards the requirement.",
                needed=True,
            ),
            _number("mw", "MW", "The size of this block.", needed=True),
        ),
        key=("group", "effectiveness"),
    ),
)
_declare(
    "participants",
    "The full names, roles and bidding strategies of participants. The owner of a facility is a"
    " participant even if it is not listed here.",
    _table_layout(
        "participants",
        _name(
            "participant, id", "The participant's id, as written in the other tables.", needed=True
        ),
        _name("name", "The participant's full name."),
        _choice(
            "role",
            "The participant's role: `generator`, `retailer`, `trader`, `market_support` or"
            " `transmission`.",
            *("generator", "retailer", "trader", "market_support", "transmission"),
        ),
        _choice(
            "strategy, bidding strategy",
            "How the participant offers its facilities that have costs: `cost` (default),"
            " `markup` or `strategic`.",
            *("cost", "markup", "strategic"),
        ),
        _number(
            "markup, mark up",
            "share",
            "The share of marginal cost that the `markup` strategy adds, such as 0.2 or 20%.",
            high=MAX_MARKUP,
        ),
        key=("participant",),
    ),
)
_declare(
    "retailers",
    "The retailers that buy the load. Without this table, one called `RETAILER` buys all of it.",
    Layout(
        "a table of retailers",
        (
            _name(
                "retailer, participant, account, name",
                "The id of the participant or account that buys the load.",
                needed=True,
            ),
            _number(
                "load_share, share",
                "share",
                "The retailer's share of the total load. The shares are scaled to sum to 1.",
                needed=True,
            ),
        ),
        key=("retailer",),
    ),
)
_OUTAGE_KINDS = {
    "planned": "planned_outage",
    "planned outage": "planned_outage",
    "forced": "forced_outage",
    "forced outage": "forced_outage",
    "not synchronised": "not_synchronised",
}
OUTAGES = [
    _table_layout(
        f"outages of {subject}",
        _name(
            "facility, unit, generator",
            "The facility that is out of service. Give either this or `line`.",
            required=subject == "units",
        ),
        _name("line", "The AC or DC line that is out of service.", required=subject == "lines"),
        *_SPAN,
        _field(
            "first_period, from period, start period",
            cells.period,
            about="The period in which the outage starts, on its first day.",
        ),
        _field(
            "last_period, to period, end period",
            cells.period,
            about="The last period of the outage, on its last day.",
        ),
        _PERIODS,
        _field(
            "kind, status",
            cells.OneOf(_OUTAGE_KINDS),
            about=(
                "`planned` (default), `forced` or `not synchronised`. A forced outage is a trip:"
                " nobody foresees it, and it counts towards the unit's share of reserve costs."
            ),
        ),
        _number("rating_mw", "MW", "For a line, keeps it in service at this reduced rating."),
        _name("reason", "A note for your own use."),
    )
    for subject in ("units", "lines")
]
_declare("outages", "Facilities and lines that are out of service.", *OUTAGES)
CONTRACTS = _table_layout(
    "contracts",
    _name(
        "contract, id, name",
        "The contract's name. Default: a name made from the seller and the buyer.",
    ),
    _choice(
        "kind",
        "`bilateral` (default), or `vesting` for a contract for differences.",
        *("bilateral", "vesting"),
    ),
    _name(
        "seller, holder",
        "The participant or account that sells, or that holds a vesting contract.",
        needed=True,
    ),
    _name("buyer, counterparty", "The participant or account that buys.", needed=True),
    *_SPAN,
    _PERIODS,
    _number("mwh", "MWh", "The energy contracted in each half hour. Give either this or `mw`."),
    _number("mw", "MW", "The contracted quantity as a rate: 100 MW is 50 MWh in each half hour."),
    _signed(
        "price",
        "$/MWh",
        "The strike price of a vesting contract. A bilateral contract has no price here.",
    ),
)
_declare("contracts", "Bilateral and vesting contracts.", CONTRACTS)
_declare(
    "readings",
    "Meter data, with the columns of a meter file. Anything that has no reading is metered as"
    " scheduled.",
    aliases=("meters",),
    in_parts=True,
)
_VALUE = _number(
    "value",
    "",
    "The parameter's value: a number, a word, or a list such as `0.1; 0.5; 0.9`.",
    required=True,
    otherwise=cells.text,
)
_declare(
    "parameters",
    "The parameters of the market and of the simulation.",
    _table_layout(
        "parameters",
        _name(
            "name, parameter",
            "The parameter's name, such as `voll` or `carbon_price`.",
            needed=True,
        ),
        _VALUE,
        _FROM,
        key=("name", "from"),
    ),
)
EVENTS = Layout(
    "a table of events",
    (
        _field(
            "sent_at, at, time",
            "moment",
            about="When the event is sent. Default: before the market opens.",
        ),
        _name("sender", "The participant that sends the event. Required for an offer."),
        _field("event, body", cells.text, needed=True, about="The event, as JSON."),
    ),
)
_declare(
    "events",
    "Any other events to send to the market. It may be a file `events.jsonl` instead of a table.",
    EVENTS,
    in_parts=True,
)
SCENARIOS = _table_layout(
    "scenarios",
    _name(
        "scenario, name",
        "The scenario's name. A scenario has one row for each of its changes.",
        needed=True,
    ),
    _name(
        "change",
        "What to change, such as `demand_factor`. Put dots between nested keys.",
        needed=True,
    ),
    replace(_VALUE, about="The new value: a number, names separated by `;`, or JSON."),
    _field(
        "trading_date, date",
        "date",
        about="The day to which the change applies. Default: every day.",
    ),
    _PERIODS,
)
_declare(
    "scenarios",
    "Named sets of changes, each run and compared with the base market. It may be a file"
    " `scenarios.json` instead of a table.",
    SCENARIOS,
)
