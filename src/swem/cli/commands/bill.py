"""`swem bill`: a consumer's readings at the wholesale price."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_note
from swem.cli.reporting import CsvOption, HtmlOption, print_report, save_report
from swem.readers.options import AS_WRITTEN, with_spelling
from swem.readers.tables import Spelling

app = typer.Typer()


def _text_option(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help)


@app.command()
@with_spelling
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
    data: DataOption = DEFAULT_DATA,
    json: JsonOption = False,
    csv: CsvOption = None,
    html: HtmlOption = None,
    spelling: Spelling = AS_WRITTEN,
) -> None:
    """Price a consumer's readings at EMC's wholesale price, and compare with a tariff."""
    from swem.studies import bill as billing

    terms = {"off_peak": off_peak, "peak_hours": peak_hours, "peak_days": peak_days}
    given = {name: text for name, text in terms.items() if text is not None}
    if given and tariff is None:
        raise BadInput("--off-peak, --peak-hours and --peak-days need --tariff, the peak price")
    offered = None if tariff is None else billing.Tariff(tariff, **given)
    found = billing.bill(
        meters, prices, tariff=offered, account=account, basis=basis, data=data, spelling=spelling
    )
    report = found.report()
    if json:
        print_json(told := found.as_json())
        for note in (*found.read, *told["notes"]):
            print_note(note)
    else:
        print_report(report, ("components", "months", "accounts", "dearest"))
    save_report(report, csv, html)
