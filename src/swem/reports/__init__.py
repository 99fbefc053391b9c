"""Turns frames into Plotly figures, CSV files, or one HTML page that needs no network."""

from swem.reports.axes import period_start
from swem.reports.charts import Chart, Panels
from swem.reports.plotting import ordinary_range
from swem.reports.report import Headline, Report, Table

__all__ = ["Chart", "Headline", "Panels", "Report", "Table", "ordinary_range", "period_start"]
