"""The headings of EMC's downloads, over the years, and the stored column that each one fills."""

from dataclasses import replace

from openswem.warehouse import emc_store
from openswem.warehouse.emc_store import Kind
from swem.readers.tables import PERIOD, TRADING_DATE, Column, Layout, cells


def _price(name: str, *aliases: str, required: bool = False) -> Column:
    return Column(name, "number", aliases, required, unit="$/MWh")


def _mw(name: str, *aliases: str, required: bool = False) -> Column:
    return Column(name, "number", aliases, required, unit="MW")


_TYPE = Column("information_type", cells.code, ("price type", "type"))
_WHEN = (_TYPE, TRADING_DATE, PERIOD)
_USEP = _price("usep", "usep price")
_DEMAND = _mw("demand_mw", "demand", "demand forecast", "forecast demand")
_RUSEP = _price("rusep")
_USEP_COLUMNS = (
    *_WHEN,
    _USEP,
    _price("lcp"),
    _DEMAND,
    _mw("solar_mw", "solar"),
    _mw("tcl_mw", "tcl"),
    _RUSEP,
    _price("map"),
    _price("mapt"),
    Column("tpc_applied", cells.yes_or_no, ("tpc", "tpc active")),
)
_OLD_USEP = replace(_USEP, aliases=("price",), required=True)


def _usep_layout(*needed: Column) -> Layout:
    chosen = {column.name: replace(column, required=True) for column in needed}
    return Layout("a USEP file", tuple(chosen.get(c.name, c) for c in _USEP_COLUMNS), label="usep")


_WEP_COLUMNS = (
    *_WHEN,
    _price("wep", required=True),
    *map(_price, ("usep", "afp", "heur", "hlcu", "meuc", "pso_fees")),
    _price("emc_fees", "emc admin fees"),
    *map(_price, ("emc_price_cap_fees", "emc_price_adj_fees")),
)
_MRP_COLUMNS = (
    *_WHEN,
    Column("reserve_group", cells.code, ("group",), required=True, filled=True),
    _price("price", "mrp", required=True),
)
_CAPACITY_COLUMNS = (
    _TYPE,
    TRADING_DATE,
    Column("facility", cells.name, ("facility name",), required=True, filled=True),
    Column("participant", cells.name, ("market participant",), required=True),
    Column("registration", cells.code, ("facility registration status",)),
    Column("commissioning", cells.yes_or_no, ("commissioning generation facility",)),
    Column("generation_type", cells.code, ("facility generation type",)),
    Column("embedded", cells.yes_or_no, ("embedded status",)),
    _mw("generation_mw", "max generation capacity", required=True),
    _mw("min_stable_load_mw", "min stable load"),
    _mw("curtailment_mw", "max load curtailment capacity"),
    _mw("regulation_mw", "max regulation capacity"),
    _mw("primary_reserve_mw", "max primary reserve capacity"),
    _mw("secondary_reserve_mw", "max secondary reserve capacity"),
    _mw("contingency_reserve_mw", "max contingency reserve capacity"),
    Column("frequency_status", cells.code, ("frequency responsive status",)),
    Column("last_changed", "date", ("last change date",)),
)
_STACK_PRICE = _price("price", "lowest to highest offer price", "offer price", required=True)
_STACK_MW = _mw(
    "offered_mw", "total offer capacity at specified offer price", "offer capacity", required=True
)
_STACK_COLUMNS = (
    TRADING_DATE,
    PERIOD,
    Column("product", cells.plain),
    replace(_STACK_PRICE, filled=True),
    replace(_STACK_MW, filled=True),
)

# A column called only PRICE is known by the label on its rows, or by the demand beside it.
LAYOUTS: dict[Layout, Kind] = {
    _usep_layout(_USEP): emc_store.USEP,
    _usep_layout(_RUSEP): emc_store.USEP,
    _usep_layout(_OLD_USEP, _DEMAND): emc_store.USEP,
    _usep_layout(_OLD_USEP, _TYPE): emc_store.USEP,
    Layout("a WEP file", _WEP_COLUMNS, label="wep"): emc_store.WEP,
    Layout("reserve prices", _MRP_COLUMNS, label="mrp"): emc_store.MRP,
    Layout(
        "regulation prices",
        (
            replace(_TYPE, required=True),
            TRADING_DATE,
            PERIOD,
            _price("price", "mfp", required=True),
        ),
        label="mfp",
    ): emc_store.MFP,
    Layout("registered capacity", _CAPACITY_COLUMNS, label="rc"): emc_store.CAPACITY,
    Layout("an offer stack", _STACK_COLUMNS): emc_store.OFFER_STACKS,
}
