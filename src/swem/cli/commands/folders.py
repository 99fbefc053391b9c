"""Commands for a market folder: `init`, `check`, `simulate`, `open`, `step` and `demo`.

`simulate` and `demo` run a market to its end. `open` only prepares it, for `step` or `swem run` to
trade.
"""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.options import (
    DEFAULT_DATA,
    DataOption,
    JsonOption,
    KafkaOption,
    SolverOption,
    day_option,
    with_groups,
)
from swem.cli.output import (
    print_json,
    print_note,
    print_table,
    print_text,
    progress_bar,
    shell_word,
)
from swem.cli.reporting import ReportOutput
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of

if TYPE_CHECKING:
    from openswem.market.periods import Period
    from swem.simulating.running.problems import Problem

MAX_PERIODS_PRINTED = 48
_PRICES_SINCE = """
    SELECT trading_date, period, demand_mw, usep, rusep, tpc_active FROM prices
    WHERE trading_date > $1::DATE OR (trading_date = $1::DATE AND period >= $2::INTEGER)
"""

app = typer.Typer()
FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="A folder of tables, or one workbook.")
]


@app.command()
@with_groups
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    more_files: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="fleet|demo|FILE.m|FOLDER",
            help="A fleet with costs, the demo, a MATPOWER network, or a PyPSA CSV export.",
        ),
    ] = None,
    emc: Annotated[
        list[Path] | None,
        typer.Option("--from-emc", metavar="FILE...", help="Calibrate it to EMC's price files."),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from-emc: plot the calibration.")
    ] = None,
    as_json: JsonOption = False,
    losses: Annotated[
        bool, typer.Option("--losses", help="With a PyPSA export: give its lines losses.")
    ] = False,
    *,
    spelling: ReadOptions,
) -> None:
    """Write a market folder that is ready to simulate."""
    from swem.simulating.starters import build_starter, require_empty, write_tables

    if emc and source:
        raise BadInput("give --from or --from-emc, not both")
    if html and not emc:
        raise BadInput("--html plots a calibration, and needs --from-emc")
    if more_files and not emc:
        raise BadInput(f"{more_files[0]}: name one folder; EMC's files go after --from-emc")
    if losses and emc:
        raise BadInput("--losses is for a PyPSA export, which goes after --from")
    require_empty(folder)
    if emc:
        from swem.studies.calibration import calibrate_market

        inputs = [*emc, *(more_files or ())]
        calibrated = calibrate_market(inputs, spelling=spelling)
        output, report = ReportOutput(html=html, inputs=inputs), calibrated.report()
        output.require_inputs_safe(report)  # A refusal should leave the folder empty.
        write_tables(folder, calibrated.tables())
        output.save(report)
        about = list(report.summary)
    else:
        starter = build_starter(source, losses=losses)
        starter.write(folder)
        about = starter.about.splitlines()
    written = sorted(path for path in folder.rglob("*.*") if not path.name.startswith("."))
    names = [path.relative_to(folder).as_posix() for path in written]
    if as_json:
        print_json({"folder": str(folder), "files": names, "about": about})
        return
    print_text("\n".join(about))
    print_text(f"\nWrote {folder}: {', '.join(names)}.\nNext: swem simulate {shell_word(folder)}")


@app.command()
@with_groups
def check(folder: FolderArgument, as_json: JsonOption = False, *, spelling: ReadOptions) -> None:
    """List every error and warning in a market folder. Nothing is run or stored."""
    from swem.simulating.checking import check_market

    found = check_market(folder, spelling)
    if as_json:
        print_json(found)
    else:
        leads = {"": found.understood, "Note: ": found.notes, "Warning: ": found.warnings}
        for lead, lines in leads.items():
            for line in lines:
                print_text(lead + line)
    if found.faults:
        raise BadInput(found.faults)
    if not as_json:
        warnings = len(found.warnings)
        print_text(f"No errors, and {warnings or 'no'} warning{'s' * (warnings != 1)}.")


@app.command()
@with_groups
def simulate(
    folder: FolderArgument,
    data: DataOption = DEFAULT_DATA,
    only: Annotated[
        list[str] | None,
        typer.Option("--scenario", metavar="NAME", help="Run only this scenario, or only `base`."),
    ] = None,
    kafka: KafkaOption = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of processes. Default: one for each core.")
    ] = None,
    solver: SolverOption = None,
    *,
    output: ReportOutput,
    spelling: ReadOptions,
) -> None:
    """Run a market folder from offers to statements, and compare its scenarios."""
    from swem.cli.simulation_output import show_simulation
    from swem.simulating.checking import load_market
    from swem.simulating.simulation import run_simulation

    plan = load_market(folder, spelling, only=only or ())
    for line in *plan.findings.understood, *(f"Note: {each}" for each in plan.findings.notes):
        print_note(line)
    with progress_bar("Periods") as progress:
        done = run_simulation(plan, data, kafka, workers, progress, solver=solver)
    show_simulation(done, output)


