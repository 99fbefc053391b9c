"""A study's findings, written as CSV files or as one HTML page that needs no network."""

from swem.reports.charts import Chart
from swem.reports.report import Report, Table

__all__ = ["Chart", "Report", "Table"]
