"""A report: a summary in words, then charts, then tables."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from openswem.faults import CannotProceed
from swem.reports import plotting
from swem.reports.charts import Chart, Panels

if TYPE_CHECKING:
    import plotly.graph_objects as go
    import polars as pl

MAX_HTML_ROWS = 2_000
_DRAW = """
for (const box of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(box.dataset.figure);
  box.style.height = `${figure.layout.height ?? 400}px`;
  Plotly.newPlot(box, figure);
}
"""


@dataclass(frozen=True)
class Table:
    name: str  # its CSV file is `name`.csv
    title: str
    frame: "pl.DataFrame"
    decimals: int = 2  # of floats on the page; the CSV keeps them all

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z0-9_-]+", self.name):
            raise ValueError(f"{self.name!r} is not a safe file name")


@dataclass(frozen=True)
class Report:
    title: str
    summary: Sequence[str] = ()  # paragraphs of plain text
    charts: Sequence[Chart | Panels] = ()
    tables: Sequence[Table] = ()
    family: str = ""  # names a kind of report whose runs differ in which tables they have

    def records(self) -> dict[str, list[dict[str, Any]]]:
        """Every table, as a list of rows."""
        return {table.name: table.frame.to_dicts() for table in self.tables}

    def figure(self) -> "go.Figure":
        """All the charts, one under another."""
        groups = (each.charts if isinstance(each, Panels) else [each] for each in self.charts)
        return Panels(self.title, [chart for group in groups for chart in group]).figure()

    def write_csv(self, folder: str | Path) -> list[Path]:
        """Writes each table to a file of its own, in a folder that is made if need be."""
        from swem.reports.csv_folder import write_csv_files

        return write_csv_files(Path(folder), {t.name: t.frame for t in self.tables}, self.family)

    def write_html(self, path: str | Path) -> Path:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        try:
            Path(path).write_bytes(self.html().encode())
        except OSError as error:
            raise CannotProceed(f"cannot write {path}: {error.strerror}") from None
        return Path(path)

    def html(self) -> str:
        import jinja2

        scripts = [plotting.plotly_js_path().read_text("utf-8"), _DRAW] if self.charts else []
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("swem.reports", "."),
            autoescape=True,
            trim_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        return pages.get_template("report.html").render(
            report=self,
            figures=[_figure_json(chart) for chart in self.charts],
            scripts=scripts,
            script_sources=" ".join(map(_script_source, scripts)) or "'none'",
            most_rows=MAX_HTML_ROWS,
            cell=_cell,
        )


def _figure_json(chart: Chart | Panels) -> str:
    spec = chart.options()
    spec["layout"]["template"] = plotting.TEMPLATE
    return msgspec.json.encode({**spec, "config": plotting.CONFIG}).decode()


def _script_source(script: str) -> str:
    """Lets the page run this script and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _cell(value: object, decimals: int) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z,.{decimals}f}"
    return f"{value:z,f}" if isinstance(value, Decimal) else str(value)