@app.command(name="open")
@with_groups
def open_folder(
    folder: FolderArgument,
    data: DataOption = DEFAULT_DATA,
    today: Annotated[
        bool, typer.Option("--today", help="Move its first day to today, for `swem run`.")
    ] = False,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Open this scenario, and not the base.")
    ] = None,
    kafka: KafkaOption = None,
    as_json: JsonOption = False,
    *,
    spelling: ReadOptions,
) -> None:
    """Open a folder's market without trading. `swem step` or `swem run` then trades it."""
    from swem.simulating.stepping import open_market

    if (folder / "journal.sqlite").exists():
        raise BadInput(f"{folder} is a data directory, not a market folder")
    with open_market(
        folder, data, today=today, scenario=scenario, kafka=kafka, spelling=spelling
    ) as market:
        if market.moved_to:
            print_note(f"{data} held another run, which is now in {market.moved_to}")
        for line in (
            *(f"Note: {e}" for e in market.notes),
            *(f"Warning: {e}" for e in market.warnings),
        ):
            print_note(line)
        next_period, problems = market.next_period, market.problems
        if as_json:
            found = {"problems": problems, "warnings": market.warnings, "notes": market.notes}
            print_json({"data": str(data), "next_period": _period_as_json(next_period), **found})
        else:
            status = (
                f"Its next period is {next_period}." if next_period else "It has traded to its end."
            )
            print_text("\n".join([*map(str, problems), f"{folder} is open in {data}. {status}"]))
            flag = "" if data == DEFAULT_DATA else f" --data {shell_word(data)}"
            if next_period:
                print_text(f"Next: swem {'run' if today else 'step'}{flag}")
        _raise_for_failures(problems)


@app.command()
def step(
    periods: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many periods to trade.")
    ] = 1,
    to_end: Annotated[bool, typer.Option("--to-end", help="Trade all remaining periods.")] = False,
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    solver: SolverOption = None,
    as_json: JsonOption = False,
) -> None:
    """Trade the next periods of an opened market, and print their prices.

    Exits 1 if one of their runs fails.
    """
    from openswem.streams.journal.journal_reader import has_market
    from swem.simulating.stepping import open_market

    if not has_market(data):
        raise BadInput(f"{data} holds no market: run `swem open DIR`, or name another with --data")
    if to_end and periods != 1:
        raise BadInput("give --periods or --to-end, not both")
    with open_market(data, kafka=kafka, solver=solver) as market:
        first, known = market.next_period, set(market.problems)
        if first and market.bid_for:
            names = ", ".join(market.bid_for)
            print_note(f"Note: bidders are not stored, so {names} will trade without one")
        if to_end or periods > MAX_PERIODS_PRINTED:
            with progress_bar("Periods") as progress:
                traded = market.step(None if to_end else periods, progress=progress)
        else:
            traded = market.step(periods)
        since = [first.trading_date, first.number] if first else [None, None]
        prices = market.sql(_PRICES_SINCE, since)
        next_period, problems = market.next_period, [e for e in market.problems if e not in known]
    if as_json:
        found = {"prices": prices.to_dicts(), "problems": problems}
        print_json({"traded": traded, "next_period": _period_as_json(next_period), **found})
    else:
        if (shown := prices.tail(MAX_PERIODS_PRINTED)).height:
            title = (
                f"The last {shown.height} of {prices.height:,}"
                if prices.height > shown.height
                else None
            )
            print_table(title, shown.columns, shown.rows())
        status = (
            f"The next is {next_period}."
            if next_period
            else "The market has no more periods to trade."
        )
        print_text(
            "\n".join([*map(str, problems), f"Traded {count_of(traded, 'period')}. {status}"])
        )
    _raise_for_failures(problems)


def _period_as_json(period: "Period | None") -> dict[str, object] | None:
    return {"trading_date": period.trading_date, "period": period.number} if period else None


def _raise_for_failures(problems: list["Problem"]) -> None:
    if failures := [each for each in problems if each.is_failure]:
        raise CannotProceed(f"the run ended with a failure: {failures[0]}")


@app.command()
@with_groups
def demo(
    data: DataOption = DEFAULT_DATA,
    scenario: Annotated[
        Literal["normal", "price-spike"],
        typer.Option(help="A normal day, or two days with price spikes."),
    ] = "normal",
    demand: Annotated[
        Path | None, typer.Option(metavar="USEP.csv", help="Take the load from an EMC price file.")
    ] = None,
    day: Annotated[date | None, day_option("--date", "The trading day.")] = None,
    kafka: KafkaOption = None,
    seed: Annotated[int, typer.Option(help="The random seed for the offers and the load.")] = 1,
    as_json: JsonOption = False,
    *,
    spelling: ReadOptions,
) -> None:
    """Run a synthetic market from offers to settlement."""
    from swem.cli.simulation_output import show_simulation
    from swem.operating.warehouse import settle
    from swem.simulating.demo import load_demo
    from swem.simulating.simulation import run_simulation

    plan = load_demo(scenario, day, demand, seed, spelling)
    with progress_bar("Trading   ") as progress:
        done = run_simulation(plan, data, kafka, progress=progress, is_kept=True)
    with progress_bar("Publishing") as progress:
        settle(data, progress=progress)
    if not as_json:
        load = demand.name if demand else "synthetic"
        print_text(f"\nA synthetic market: 50 fictional units on 50 nodes. Load: {load}.")
    spike = ["swem demo --scenario price-spike --data spike-data"] * (scenario == "normal")
    show_simulation(
        done, ReportOutput(as_json, inputs=()), also_try=[*spike, "swem init my-market"]
    )
