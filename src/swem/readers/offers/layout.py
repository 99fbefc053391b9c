"""The columns of a table of offers and bids."""

from dataclasses import replace

from swem.readers.tables import Column, Layout, cells

_PRODUCTS: dict[str, tuple[str, str | None]] = {
    "energy": ("energy", None),
    "reserve": ("reserve", None),
    "primary reserve": ("reserve", "primary"),
    "contingency reserve": ("reserve", "contingency"),
    "regulation": ("regulation", None),
    "bid": ("bid", None),
    "ego": ("energy", None),  # the market manual's type
}
_NUMBERS = range(1, 21)  # more than the rules allow, so that the market can say so itself


def _reserve_class(cell: str) -> str:
    """In lower case, as the market's own are, unless a leading apostrophe keeps it as typed."""
    return cell[1:] if cell.startswith("'") else cells.plain(cell)


def _pair_columns(ending: str) -> tuple[Column, Column]:
    def headings(*words: str) -> tuple[str, ...]:
        forms = ("{0}{1}", "band{1} {0}", "band {0}{1}", "pair{1} {0}", "block{1} {0}")
        return tuple(form.format(word, ending) for word in words for form in forms)

    short = (f"p{ending}", f"q{ending}") if ending else ("price", "mw")
    return (
        Column(f"price{ending}", "number", (*headings("price"), short[0]), unit="$/MWh"),
        Column(f"mw{ending}", "number", (*headings("quantity", "qty"), short[1]), unit="MW"),
    )


_PAIRS = [_pair_columns(ending) for ending in ("", *(f"_{number}" for number in _NUMBERS))]
_TERMS = (
    Column("capacity_mw", "number", ("capacity", "max capacity"), unit="MW"),
    Column("total_load_mw", "number", ("total load",), unit="MW"),
    Column("ramp_up_mw_per_min", "number", ("ramp up", "ramp up rate"), unit="MW/min"),
    Column("ramp_down_mw_per_min", "number", ("ramp down", "ramp down rate"), unit="MW/min"),
    Column("proportion", "number", ("reserve proportion",), unit="share"),
)
PAIR_COLUMNS = [(price.name, mw.name) for price, mw in _PAIRS]
TERMS = [column.name for column in _TERMS]
LAYOUT = Layout(
    "a table of offers",
    (
        Column("participant", cells.name, ("market participant",)),
        Column("facility", cells.name, ("facility name", "facility id", "unit"), True, filled=True),
        Column("product", cells.OneOf(_PRODUCTS), ("type",), required=True, filled=True),
        Column("reserve_class", _reserve_class, ("class",)),
        Column("kind", cells.OneOf({"standing": "standing", "variation": "variation"})),
        Column("trading_date", "date", ("date", "trading day")),
        Column("weekdays", cells.weekdays, ("weekday", "days")),
        Column("day_or_date", "date", ("day", "day date", "date day"), otherwise=cells.weekdays),
        Column("effective_from", "date"),
        Column("periods", cells.periods, ("period",), required=True, filled=True),
        *_TERMS,
        *(column for pair in _PAIRS for column in pair),
    ),
    ragged=True,
)
# In a market folder, the table's name gives the product, and an offer stands until it is changed.
FOLDER_LAYOUT = replace(
    LAYOUT,
    columns=tuple(
        each if each.name == "facility" else replace(each, required=False, filled=False)
        for each in LAYOUT.columns
    ),
)
