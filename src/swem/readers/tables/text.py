"""Helpers for the text of cells and of messages.

They remove differences that carry no meaning, such as padding and letter case, and they build the
common parts of error messages.
"""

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
    """Strip padding, and the `="..."` that stops a spreadsheet from converting a value."""
    cell = cell.strip().strip("\ufeff\u200b").strip()
    if not cell.isascii():  # an accent may be saved apart from its letter
        cell = unicodedata.normalize("NFC", cell)
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def normalise(cell: str) -> str:
    """Return the text in lower case, with ASCII digits and dashes and single spaces.

    Use this to compare keywords. Do not use it on names, which are case-sensitive.
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return " ".join(cell.lower().removeprefix("'").split())


def without_exponent(text: str) -> str:
    """Rewrite a small number in scientific format, so that period `1.70e+01` becomes `17`."""
    return f"{float(text):g}" if _SCIENTIFIC.fullmatch(text) else text


def heading_key(heading: str) -> str:
    """Return the key by which headings are compared: `USEP ($/MWh)` and ` Usep ` give `usep`."""
    return re.sub(r"[\W_]+", "", BRACKETED.sub("", normalise(clean_cell(heading[:200]))))


@lru_cache(4_096)
def is_total_label(cell: str) -> bool:
    """Return whether the cell is a label such as `Total` or `Daily average`.

    A leading apostrophe marks a name that only looks like such a label.
    """
    return not cell.startswith("'") and bool(_TOTAL.fullmatch(normalise(clean_cell(cell[:200]))))


def quote_cell(cell: str) -> str:
    """Quote a cell for a message, cut to 60 characters."""
    return repr(clean_cell(cell)[:60])


def count_of(count: int, thing: str) -> str:
    """Return a count with its noun, such as `1 facility` or `2 facilities`."""
    things = re.sub(r"(?<![aeiou])y$", "ie", thing) + "s"
    return f"{count:,} {thing if count == 1 else things}"


def list_names(names: Sequence[str], most: int) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def nearest_name(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """Return the known name most similar to `name`, or None if none is similar enough."""
    by_letters = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), by_letters, 1, likeness)
    return by_letters[near[0]] if near else None


def did_you_mean(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """Return ` (did you mean X?)` for a message about an unknown name, or an empty string."""
    return f" (did you mean {near}?)" if (near := nearest_name(name, known, likeness)) else ""


class Hints(dict[str, str]):
    """Caches `did_you_mean` by name.

    The search is slow, so only `MAX_HINTS` names get a hint.
    """

    def __init__(self, known: Iterable[str]) -> None:
        self._known = known

    def __missing__(self, name: str) -> str:
        return (
            self.setdefault(name, did_you_mean(name, self._known)) if len(self) < MAX_HINTS else ""
        )
