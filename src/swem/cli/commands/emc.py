"""Commands that read the files which EMC publishes.

`import` and `tidy` store or clean the files. `tpc`, `stack`, `backcast`, `trip`, `battery` and
`bill` run a study on the files given or, if none are, on those that were imported.
"""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from openswem.faults import BadInput, CannotProceed
from openswem.market.price_cap import MINIMUM_PERIODS, WINDOW_PERIODS
from swem.cli.options import DEFAULT_DATA, DataOption, day_option, with_groups
from swem.cli.output import progress_bar
from swem.cli.reporting import ReportOutput
from swem.readers.tables import ReadOptions

app = typer.Typer()

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or zips.")]
FilesOrImported = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE]...", help="Files, folders or zips. Default: those imported."),
]


@app.command("import")
@with_groups
def import_files(
    files: Files,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
) -> None:
    """Load EMC's downloads into the warehouse. A damaged file is refused whole."""
    from swem.studies.emc_data import import_emc

    with progress_bar("Importing") as progress:
        found = import_emc(files, data, spelling=spelling, progress=progress)
    report = found.report()
    more = {"refused": found.refused, "notes": found.notes, "read": found.read}
    if found.files.height or output.as_json:
        output.show(report, ("files", "gaps"), json=lambda: report.records() | more, notes=())
    else:
        output.save(report)
    if found.refused:
        others = "; the other files were" if found.files.height else ""
        raise BadInput([*found.refused, f"nothing of a refused file was stored{others}"])


@app.command()
@with_groups
def tidy(
    files: Files,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
) -> None:
    """Make one clean table of each kind from EMC's downloads, and report gaps and revisions."""
    from swem.studies.emc_data import read_emc

    found = read_emc(files, spelling=spelling)
    report, more = found.report(), {"notes": found.notes, "read": found.read}
    printed = "months", "gaps", "overlaps", "revisions"
    output.show(report, printed, max_rows=24, json=lambda: report.records() | more, notes=())


@app.command()
@with_groups
def tpc(
    files: FilesOrImported = None,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="PRICE", help="A trigger threshold (MAPT) to try, in $/MWh."),
    ] = None,
    cap: Annotated[
        float | None,
        typer.Option(metavar="PRICE", help="The cap, in $/MWh. Default: the threshold."),
    ] = None,
    window: Annotated[
        int, typer.Option(metavar="PERIODS", help="The length of the moving average.")
    ] = WINDOW_PERIODS,
    minimum: Annotated[
        int, typer.Option(metavar="PERIODS", help="The minimum duration of the cap.")
    ] = MINIMUM_PERIODS,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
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
        max_rows=20,
        json=flags.rename({"trading_date": "date"}).to_dicts,
        notes=(*replay.notes, *replay.read),
    )


@app.command()
@with_groups
def stack(
    files: FilesOrImported = None,
    demand: Annotated[
        float | None,
        typer.Option(metavar="MW", help="The demand to clear. Default: the published demand."),
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option("--date", formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Only this day."),
    ] = None,
    period: Annotated[int | None, typer.Option(min=1, max=48, help="Only this period.")] = None,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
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
    spelling: ReadOptions,
) -> None:
    """Model USEP from published demand, using offer curves that are fitted to earlier days.

    If the files include offer stacks, those are used for their periods. The model cannot predict
    price spikes.
    """
    from swem.studies.backcast import backcast as model

    found = model(files, demand=demand, data=data, spelling=spelling)
    periods = found.periods.rename({"trading_date": "date"})
    output.show(found.report(), ("errors", "predicted"), max_rows=96, json=periods.to_dicts)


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
    spelling: ReadOptions,
) -> None:
    """Estimate how USEP moves after a unit trips, and with the same MW on planned outage.

    Give EMC's USEP files for that day and the week before it.
    """
    from swem.studies.calibration import calibrate_market

    report = calibrate_market(files, spelling, data=data).trip_report(day, period, mw)
    output.show(report, ("trip",))


