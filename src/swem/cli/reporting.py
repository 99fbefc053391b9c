"""The options and the output that every study's command has."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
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
    as_json: JsonOption = False
    csv: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write each table as CSV there."),
    ] = None
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="Write a report with charts."),
    ] = None
    inputs: Sequence[Path] = ()  # the command's other paths; not an option

    def show(
        self,
        report: Report,
        tables: Collection[str],
        *,
        most_rows: int = 48,
        json: Callable[[], object] | None = None,
        notes: Iterable[str] | None = None,
    ) -> None:
        """Prints the summary and the head of the named `tables`, and writes the files asked for.

        With --json it prints `json`, by default every table. `notes`, by default the summary, then
        go to standard error.
        """
        self._spare_inputs(report)
        try:
            if self.as_json:
                print_json((json or report.records)())
                for line in report.summary if notes is None else notes:
                    print_note(line)
            else:
                _print(report, tables, most_rows)
        finally:  # whatever reads the output may have stopped early
            self.save(report)

    def save(self, report: Report) -> None:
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
            print_note(f"Wrote {report.write_html(self.html)}")

    def _spare_inputs(self, report: Report) -> None:
        tables = [self.csv / f"{each.name}.csv" for each in report.tables] if self.csv else []
        read = [each for each in self.inputs if each.exists()]
        for path in (each for each in (*tables, self.html) if each and each.exists()):
            places = (path, path.parent) if path in tables else (path,)  # a folder's CSVs are read
            if any(each.samefile(place) for each in read for place in places):
                raise BadInput(f"{path} is one of the inputs, and would be lost: write elsewhere")


def _print(report: Report, tables: Collection[str], most_rows: int) -> None:
    print_text("\n".join(report.summary) + "\n")
    for table in report.tables:
        frame = table.frame
        if table.name in tables and frame.height:
            cut = f" (first {most_rows} of {frame.height:,})" if frame.height > most_rows else ""
            rows = frame.head(most_rows).rows()
            print_table(table.title + cut, frame.columns, rows, table.decimals)
