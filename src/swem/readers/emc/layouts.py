"""The column headings of EMC's downloads and of our own publications.

`LAYOUTS` maps each layout to the kind of data that it holds. A kind has several layouts if
different sets of columns can identify it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from openswem.warehouse import emc_store as kinds
from openswem.warehouse.emc_store import RESERVE_CLASSES, Kind
from swem.readers.tables import TRADING_DATE, Column, Layout, cells


def _price(name: str, *aliases: str) -> Column:
    return Column(name, "number", aliases, unit="$/MWh")


def _mw(name: str, *aliases: str) -> Column:
    return Column(name, "number", aliases, unit="MW")


def _layouts(
    kind: Kind, name: str, label: str, columns: tuple[Column, ...], *needs: str
) -> Iterator[tuple[Layout, Kind]]:
    """Yield one layout for each of `needs`.

    Each of `needs` is a space-separated list of columns that together identify the kind.
    """
    timed = "period" in kind.key
    key = tuple(each for each in kind.key if not timed or each not in ("trading_date", "period"))
    for need in needs:
        own = tuple(replace(c, required=c.required or c.name in need.split()) for c in columns)
        yield Layout(name, own, label, key=key, timed=timed), kind


_TYPE = Column("information_type", cells.code, ("price type", "type"))
_DEMAND = _mw("demand_mw", "demand forecast", "forecast demand", "system demand", "system load")
_BESIDE_USEP = (
    *(_mw("solar_mw"), _mw("tcl_mw", "curtailed_mw")),
    _price("lcp", "load curtailment price"),
    _price("rusep", "reference usep"),
    _price("map", "moving average price"),
    _price("mapt", "map threshold", "moving average price threshold"),
    Column("tpc_applied", cells.yes_or_no, ("tpc", "tpc active")),
)
_USEP = (_TYPE, _price("usep", "usep price"), _DEMAND, *_BESIDE_USEP)
_OLD_USEP = (_TYPE, _price("usep", "price"), _DEMAND, *_BESIDE_USEP)
_WEP = (
    _TYPE,
    *map(_price, ("wep", "usep", "afp", "heur", "hlcu", "meuc", "pso_fees")),
    _price("emc_fees", "emc admin fees"),
    *map(_price, ("emc_price_cap_fees", "emc_price_adj_fees")),
)
_GROUP = Column("reserve_group", cells.code, ("group",))
_MRP = (_TYPE, replace(_GROUP, filled=True), _price("price", "mrp"), _price("reference_price"))
_MFP = (_TYPE, _price("price", "mfp"), _price("reference_price"))
_FACILITY = Column("facility", cells.name, ("facility name",), filled=True)
_CAPACITY = (
    *(_TYPE, TRADING_DATE, _FACILITY),
    Column("participant", cells.name, ("market participant",)),
    Column("registration", cells.code, ("facility registration status",)),
    Column("commissioning", cells.yes_or_no, ("commissioning generation facility",)),
    Column("generation_type", cells.code, ("facility generation type",)),
    Column("embedded", cells.yes_or_no, ("embedded status",)),
    _mw("generation_mw", "max generation capacity"),
    _mw("min_stable_load_mw"),
    _mw("curtailment_mw", "max load curtailment capacity"),
    _mw("regulation_mw", "max regulation capacity"),
    _mw("primary_reserve_mw", "max primary reserve capacity"),
    _mw("secondary_reserve_mw", "max secondary reserve capacity"),
    _mw("contingency_reserve_mw", "max contingency reserve capacity"),
    Column("frequency_status", cells.code, ("frequency responsive status",)),
    Column("last_changed", "date", ("last change date",)),
)
_OFFERED = ("total offer capacity at specified offer price", "offer capacity")
_STACK = (
    Column("product", cells.normalise),
    replace(_price("price", "lowest to highest offer price", "offer price"), filled=True),
    replace(_mw("offered_mw", *_OFFERED), filled=True),
)
_GENERATION = (
    _TYPE,
    Column("facility_type", cells.code, ("generation type",), filled=True),
    Column("gross_mwh", "number", ("gross_injection_mwh",), unit="MWh"),
    Column("net_mwh", "number", ("net_injection_mwh",), unit="MWh"),
)
_RUN = Column("run", cells.name, ("run id",))
_SCHEDULE = (
    *(_price("usep"), replace(_DEMAND, aliases=("load_mw", *_DEMAND.aliases)), *_BESIDE_USEP),
    Column("issued", "moment", ("last updated",)),
    *(_RUN, Column("kind", cells.normalise), Column("scenario", cells.normalise)),
    *(_price("eheur", "estimated heur"), _price("cusep")),
    *map(_mw, ("losses_mw", "energy_shortfall_mw")),
    *map(_mw, ("regulation_requirement_mw", "regulation_shortfall_mw")),
    _price("regulation_price", "regulation"),
    _price("regulation_reference_price", "reference regulation"),
    *(_price(f"{each}_price", f"{each} reserve", each) for each in RESERVE_CLASSES),
    *(_price(f"{each}_reference_price", f"reference {each} reserve") for each in RESERVE_CLASSES),
)
_RESERVE_SCHEDULE = (
    *(_RUN, Column("reserve_class", cells.name), _GROUP),
    *(_price("price"), _mw("requirement_mw"), _mw("shortfall_mw")),
)
_MEP = (_FACILITY, _price("mep"))
_LIMITS = (TRADING_DATE, _mw("import_limit_mw"), _mw("export_limit_mw"))
_COSTS = (
    TRADING_DATE,
    *(
        Column("constraint", cells.name),
        Column("tranche", cells.whole_number),
        _price("cost_per_mwh"),
    ),
)
_NODES = (TRADING_DATE, _FACILITY, Column("market_node", cells.name), Column("meter", cells.name))
# Only a forecast has an estimated HEUR, or the time at which it was last updated.
_ENOUGH_FOR_FORECASTS = ("issued usep", "issued regulation_price", "eheur", "run usep")

# A column headed only PRICE is identified by the label in its rows, or by the other columns.
_EACH_KIND = (
    _layouts(kinds.USEP, "a USEP file", "usep", _USEP, "usep", "rusep"),
    _layouts(
        kinds.USEP, "a USEP file", "usep", _OLD_USEP, "usep demand_mw", "usep information_type"
    ),
    _layouts(kinds.WEP, "a WEP file", "wep", _WEP, "wep"),
    _layouts(kinds.MRP, "reserve prices", "mrp", _MRP, "reserve_group price"),
    _layouts(
        kinds.MFP,
        "regulation prices",
        "mfp",
        _MFP,
        "information_type price",
        "price reference_price",
    ),
    _layouts(
        kinds.CAPACITY, "registered capacity", "rc", _CAPACITY, "facility participant generation_mw"
    ),
    _layouts(kinds.OFFER_STACKS, "an offer stack", "stack", _STACK, "price offered_mw"),
    _layouts(
        kinds.GENERATION,
        "metered generation",
        "mg",
        _GENERATION,
        "facility_type gross_mwh",
        "facility_type net_mwh",
    ),
    _layouts(kinds.FORECASTS, "forecasts", "short_term", _SCHEDULE, *_ENOUGH_FOR_FORECASTS),
    _layouts(kinds.SCHEDULES, "schedules", "real_time", _SCHEDULE, "run kind usep"),
    _layouts(
        kinds.RESERVE_SCHEDULES,
        "reserve schedules",
        "schedule",
        _RESERVE_SCHEDULE,
        "run reserve_class price",
    ),
    _layouts(kinds.MEP, "MEPs", "mep", _MEP, "facility mep"),
    _layouts(kinds.FORECAST_MEP, "forecast MEPs", "mep", (_RUN, *_MEP), "run facility mep"),
    _layouts(kinds.INTERTIE_LIMITS, "intertie limits", "", _LIMITS, "import_limit_mw"),
    _layouts(kinds.VIOLATION_COSTS, "violation costs", "", _COSTS, "constraint cost_per_mwh"),
    _layouts(kinds.MARKET_NODES, "market network nodes", "", _NODES, "facility market_node"),
)
LAYOUTS: dict[Layout, Kind] = dict(chain(*_EACH_KIND))
