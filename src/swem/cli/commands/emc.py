"""`swem import` and `swem tidy`: EMC's published files, stored or made tidy."""

from pathlib import Path
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption
from swem.cli.output import progress_bar
from swem.cli.reporting import ReportOutput
from swem.readers.tables import Spelling

app = typer.Typer()

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or zips.")]


@app.command("import")
@with_groups
def import_files(
    files: Files,
    data: DataOption = DEFAULT_DATA,
    *,
    output: ReportOutput,
    spelling: Spelling,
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
    spelling: Spelling,
) -> None:
    """Make one clean table of each kind from EMC's downloads, and report gaps and revisions."""
    from swem.studies.emc_data import read_emc

    found = read_emc(files, spelling=spelling)
    report, more = found.report(), {"notes": found.notes, "read": found.read}
    printed = "months", "gaps", "overlaps", "revisions"
    output.show(report, printed, most_rows=24, json=lambda: report.records() | more, notes=())
