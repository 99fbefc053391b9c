"""`swem run`: operate the market."""

import signal
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from swem.cli.options import DEFAULT_DATA, DataOption, KafkaOption, moment_option
from swem.cli.output import print_note

app = typer.Typer()


@app.command()
def run(
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="Simulate time, N times as fast; inf is flat out."),
    ] = None,
    start: Annotated[
        datetime | None, moment_option("--from", "Simulate time from here, if it is still to come.")
    ] = None,
    until: Annotated[datetime | None, moment_option("--until", "Stop at this time.")] = None,
    catch_up: Annotated[
        bool, typer.Option("--catch-up", help="From over a day behind, trade up to the wall clock.")
    ] = False,
    heartbeat: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Touched while it runs, for health checks.")
    ] = None,
    leave_wall_clock: Annotated[
        bool,
        typer.Option("--leave-wall-clock", help="Simulate a live market past the present."),
    ] = False,
) -> None:
    """Operate the market: tick its clock, clear its runs and keep its warehouse up to date.

    It also sends an opened folder's data as it falls due, and makes the built-in bidders' offers.
    Exits 1 if a real-time run or a re-run has failed.
    """
    from swem.operating.market_clock import ClockConfig, operate
    from swem.simulating.running.traders import LiveFeeder

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        pace = ClockConfig(speed, start, until, catch_up, leave_wall_clock)
        operate(data, kafka, pace, print_note, heartbeat, LiveFeeder(data, print_note))
    finally:
        signal.signal(signal.SIGTERM, previous)
