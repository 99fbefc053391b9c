"""Frames as Plotly figures, as CSV files, or as one HTML page that needs no network."""

from swem.reports.charts import Chart
from swem.reports.panels import Panels
from swem.reports.report import Report, Table
from swem.reports.scales import period_start

__all__ = ["Chart", "Panels", "Report", "Table", "period_start"]
