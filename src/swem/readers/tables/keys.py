"""Rows that share a key. An exact repeat is read once; of two that differ, neither is chosen."""

from collections.abc import Hashable

from swem.readers.tables.table import Table
from swem.readers.tables.text import plain, quoted

TWO_METERS = "if they are two meters, name each in a column `meter`"


def without_repeats(table: Table, starts: list[int | None] | None) -> list[int]:
    """The rows to keep. `starts` are those of a timed table's intervals."""
    layout, written, columns = table.layout, table.written, table.columns
    rows = [row for row in range(len(table.lines)) if starts is None or starts[row] is not None]
    names = [name for name in layout.key or () if name in columns]
    parts = [columns[name] for name in names] + ([starts] if starts is not None else [])
    if layout.key is None or not parts:
        return rows
    keys: list[Hashable] = list(zip(*parts, strict=True))
    if len(set(keys)) == len(keys):
        return rows
    keyless = {line for line, refused in table.faulty.items() if refused.intersection(names)}
    may_be_two_meters = layout.additive and "meter" not in columns
    firsts: dict[Hashable, int] = {}
    kept, repeats = [], {}
    for row in rows:
        line = table.lines[row]
        first = row if line in keyless else firsts.setdefault(keys[row], row)
        differing = ["other values" for each in columns.values() if each[row] != each[first]]
        differing += [
            f"another {quoted(table.header.cells[at])}"
            for at, cells in written.unused.items()
            if plain(cells[row]) != plain(cells[first])
        ]
        if first == row:
            kept.append(row)
        elif differing:
            same = [*(["trading_date", "period"] if starts else []), *names]
            fault = f"has the same {', '.join(same)} as {table.place_of(first)}, but {differing[0]}"
            table.refuse(line, f"{fault}; {TWO_METERS}" if may_be_two_meters else fault)
        else:
            repeats[row] = first
    if repeats:
        lines = {table.lines[row] for row in repeats}
        table.notes.append(
            f"rows that repeat another exactly were read once: {len(lines):,}; "
            f"the first is {table.sheet.place(min(lines))}"
        )
    if repeats and may_be_two_meters:
        _refuse_twins(table, names, kept, repeats)
    return kept


def _refuse_twins(table: Table, names: list[str], kept: list[int], repeats: dict[int, int]) -> None:
    """Rows that stand once show that there is one meter. With none, a repeat could be a second."""
    columns = table.columns
    amounts = [columns[c.name] for c in table.layout.columns if c.unit and c.name in columns]

    def series(row: int) -> tuple[object, ...]:
        return tuple(columns[name][row] for name in names)

    settled = set(map(series, set(kept) - set(repeats.values())))
    for row, first in repeats.items():
        if series(row) not in settled and any(each[row] for each in amounts):
            settled.add(series(row))
            fault = f"repeats {table.place_of(first)}, and each of these readings stands twice"
            table.refuse(table.lines[row], f"{fault}: remove the copies or, {TWO_METERS}")
