"""`swem market-power`."""

from datetime import date
from typing import Annotated

import typer

from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption, day_option
from swem.cli.output import progress_bar
from swem.cli.reporting import ReportOutput

app = typer.Typer()


@app.command(name="market-power")
@with_groups
def market_power(
    data: DataOption = DEFAULT_DATA,
    day: Annotated[date | None, day_option("--date", "The first day. Default: all.")] = None,
    to_day: Annotated[date | None, day_option("--to-date", "The last day.")] = None,
    *,
    output: ReportOutput,
) -> None:
    """Show each owner's residual supply index, the HHI, and the mark-up over offers at cost."""
    from swem.studies import market_power as study

    with progress_bar("Benchmark") as progress:
        found = study.market_power(data, day=day, to_day=to_day, progress=progress)
    report = found.report()
    totals = {"hhi": found.hhi, "markup": found.markup}
    output.show(report, ["owners"], json=lambda: totals | report.records())
