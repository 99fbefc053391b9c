"""The options and the output that every study's command has."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from swem.cli.output import print_note, print_table, print_text
from swem.reports.report import Report

CsvOption = Annotated[
    Path | None,
    typer.Option("--csv", metavar="DIR", file_okay=False, help="Write each table as CSV there."),
]
HtmlOption = Annotated[
    Path | None,
    typer.Option("--html", metavar="FILE", dir_okay=False, help="Write a report with charts."),
]


def print_report(report: Report, tables: Collection[str], most_rows: int = 48) -> None:
    """Prints the summary, and the head of each named table that has any rows."""
    print_text("\n".join(report.summary) + "\n")
    for table in report.tables:
        frame = table.frame
        if table.name in tables and frame.height:
            cut = f" (first {most_rows} of {frame.height:,})" if frame.height > most_rows else ""
            rows = frame.head(most_rows).rows()
            print_table(table.title + cut, frame.columns, rows, table.decimals)


def save_report(report: Report, csv: Path | None, html: Path | None) -> None:
    if csv:
        print_note(f"Wrote {', '.join(map(str, report.write_csv(csv)))}")
    if html:
        print_note(f"Wrote {report.write_html(html)}")
