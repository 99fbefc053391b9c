"""The scenarios that `swem simulate` ran. They hold every account's money."""

from typing import Any

from msgspec import Struct

from swem.console.http.callers import OPERATOR
from swem.console.http.figure import Figure
from swem.console.http.routes import Routes
from swem.console.reading.market import DataDirectory
from swem.reports.report import MAX_HTML_ROWS
from swem.simulating.results.comparison import stored_comparison

routes = Routes("History")


class TitledFigure(Struct):
    """One chart of a report."""

    title: str
    figure: Figure


class TitledTable(Struct):
    """One table of a report, up to its first 2,000 rows."""

    title: str
    columns: list[str]
    rows: list[list[Any]]
    total: int


class Findings(Struct):
    """A report. It is empty if there are no scenarios."""

    summary: list[str]
    charts: list[TitledFigure]
    tables: list[TitledTable]


@routes.get("/scenarios", OPERATOR)
def scenarios(data: DataDirectory) -> Findings:
    """The scenarios of a simulated market, side by side"""
    if (comparison := stored_comparison(data)) is None:
        return Findings([], [], [])
    report = comparison.report()
    charts = [TitledFigure(each.title, Figure(**each.options())) for each in report.charts]
    tables = [
        TitledTable(each.title, rows.columns, list(map(list, rows.rows())), each.frame.height)
        for each in report.tables
        for rows in [each.frame.head(MAX_HTML_ROWS)]
    ]
    return Findings(list(report.summary), charts, tables)
