"""Options that go together, and reach a command as one object."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from swem.readers.tables.options import DateOrder, DecimalMark, IntervalEdge, Spelling

_PANEL = "Only if the file leaves it open"


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=_PANEL)


_SPELLING = {
    "date_order": Annotated[DateOrder | None, _option(help="How to read 01/02/2024.")],
    "decimal_mark": Annotated[DecimalMark | None, _option(help="How to read 1,234 and 1.234.")],
    "encoding": Annotated[str | None, _option(metavar="NAME", help="A code page, such as gbk.")],
    "unit": Annotated[
        str | None,
        _option("--unit", metavar="UNIT", help="Of amounts that state none, such as kWh."),
    ],
    "interval": Annotated[
        int | None,
        _option(metavar="MINUTES", help="What a row covers. An hour is spread over its halves."),
    ],
    "timestamps": Annotated[
        IntervalEdge | None, _option(help="Which end of its interval a time marks.")
    ],
    "time_zone": Annotated[
        str | None, _option(metavar="ZONE", help="Of times that state none. Default: Singapore.")
    ],
    "first_period": Annotated[
        int | None, _option(metavar="0|1", help="The number of a day's first interval.")
    ],
    "ignore_columns": Annotated[
        list[str] | None,
        _option("--ignore-column", metavar="HEADING", help="Pass over it. May be repeated."),
    ],
}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Turns each parameter whose type is a dataclass into an option for each of its fields."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: each.annotation
        for name, each in parameters.items()
        if isinstance(each.annotation, type) and is_dataclass(each.annotation)
    }

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            given = {each.name: arguments.pop(each.name, None) for each in fields(group)}
            if "inputs" in given:
                given["inputs"] = _paths_in(arguments)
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


def _paths_in(arguments: dict[str, Any]) -> list[Path]:
    values = (value for name, value in arguments.items() if name != "data")
    listed = (each for value in values for each in (value if isinstance(value, list) else [value]))
    return [each for each in listed if isinstance(each, Path)]


def _options_of(group: Any) -> list[inspect.Parameter]:
    """`Spelling` knows nothing of flags. Any other group declares its own."""
    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    if group is Spelling:
        return [keyword(name, annotation=each, default=None) for name, each in _SPELLING.items()]
    declared = (each for each in fields(group) if each.name != "inputs")
    return [keyword(each.name, annotation=each.type, default=each.default) for each in declared]