@app.command()
@with_groups
def battery(
    mw: Annotated[
        list[str], typer.Option(metavar="N[,N...]", help="The charging and discharging power.")
    ],
    efficiency: Annotated[
        float, typer.Option(metavar="SHARE", help="The round-trip efficiency, such as 0.88.")
    ],
    files: FilesOrImported = None,
    mwh: Annotated[
        list[str] | None, typer.Option(metavar="N[,N...]", help="The storage capacity.")
    ] = None,
    hours: Annotated[
        list[str] | None,
        typer.Option(metavar="N[,N...]", help="The hours at full power, instead of --mwh."),
    ] = None,
    cycles_per_day: Annotated[
        float | None, typer.Option(metavar="N", help="The limit on full cycles per trading day.")
    ] = None,
    wear_cost: Annotated[
        float, typer.Option(metavar="PRICE", help="The cost of wear, in $ per MWh discharged.")
    ] = 0.0,
    reserve_group: Annotated[
        str, typer.Option(metavar="A-E", help="The provider group whose reserve price it is paid.")
    ] = "A",
    regulation_requirement: Annotated[
        float | None, typer.Option(metavar="MW", help="The regulation requirement. Default: 117.")
    ] = None,
    primary_requirement: Annotated[
        float | None,
        typer.Option(metavar="MW", help="The primary reserve requirement. Default: 181."),
    ] = None,
    contingency_requirement: Annotated[
        float | None,
        typer.Option(metavar="MW", help="The contingency reserve requirement. Default: 592."),
    ] = None,
    slope: Annotated[
        float, typer.Option(metavar="FACTOR", help="A multiplier on the battery's price impact.")
    ] = 1.0,
    service_slope: Annotated[
        float | None,
        typer.Option(
            metavar="FACTOR", help="That multiplier for reserve and regulation. Default: --slope."
        ),
    ] = None,
    week: Annotated[
        date | None, day_option("--week", "The first day of the week plotted. Default: the best.")
    ] = None,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
) -> None:
    """Value a battery on EMC's USEP files: with foresight, from forecasts, and with price impact.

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
    output.show(found.report(week), printed, max_rows=75, json=as_json, notes=notes)


def _sizes(flag: str, lists: list[str]) -> list[float]:
    """Parse lists of sizes. A comma separates sizes, so 1,000 and 0,5 are refused as mistakes."""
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
        str | None, _text_option("PRICE", "A tariff to compare, in $/MWh or as '29.9 cents/kWh'.")
    ] = None,
    off_peak: Annotated[
        str | None, _text_option("PRICE", "The off-peak price. --tariff is then the peak price.")
    ] = None,
    peak_hours: Annotated[
        str | None, _text_option("HOURS", "The peak hours. Default: 07:00-23:00.")
    ] = None,
    peak_days: Annotated[
        str | None, _text_option("DAYS", "The peak days, such as mon-fri. Default: all.")
    ] = None,
    account: Annotated[str | None, _text_option("ID", "Only this account's readings.")] = None,
    basis: Annotated[
        Literal["wep", "usep"] | None,
        typer.Option(help="The price to use. Default: WEP, or USEP where WEP is missing."),
    ] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Exit 0 even if readings or prices are missing.")
    ] = False,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
) -> None:
    """Price a consumer's readings at EMC's wholesale price, and compare with a tariff.

    Exits 1 if a reading has no price, or a period of the days billed has no reading.
    """
    from swem.studies.bill import bill as compute_bill
    from swem.studies.tariff import Tariff

    terms = {"off_peak": off_peak, "peak_hours": peak_hours, "peak_days": peak_days}
    given = {name: text for name, text in terms.items() if text is not None}
    if given and tariff is None:
        raise BadInput("--off-peak, --peak-hours and --peak-days need --tariff, the peak price")
    offered = None if tariff is None else Tariff(tariff, **given)
    found = compute_bill(
        meters, prices, tariff=offered, account=account, basis=basis, data=data, spelling=spelling
    )
    record, printed = found.as_json(), ("components", "months", "accounts", "dearest")
    output.show(found.report(), printed, json=lambda: record, notes=(*found.read, *record["notes"]))
    if not (found.complete or partial):
        raise CannotProceed("the bill is incomplete; --partial accepts it as it is")
