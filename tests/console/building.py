"""A small workbook and EMC files for the tests of Build, and who may use each of its routes."""

import base64
import io
import time
from contextlib import contextmanager

from xlsxwriter import Workbook

from openswem.streams.processes import WorkerClosed

# With 80, 150 and 250 MW of demand, A alone meets the first and B sets the other two prices.
UNITS = [
    ["facility", "participant", "capacity_mw", "price"],
    ["A", "TEAK", 100, 20],
    ["B", "PINE", 200, 50],
]
DEMAND = [
    ["date", "period", "demand_mw"],
    *(["2026-03-02", period, mw] for period, mw in enumerate((80, 150, 250), 1)),
]
PRICES = "date,period,usep,demand_mw\n" + "".join(
    f"2025-07-01,{period},{100 if period <= 24 else 200},6000\n" for period in range(1, 49)
)
METERS = "date,period,kwh\n" + "".join(f"2025-07-01,{period},500\n" for period in range(1, 49))

OPERATOR = ("operator",)
SIGNED_IN = ("ALDER", "pso", "metering", "operator")
BUILD_RULES = {
    "GET /api/v1/build": OPERATOR,
    "GET /api/v1/build/template": OPERATOR,
    "GET /api/v1/build/workbook": OPERATOR,
    "POST /api/v1/build/workbook": OPERATOR,
    "POST /api/v1/build/scenarios": OPERATOR,
    "POST /api/v1/build/remove-scenario": OPERATOR,
    "POST /api/v1/build/run": OPERATOR,
    "POST /api/v1/build/cancel": OPERATOR,
    "GET /api/v1/results": OPERATOR,
    "GET /api/v1/results/{name}": OPERATOR,
    "POST /api/v1/studies/bill": SIGNED_IN,
    "POST /api/v1/studies/battery": SIGNED_IN,
    "GET /api/v1/studies/{study}": SIGNED_IN,
    "POST /api/v1/studies/{study}/cancel": SIGNED_IN,
    "GET /api/v1/studies/{study}/report": SIGNED_IN,
    "GET /api/v1/studies/{study}/report/{name}": SIGNED_IN,
    "GET /api/v1/records/in-force/{event_type}": SIGNED_IN,
}


def workbook(corner=(0, 0), **sheets):
    """Return a workbook of the two tables above, or of others, each starting at `corner`."""
    with Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        for name, rows in ({"units": UNITS, "demand": DEMAND} | sheets).items():
            sheet = book.add_worksheet(name)
            for line, cells in enumerate(rows):
                sheet.write_row(corner[0] + line, corner[1], cells)
    return content.getvalue()


def encoded(name, text):
    return [{"name": name, "content": base64.b64encode(text.encode()).decode()}]


def finished(site, path="build", who="operator"):
    """Wait for the job that a route reports on, and return that route's answer."""
    site.wait_for(lambda: site.get(path, who).json()["job"]["state"] != "running")
    return site.get(path, who).json()


class SharedWorker:
    """Runs every job in one child process, which saves starting one for each. Jobs can be held."""

    def __init__(self, worker):
        self._worker, self._is_held, self._is_cancelled = worker, False, False

    @contextmanager
    def holding(self):
        """Keep any job from starting its work, so that a test can act while it is running."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False

    def __call__(self, niceness):
        self._is_cancelled = False
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def call(self, *arguments, **options):
        while self._is_held and not self._is_cancelled:
            time.sleep(0.02)
        if self._is_cancelled:
            raise WorkerClosed("cancelled")
        return self._worker.call(*arguments, **options)

    def close(self):
        self._is_cancelled = True
