"""`swem tpc`, `stack`, `backcast` and `trip`: questions put to EMC's published files."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from openswem.market.price_cap import MINIMUM_PERIODS, WINDOW_PERIODS
from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption, day_option
from swem.cli.output import progress_bar
from swem.cli.reporting import ReportOutput
from swem.readers.tables import Spelling

app = typer.Typer()

FilesOrImported = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE]...", help="Files, folders or zips. Default: those imported."),
]


@app.command()
@with_groups
def tpc(
    files: FilesOrImported = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="PRICE", help="What if this were the MAPT?")
    ] = None,
    cap: Annotated[
        float | None, typer.Option(metavar="PRICE", help="The cap, if not the threshold.")
    ] = None,
    window: Annotated[
        int, typer.Option(metavar="PERIODS", help="The length of the moving average.")
    ] = WINDOW_PERIODS,
    minimum: Annotated[
        int, typer.Option(metavar="PERIODS", help="The least time that the cap lasts.")
    ] = MINIMUM_PERIODS,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Replay the temporary price cap on EMC's USEP files."""
    from swem.studies.price_cap_replay import replay_price_cap

    with progress_bar("Replaying") as progress:
        replay = replay_price_cap(
            files,
            data=data,
            threshold=threshold,
            cap=cap,
            window=window,
            minimum=minimum,
            spelling=spelling,
            progress=progress,
        )
    flags = replay.periods.select("trading_date", "period", "map", "tpc_active")
    output.show(
        replay.report(),
        ("episodes", "disagreements"),
        most_rows=20,
        json=flags.rename({"trading_date": "date"}).to_dicts,
        notes=(*replay.notes, *replay.read),
    )


@app.command()
@with_groups
def stack(
    files: FilesOrImported = None,
    demand: Annotated[
        float | None, typer.Option(metavar="MW", help="Default: each period's published demand.")
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option("--date", formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Only this day."),
    ] = None,
    period: Annotated[int | None, typer.Option(min=1, max=48, help="Only this period.")] = None,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Clear EMC's published offer stacks on one bus, without network or reserve.

    Add the USEP file of the same days, or import it, for the published demand and price.
    """
    from swem.studies.stack_clearing import CAVEAT, clear_stack

    cleared = clear_stack(
        files,
        demand_mw=demand,
        data=data,
        day=day.date() if day else None,
        period=period,
        spelling=spelling,
    )
    notes = CAVEAT, *cleared.notes, *cleared.read
    output.show(cleared.report(), ("periods",), json=cleared.periods.to_dicts, notes=notes)


@app.command()
@with_groups
def backcast(
    files: FilesOrImported = None,
    demand: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A demand forecast (date, period, MW) to predict from."),
    ] = None,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Model USEP from published demand, each day on offer curves fitted to earlier days.

    Offer stacks among the files are used for their periods. It foresees no spike.
    """
    from swem.studies.backcast import backcast as model

    found = model(files, demand=demand, data=data, spelling=spelling)
    periods = found.periods.rename({"trading_date": "date"})
    output.show(found.report(), ("errors", "predicted"), most_rows=96, json=periods.to_dicts)


@app.command()
@with_groups
def trip(
    day: Annotated[date, day_option("--date", "The trading day of the trip.")],
    period: Annotated[int, typer.Option(min=1, max=48, help="The period in which the unit trips.")],
    mw: Annotated[float, typer.Option(metavar="N", help="The output that is lost.")],
    files: FilesOrImported = None,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Estimate how USEP moves after a unit trips, and with the same MW on planned outage.

    Give EMC's USEP files for that day and the week before it.
    """
    from swem.studies.calibration import calibrate_market

    report = calibrate_market(files, spelling, data=data).trip_report(day, period, mw)
    output.show(report, ("trip",))
