"""Makes the report on a served market, and keeps it until the market moves on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock

from openswem.faults import BadInput, CannotProceed
from openswem.streams.backup import FEED_FILE
from openswem.streams.journal.journal_reader import Journal
from swem.reports import Report, Table
from swem.simulating.results.comparison import load_comparison
from swem.simulating.results.frames import MarketResults
from swem.simulating.results.stored_run import RUN_FILE, load_simulation
from swem.simulating.running.data_directory import read_marker
from swem.simulating.stepping import open_market

CUT_SHORT = "This simulation was cut short, so these are not its whole results. Run it again."
CHANGED_SINCE = (
    "Events have been sent to this market since it was simulated. Its own prices and money include"
    " them. Any comparison of scenarios, and the list of problems, are those of the run."
)
_PERIOD_TABLES = {
    "prices": "Each period's prices; tpc_active is whether the temporary price cap applied",
    "nodal_prices": "Each node's price, load and shed load (shortfall_mw) in each period",
    "dispatch": "Each facility's schedule in each period",
    "flows": "Each line's flow in each period",
    "profits": "Each facility's revenue, cost and profit in each period",
    "money": "Dollars paid to each account, by charge",
}


class ServedResults:
    """The report on a market as it is now, with the scenarios of its simulation if it had any."""

    def __init__(self, journal: Journal, update_warehouse: Callable[[], object]) -> None:
        self._update_warehouse = update_warehouse
        self._journal, self._data, self._lock = journal, journal.data, Lock()
        self._kept: tuple[object, Report] | None = None

    def report(self) -> Report:
        with self._lock:
            run_file = self._data / RUN_FILE
            version = self._journal.position, run_file.exists() and run_file.stat().st_mtime_ns
            if self._kept is None or self._kept[0] != version:
                self._kept = version, self._make_report()
            return self._kept[1]

    def period_tables(self) -> list[Table]:
        """Return the tables of every period that a download adds to the report's own."""
        with self._lock, self._results() as results:
            tables = [Table(n, title, getattr(results, n)) for n, title in _PERIOD_TABLES.items()]
            if results.comparison:
                title = "Each scenario's price, demand and shed load (shortfall_mw) in each period"
                tables.append(Table("scenario_prices", title, results.comparison.prices))
        return [each for each in tables if each.frame.height]

    def _make_report(self) -> Report:
        with self._results() as results:
            report = results.report()
        marker = read_marker(self._data)
        if marker and marker.ended_at is None and not (self._data / FEED_FILE).exists():
            return replace(report, alerts=[CUT_SHORT, *report.alerts])
        if marker and marker.ended_at not in (None, self._journal.position):
            return replace(report, notices=[*report.notices, CHANGED_SINCE])
        return report

    @contextmanager
    def _results(self) -> Iterator[MarketResults]:
        self._update_warehouse()
        try:
            if simulation := load_simulation(self._data):
                yield simulation
                return
            with open_market(self._data) as market:
                if market.name == str(self._data):
                    market.name = self._data.resolve().name
                # An earlier release may have stored a comparison without `run.json`.
                market.comparison = load_comparison(self._data)
                yield market
        except BadInput as error:  # The caller is not at fault, and the message may hold a path.
            raise CannotProceed(str(error)) from None
