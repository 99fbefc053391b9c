"""Every table of a market folder, declared once.

The names under which a table is found, the reading of its columns, the checks of their ranges and
of the names in them, and docs/reference/tables.md all follow from these declarations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from swem.readers.tables import Column, Layout, cells
from swem.readers.tables.dates import parse_time_of_day
from swem.readers.tables.layout import WEEKLY_DEMANDS

MAX_PAIRS = 10  # 5.2.2.4
MAX_VALUE = 1_000_000
REGULATION = "regulation"
Register = Literal["facility", "node", "region", "fuel"]


@dataclass(frozen=True)
class Field(Column):
    """A column, with what it means and which values it allows."""

    about: str = ""
    low: float = 0
    high: float = MAX_VALUE
    above_zero: bool = False
    refers_to: Register | None = None  # each value must be a name that another table defines


@dataclass(frozen=True)
class FolderTable:
    name: str
    about: str
    layouts: tuple[Layout, ...] = ()  # none: it has a reader of its own
    aliases: tuple[str, ...] = ()
    in_parts: bool = False  # it may be a folder of files
    needs: str = ""  # for a table that every market must have, its least columns


TABLES: dict[str, FolderTable] = {}


def _declare(name: str, about: str, *layouts: Layout, **options: Any) -> None:
    TABLES[name] = FolderTable(name, about, layouts, **options)


def _typed(
    rows: str, *columns: Column, key: tuple[str, ...] | None = None, advice: str = ""
) -> Layout:
    """A table that people type, whose rows may stop before its optional columns."""
    return Layout(f"a table of {rows}", columns, key=key, ragged=True, advice=advice)


def _series(rows: str, *columns: Column, key: tuple[str, ...], wide: str = "") -> Layout:
    """A table with a row for each half hour or hour."""
    return Layout(f"a table of {rows}", columns, key=key, timed=True, hourly=True, wide=wide)


def _field(
    headings: str, kind: Literal["number", "date", "moment"] | Callable[[str], object], **more: Any
) -> Field:
    """`headings` is the column's name and then its other headings, with commas between."""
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
    return _number(headings, "", f"{about}, as a multiple of VoLL.", high=1_000, above_zero=True)


def _choice(headings: str, about: str, *words: str) -> Field:
    return _field(headings, cells.OneOf({w.replace("_", " "): w for w in words}), about=about)


def _product(cell: str) -> str:
    """`regulation`, or a class of reserve."""
    return (
        cells.normalise(cell)
        .removesuffix(" reserve")
        .removesuffix("_reserve")
        .removeprefix("reserve:")
    )


