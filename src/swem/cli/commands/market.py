"""Commands that run a market's clock and look at its offers.

They are `run`, `offers`, `missing-offers` and `export-case`.
"""

import signal
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from swem.cli.options import (
    DEFAULT_DATA,
    DataOption,
    DayOption,
    JsonOption,
    KafkaOption,
    PeriodOption,
    moment_option,
)
from swem.cli.output import print_json, print_note, print_table, print_text

app = typer.Typer()
AtOption = Annotated[datetime | None, moment_option("--at", "As of this Singapore time.")]


@app.command()
def run(
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="Simulate time N times as fast; inf for no waiting."),
    ] = None,
    start: Annotated[
        datetime | None, moment_option("--from", "Simulate from this time, unless it has passed.")
    ] = None,
    until: Annotated[datetime | None, moment_option("--until", "Stop at this time.")] = None,
    catch_up: Annotated[
        bool, typer.Option("--catch-up", help="Trade the missed periods, if over a day behind.")
    ] = False,
    heartbeat: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A file to touch while the clock is healthy."),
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
        config = ClockConfig(speed, start, until, catch_up, leave_wall_clock)
        operate(data, kafka, config, print_note, heartbeat, LiveFeeder(data, print_note))
    finally:
        signal.signal(signal.SIGTERM, previous)


@app.command()
def offers(
    day: DayOption,
    period: PeriodOption,
    at: AtOption = None,
    facility: Annotated[str | None, typer.Option(help="Show only this facility's offers.")] = None,
    data: DataOption = DEFAULT_DATA,
    as_json: JsonOption = False,
) -> None:
    """Show the valid offers and bids for a period, as its run saw them or at any moment."""
    from swem.operating.history import valid_offers

    found = [
        each for each in valid_offers(day, period, data, at=at) if facility in (None, each.facility)
    ]
    if as_json:
        print_json(found)
        return
    rows = [
        (
            each.facility,
            each.service,
            each.kind,
            ", ".join(f"{p.mw} at {p.price}" for p in each.pairs),
        )
        for each in found
    ]
    print_table(f"{day} period {period}", ["Facility", "Service", "Kind", "MW at $/MWh"], rows)


@app.command()
def missing_offers(
    at: AtOption = None, data: DataOption = DEFAULT_DATA, as_json: JsonOption = False
) -> None:
    """List the standing offers and bids that facilities must have but lack."""
    from swem.operating import history

    gaps = history.missing_offers(data, at=at)
    if as_json:
        print_json(gaps)
    elif not gaps:
        print_text("Every facility has all its standing offers.")
    else:
        rows = [
            (
                *(gap.participant, gap.facility, gap.service, gap.weekday),
                "all" if len(gap.periods) == 48 else " ".join(map(str, gap.periods)),
                gap.clause,
            )
            for gap in gaps
        ]
        print_table(None, ["Participant", "Facility", "Service", "Day", "Periods", "Clause"], rows)


@app.command()
def export_case(
    day: DayOption,
    period: PeriodOption,
    run: Annotated[
        str | None, typer.Option(help="A run's id. By default, the run behind the prices in force.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="The file to write. Default: print the case."),
    ] = None,
    data: DataOption = DEFAULT_DATA,
) -> None:
    """Write the exact case that a run cleared, for `swem clear` and `swem explain`."""
    import msgspec

    from swem.operating import history

    case = history.export_case(day, period, data, run=run)
    if out is None:
        print_json(case)
    else:
        out.write_bytes(msgspec.json.format(msgspec.json.encode(case), indent=2) + b"\n")
        print_note(f"Wrote {out}")
