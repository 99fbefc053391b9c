"""A report: headline figures, findings in words, charts and tables.

Every simulation and study builds a `Report`. It can be written as one HTML page that needs no
network, or as a folder of CSV files.
"""

import base64
import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from openswem.faults import CannotProceed
from swem.reports import plotting
from swem.reports.charts import Chart, Panels
from swem.reports.network_map import NetworkMap
from swem.reports.words import abbreviations_in, column_heading

if TYPE_CHECKING:
    import plotly.graph_objects as go
    import polars as pl

MAX_HTML_ROWS = 2_000
_MAX_UNFOLDED_ROWS = 15
_DRAW_SCRIPT = """
for (const box of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(box.dataset.figure);
  box.style.height = `${figure.layout.height ?? 400}px`;
  Plotly.newPlot(box, figure);
}
"""


@dataclass(frozen=True)
class Headline:
    """One of the few figures that open a report.

    Attributes
    ----------
    label
        What the figure measures.
    value
        The figure as text, with its unit.
    detail
        A few words that qualify the figure.
    is_alarm
        Whether the figure is bad news, such as shed load, and is shown in red.

    Examples
    --------
    >>> swem.Headline("Average price", "$120.00/MWh").is_alarm
    False
    """

    label: str
    value: str
    detail: str = ""
    is_alarm: bool = False


@dataclass(frozen=True)
class Table:
    """A table in a report.

    Attributes
    ----------
    name
        The name of the table's CSV file, without the suffix.
    title
        The table's title on the page.
    frame
        The rows, as a Polars frame.
    decimals
        How many decimals of a float the page shows. The CSV file keeps them all.

    Examples
    --------
    >>> swem.Table("days", "Days", pl.DataFrame({"mean_usep": [120.0]})).headings
    ['Mean USEP ($/MWh)']
    """

    name: str
    title: str
    frame: "pl.DataFrame"
    decimals: int = 2

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z0-9_-]+", self.name):
            raise ValueError(f"{self.name!r} is not a safe file name")

    @property
    def headings(self) -> list[str]:
        """The columns' names as a reader should see them, with their units."""
        return [column_heading(name) for name in self.frame.columns]