_FACILITY = _name("facility, unit, generator, battery, name, id", "Its name.", needed=True)
_A_FACILITY = replace(_FACILITY, about="A unit or a battery.", refers_to="facility")
_PRODUCT = _field(
    "product, class, reserve class",
    _product,
    needed=True,
    about="`primary`, `contingency`, `regulation`, or a class that `requirements` defines.",
)
_PERIODS = _field(
    "periods, period", cells.periods, about="Of each day, such as `20-30` or `22:00-06:00`."
)
_SPAN = (  # as `windows.py` reads them
    _field(
        "first_date, date, from date, start date",
        "moment",
        about="One day, or the first. With no date, every day.",
    ),
    _field("last_date, to date, end date", "moment", about="The last day."),
    _field(
        "start, from, start time, from time",
        "moment",
        otherwise=parse_time_of_day,
        about="A date, a time of day, or both.",
    ),
    _field(
        "end, to, until, end time, to time",
        "moment",
        otherwise=parse_time_of_day,
        about="The same. A date alone includes its day, and 00:00 on it does not.",
    ),
)
_FROM = _field(
    "from, effective from, from date, date", "date", about="The first day that it holds."
)
_ENDS = (
    _name("id, line, name", "Its name.", needed=True),
    _name("from, from node, from bus, bus0", "One end.", needed=True, refers_to="node"),
    _name("to, to node, to bus, bus1", "The other end.", needed=True, refers_to="node"),
)
_RATING = "rating_mw, limit, capacity, capacity mw, max mw"
_REVERSE_RATING = _number("reverse_rating_mw", "MW", "From `to` to `from`. Default: the rating.")
_PLANT = (
    _FACILITY,
    _name("participant, owner, company", "Its owner. Default: the facility's own name."),
    _name("account", "Another of its owner's settlement accounts."),
    _name("node, bus", "Needed if the market has several."),
    _name("technology, generation type, carrier", "Any word, for reports. Default: its fuel."),
    _name("fuel", "A row of `fuels`, if it has a heat rate. Otherwise only a label."),
    _field("active, in service", cells.yes_or_no, about="`no` leaves it out of the market."),
    _field("retired", cells.yes_or_no, about="`yes` leaves it out of the market."),
    _name("status", "A word such as `retired`, `inactive` or `mothballed` leaves it out."),
    _number("ramp_mw_per_min, ramp, ramp rate", "MW/min", "Both ways. Default: no limit."),
    _number("ramp_up_mw_per_min, ramp up", "MW/min", "Upward, if it differs."),
    _number("ramp_down_mw_per_min, ramp down", "MW/min", "Downward, if it differs."),
    _signed(
        "start_mw, starting output",
        "MW",
        "Output as the first period starts. Without it, that period has no ramp limit.",
    ),
    _choice(
        "risk",
        "Whether reserve must cover its loss: `primary` (default), `secondary` or `none`.",
        *("primary", "secondary", "none"),
    ),
    _signed(
        "variable_cost, vom, variable o&m, variable om",
        "$/MWh",
        "The cost of each MWh that it supplies, beside fuel and carbon.",
    ),
    _share("forced_outage_rate", "The share of time that it is out, in Monte Carlo samples."),
    _number("mean_outage_hours", "h", "How long such an outage lasts.", above_zero=True),
)
STEPS = [(f"price_{n}", f"heat_rate_{n}", f"mw_{n}") for n in range(1, MAX_PAIRS + 1)]

