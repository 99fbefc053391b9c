"""The routes that give whole reports: on the market, and on a caller's own bill or battery.

Each report comes as JSON for the console to draw, and as files to download. It is the report that
the matching command writes with `--html`.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import Depends, Path, Query, Request, Response
from msgspec import Struct

from openswem.decoding import decode_json
from swem.console.api.parameters import TableOptions
from swem.console.http.access import OPERATOR, SIGNED_IN, Who
from swem.console.http.request_checks import MAX_ENCODED_UPLOAD_BYTES, EncodedUploadBody
from swem.console.http.responses import XLSX, Figure, attachment
from swem.console.http.routing import Routes
from swem.console.jobs import JobStatus
from swem.console.reading.served_market import DataDirectory, Served
from swem.console.study_desk import StudyDesk, StudyName
from swem.reports import Chart, Panels, Report, Table
from swem.reports.network_map import NetworkMap
from swem.reports.report import MAX_HTML_ROWS
from swem.reports.table_files import tables_as_workbook, tables_as_zip
from swem.reports.words import abbreviations_in
from swem.studies.uploads import BatteryRequest, BillRequest, battery_report, bill_report

routes = Routes("Reports")
ANY_FILE = "application/octet-stream"
FileName = Annotated[
    Literal["report.html", "tables.xlsx", "tables.zip"],
    Path(description="The page with its charts, or its tables as a workbook or as CSV files."),
]
Narrow = Annotated[bool, Query(description="Give stacked charts one by one, for a phone.")]
Study = Annotated[StudyName, Path(description="Which of the caller's studies.")]


class TitledFigure(Struct):
    """One chart of a report."""

    title: str
    figure: Figure
    note: str = ""

    @classmethod
    def of(cls, chart: Chart | Panels | NetworkMap) -> "TitledFigure":
        return cls(chart.title, Figure(**chart.options()), chart.note)


class TitledTable(Struct):
    """One table of a report, up to its first 2,000 rows."""

    title: str
    columns: list[str]
    rows: list[list[Any]]
    total: int
    headings: list[str]
    decimals: list[int]

    @classmethod
    def of(cls, table: Table) -> "TitledTable":
        frame = table.frame
        rows = list(map(list, frame.head(MAX_HTML_ROWS).rows()))
        decimals = [
            each.scale if isinstance(each, pl.Decimal) else table.decimals * each.is_float()
            for each in frame.dtypes
        ]
        return cls(table.title, frame.columns, rows, frame.height, list(table.headings), decimals)


class HeadlineFigure(Struct):
    """One of the few figures that open a report."""

    label: str
    value: str
    detail: str
    is_alarm: bool


class WholeReport(Struct):
    """A report, in the order in which it is read."""

    title: str
    alerts: list[str]
    headlines: list[HeadlineFigure]
    notices: list[str]
    findings: list[str]
    warnings: list[str]
    charts: list[TitledFigure]
    tables: list[TitledTable]
    details: list[str]

    @classmethod
    def of(cls, report: Report, is_narrow: bool) -> "WholeReport":
        charts = [part for each in report.charts for part in _split(each, is_narrow)]
        return cls(
            report.title,
            list(report.alerts),
            [HeadlineFigure(e.label, e.value, e.detail, e.is_alarm) for e in report.headlines],
            list(report.notices),
            list(report.findings),
            list(report.warnings),
            charts,
            list(map(TitledTable.of, report.tables)),
            list(report.details),
        )


class StudyStatus(Struct):
    """The caller's latest study of one kind."""

    job: JobStatus | None


async def _desk(request: Request) -> StudyDesk:
    desk: StudyDesk = request.app.state.services.studies
    return desk


Desk = Annotated[StudyDesk, Depends(_desk)]


async def _desk_with_room(desk: Desk, caller: Who) -> StudyDesk:
    desk.require_room(caller)
    return desk


FreeDesk = Annotated[StudyDesk, Depends(_desk_with_room)]  # It refuses before a body is read.


