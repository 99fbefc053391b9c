"""The options of every command that reads a table."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from swem.readers.tables.spelling import DateOrder, DecimalMark, Marks, Spelling

AS_WRITTEN = Spelling()
_PANEL = "Only if the file leaves it open"


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=_PANEL)


_OPTIONS = {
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
    "timestamps": Annotated[Marks | None, _option(help="Which end of its interval a time marks.")],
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


def with_spelling(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's `spelling` parameter into an option for each field of `Spelling`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _OPTIONS}
        spelling = Spelling(**{name: each for name, each in given.items() if each is not None})
        command(**arguments, spelling=spelling)

    signature = inspect.signature(command, eval_str=True)
    own = [each for name, each in signature.parameters.items() if name != "spelling"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _OPTIONS.items()
    ]
    run.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return run
