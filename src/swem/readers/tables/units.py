"""Units of measure, in the spellings that people use.

Each `Unit` knows its size in one of the market's base units (MW, MWh, MW/min, $/MWh and so on), so
that amounts can be converted exactly.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from swem.readers.tables.text import normalise


@dataclass(frozen=True)
class Unit:
    """A unit of measure. For example, kWh has the base MWh and the size 1/1000."""

    name: str
    base: str  # the market's unit for this quantity, in which `size` is given
    size: Fraction

    def fits(self, wanted: "Unit", timed: bool) -> bool:
        """Return whether this unit converts to `wanted`.

        In a time series (`timed`), power and energy convert to each other, because each row's
        interval is known.
        """
        return self.base == wanted.base or (timed and {self.base, wanted.base} == {"MW", "MWh"})

    def factor_to(self, wanted: "Unit", minutes: int) -> Fraction:
        """Return the factor that converts an amount to `wanted`, for a row of `minutes` length."""
        factor, hours = self.size / wanted.size, Fraction(minutes, 60)
        if self.base == wanted.base:
            return factor
        return factor * hours if wanted.base == "MWh" else factor / hours


_PREFIXES = {"": Fraction(1, 10**6), "k": Fraction(1, 1000), "M": Fraction(1), "G": Fraction(1000)}
_PREFIX_WORDS = {"": "", "k": "kilo", "M": "mega", "G": "giga"}
_MINUTES = {
    ("s", "sec", "second", "seconds"): Fraction(1, 60),
    ("min", "mins", "minute", "minutes"): Fraction(1),
    ("half hour", "hh", "30min"): Fraction(30),
    ("h", "hr", "hrs", "hour", "hours"): Fraction(60),
}
_MONEY = {
    ("$", "s$", "sg$", "sgd", "dollar", "dollars"): Fraction(1),
    ("cents", "cent", "c", "ct", "cts"): Fraction(1, 100),
}
_SYMBOLS = str.maketrans({"/": "per", "%": "percent", "$": "dollars", "¢": "cents", "°": "deg"})
# Words that may appear in a heading's brackets, with or without a unit, and change no amount.
_QUALIFIERS = re.compile(
    r"\b(?:in|net|gross|forecast|actual|metered|estimated|avg|average|mean|total|optional)\b"
)


def unit_key(text: str) -> str:
    """Return the key by which units are compared. `MW/h` and `mw_per_h` have the same key."""
    return re.sub(r"[\W_]+", "", normalise(text).translate(_SYMBOLS))


def _spellings() -> Iterator[tuple[Unit, list[str]]]:
    """Yield each supported unit with its other spellings."""
    for prefix, size in _PREFIXES.items():
        watts, word = f"{prefix}W", f"{_PREFIX_WORDS[prefix]}watt"
        yield Unit(watts, "MW", size), [word, f"{word}s", f"{watts}h/h"]
        energy = [f"{watts}hr", f"{word}hour", f"{word}hours"]
        per_row = [f"{watts}h/period", f"{watts}h/interval"]
        yield Unit(f"{watts}h", "MWh", size), [*energy, *per_row]
        yield Unit(f"{watts}h/half hour", "MW", size * 2), [f"{watts}h/hh", f"{watts}h/30min"]
        yield Unit(f"{watts}/period", "MW/min", size / 30), []
        for words, minutes in _MINUTES.items():
            ramp = Unit(f"{watts}/{words[0]}", "MW/min", size / minutes)
            yield ramp, [f"{watts}/{each}" for each in words]
        for words, dollars in _MONEY.items():
            price = Unit(f"{words[0]}/{watts}h", "$/MWh", dollars / size)
            yield price, [f"{each}/{watts}{hour}" for each in words for hour in ("h", "/h")]
    for words, minutes in _MINUTES.items():
        yield Unit(words[0], "min", minutes), list(words)
    for words, dollars in _MONEY.items():
        yield Unit(words[0], "$", dollars), list(words)
    yield Unit("$/MWh", "$/MWh", Fraction(1)), ["/MWh"]
    yield Unit("share", "share", Fraction(1)), ["fraction", "ratio", "0-1", "0 to 1"]
    yield Unit("%", "share", Fraction(1, 100)), ["pct", "per cent", "percentage"]
    yield Unit("pu", "share", Fraction(1)), ["per unit"]
    yield Unit("deg", "deg", Fraction(1)), ["degree", "degrees"]


UNITS = {unit_key(text): unit for unit, others in _spellings() for text in (unit.name, *others)}


def find_unit(text: str) -> Unit | None:
    return UNITS.get(unit_key(text))


def stated_unit(text: str) -> Unit | None:
    """Return the unit in a heading's brackets or in a cell of units, or None if there is none.

    Raises ValueError if the text is an unknown unit.
    """
    if not (key := unit_key(_QUALIFIERS.sub("", normalise(text)))):
        return None
    if key not in UNITS:
        raise ValueError("is not a recognised unit")
    return UNITS[key]


def unit_splits(heading: str) -> Iterator[tuple[str, Unit]]:
    """Yield each split of a heading into a name and a unit, as in `energy_kwh`."""
    key = unit_key(heading)
    for at in range(len(key)):
        if unit := UNITS.get(key[at:]):
            yield key[:at], unit
            if key[:at].endswith("in"):
                yield key[: at - 2], unit
    for at in (3, 2):
        # a leading `min` means minimum, not minutes
        if (unit := UNITS.get(key[:at])) and unit.base in ("MW", "MWh"):
            yield key[at:], unit
