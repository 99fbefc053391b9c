"""Frames as Plotly figures, as CSV files, or as one HTML page that needs no network."""

from swem.reports.axes import period_start
from swem.reports.charts import Chart, Panels
from swem.reports.report import Report, Table

__all__ = ["Chart", "Panels", "Report", "Table", "period_start"]
