"""Print and save a study's report, as the --json, --csv and --html options ask.

Every command writes its report files through `ReportOutput.save`, which refuses to overwrite any of
the command's inputs.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import typer

from openswem.faults import BadInput
from swem.cli.options import JsonOption
from swem.cli.output import print_json, print_note, print_table, print_text
from swem.reports.report import Report
from swem.reports.words import join_names


@dataclass(frozen=True)
class ReportOutput:
    """The output options of a command that produces a report."""

    as_json: JsonOption = False
    csv: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write each table to a CSV file in DIR."),
    ] = None
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="Write a report with charts."),
    ] = None
    # The paths that the command reads. It has no default, so that no command can forget it.
    inputs: Sequence[Path] = field(kw_only=True)

    def show(
        self,
        report: Report,
        tables: Collection[str],
        *,
        max_rows: int = 48,
        json: Callable[[], object] | None = None,
        notes: Iterable[str] | None = None,
    ) -> None:
        """Print the summary and the first rows of the named `tables`, and then save the report.

        With --json, print the result of `json` instead, which by default is every table. `notes`,
        which by default are the summary, then go to standard error.
        """
        self.require_inputs_safe(report)  # A refusal should come before any output.
        try:
            if self.as_json:
                print_json((json or report.records)())
                for line in report.summary if notes is None else notes:
                    print_note(line)
            else:
                _print(report, tables, max_rows)
        finally:  # Save even if the reader of the output, such as `head`, has stopped early.
            self.save(report)

    def save(self, report: Report, *, announce: bool = True) -> None:
        """Write the files that --csv and --html ask for, unless one would replace an input.

        With `announce` false, the caller tells the user where the HTML page is.
        """
        self.require_inputs_safe(report)
        if self.csv:
            before = set(self.csv.glob("*.csv"))
            written = report.write_csv(self.csv)
            print_note(f"Wrote {', '.join(map(str, written))}")
            others = sorted(before - set(written))
            if removed := [path.name for path in others if not path.exists()]:
                print_note(f"Removed an earlier run's {join_names(removed)}")
            if left := [path.name for path in others if path.exists()]:
                print_note(f"Also in {self.csv}, and not from this run: {join_names(left)}")
        if self.html:
            page = report.write_html(self.html)
            if announce:
                print_note(f"Wrote {page}")

    def require_inputs_safe(self, report: Report) -> None:
        """Raise `BadInput` if saving the report would overwrite a file that the command reads."""
        tables = [self.csv / f"{each.name}.csv" for each in report.tables] if self.csv else []
        inputs = [each for each in self.inputs if each.exists()]
        for path in (each for each in (*tables, self.html) if each and each.exists()):
            # When the input is a folder, any file in it may have been read, except an HTML page.
            places = (path,) if path.suffix.lower() in (".html", ".htm") else (path, path.parent)
            if any(each.samefile(place) for each in inputs for place in places):
                raise BadInput(
                    f"{path} is one of the inputs and would be overwritten: choose another path"
                )


def _print(report: Report, tables: Collection[str], max_rows: int) -> None:
    print_text("\n".join(report.summary) + "\n")
    for table in report.tables:
        frame = table.frame
        if table.name in tables and frame.height:
            cut = f" (first {max_rows} of {frame.height:,})" if frame.height > max_rows else ""
            rows = frame.head(max_rows).rows()
            print_table(table.title + cut, frame.columns, rows, table.decimals)
