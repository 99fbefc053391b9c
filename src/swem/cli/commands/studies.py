"""`swem whatif`, `swem contingency` and `swem demand-response`: clear periods again, changed."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, day_option
from swem.cli.output import print_json, print_note, progress_bar
from swem.cli.reporting import CsvOption, HtmlOption, print_report, save_report
from swem.reports import Report

app = typer.Typer()

Day = Annotated[date | None, day_option("--date", "The first day. Default: the latest traded.")]
ToDay = Annotated[date | None, day_option("--to-date", "The last day.")]
Number = Annotated[
    int | None, typer.Option("--period", min=1, max=48, help="The first period, or the only one.")
]
ToNumber = Annotated[
    int | None, typer.Option("--to-period", min=1, max=48, help="The last period.")
]
CaseFiles = Annotated[
    list[Path] | None,
    typer.Option("--case", metavar="FILE", help="In place of the market; repeat for each period."),
]


@app.command()
def whatif(
    changes: Annotated[Path, typer.Argument(metavar="FILE", help="The changes, as JSON.")],
    day: Day = None,
    period: Number = None,
    to_day: ToDay = None,
    to_period: ToNumber = None,
    cases: CaseFiles = None,
    data: DataOption = DEFAULT_DATA,
    json: JsonOption = False,
    csv: CsvOption = None,
    html: HtmlOption = None,
) -> None:
    """Run periods again with changes, and compare prices, dispatch and each account's money."""
    from swem.studies.whatif import what_if

    report = _run(what_if, changes, cases, data, day, period, to_day, to_period)
    _show(report, ("averages", "facilities", "accounts"), json, csv, html)


@app.command()
def contingency(
    settings: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Groups and probabilities, as JSON.")
    ] = None,
    voll: Annotated[
        float | None, typer.Option(metavar="PRICE", help="The value of lost load, in $/MWh.")
    ] = None,
    day: Day = None,
    period: Number = None,
    to_day: ToDay = None,
    to_period: ToNumber = None,
    cases: CaseFiles = None,
    data: DataOption = DEFAULT_DATA,
    json: JsonOption = False,
    csv: CsvOption = None,
    html: HtmlOption = None,
) -> None:
    """Weigh the cost of reserve for units that can trip together against the load it saves."""
    from swem.studies.contingency import contingency_study

    report = _run(
        contingency_study, settings, cases, data, day, period, to_day, to_period, voll=voll
    )
    _show(report, ("summary", "prices"), json, csv, html)


@app.command("demand-response")
def demand_response(
    changes: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="What-if changes, such as more bids.")
    ] = None,
    day: Day = None,
    period: Number = None,
    to_day: ToDay = None,
    to_period: ToNumber = None,
    cases: CaseFiles = None,
    data: DataOption = DEFAULT_DATA,
    json: JsonOption = False,
    csv: CsvOption = None,
    html: HtmlOption = None,
) -> None:
    """Clear periods with and without load bids: consumers' surplus and providers' payments."""
    from swem.studies.demand_response import demand_response_study

    report = _run(demand_response_study, changes or (), cases, data, day, period, to_day, to_period)
    _show(report, ("providers", "prices"), json, csv, html)


def _run(
    study: Callable[..., Any],
    file: object,
    cases: list[Path] | None,
    data: Path,
    day: date | None,
    period: int | None,
    to_day: date | None,
    to_period: int | None,
    **options: object,
) -> Report:
    with progress_bar("Clearing") as progress:
        report: Report = study(
            file,
            cases=cases or None,
            data=data,
            day=day,
            period=period,
            to_day=to_day,
            to_period=to_period,
            progress=progress,
            **options,
        ).report()
    return report


def _show(
    report: Report, printed: tuple[str, ...], json: bool, csv: Path | None, html: Path | None
) -> None:
    save_report(report, csv, html)  # first, in case whatever reads the output stops early
    if json:
        print_note("\n".join(report.summary))
        print_json({table.name: table.frame.to_dicts() for table in report.tables})
    else:
        print_report(report, printed)
