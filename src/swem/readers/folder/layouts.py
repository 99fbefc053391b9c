"""Declares every table of a market folder, once.

These declarations decide which file names are recognised, how columns are parsed, and which ranges
and names are checked. Their `about` texts are shown to users, in docs/reference/tables.md and in
the console's template workbook.
"""

from dataclasses import dataclass, replace
from typing import Any

from openswem.market.events.fleet import MAX_MARKUP
from swem.readers.folder.facility_columns import FACILITY, MAX_PAIRS, STORAGE, UNITS
from swem.readers.folder.fields import (
    MAX_VALUE,
    Field,
    choice_field,
    make_field,
    name_field,
    number_field,
    series_layout,
    share_field,
    signed_field,
    table_layout,
)
from swem.readers.tables import Layout, cells
from swem.readers.tables.dates import parse_time_of_day
from swem.readers.tables.layout import WEEKLY_DEMANDS

__all__ = [
    "EVENTS",
    "MAX_PAIRS",
    "MAX_VALUE",
    "REGULATION",
    "SCENARIOS",
    "TABLES",
    "Field",
    "FolderTable",
]

REGULATION = "regulation"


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


def _voll_multiple(headings: str, about: str) -> Field:
    return number_field(
        headings,
        "",
        f"{about}, as a multiple of the value of lost load (VoLL).",
        high=1_000,
        above_zero=True,
    )


def _product(cell: str) -> str:
    """Parse `regulation` or the name of a reserve class."""
    return (
        cells.normalise(cell)
        .removesuffix(" reserve")
        .removesuffix("_reserve")
        .removeprefix("reserve:")
    )


_A_FACILITY = replace(FACILITY, about="The name of a unit or a battery.", refers_to="facility")
_PRODUCT = make_field(
    "product, class, reserve class",
    _product,
    needed=True,
    about="`primary`, `contingency`, `regulation`, or a reserve class that `requirements` defines.",
)
_PERIODS = make_field(
    "periods, period",
    cells.periods,
    about=(
        "The periods of each day to which the row applies, such as `20-30` or `22:00-06:00`."
        " Default: all."
    ),
)
_SPAN = (  # the columns that `windows.py` reads
    make_field(
        "first_date, date, from date, start date",
        "moment",
        about=(
            "The day to which the row applies, or the first of several. With no date, it applies"
            " to every day."
        ),
    ),
    make_field(
        "last_date, to date, end date", "moment", about="The last day to which the row applies."
    ),
    make_field(
        "start, from, start time, from time",
        "moment",
        otherwise=parse_time_of_day,
        about="When the row starts to apply: a date, a time of day, or both.",
    ),
    make_field(
        "end, to, until, end time, to time",
        "moment",
        otherwise=parse_time_of_day,
        about=(
            "When the row stops applying: a date, a time of day, or both. A date alone includes"
            " that day, but the same date with 00:00 does not."
        ),
    ),
)
_FROM = make_field(
    "from, effective from, from date, date",
    "date",
    about="The first day on which the value applies. Default: from the start.",
)
_ENDS = (
    name_field("id, line, name", "The line's name.", needed=True),
    name_field(
        "from, from node, from bus, bus0",
        "The node at the sending end. Flow away from it is positive.",
        needed=True,
        refers_to="node",
    ),
    name_field(
        "to, to node, to bus, bus1", "The node at the receiving end.", needed=True, refers_to="node"
    ),
)
_RATING = "rating_mw, limit, capacity, capacity mw, max mw"
_REVERSE_RATING = number_field(
    "reverse_rating_mw",
    "MW",
    "The flow limit in the reverse direction, towards the `from` node. Default: `rating_mw`.",
)

