"""`swem init`, `swem check` and `swem simulate`: a market of one's own."""

from pathlib import Path
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, KafkaOption, SolverOption
from swem.cli.output import print_json, print_note, print_text, progress_bar, shell_word
from swem.cli.reporting import ReportOutput
from swem.readers.tables import Spelling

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
        typer.Option("--from", metavar="demo|FILE.m", help="The demo, or a MATPOWER network."),
    ] = None,
    emc: Annotated[
        list[Path] | None,
        typer.Option("--from-emc", metavar="FILE...", help="Calibrate it to EMC's price files."),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --from-emc: plot the calibration.")
    ] = None,
    as_json: JsonOption = False,
    *,
    spelling: Spelling,
) -> None:
    """Write a market folder that runs as it is."""
    from swem.simulating.starters import init_market, require_empty, write_tables

    if emc and source:
        raise BadInput("give --from or --from-emc, not both")
    if html and not emc:
        raise BadInput("--html plots a calibration, and needs --from-emc")
    if more_files and not emc:
        raise BadInput(f"{more_files[0]}: name one folder; EMC's files go after --from-emc")
    if emc:
        from swem.studies.calibration import calibrate_market

        require_empty(folder)
        calibrated = calibrate_market([*emc, *(more_files or ())], spelling=spelling)
        write_tables(folder, calibrated.tables())
        ReportOutput(html=html).save(report := calibrated.report())
        about = list(report.summary)
    else:
        init_market(folder, source)
        about = [(folder / "README.md").read_text("utf-8").split("\n\n")[1]]
    written = sorted(path for path in folder.rglob("*.*") if not path.name.startswith("."))
    names = [path.relative_to(folder).as_posix() for path in written]
    if as_json:
        print_json({"folder": str(folder), "files": names, "about": about})
        return
    print_text("\n".join(about))
    print_text(f"\nWrote {folder}: {', '.join(names)}.\nNext: swem simulate {shell_word(folder)}")


@app.command()
@with_groups
def check(folder: FolderArgument, as_json: JsonOption = False, *, spelling: Spelling) -> None:
    """Name every fault and doubt in a market folder. Nothing is run or stored."""
    from swem.simulating.planning import check_market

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
        doubts = len(found.warnings)
        print_text(f"No faults, and {doubts or 'no'} warning{'s' * (doubts != 1)}.")


@app.command()
@with_groups
def simulate(
    folder: FolderArgument,
    data: DataOption = DEFAULT_DATA,
    only: Annotated[
        list[str] | None,
        typer.Option("--scenario", metavar="NAME", help="Only this one; `base` for none."),
    ] = None,
    kafka: KafkaOption = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes that clear at once. Default: one a core.")
    ] = None,
    solver: SolverOption = None,
    *,
    output: ReportOutput,
    spelling: Spelling,
) -> None:
    """Run a market folder from offers to statements, and compare its scenarios."""
    from swem.cli.simulation_output import show
    from swem.simulating.planning import plan_for
    from swem.simulating.simulation import run_plan

    plan = plan_for(folder, spelling, only=only or ())
    for line in *plan.findings.understood, *(f"Note: {each}" for each in plan.findings.notes):
        print_note(line)
    with progress_bar("Periods") as progress:
        done = run_plan(plan, data, kafka, workers, progress, solver=solver)
    show(done, output)
