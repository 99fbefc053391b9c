"""Commands that study a market's recorded periods, or case files.

`whatif`, `contingency` and `demand-response` clear periods again with changes. `market-power`
screens the owners of a market's units.
"""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from swem.cli.options import DEFAULT_DATA, DataOption, day_option, with_groups
from swem.cli.output import progress_bar
from swem.cli.reporting import ReportOutput

app = typer.Typer()


@dataclass(frozen=True)
class Selection:
    """The options that choose a study's periods, named like the study functions' parameters."""

    day: Annotated[
        date | None, day_option("--date", "The first day. Default: the latest traded.")
    ] = None
    period: Annotated[
        int | None, typer.Option(min=1, max=48, help="The first period, or the only one.")
    ] = None
    to_day: Annotated[date | None, day_option("--to-date", "The last day.")] = None
    to_period: Annotated[int | None, typer.Option(min=1, max=48, help="The last period.")] = None
    cases: Annotated[
        list[Path] | None,
        typer.Option(
            "--case", metavar="FILE", help="Use this case instead. Repeat for each period."
        ),
    ] = None
    data: DataOption = DEFAULT_DATA


@app.command()
@with_groups
def whatif(
    changes: Annotated[Path, typer.Argument(metavar="FILE", help="The changes, as JSON.")],
    *,
    periods: Selection,
    output: ReportOutput,
) -> None:
    """Run periods again with changes, and compare prices, dispatch and each account's money."""
    from swem.studies.whatif.study import what_if

    with progress_bar("Clearing") as progress:
        found = what_if(changes, **vars(periods), progress=progress)
    output.show(found.report(), ("averages", "facilities", "accounts"))


@app.command()
@with_groups
def contingency(
    settings: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Groups and probabilities, as JSON.")
    ] = None,
    voll: Annotated[
        float | None, typer.Option(metavar="PRICE", help="The value of lost load, in $/MWh.")
    ] = None,
    *,
    periods: Selection,
    output: ReportOutput,
) -> None:
    """Compare the cost of reserve for units that can trip together with the lost load it avoids."""
    from swem.studies.contingency import contingency_study

    with progress_bar("Clearing") as progress:
        found = contingency_study(settings, **vars(periods), voll=voll, progress=progress)
    output.show(found.report(), ("summary", "prices"), max_rows=100)


@app.command("demand-response")
@with_groups
def demand_response(
    changes: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="What-if changes, such as extra bids.")
    ] = None,
    *,
    periods: Selection,
    output: ReportOutput,
) -> None:
    """Clear periods with and without load bids, to find consumers' surplus and providers' pay."""
    from swem.studies.demand_response import demand_response_study

    with progress_bar("Clearing") as progress:
        found = demand_response_study(changes or (), **vars(periods), progress=progress)
    output.show(found.report(), ("providers", "prices"))


@app.command(name="market-power")
@with_groups
def market_power(
    data: DataOption = DEFAULT_DATA,
    day: Annotated[date | None, day_option("--date", "The first day. Default: all.")] = None,
    to_day: Annotated[date | None, day_option("--to-date", "The last day.")] = None,
    *,
    output: ReportOutput,
) -> None:
    """Show each owner's residual supply index, the concentration (HHI) and the mark-up over
    cost.
    """
    from swem.studies import market_power as study

    with progress_bar("Benchmark") as progress:
        found = study.market_power(data, day=day, to_day=to_day, progress=progress)
    report = found.report()
    totals = {"hhi": found.hhi, "markup": found.markup}
    output.show(report, ["owners"], json=lambda: totals | report.records())
