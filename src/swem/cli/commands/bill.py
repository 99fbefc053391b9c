"""`swem bill`: a consumer's readings at the wholesale price."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption
from swem.cli.reporting import ReportOutput
from swem.readers.tables import Spelling

app = typer.Typer()


def _text_option(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help)


@app.command()
@with_groups
def bill(
    meters: Annotated[
        Path, typer.Argument(metavar="METERS", help="Readings: CSV, Excel, a folder or a zip.")
    ],
    prices: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PRICES]...", help="WEP or USEP files. Default: those imported."),
    ] = None,
    tariff: Annotated[
        str | None, _text_option("PRICE", "Compare with it: $/MWh, or such as '29.9 cents/kWh'.")
    ] = None,
    off_peak: Annotated[
        str | None, _text_option("PRICE", "With this, --tariff is the peak price.")
    ] = None,
    peak_hours: Annotated[str | None, _text_option("HOURS", "Default: 07:00-23:00.")] = None,
    peak_days: Annotated[str | None, _text_option("DAYS", "Such as mon-fri. Default: all.")] = None,
    account: Annotated[str | None, _text_option("ID", "Only this account's readings.")] = None,
    basis: Annotated[
        Literal["wep", "usep"] | None,
        typer.Option(help="Only this price. Default: WEP, and USEP where there is none."),
    ] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Exit 0 although readings or prices are missing.")
    ] = False,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Price a consumer's readings at EMC's wholesale price, and compare with a tariff.

    Exits 1 if a reading has no price, or a period of the days billed has no reading.
    """
    from swem.studies import bill as billing

    terms = {"off_peak": off_peak, "peak_hours": peak_hours, "peak_days": peak_days}
    given = {name: text for name, text in terms.items() if text is not None}
    if given and tariff is None:
        raise BadInput("--off-peak, --peak-hours and --peak-days need --tariff, the peak price")
    offered = None if tariff is None else billing.Tariff(tariff, **given)
    found = billing.bill(
        meters, prices, tariff=offered, account=account, basis=basis, data=data, spelling=spelling
    )
    told, printed = found.as_json(), ("components", "months", "accounts", "dearest")
    output.show(found.report(), printed, json=lambda: told, notes=(*found.read, *told["notes"]))
    if not (found.complete or partial):
        raise CannotProceed("the bill is incomplete; --partial accepts it as it is")
