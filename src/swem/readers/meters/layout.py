"""The columns of a table of meter readings."""

from functools import cache
from string import ascii_lowercase
from typing import Literal

from swem.readers.tables import Column, Layout, cells

Quantity = Literal["injection", "withdrawal", "associated_load"]
Flow = Quantity | Literal["charge", "discharge"]

_WORDS: dict[Flow, tuple[str, ...]] = {
    "injection": ("ieq", "export", "exported", "generation"),
    "withdrawal": ("weq", "import", "imported"),
    "associated_load": ("wpq",),
    "charge": ("charging", "charged"),
    "discharge": ("discharging", "discharged"),
}
QUANTITIES: dict[Flow, Quantity] = {
    "injection": "injection",
    "withdrawal": "withdrawal",
    "associated_load": "associated_load",
    "charge": "injection",
    "discharge": "injection",
}
_READING = (
    *("energy", "reading", "consumption", "usage", "energy consumption", "energy used", "used"),
    *("electricity", "electricity consumption", "electricity usage", "active energy"),
    *("meter reading", "value", "load", "demand", "power", "active power"),
    *("volume", "quantity"),
)
_ACCOUNT = ("settlement account", "account id", "account no", "account number")
_METER = ("meter id", "meter no", "meter number", "meter name", "meter serial", "serial number")
_PLACE = ("meter serial no", "serial", "serial no", "site", "premises")
METER_COLUMNS = {f"meter_{n}": f"meter {ascii_lowercase[n - 1]}" for n in range(1, 21)}
# What each column of amounts measures. None: whatever its row says.
AMOUNTS: dict[str, Flow | None] = {"mwh": None, **{flow: flow for flow in _WORDS}}
AMOUNTS |= dict.fromkeys(METER_COLUMNS)


def _headings(words: tuple[str, ...]) -> tuple[str, ...]:
    forms = ("{}", "{} energy", "energy {}", "active {}", "active energy {}", "grid {}")
    return tuple(form.format(word) for form in forms for word in words)


_FLOWS = {w: flow for flow, words in _WORDS.items() for w in (flow.replace("_", " "), *words)}
_WHOSE = (
    Column("facility", cells.name, ("facility name", "facility id")),
    Column("account", cells.name, _ACCOUNT),
    Column("subject", cells.name),
    Column("meter", cells.name, (*_METER, *_PLACE)),
    Column("quantity", cells.OneOf(_FLOWS | {"consumption": "withdrawal"}), ("direction", "type")),
)
_COLUMNS = (
    *_WHOSE,
    Column("mwh", "number", _READING, unit="MWh"),
    *(Column(flow, "number", _headings(words), unit="MWh") for flow, words in _WORDS.items()),
    *(Column(name, "number", (other,), unit="MWh") for name, other in METER_COLUMNS.items()),
)


@cache
def layout(consumer: bool) -> Layout:
    """On a consumer's file, a charge is money."""
    columns = tuple(each for each in _COLUMNS if not (consumer and "charge" in each.name))
    key = tuple(column.name for column in _WHOSE)
    return Layout("meter data", columns, key=key, timed=True, wide="mwh", additive=True)