_declare(
    "units",
    "Generators, imports and dispatchable loads. Each has a price, costs, or rows in `offers`.",
    _typed(
        "units",
        *_PLANT,
        _number(
            "capacity_mw, max mw, p nom", "MW", "For a load, what it can curtail.", required=True
        ),
        _signed(
            "price, offer price, marginal cost, cost",
            "$/MWh",
            "Offers all the capacity at this price, in every period.",
        ),
        _number("heat_rate", "", "Fuel for each MWh, in the unit that `fuels` prices."),
        *(
            field
            for price, heat_rate, mw in STEPS
            for field in (
                _signed(price, "$/MWh", "Or steps of rising price (falling, for a load)."),
                _number(heat_rate, "", "Or steps of rising incremental heat rate, from 0 MW."),
                _number(mw, "MW", "The width of the step."),
            )
        ),
        _number("no_load_fuel", "", "Fuel for each hour of running, whatever the output."),
        _number("no_load_cost", "", "Dollars for each hour of running, beside that fuel."),
        _number("start_fuel, startup fuel", "", "Fuel for each start.", high=1e9),
        _number("start_cost, startup cost", "$", "For each start, beside that fuel.", high=1e9),
        _number("min_up_hours, min up, min up time", "h", "The shortest run.", high=168),
        _number("min_down_hours, min down, min down time", "h", "The shortest stop.", high=168),
        _choice(
            "kind",
            "`generator` (default), `import` or `load`; or `settlement_only` or `pseudo`, which"
            " are metered but not dispatched.",
            *("generator", "import", "load", "settlement_only", "pseudo"),
        ),
        _number(
            "min_stable_load_mw, minimum stable load, min mw, msl",
            "MW",
            "It runs at this or above, or not at all.",
        ),
        _number("total_load_mw", "MW", "A load's whole size, which is part of `demand`."),
        _name("zone", "A load's zone."),
        _field("embedded", cells.yes_or_no, about="`yes` for embedded generation."),
        _field("damping", cells.yes_or_no, about="`yes` for a damping generator."),
        key=("facility",),
    ),
    aliases=("generators",),
    needs="facility, capacity_mw, and a price or costs",
)
_declare(
    "demand",
    "The load to serve. Its periods are the market's. An EMC price file will do instead.",
    _series(
        "demand",
        _number(
            ", ".join(("demand_mw, load mw, load", *WEEKLY_DEMANDS)),
            "MW",
            "Before solar.",
            needed=True,
        ),
        _number(
            "solar_mw, pv mw",
            "MW",
            "Behind the meter. The market serves the difference.",
            gapless=True,
            noisy=True,
        ),
        _name("region, area", "The region of `nodes` that the row is for."),
        _name("node, bus", "Or the node that the row is for."),
        key=("region", "node"),
        wide="demand_mw",
    ),
    in_parts=True,
    needs="date, period, demand_mw; or an EMC price file",
)
_declare(
    "fuels",
    "What fuel costs and emits. A fuel may have a row for each date on which its price changes.",
    _typed(
        "fuels",
        _name("fuel, name, carrier", "As `units` names it.", needed=True),
        _number("price, fuel price, cost", "", "Dollars for one unit of fuel.", needed=True),
        _number("co2_t, co2", "", "Tonnes of CO2 for one unit. Default: as before, or none."),
        _FROM,
        key=("fuel", "from"),
        advice="write a row for each fuel and date, as fuel, price, from",
    ),
    aliases=("fuel_prices",),
)
_declare(
    "availability",
    "The most that a facility can give, by period. In place of these two columns, the table may"
    " have a column of MW for each facility, headed by its name. For a battery it limits only"
    " discharge.",
    _series(
        "availability",
        _A_FACILITY,
        _number(
            "available_mw, availability, mw", "MW", "At most its capacity.", needed=True, noisy=True
        ),
        key=("facility",),
    ),
    in_parts=True,
)
_declare(
    "commitment",
    "Your own commitment plan, or part of one. In place of these two columns, the table may have"
    " a column for each unit, headed by its name.",
    _series(
        "commitment",
        replace(_A_FACILITY, about="A generator."),
        _field(
            "on, is on, committed, status",
            cells.OneOf({**cells.yes_or_no.meanings, "on": True, "off": False}),
            required=True,
            about="1 to run it, and 0 to keep it off. A blank leaves the choice to the plan.",
        ),
        key=("facility",),
    ),
    in_parts=True,
)
_declare(
    "nodes",
    "The network's nodes, and where the load is. With no such table the market is one bus.",
    _typed(
        "nodes",
        _name("node, bus, name, id", "Its name.", needed=True),
        _number(
            "load_share, share",
            "share",
            "Its share of the demand, or of its region's. Not needed if `demand` is by node.",
        ),
        _name("region, area", "Needed if `demand` is by region."),
        key=("node",),
    ),
    aliases=("buses",),
)
_declare(
    "lines",
    "AC lines and transformers.",
    _typed(
        "lines",
        *_ENDS,
        _signed("reactance_pu, x", "pu", "Per unit on 100 MVA.", needed=True),
        _signed("resistance_pu, r", "pu", "Per unit on 100 MVA. Only a rated line has losses."),
        _number(f"{_RATING}, s nom", "MW", "Default: no limit."),
        _REVERSE_RATING,
        _number("fixed_loss_mw", "MW", "Lost whatever the flow."),
        _signed("phase_shift_deg", "deg", "A positive shift lowers the forward flow."),
        key=("id",),
    ),
)
_declare(
    "dc_lines",
    "Links whose flow the engine chooses.",
    _typed(
        "DC lines",
        *_ENDS,
        _number(f"{_RATING}, p nom", "MW", "The most that it carries.", needed=True),
        _REVERSE_RATING,
        _number(
            "loss_share",
            "share",
            "Of the flow out of `from`, lost on the way. A reverse flow gains it. Default: 0.",
            low=-1,
            high=1,
        ),
        _signed("price", "$/MWh", "The cost of that flow, for dispatch only. Default: 0."),
        key=("id",),
    ),
    aliases=("links",),
)
_declare(
    "storage",
    "Batteries. One with no prices here and no rows in `offers` is planned with the fleet.",
    _typed(
        "storage",
        *_PLANT,
        _number("capacity_mw, discharge mw, power, mw", "MW", "Its discharge.", needed=True),
        _number("energy_mwh, mwh", "MWh", "What it can hold.", needed=True, above_zero=True),
        _number("charge_mw", "MW", "Default: `capacity_mw`."),
        _share(
            "efficiency, round trip efficiency, round trip, rte",
            "The round trip, split evenly between the two ways. Default: 1.",
            above_zero=True,
        ),
        _share("charge_efficiency, efficiency store", "Or that of charging,", above_zero=True),
        _share("discharge_efficiency, efficiency dispatch", "and discharging.", above_zero=True),
        _share("state_of_charge, starting state of charge, soc", "Default: its minimum."),
        _share(
            "min_state_of_charge, minimum state of charge, min soc",
            "A share of `energy_mwh`. Default: 0.",
        ),
        _share(
            "max_state_of_charge, maximum state of charge, max soc",
            "A share of `energy_mwh`. Default: 1.",
        ),
        _signed("charge_price", "$/MWh", "It always buys at up to this price."),
        _signed("discharge_price", "$/MWh", "It always sells from this price."),
        key=("facility",),
    ),
    aliases=("storage_units", "batteries"),
)
_declare("offers", "Offers by day and period, as in any offer file.", in_parts=True)
_declare("bids", "Loads' bids by day and period, as in any offer file.", in_parts=True)
_declare(
    "reserve",
    "Who can give reserve and regulation. An import can give neither.",
    _typed(
        "reserve and regulation",
        _A_FACILITY,
        _PRODUCT,
        _number("max_mw, mw, capacity", "MW", "The most that it can give.", needed=True),
        _signed("price", "$/MWh", "Offers all of it at this price. Or give rows in `offers`."),
        _number("proportion", "", "Reserve is at most this times a unit's energy. Default: 1."),
        _name("group", "A row of `reserve_groups`. With none, it is fully effective."),
        _number("generation_max_mw", "MW", "The most of energy, regulation and reserve together."),
        _number("low_load_mw", "MW", "The reserve envelope (D.17.2.5): its low load,"),
        _number("low_reserve_mw", "MW", "its reserve at that load,"),
        _number("medium_reserve_mw", "MW", "at medium load,"),
        _number("high_reserve_mw", "MW", "and at high load."),
        _signed("range_min_mw", "MW", "The lowest output at which it regulates."),
        _number("range_max_mw", "MW", "The highest. Default: its whole range."),
        key=("facility", "product"),
    ),
)
_REQUIREMENT = _number(
    "requirement_mw, mw, minimum risk mw",
    "MW",
    "Of regulation. Reserve must cover the largest risk, or this if it is more.",
)
_declare(
    "requirements",
    "How much reserve and regulation the system needs. A row with a date, periods or a time gives"
    " `requirement_mw` for those periods alone.",
    _typed(
        "requirements",
        _PRODUCT,
        _REQUIREMENT,
        *_SPAN,
        _PERIODS,
        _number("minimum_mw", "MW", "The least regulation, below which a deficit costs more."),
        _number("risk_adjustment", "", "Reserve must cover the risk times this. Default: 1."),
        _share("load_response", "The share of load that falls away after a trip (D.17.1.1)."),
        _share("gt_damping", "The share of damping generators' output that is lost with it."),
        _number("load_share_max", "share", "The most of the reserve that loads may give."),
        _number("response_s", "", "Seconds in which the class must respond.", above_zero=True),
        _voll_multiple("price_max_voll", "The class's price limit"),
        _voll_multiple("deficit_voll", "The penalty for a deficit in the last tranche (D.21)"),
        _voll_multiple("second_deficit_voll", "The same in the second, if it is lower"),
        _voll_multiple("first_deficit_voll", "The same in the first, if it is lower still"),
        _share("first_tranche_share", "The size of the first tranche, as a share of the risk."),
        _field(
            "low_load_switch",
            cells.yes_or_no,
            about="`yes` if a unit below its low load cannot provide the class (D.17.2.8).",
        ),
        key=("product", *(each.name for each in _SPAN), "periods"),
    ),
    _series("requirements by time", _PRODUCT, replace(_REQUIREMENT, filled=True), key=("product",)),
)
_declare(
    "reserve_groups",
    "How effective each group's reserve is. A group has a row for each block.",
    Layout(
        "a table of reserve groups",
        (
            _name("group, id", "Its name.", needed=True),
            _PRODUCT,
            _number("effectiveness", "share", "Of this block.", needed=True),
            _number("mw", "MW", "The size of this block.", needed=True),
        ),
        key=("group", "effectiveness"),
    ),
)
_declare(
    "participants",
    "Full names, and participants that own nothing. Every owner is a participant anyway.",
    _typed(
        "participants",
        _name("participant, id", "Its id.", needed=True),
        _name("name", "Its full name."),
        _choice(
            "role",
            "`generator`, `retailer`, `trader`, `market_support` or `transmission`.",
            *("generator", "retailer", "trader", "market_support", "transmission"),
        ),
        _choice(
            "strategy, bidding strategy",
            "How its facilities with costs are offered: `cost`, `markup` or `strategic`.",
            *("cost", "markup", "strategic"),
        ),
        _number("markup, mark up", "share", "What `markup` adds to marginal cost.", high=100),
        key=("participant",),
    ),
)
_declare(
    "retailers",
    "Who buys the load. With no such table, `RETAILER` buys it all.",
    Layout(
        "a table of retailers",
        (
            _name("retailer, participant, account, name", "Its id.", needed=True),
            _number("load_share, share", "share", "Its share of the load.", needed=True),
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
    _typed(
        f"outages of {subject}",
        _name("facility, unit, generator", "What is out;", required=subject == "units"),
        _name("line", "or the AC or DC line that is out.", required=subject == "lines"),
        *_SPAN,
        _field("first_period, from period, start period", cells.period, about="Of the first day."),
        _field("last_period, to period, end period", cells.period, about="Of the last day."),
        _PERIODS,
        _field(
            "kind, status",
            cells.OneOf(_OUTAGE_KINDS),
            about="`planned` (default); `forced`, a trip that nobody foresees and that counts on"
            " the runway; or `not synchronised`.",
        ),
        _number("rating_mw", "MW", "Leaves a line in service at this rating."),
        _name("reason", "Any text."),
    )
    for subject in ("units", "lines")
]
_declare("outages", "Facilities and lines that are out of service.", *OUTAGES)
CONTRACTS = _typed(
    "contracts",
    _name("contract, id, name", "Its name."),
    _choice(
        "kind",
        "`bilateral` (default), or `vesting` for a contract for differences.",
        *("bilateral", "vesting"),
    ),
    _name("seller, holder", "A participant or an account.", needed=True),
    _name("buyer, counterparty", "A participant or an account.", needed=True),
    *_SPAN,
    _PERIODS,
    _number("mwh", "MWh", "For each half hour;"),
    _number("mw", "MW", "or as a rate."),
    _signed("price", "$/MWh", "A vesting contract's strike price."),
)
_declare("contracts", "Bilateral and vesting contracts.", CONTRACTS)
_declare(
    "readings",
    "Meter data, as in any meter file. Whatever has no reading is metered as scheduled.",
    aliases=("meters",),
    in_parts=True,
)
_VALUE = _number("value", "", "A number, a word or a list.", required=True, otherwise=cells.text)
_declare(
    "parameters",
    "The market's parameters, and the simulation's.",
    _typed(
        "parameters",
        _name("name, parameter", "One of the names below.", needed=True),
        _VALUE,
        _FROM,
        key=("name", "from"),
    ),
)
EVENTS = Layout(
    "a table of events",
    (
        _field("sent_at, at, time", "moment", about="Default: before the market opens."),
        _name("sender", "The participant, for an offer."),
        _field("event, body", cells.text, needed=True, about="The event's JSON."),
    ),
)
_declare(
    "events",
    "Anything else that the market can be told. It may be `events.jsonl` instead.",
    EVENTS,
    in_parts=True,
)
SCENARIOS = _typed(
    "scenarios",
    _name("scenario, name", "Its name. Each row is one change.", needed=True),
    _name("change", "A key of the changes, with dots between nested keys.", needed=True),
    replace(_VALUE, about="A number, names with `;` between them, or JSON."),
    _field("trading_date, date", "date", about="Default: every day."),
    _PERIODS,
)
_declare("scenarios", "Named changes to compare. It may be `scenarios.json` instead.", SCENARIOS)
