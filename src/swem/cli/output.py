"""Print text, tables, JSON and progress bars for the commands.

Results go to standard output, and notes and progress go to standard error. Control characters in
users' text are escaped, so that they cannot affect the terminal.
"""

import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

import msgspec
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_JSON = msgspec.json.Encoder(decimal_format="number")
_UNWRAPPED_WIDTH = 100_000


def printable(text: str) -> str:
    """Escape the terminal control characters in a text."""
    return _CONTROL_CHARACTERS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def shell_word(value: object) -> str:
    """Quote a value for a command that the user may paste into a shell."""
    return shlex.quote(str(value))


def print_json(value: object) -> None:
    print(msgspec.json.format(_JSON.encode(value), indent=2).decode())


def print_text(text: str = "") -> None:
    print("\n".join(printable(line) for line in text.split("\n")))


def print_note(text: str) -> None:
    """Print a line to standard error."""
    print(printable(text), file=sys.stderr)


def print_table(
    title: str | None, columns: Sequence[str], rows: Iterable[Sequence[object]], decimals: int = 2
) -> None:
    """Print a table with right-aligned numbers. No cell is truncated, and None is shown as `-`."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, column in enumerate(columns):
        numeric = any(_is_number(row[index]) for row in rows)
        table.add_column(printable(column), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(value, decimals) for value in row))
    console = _console()
    if title:
        console.print(printable(title), style="bold")
    console.print(table)
    console.print()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Show a progress bar, and yield a function to call with the steps done and the total."""
    columns = TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn()
    console = Console(stderr=True)
    with Progress(*columns, TimeElapsedColumn(), console=console, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _console() -> Console:
    width = None if sys.stdout.isatty() else _UNWRAPPED_WIDTH
    return Console(markup=False, emoji=False, highlight=False, width=width)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _cell(value: object, decimals: int) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:z,.{decimals}f}"
    if isinstance(value, Decimal):
        return f"{value:z,f}"
    return printable(str(value))
