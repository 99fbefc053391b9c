"""Options that several commands share."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from swem.operating import DEFAULT_DATA as DEFAULT_DATA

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
        help="How to clear: the fast path, or the plain program through PuLP and HiGHS or NAME.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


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
PeriodOption = Annotated[int, typer.Option("--period", min=1, max=48, help="From 1 to 48.")]
