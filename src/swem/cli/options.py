"""Options that several commands share, and groups of options that arrive as one object.

`with_groups` lets a command take a dataclass, such as the options for reading a file or for writing
a report, and turns each of its fields into a flag.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from swem.operating import DEFAULT_DATA as DEFAULT_DATA
from swem.readers.tables.options import DateOrder, DecimalMark, IntervalEdge, ReadOptions

DataOption = Annotated[
    Path,
    typer.Option(
        "--data",
        envvar="SWEM_DATA",
        metavar="DIR",
        file_okay=False,
        help="The market's data directory.",
    ),
]
KafkaOption = Annotated[
    str | None,
    typer.Option(
        "--kafka",
        envvar="SWEM_KAFKA",
        metavar="HOST:PORT|local",
        help="Use Apache Kafka: a broker's address, or 'local' to start one.",
    ),
]
SolverOption = Annotated[
    str | None,
    typer.Option(
        "--solver",
        envvar="SWEM_SOLVER",
        metavar="fast|pulp|pulp:NAME",
        show_default="fast",
        help="Clear by the fast path, or through PuLP with HiGHS or with the solver NAME.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
PeriodOption = Annotated[int, typer.Option("--period", min=1, max=48, help="The half-hour period.")]
_PANEL = "Only if the file is ambiguous"


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date written YYYY-MM-DD") from None
    if not 2001 <= day.year <= 2198:
        raise typer.BadParameter(f"{day} is outside the years 2001 to 2198")
    return day


def day_option(name: str, help: str) -> Any:
    return typer.Option(name, parser=parse_day, metavar="YYYY-MM-DD", help=help)


def _parse_moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not written YYYY-MM-DD HH:MM") from None


def moment_option(name: str, help: str) -> Any:
    return typer.Option(name, parser=_parse_moment, metavar="'YYYY-MM-DD HH:MM'", help=help)


DayOption = Annotated[date, day_option("--date", "The trading day.")]


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=_PANEL)


_SPELLING = {
    "date_order": Annotated[DateOrder | None, _option(help="How to read 01/02/2024.")],
    "decimal_mark": Annotated[DecimalMark | None, _option(help="How to read 1,234 and 1.234.")],
    "encoding": Annotated[str | None, _option(metavar="NAME", help="A code page, such as gbk.")],
    "unit": Annotated[
        str | None,
        _option("--unit", metavar="UNIT", help="The unit, such as kWh, if the file gives none."),
    ],
    "interval": Annotated[
        int | None,
        _option(metavar="MINUTES", help="The length of a row. An hour is split into two periods."),
    ],
    "timestamps": Annotated[
        IntervalEdge | None, _option(help="Whether a time starts or ends its interval.")
    ],
    "time_zone": Annotated[
        str | None,
        _option(metavar="ZONE", help="The zone of times without one. Default: Singapore."),
    ],
    "first_period": Annotated[
        int | None, _option(metavar="0|1", help="The number of a day's first interval.")
    ],
    "ignore_columns": Annotated[
        list[str] | None,
        _option("--ignore-column", metavar="HEADING", help="Ignore this column. May be repeated."),
    ],
}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each of a command's dataclass parameters into one option for each field.

    A field named `inputs` is not an option. It receives every path that the command was given,
    apart from the data directory and the group's own paths.
    """
    parameters = inspect.signature(command).parameters
    groups = {
        name: each.annotation
        for name, each in parameters.items()
        if isinstance(each.annotation, type) and is_dataclass(each.annotation)
    }

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flat_arguments = dict(arguments)
        for name, group in groups.items():
            given = {each.name: arguments.pop(each.name, None) for each in fields(group)}
            if "inputs" in given:
                given["inputs"] = _paths_in(flat_arguments, excluded={"data", *given})
            arguments[name] = group(**{k: v for k, v in given.items() if v is not None})
        command(**arguments)

    flat = [
        option
        for name, each in parameters.items()
        for option in (_options_of(groups[name]) if name in groups else [each])
    ]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


def _paths_in(arguments: dict[str, Any], excluded: set[str]) -> list[Path]:
    values = (value for name, value in arguments.items() if name not in excluded)
    listed = (each for value in values for each in (value if isinstance(value, list) else [value]))
    return [each for each in listed if isinstance(each, Path)]


def _options_of(group: Any) -> list[inspect.Parameter]:
    """Return a group's options. Those for reading files are declared here, not on their class."""
    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    if group is ReadOptions:
        return [keyword(name, annotation=each, default=None) for name, each in _SPELLING.items()]
    declared = (each for each in fields(group) if each.name != "inputs")
    return [keyword(each.name, annotation=each.type, default=each.default) for each in declared]