@routes.get("/results", OPERATOR, cost="heavy")
def results(served: Served, narrow: Narrow = False) -> WholeReport:
    """The report on all that the market has traded, with its scenarios if it is a simulation"""
    return WholeReport.of(served.results.report(), narrow)


@routes.get("/results/{name}", OPERATOR, cost="heavy", gives=ANY_FILE)
def results_file(served: Served, name: FileName) -> Response:
    """That report as a file. The tables also give each period's prices, dispatch and flows"""
    report = served.results.report()
    more = served.results.period_tables() if name != "report.html" else []
    return _report_file(report, name, "results", more)


@routes.post("/studies/bill", SIGNED_IN, BillRequest, cost="heavy")
def start_bill(
    desk: FreeDesk, caller: Who, body: EncodedUploadBody, options: TableOptions, data: DataDirectory
) -> StudyStatus:
    """Starts to price a consumer's readings at EMC's wholesale price, as `swem bill` does"""
    request = decode_json(body, BillRequest, max_bytes=MAX_ENCODED_UPLOAD_BYTES)
    desk.start(caller, "bill", bill_report, request, options, data)
    return study_status(desk, caller, "bill")


@routes.post("/studies/battery", SIGNED_IN, BatteryRequest, cost="heavy")
def start_battery(
    desk: FreeDesk, caller: Who, body: EncodedUploadBody, options: TableOptions, data: DataDirectory
) -> StudyStatus:
    """Starts to value a battery at EMC's prices, as `swem battery` does"""
    request = decode_json(body, BatteryRequest, max_bytes=MAX_ENCODED_UPLOAD_BYTES)
    desk.start(caller, "battery", battery_report, request, options, data)
    return study_status(desk, caller, "battery")


@routes.get("/studies/{study}", SIGNED_IN)
def study_status(desk: Desk, caller: Who, study: Study) -> StudyStatus:
    """Whether the caller's latest study is running, done or failed"""
    return StudyStatus(desk.status(caller, study))


@routes.post("/studies/{study}/cancel", SIGNED_IN, dict)
def cancel_study(desk: Desk, caller: Who, study: Study) -> StudyStatus:
    """Cancels the caller's study, if it is running"""
    desk.cancel(caller, study)
    return study_status(desk, caller, study)


@routes.get("/studies/{study}/report", SIGNED_IN, cost="heavy")
def study_report(desk: Desk, caller: Who, study: Study, narrow: Narrow = False) -> WholeReport:
    """The report of the caller's latest study"""
    return WholeReport.of(desk.report(caller, study), narrow)


@routes.get("/studies/{study}/report/{name}", SIGNED_IN, cost="heavy", gives=ANY_FILE)
def study_file(desk: Desk, caller: Who, study: Study, name: FileName) -> Response:
    """That report as a file"""
    return _report_file(desk.report(caller, study), name, study)


def _split(chart: Chart | Panels | NetworkMap, is_narrow: bool) -> list[TitledFigure]:
    """Return a chart's figures. On a narrow screen, the legends of stacked charts would overlap."""
    if not (is_narrow and isinstance(chart, Panels)):
        return [TitledFigure.of(chart)]
    parts = list(map(TitledFigure.of, chart.charts))
    for place, part in enumerate(parts):
        part.title = f"{chart.title}: {part.title}"
        part.note = part.note or ("" if place else chart.note)
    return parts


def _report_file(report: Report, name: str, prefix: str, more: Sequence[Table] = ()) -> Response:
    if name == "report.html":
        return attachment(report.html(), f"{prefix}.html", "text/html")
    tables = list({each.name: each for each in (*report.tables, *more)}.values())
    notes = list(dict.fromkeys([report.title, *report.alerts, *report.notices, *report.summary]))
    headings = " ".join(column for each in tables for column in each.frame.columns)
    terms = abbreviations_in(headings.replace("_", " ").upper())
    notes += [f"{term}: {meaning}" for term, meaning in terms.items()]
    if name == "tables.zip":
        return attachment(tables_as_zip(tables, notes), f"{prefix}.zip", "application/zip")
    return attachment(tables_as_workbook(tables, notes), f"{prefix}.xlsx", XLSX)
