"""`swem battery`: what a battery would have earned at EMC's prices."""

from datetime import date
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.commands.emc_studies import FilesOrImported
from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption, day_option
from swem.cli.output import progress_bar
from swem.cli.reporting import ReportOutput
from swem.readers.tables import Spelling

app = typer.Typer()


@app.command()
@with_groups
def battery(
    mw: Annotated[list[str], typer.Option(metavar="N[,N...]", help="Power, each way.")],
    efficiency: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the round trip, such as 0.88.")
    ],
    files: FilesOrImported = None,
    mwh: Annotated[
        list[str] | None, typer.Option(metavar="N[,N...]", help="What can be stored.")
    ] = None,
    hours: Annotated[
        list[str] | None,
        typer.Option(metavar="N[,N...]", help="In place of --mwh: hours at full power."),
    ] = None,
    cycles_per_day: Annotated[
        float | None, typer.Option(metavar="N", help="The most full cycles in a trading day.")
    ] = None,
    wear_cost: Annotated[
        float, typer.Option(metavar="PRICE", help="In $ for each MWh discharged.")
    ] = 0.0,
    reserve_group: Annotated[
        str, typer.Option(metavar="A-E", help="The provider group whose reserve price it is paid.")
    ] = "A",
    regulation_requirement: Annotated[
        float | None, typer.Option(metavar="MW", help="What the market buys. Default: 117.")
    ] = None,
    primary_requirement: Annotated[
        float | None, typer.Option(metavar="MW", help="Of primary reserve. Default: 181.")
    ] = None,
    contingency_requirement: Annotated[
        float | None, typer.Option(metavar="MW", help="Of contingency reserve. Default: 592.")
    ] = None,
    slope: Annotated[
        float, typer.Option(metavar="FACTOR", help="Scales how far the battery moves prices.")
    ] = 1.0,
    service_slope: Annotated[
        float | None,
        typer.Option(
            metavar="FACTOR", help="The same for reserve and regulation. Default: --slope."
        ),
    ] = None,
    week: Annotated[
        date | None, day_option("--week", "The first day of the week plotted. Default: the best.")
    ] = None,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Value a battery on EMC's USEP files: with foresight, from forecasts, and in the market.

    Add MRP and MFP files to sell reserve and regulation too. Several sizes give a table.
    """
    from swem.studies.battery import value_battery
    from swem.studies.battery.asset import REQUIREMENTS_MW

    if bool(mwh) == bool(hours):
        raise BadInput("give either --mwh or --hours")
    given = regulation_requirement, primary_requirement, contingency_requirement
    regulation_mw, primary_mw, contingency_mw = (
        usual if own is None else own for own, usual in zip(given, REQUIREMENTS_MW, strict=True)
    )
    with progress_bar("Valuing") as progress:
        found = value_battery(
            files,
            mw=_sizes("--mw", mw),
            mwh=_sizes("--mwh", mwh) if mwh else None,
            hours=_sizes("--hours", hours) if hours else None,
            efficiency=efficiency,
            cycles_per_day=cycles_per_day,
            wear_cost=wear_cost,
            reserve_group=reserve_group,
            regulation_requirement_mw=regulation_mw,
            primary_requirement_mw=primary_mw,
            contingency_requirement_mw=contingency_mw,
            slope=slope,
            service_slope=service_slope,
            data=data,
            spelling=spelling,
            progress=progress,
        )

    def as_json() -> dict[str, object]:
        names = "sizes", "per_mw", "totals", "months"
        tables = {name: getattr(found, name).to_dicts() for name in names}
        return {"revenue": found.revenue, **tables, "notes": found.caveats}

    printed = ("sizes", "per_mw", "totals") if found.sizes.height > 1 else ("months", "totals")
    notes = *found.caveats, *found.read
    output.show(found.report(week), printed, most_rows=75, json=as_json, notes=notes)


def _sizes(flag: str, lists: list[str]) -> list[float]:
    """A comma parts sizes, so one before a zero, as in 1,000 or 0,5, is a slip."""
    sizes: list[float] = []
    for text in lists:
        try:
            parts = [part.strip() for part in text.split(",")]
            if len(parts) > 1 and any(part[:1] == "0" and "." not in part for part in parts):
                raise ValueError
            sizes += map(float, parts)
        except ValueError:
            raise BadInput(
                f"{flag}: {text!r} is not a size or a list of sizes, such as 2.5 or 500,1000"
            ) from None
    return sizes
