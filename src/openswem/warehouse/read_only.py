"""Refuses SQL that would change anything, wherever in the statement the change hides."""

import re
from itertools import pairwise

import duckdb

from openswem.faults import BadInput

_QUERY_STARTS = {"pivot", "unpivot", "select", "from", "with"}
_EFFECTS = re.compile(
    r"(en|dis)able_\w+|(force_)?checkpoint|\w+_external_resource\w*|\w+_grammar_extension"
    r"|json_execute_serialized_sql"
)
# What may follow the word `query`: a statement in quotes, or the columns of an alias.
_QUERY_TAKES = re.compile(rb"\(\s*(?:'((?:[^']|'')*)'|[\w\s,]+)\s*\)")
_WORD = re.compile(rb'"?(\w+|.)', re.DOTALL)


def check_reads_only(connection: duckdb.DuckDBPyConnection, text: str) -> None:
    kinds = [statement.type.name for statement in connection.extract_statements(text)]
    if len(kinds) != 1:
        raise BadInput(f"give one SQL statement, not {len(kinds)}")
    words = _words(text)
    first = next((word for _, word in words if word != "("), "")
    if first == "explain":  # with ANALYZE, it runs its statement
        check_reads_only(connection, text.encode()[_explained_from(words) :].decode())
        return
    # A PIVOT counts as several statements, as it first creates its headings.
    if kinds[0] != "SELECT" and not (kinds[0] == "MULTI" and first in _QUERY_STARTS):
        raise _refusal(kinds[0])
    for (_, word), (start, following) in pairwise(words):
        if following == "(" and _EFFECTS.fullmatch(word):
            raise _refusal(word)
        if following == "(" and word == "query":
            if not (given := _QUERY_TAKES.match(text.encode(), start)):
                raise _refusal("query() of anything but plain text")
            if given[1]:
                check_reads_only(connection, given[1].decode().replace("''", "'"))
    spaced = " ".join(word for _, word in words)
    if re.search(r"\b(as|materialized)( \()+ copy |\) copy (\(|\w+ (to|from)) ", spaced):
        raise _refusal("COPY")


def _words(text: str) -> list[tuple[int, str]]:
    """The start of each token, and its offset in bytes. Comments are left out."""
    encoded = text.encode()
    return [
        (start, match[1].decode(errors="replace").lower())
        for start, kind in duckdb.tokenize(text)
        if kind.name != "comment" and (match := _WORD.match(encoded, start))
    ]


def _explained_from(words: list[tuple[int, str]]) -> int:
    rest = [word for _, word in words]
    place = 2 if rest[1] in ("analyze", "analyse") else 1
    if rest[place] == "(" and rest[place + 1] in ("analyze", "analyse", "format"):
        place = rest.index(")") + 1
    return words[place][0]


def _refusal(what: str) -> BadInput:
    return BadInput(f"the warehouse is read-only, so {what} is not allowed")