@dataclass(frozen=True)
class Report:
    """The results of a simulation or a study, ready to show or to save.

    Attributes
    ----------
    title
        The report's title.
    summary
        Everything that the report says in words, as paragraphs of plain text.
    charts
        The charts, in order.
    tables
        The tables, in order.
    family
        The name of this kind of report, if its tables differ from run to run. `write_csv` then
        removes the files that only an earlier run had.
    headlines
        The figures that open the page.
    alerts
        Paragraphs that nobody may miss, such as shed load. The page shows them first, in red.
    notices
        Caveats, which the page shows before any figure.
    warnings
        Lesser problems, which the page shows after the findings.
    details
        Paragraphs about the run and not its results, which the page shows last.

    Examples
    --------
    >>> prices = swem.Table("prices", "Prices", pl.DataFrame({"usep": [95.0, 140.0]}))
    >>> report = swem.Report("Two periods", ["The price rose."], tables=[prices])
    >>> report.records()
    {'prices': [{'usep': 95.0}, {'usep': 140.0}]}
    >>> report.write_html("report.html").name
    'report.html'
    """

    title: str
    summary: Sequence[str] = ()
    charts: Sequence[Chart | Panels | NetworkMap] = ()
    tables: Sequence[Table] = ()
    family: str = ""
    _: KW_ONLY
    headlines: Sequence[Headline] = ()
    alerts: Sequence[str] = ()
    notices: Sequence[str] = ()
    warnings: Sequence[str] = ()
    details: Sequence[str] = ()

    @property
    def findings(self) -> list[str]:
        """The paragraphs of `summary` that are not alerts, notices, warnings or details."""
        elsewhere = {*self.alerts, *self.notices, *self.warnings, *self.details}
        return [each for each in self.summary if each not in elsewhere]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        """Return every table as plain Python values.

        Returns
        -------
        dict
            A list of rows for each table's name.
        """
        return {table.name: table.frame.to_dicts() for table in self.tables}

    def figure(self) -> "go.Figure":
        """Draw the charts one under another, leaving out any map of the network.

        Returns
        -------
        plotly.graph_objects.Figure
            The charts as one figure.
        """
        return Panels(self.title, list(self._single_charts())).figure()

    def write_csv(self, folder: str | Path) -> list[Path]:
        """Write each table to a CSV file of its own.

        Parameters
        ----------
        folder
            Where to write the files. It is created if it does not exist.

        Returns
        -------
        list of Path
            The files that were written.
        """
        from openswem.warehouse.csv_text import csv_text

        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder, f"{table.name}.csv") for table in self.tables]
        for path, table in zip(paths, self.tables, strict=True):
            path.write_bytes(csv_text(table.frame).encode())
        if self.family:
            _remove_earlier_files(Path(folder, f".swem-{self.family}.json"), paths)
        return paths

    def write_html(self, path: str | Path) -> Path:
        """Write the report as one HTML page that needs no network.

        Parameters
        ----------
        path
            The file to write. Its folder is created if it does not exist.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        CannotProceed
            If the file cannot be written.
        """
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        try:
            Path(path).write_bytes(self.html().encode())
        except OSError as error:
            raise CannotProceed(f"cannot write {path}: {error.strerror}") from None
        return Path(path)

    def html(self) -> str:
        """Render the report as one HTML page that needs no network.

        Returns
        -------
        str
            The page.
        """
        import jinja2

        library = [plotting.plotly_js_path().read_text("utf-8")] if self.charts else []
        scripts = [*library, _DRAW_SCRIPT] if self.charts else []
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("swem.reports", "."),
            autoescape=True,
            trim_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        return pages.get_template("report.html").render(
            report=self,
            figures=[_figure_json(chart) for chart in self.charts],
            abbreviations=abbreviations_in(" ".join(self._texts())),
            scripts=scripts,
            script_sources=" ".join(map(_script_source, scripts)) or "'none'",
            max_rows=MAX_HTML_ROWS,
            max_unfolded_rows=_MAX_UNFOLDED_ROWS,
            cell=_format_cell,
        )

    def _single_charts(self) -> Iterator[Chart]:
        for each in self.charts:
            if not isinstance(each, NetworkMap):
                yield from each.charts if isinstance(each, Panels) else [each]

    def _texts(self) -> Iterator[str]:
        """Yield the page's text, apart from the cells of its tables."""
        yield from (self.title, *self.summary, *self.alerts, *self.notices, *self.warnings)
        yield from (f"{each.label} {each.detail}" for each in self.headlines)
        for chart in self._single_charts():
            yield from (chart.title, chart.note, chart.y_label, *chart.series.values())
        for table in self.tables:
            yield from (table.title, *table.headings)


def _figure_json(chart: Chart | Panels | NetworkMap) -> str:
    figure = chart.options()
    figure["layout"]["template"] = plotting.TEMPLATE
    return msgspec.json.encode({**figure, "config": plotting.CONFIG}).decode()


def _script_source(script: str) -> str:
    """Return the content security policy's source that allows exactly this script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _format_cell(value: object, decimals: int) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z,.{decimals}f}"
    return f"{value:z,f}" if isinstance(value, Decimal) else str(value)


def _remove_earlier_files(manifest: Path, written: list[Path]) -> None:
    """Delete the CSV files that only the last run wrote, so that none of them looks current.

    The manifest holds the hash of each file that the last run wrote. A file that has been edited
    since then is kept.
    """

    def digest(path: Path) -> str:
        return hashlib.sha256(path.read_bytes()).hexdigest()

    try:
        earlier = msgspec.json.decode(manifest.read_bytes(), type=dict[str, str])
    except (OSError, msgspec.DecodeError):
        earlier = {}
    for path in set(manifest.parent.glob("*.csv")) - set(written):
        if path.name in earlier and path.is_file() and digest(path) == earlier[path.name]:
            path.unlink()
    manifest.write_bytes(msgspec.json.encode({path.name: digest(path) for path in written}))
