"""Rows of totals: set aside, so that nothing counts twice, and checked against the other rows."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate

from swem.readers.tables import cells
from swem.readers.tables.body import Body, total_labels, words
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
    totals = _Totals(table, body, number)
    if not (found := totals.find()):
        return body
    for row in found[:MAX_NAMED]:
        place = table.sheet.place(body.lines[row])
        table.notes.append(f"passed over {place}, a total: {words(body.rows[row])[:60]!r}")
    if len(found) > MAX_NAMED:
        table.notes.append(f"passed over {count_of(len(found), 'row')} of totals in all")
    totals.note_differences(found)
    dropped = set(found)
    kept = [row for row in range(len(body.rows)) if row not in dropped]
    sections = [replace(s, first=s.first - bisect_left(found, s.first)) for s in body.sections]
    lines, rows = [body.lines[row] for row in kept], [body.rows[row] for row in kept]
    return replace(body, lines=lines, rows=rows, sections=sections)


@dataclass
class _Totals:
    table: Table
    body: Body
    number: ReadNumber

    def __post_init__(self) -> None:
        columns = self.table.header.columns.items()
        self.times = [at for at, c in columns if c.kind in ("when", "date")]
        self.labels = [at for at, c in columns if c.kind != "number"]
        self.needed = [at for at, c in columns if c.filled or c.kind == "when"]

    def find(self) -> list[int]:
        rows = self.body.rows
        found: set[int] = set()
        for at in {0, *self.labels}:
            if labels := total_labels({row[at] for row in rows}):
                labelled = {index for index, row in enumerate(rows) if row[at] in labels}
                doubtful = {index for index in labelled if self._may_be_data(rows[index], at)}
                found.update(labelled - doubtful, self._sums_among(doubtful, at))
        last = len(rows) - 1
        unlabelled = last > 1 and any(normalise(rows[last][at]) in _ANY for at in self.needed)
        if unlabelled and self._adds_up(last, [r for r in range(last) if r not in found]):
            found.add(last)
        return sorted(found)

    def _may_be_data(self, row: list[str], label: int) -> bool:
        """Whether the word could be a name, on a row that says all that a row of data does."""
        column = self.table.header.columns.get(label)
        if column and not (
            column.kind is cells.name and _MAY_BE_NAME.fullmatch(normalise(row[label]))
        ):
            return False
        others = [clean_cell(row[at]) for at in self.labels if at != label]
        return all(clean_cell(row[at]) for at in self.needed) and (any(others) or not others)

    def _sums_among(self, candidates: set[int], label: int) -> list[int]:
        """A company may be called Total, so a whole row is a total only if the others sum to it."""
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
        """The rows that each would be the total of: those that share whatever else it names."""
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
        averaged = _AVERAGE.search(normalise(words(self.body.rows[total])))
        for at in self.table.header.amounts:
            if (stated := self._value(total, at)) and rows:
                summed = sum(self._value(row, at) or 0 for row in rows)
                if _agrees(stated, Decimal(summed) / (len(rows) if averaged else 1), len(rows)):
                    return True
        return False

    def note_differences(self, totals: list[int]) -> None:
        """A total covers the rows since the last one, or all. If neither, rows may be lost."""
        header, dropped, count = self.table.header, set(totals), len(self.body.rows)
        for at, column in header.columns.items():
            if column.unit not in ("MWh", "$") or len(self.body.sections) > 2:
                continue
            values = (0 if row in dropped else self._value(row, at) or 0 for row in range(count))
            sums = [Decimal(0), *map(Decimal, accumulate(values))]
            for before, row in zip([-1, *totals], totals, strict=False):
                text = normalise(words(self.body.rows[row]))
                timed = self.times and all(self.body.rows[row][t][:1].isdigit() for t in self.times)
                if timed or _AVERAGE.search(text):
                    continue
                stated, covered = self._value(row, at), (sums[row] - sums[before + 1], sums[-1])
                if stated is not None and not any(_agrees(stated, s, count) for s in covered):
                    self.table.notes.append(
                        f"the total on {self.table.sheet.place(self.body.lines[row])} is {stated}, "
                        f"but the rows above it sum to {covered[0] or covered[1]}: are some lost?"
                    )
                    break

    def _value(self, row: int, at: int) -> Decimal | None:
        try:
            return self.number(clean_cell(self.body.rows[row][at]))
        except ValueError:
            return None


def _agrees(stated: Decimal, summed: Decimal, rows: int) -> bool:
    """Within what rounding each row could do, and never beyond a thousandth."""
    last_place = Decimal(1).scaleb(int(stated.as_tuple().exponent))
    return abs(stated - summed) <= min(last_place * (rows + 1) / 2, abs(stated) / 1000)
