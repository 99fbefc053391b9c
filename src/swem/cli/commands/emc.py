"""`swem import` and `swem tidy`: EMC's published files, stored or made tidy."""

from pathlib import Path
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, progress_bar
from swem.cli.reporting import CsvOption, HtmlOption, print_report, save_report
from swem.readers.options import AS_WRITTEN, with_spelling
from swem.readers.tables import Spelling

app = typer.Typer()

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or zips.")]


@app.command("import")
@with_spelling
def import_files(
    files: Files,
    data: DataOption = DEFAULT_DATA,
    json: JsonOption = False,
    csv: CsvOption = None,
    html: HtmlOption = None,
    spelling: Spelling = AS_WRITTEN,
) -> None:
    """Load EMC's downloads into the warehouse. A damaged file is refused whole."""
    from swem.studies.emc_import import import_emc

    with progress_bar("Importing") as progress:
        found = import_emc(files, data, spelling=spelling, progress=progress)
    report = found.report()
    if json:
        tables = {table.name: table.frame.to_dicts() for table in report.tables}
        print_json(tables | {"refused": found.refused, "notes": found.notes, "read": found.read})
    elif found.files.height:
        print_report(report, ("files", "gaps"))
    save_report(report, csv, html)
    if found.refused:
        others = "; the other files were" if found.files.height else ""
        raise BadInput([*found.refused, f"nothing of a refused file was stored{others}"])


@app.command()
@with_spelling
def tidy(
    files: Files,
    json: JsonOption = False,
    csv: CsvOption = None,
    html: HtmlOption = None,
    spelling: Spelling = AS_WRITTEN,
) -> None:
    """Make one clean table of each kind from EMC's downloads, and report gaps and revisions."""
    from swem.studies.emc_data import read_emc

    found = read_emc(files, spelling=spelling)
    report = found.report()
    if json:
        tables = {table.name: table.frame.to_dicts() for table in report.tables}
        print_json(tables | {"notes": found.notes, "read": found.read})
    else:
        print_report(report, ("months", "gaps", "overlaps", "revisions"), most_rows=24)
    save_report(report, csv, html)