_declare(
    "units",
    "Generators, imports and dispatchable loads. Give each a price, costs, or rows in `offers`.",
    UNITS,
    aliases=("generators",),
    needs="facility, capacity_mw, and a price or costs",
)
_declare(
    "demand",
    "The load to serve in each period. The market trades in the periods that this table covers."
    " An EMC price file can be used instead.",
    series_layout(
        "demand",
        number_field(
            ", ".join(("demand_mw, load mw, load", *WEEKLY_DEMANDS)),
            "MW",
            "The demand before solar output is subtracted.",
            needed=True,
        ),
        number_field(
            "solar_mw, pv mw",
            "MW",
            "Solar output behind the meter. The market serves `demand_mw` minus this.",
            gapless=True,
            noisy=True,
        ),
        name_field(
            "region, area",
            "The region of `nodes` to which the row applies, if demand is given by region.",
        ),
        name_field("node, bus", "The node to which the row applies, if demand is given by node."),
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
    table_layout(
        "fuels",
        name_field("fuel, name, carrier", "The fuel's name, as written in `units`.", needed=True),
        number_field(
            "price, fuel price, cost",
            "",
            "The price in dollars of one unit of fuel. Use the same unit of fuel as the heat"
            " rates.",
            needed=True,
        ),
        number_field(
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
    series_layout(
        "availability",
        _A_FACILITY,
        number_field(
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
    series_layout(
        "commitment",
        replace(_A_FACILITY, about="The name of a generator."),
        make_field(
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
    table_layout(
        "nodes",
        name_field("node, bus, name, id", "The node's name.", needed=True),
        number_field(
            "load_share, share",
            "share",
            "The node's share of the total demand, or of its region's. Not needed if `demand` is"
            " given by node.",
        ),
        name_field("region, area", "The node's region. Required if `demand` is given by region."),
        key=("node",),
    ),
    aliases=("buses",),
)
_declare(
    "lines",
    "AC lines and transformers.",
    table_layout(
        "lines",
        *_ENDS,
        signed_field(
            "reactance_pu, x", "pu", "The reactance, per unit on a base of 100 MVA.", needed=True
        ),
        signed_field(
            "resistance_pu, r",
            "pu",
            "The resistance, per unit on a base of 100 MVA. It causes losses only if the line has"
            " a rating. Default: 0.",
        ),
        number_field(f"{_RATING}, s nom", "MW", "The flow limit. Default: no limit."),
        _REVERSE_RATING,
        number_field("fixed_loss_mw", "MW", "The power lost whatever the flow. Default: 0."),
        signed_field(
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
    table_layout(
        "DC lines",
        *_ENDS,
        number_field(f"{_RATING}, p nom", "MW", "The flow limit.", needed=True),
        _REVERSE_RATING,
        number_field(
            "loss_share",
            "share",
            "The share of the flow leaving `from` that is lost. A reverse flow gains this share"
            " instead. Default: 0.",
            low=-1,
            high=1,
        ),
        signed_field(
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
    STORAGE,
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
    table_layout(
        "reserve and regulation",
        _A_FACILITY,
        _PRODUCT,
        number_field(
            "max_mw, mw, capacity",
            "MW",
            "The most of the product that the facility can provide.",
            needed=True,
        ),
        signed_field(
            "price",
            "$/MWh",
            "The price at which all of `max_mw` is offered. Leave it blank to use rows in"
            " `offers`.",
        ),
        number_field(
            "proportion",
            "",
            "The reserve proportion: reserve is at most this multiple of the unit's energy."
            " Default: 1.",
        ),
        name_field(
            "group",
            "The facility's group in `reserve_groups`. With no group, its reserve is fully"
            " effective.",
        ),
        number_field(
            "generation_max_mw",
            "MW",
            "The limit on the unit's energy, regulation and reserve together.",
        ),
        number_field(
            "low_load_mw",
            "MW",
            "The output at the low-load point of the unit's reserve envelope (D.17.2.5). An"
            " envelope needs this column and the next three.",
        ),
        number_field(
            "low_reserve_mw", "MW", "The most reserve that the unit can provide at `low_load_mw`."
        ),
        number_field(
            "medium_reserve_mw", "MW", "The most reserve that the unit can provide at medium load."
        ),
        number_field(
            "high_reserve_mw", "MW", "The most reserve that the unit can provide at high load."
        ),
        signed_field(
            "range_min_mw",
            "MW",
            "The lowest output at which the facility can provide regulation. Default: its minimum"
            " stable load or, for a battery, full charging.",
        ),
        number_field(
            "range_max_mw",
            "MW",
            "The highest output at which the facility can provide regulation. Default: its"
            " capacity.",
        ),
        key=("facility", "product"),
    ),
)
_REQUIREMENT = number_field(
    "requirement_mw, mw, minimum risk mw",
    "MW",
    "The regulation required. For a reserve class, the minimum risk: reserve must cover this or"
    " the largest risk, whichever is more.",
)
_declare(
    "requirements",
    "How much reserve and regulation the system needs. A row with a date, periods or a time sets"
    " `requirement_mw` for those periods only.",
    table_layout(
        "requirements",
        _PRODUCT,
        _REQUIREMENT,
        *_SPAN,
        _PERIODS,
        number_field(
            "minimum_mw",
            "MW",
            "The minimum regulation, below which a deficit has a higher penalty. Default: 0.",
        ),
        number_field(
            "risk_adjustment",
            "",
            "The risk adjustment factor: reserve must cover the risk multiplied by this. Default:"
            " 1.",
        ),
        share_field(
            "load_response",
            "The share of load that falls away after a trip (D.17.1.1). Default: 0.",
        ),
        share_field(
            "gt_damping",
            "The share of damping generators' output that is lost after a trip. Default: 0.",
        ),
        number_field(
            "load_share_max", "share", "The largest share of the reserve that loads may provide."
        ),
        number_field(
            "response_s",
            "",
            "The seconds within which the reserve class must respond. Required for a new class.",
            above_zero=True,
        ),
        _voll_multiple("price_max_voll", "The price limit of the reserve class"),
        _voll_multiple("deficit_voll", "The penalty for a deficit in the last tranche (D.21)"),
        _voll_multiple("second_deficit_voll", "An optional lower penalty for the second tranche"),
        _voll_multiple("first_deficit_voll", "An optional lower penalty for the first tranche"),
        share_field(
            "first_tranche_share",
            "The size of the first tranche of a deficit, as a share of the risk.",
        ),
        make_field(
            "low_load_switch",
            cells.yes_or_no,
            about="`yes` if a unit below its low load cannot provide the class (D.17.2.8).",
        ),
        key=("product", *(each.name for each in _SPAN), "periods"),
    ),
    series_layout(
        "requirements by time", _PRODUCT, replace(_REQUIREMENT, filled=True), key=("product",)
    ),
)
_declare(
    "reserve_groups",
    "The effectiveness of each group's reserve. A group has one row for each block.",
    Layout(
        "a table of reserve groups",
        (
            name_field("group, id", "The group's name.", needed=True),
            _PRODUCT,
            number_field(
                "effectiveness",
                "share",
                "The share of this block's reserve that counts towards the requirement.",
                needed=True,
            ),
            number_field("mw", "MW", "The size of this block.", needed=True),
        ),
        key=("group", "effectiveness"),
    ),
)
_declare(
    "participants",
    "The full names, roles and bidding strategies of participants. The owner of a facility is a"
    " participant even if it is not listed here.",
    table_layout(
        "participants",
        name_field(
            "participant, id", "The participant's id, as written in the other tables.", needed=True
        ),
        name_field("name", "The participant's full name."),
        choice_field(
            "role",
            "The participant's role: `generator`, `retailer`, `trader`, `market_support` or"
            " `transmission`.",
            *("generator", "retailer", "trader", "market_support", "transmission"),
        ),
        choice_field(
            "strategy, bidding strategy",
            "How the participant offers its facilities that have costs: `cost` (default),"
            " `markup` or `strategic`.",
            *("cost", "markup", "strategic"),
        ),
        number_field(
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
    "The retailers that buy the load. Without this table, one retailer buys all of it: the only one"
    " in `participants`, or else one called `RETAILER`.",
    Layout(
        "a table of retailers",
        (
            name_field(
                "retailer, participant, account, name",
                "The id of the participant or account that buys the load.",
                needed=True,
            ),
            number_field(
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
    table_layout(
        f"outages of {subject}",
        name_field(
            "facility, unit, generator",
            "The facility that is out of service. Give either this or `line`.",
            required=subject == "units",
        ),
        name_field(
            "line", "The AC or DC line that is out of service.", required=subject == "lines"
        ),
        *_SPAN,
        make_field(
            "first_period, from period, start period",
            cells.period,
            about="The period in which the outage starts, on its first day.",
        ),
        make_field(
            "last_period, to period, end period",
            cells.period,
            about="The last period of the outage, on its last day.",
        ),
        _PERIODS,
        make_field(
            "kind, status",
            cells.OneOf(_OUTAGE_KINDS),
            about=(
                "`planned` (default), `forced` or `not synchronised`. A forced outage is a trip:"
                " nobody foresees it, and it counts towards the unit's share of reserve costs."
            ),
        ),
        number_field("rating_mw", "MW", "For a line, keeps it in service at this reduced rating."),
        name_field("reason", "A note for your own use."),
    )
    for subject in ("units", "lines")
]
_declare("outages", "Facilities and lines that are out of service.", *OUTAGES)
CONTRACTS = table_layout(
    "contracts",
    name_field(
        "contract, id, name",
        "The contract's name. Default: a name made from the seller and the buyer.",
    ),
    choice_field(
        "kind",
        "`bilateral` (default), or `vesting` for a contract for differences.",
        *("bilateral", "vesting"),
    ),
    name_field(
        "seller, holder",
        "The participant or account that sells, or that holds a vesting contract.",
        needed=True,
    ),
    name_field("buyer, counterparty", "The participant or account that buys.", needed=True),
    *_SPAN,
    _PERIODS,
    number_field(
        "mwh", "MWh", "The energy contracted in each half hour. Give either this or `mw`."
    ),
    number_field(
        "mw", "MW", "The contracted quantity as a rate: 100 MW is 50 MWh in each half hour."
    ),
    signed_field(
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
_VALUE = number_field(
    "value",
    "",
    "The parameter's value: a number, a word, or a list such as `0.1; 0.5; 0.9`.",
    required=True,
    otherwise=cells.text,
)
_declare(
    "parameters",
    "The parameters of the market and of the simulation.",
    table_layout(
        "parameters",
        name_field(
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
        make_field(
            "sent_at, at, time",
            "moment",
            about="When the event is sent. Default: before the market opens.",
        ),
        name_field("sender", "The participant that sends the event. Required for an offer."),
        make_field("event, body", cells.text, needed=True, about="The event, as JSON."),
    ),
)
_declare(
    "events",
    "Any other events to send to the market. It may be a file `events.jsonl` instead of a table.",
    EVENTS,
    in_parts=True,
)
SCENARIOS = table_layout(
    "scenarios",
    name_field(
        "scenario, name",
        "The scenario's name. A scenario has one row for each of its changes.",
        needed=True,
    ),
    name_field(
        "change",
        "What to change, such as `demand_factor`. Put dots between nested keys.",
        needed=True,
    ),
    replace(_VALUE, about="The new value: a number, names separated by `;`, or JSON."),
    make_field(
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
