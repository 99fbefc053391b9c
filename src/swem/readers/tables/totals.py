"""Removes rows of totals and averages from a table, so that nothing is counted twice.

A total of energy or money is also compared with the sum of the rows above it, because a difference
suggests that rows are missing.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate

from swem.readers.tables import cells
from swem.readers.tables.body import Body, row_text, total_labels
from swem.readers.tables.table import Table
from swem.readers.tables.text import clean_cell, count_of, normalise

MAX_NAMED = 3
_AVERAGE = re.compile(r"\b(?:average|mean)\b")
_ANY = ("", "-", "all", "total")
_MAY_BE_NAME = re.compile(
    r"totals?|sum|average|mean|(?!grand|sub|daily|monthly|overall).* total|total .*"
)
ReadNumber = Callable[[str], Decimal]


def without_totals(table: Table, body: Body, number: ReadNumber) -> Body:
    """Return the body without its rows of totals, and note each on the table."""
    totals = _Totals(table, body, number)
    if not (found := totals.find()):
        return body
    for row in found[:MAX_NAMED]:
        place = table.sheet.place(body.lines[row])
        table.notes.append(f"skipped {place}, which is a total: {row_text(body.rows[row])[:60]!r}")
    if len(found) > MAX_NAMED:
        table.notes.append(f"skipped {count_of(len(found), 'row')} of totals in all")
    totals.note_differences(found)
    dropped = set(found)
    kept = [row for row in range(len(body.rows)) if row not in dropped]
    sections = [replace(s, first=s.first - bisect_left(found, s.first)) for s in body.sections]
    lines, rows = [body.lines[row] for row in kept], [body.rows[row] for row in kept]
    return replace(body, lines=lines, rows=rows, sections=sections)


@dataclass
class _Totals:
    """Finds the rows of totals in a table's body, and compares them with the other rows."""

    table: Table
    body: Body
    number: ReadNumber

    def __post_init__(self) -> None:
        columns = self.table.header.columns.items()
        self.times = [at for at, c in columns if c.kind in ("when", "date")]
        self.labels = [at for at, c in columns if c.kind != "number"]
        self.needed = [at for at, c in columns if c.filled or c.kind == "when"]

    def find(self) -> list[int]:
        """Return the positions of the rows that are totals, with or without a label."""
        rows = self.body.rows
        found: set[int] = set()
        for at in {0, *self.labels}:
            if labels := total_labels({row[at] for row in rows}):
                labelled = {index for index, row in enumerate(rows) if row[at] in labels}
                uncertain = {index for index in labelled if self._may_be_data(rows[index], at)}
                found.update(labelled - uncertain, self._sums_among(uncertain, at))
        last = len(rows) - 1
        unlabelled = last > 1 and any(normalise(rows[last][at]) in _ANY for at in self.needed)
        if unlabelled and self._adds_up(last, [r for r in range(last) if r not in found]):
            found.add(last)
        return sorted(found)

    def _may_be_data(self, row: list[str], label: int) -> bool:
        """Return whether the label could be a name, on a row that is otherwise complete."""
        column = self.table.header.columns.get(label)
        if column and not (
            column.kind is cells.name and _MAY_BE_NAME.fullmatch(normalise(row[label]))
        ):
            return False
        others = [clean_cell(row[at]) for at in self.labels if at != label]
        return all(clean_cell(row[at]) for at in self.needed) and (any(others) or not others)

    def _sums_among(self, candidates: set[int], label: int) -> list[int]:
        """Return all the candidates if most equal the sum of the rows they cover, else none.

        A company may be called Total, so the label alone does not make a complete row a total.
        """
        if not candidates:
            return []
        peers = self._peers(candidates, label)
        sums = [each for each in sorted(candidates) if self._adds_up(each, peers[each])]
        if len(sums) * 2 > len(candidates):
            return sorted(candidates)
        if any(peers.values()) and label in self.labels:
            place = self.table.sheet.place(self.body.lines[min(candidates)])
            name = self.body.rows[min(candidates)][label][:60]
            self.table.notes.append(
                f"{name!r} on {place} is not the sum of the other rows, so it is taken as a name"
            )
        return []

    def _peers(self, candidates: set[int], label: int) -> dict[int, list[int]]:
        """Return the rows that each candidate would sum: those that share its other labels."""
        rows, peers = self.body.rows, {}
        groups: dict[tuple[int, ...], dict[tuple[str, ...], list[int]]] = {}
        for total in candidates:
            named = tuple(
                at for at in self.labels if at != label and normalise(rows[total][at]) not in _ANY
            )
            if named not in groups:
                groups[named] = defaultdict(list)
                for index in (each for each in range(len(rows)) if each not in candidates):
                    groups[named][tuple(rows[index][at] for at in named)].append(index)
            peers[total] = groups[named][tuple(rows[total][at] for at in named)]
        return peers

    def _adds_up(self, total: int, rows: list[int]) -> bool:
        averaged = _AVERAGE.search(normalise(row_text(self.body.rows[total])))
        for at in self.table.header.amounts:
            if (stated := self._value(total, at)) and rows:
                summed = sum(self._value(row, at) or 0 for row in rows)
                if _agrees(stated, Decimal(summed) / (len(rows) if averaged else 1), len(rows)):
                    return True
        return False

    def note_differences(self, totals: list[int]) -> None:
        """Note a total that matches neither the rows since the previous total nor all the rows."""
        header, dropped, count = self.table.header, set(totals), len(self.body.rows)
        for at, column in header.columns.items():
            if column.unit not in ("MWh", "$") or len(self.body.sections) > 2:
                continue
            values = (0 if row in dropped else self._value(row, at) or 0 for row in range(count))
            sums = [Decimal(0), *map(Decimal, accumulate(values))]
            for before, row in zip([-1, *totals], totals, strict=False):
                text = normalise(row_text(self.body.rows[row]))
                timed = self.times and all(self.body.rows[row][t][:1].isdigit() for t in self.times)
                if timed or _AVERAGE.search(text):
                    continue
                stated, covered = self._value(row, at), (sums[row] - sums[before + 1], sums[-1])
                if stated is not None and not any(_agrees(stated, s, count) for s in covered):
                    self.table.notes.append(
                        f"the total on {self.table.sheet.place(self.body.lines[row])} is {stated},"
                        f" but the rows above it sum to {covered[0] or covered[1]}: check whether"
                        " rows are missing"
                    )
                    break

    def _value(self, row: int, at: int) -> Decimal | None:
        try:
            return self.number(clean_cell(self.body.rows[row][at]))
        except ValueError:
            return None


def _agrees(stated: Decimal, summed: Decimal, rows: int) -> bool:
    """Return whether a total matches a sum, allowing for the rounding of each row, up to 0.1%."""
    last_place = Decimal(1).scaleb(int(stated.as_tuple().exponent))
    return abs(stated - summed) <= min(last_place * (rows + 1) / 2, abs(stated) / 1000)
