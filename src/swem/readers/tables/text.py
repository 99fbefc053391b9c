"""A cell's text, without the differences that mean nothing."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache

MAX_HINTS = 50
_PLAIN = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-") | dict.fromkeys(
    map(ord, "\ufeff\u200b\u200e\u200f"), ""
)
BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SCIENTIFIC = re.compile(r"\d(?:\.\d+)?e\+0?[012]", re.ASCII)
_TOTAL = re.compile(
    r"(?:(?:grand|sub|daily|day|monthly|month|overall)[ -]?)?(?:totals?|sum|average|mean)"
    r"(?: ?\(.*\)| (?:for|of) .*| [kmg]?wh)?:?|.* total|total .*"
    r"|all (?:accounts|meters|sites|premises)"
)


def clean_cell(cell: str) -> str:
    """Without padding, or the `="..."` that keeps a spreadsheet from converting a value."""
    cell = cell.strip().strip("\ufeff\u200b").strip()
    if not cell.isascii():  # an accent may be saved apart from its letter
        cell = unicodedata.normalize("NFC", cell)
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def normalise(cell: str) -> str:
    """In lower case, with ordinary digits, dashes and single spaces. Not for names."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return " ".join(cell.lower().removeprefix("'").split())


def without_exponent(text: str) -> str:
    """A sheet that is all in scientific format writes period 17 as `1.70e+01`."""
    return f"{float(text):g}" if _SCIENTIFIC.fullmatch(text) else text


def heading_key(heading: str) -> str:
    """`USEP ($/MWh)`, `usep` and ` Usep ` are one heading."""
    return re.sub(r"[\W_]+", "", BRACKETED.sub("", normalise(clean_cell(heading[:200]))))


@lru_cache(4_096)
def is_total_label(cell: str) -> bool:
    """Not behind an apostrophe, which marks a name that only looks like one."""
    return not cell.startswith("'") and bool(_TOTAL.fullmatch(normalise(clean_cell(cell[:200]))))


def quote_cell(cell: str) -> str:
    return repr(clean_cell(cell)[:60])


def count_of(count: int, thing: str) -> str:
    things = re.sub(r"(?<![aeiou])y$", "ie", thing) + "s"
    return f"{count:,} {thing if count == 1 else things}"


def list_names(names: Sequence[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def nearest_name(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name that `name` is most likely a slip for, if any is near."""
    by_letters = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), by_letters, 1, likeness)
    return by_letters[near[0]] if near else None


def did_you_mean(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """What to add to a message that there is no such name."""
    return f" (did you mean {near}?)" if (near := nearest_name(name, known, likeness)) else ""


class Hints(dict[str, str]):
    """`hint` by name, for the first few names: looking for the nearest is slow."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = known

    def __missing__(self, name: str) -> str:
        return (
            self.setdefault(name, did_you_mean(name, self._known)) if len(self) < MAX_HINTS else ""
        )
