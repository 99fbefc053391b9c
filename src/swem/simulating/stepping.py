"""Opens a market that the caller trades period by period.

`open_market` returns a `Market`, which accepts offers and data between steps, and has the same
results as a `Simulation`. It uses the same trading loop as `simulate`, so both give the same
prices.
"""

import os
import shutil
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from numbers import Integral
from os import PathLike
from pathlib import Path
from tempfile import mkdtemp
from threading import RLock
from typing import Any, Self

from openswem.faults import BadInput, CannotProceed
from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.registration import FacilityRegistered
from openswem.market.outputs import Receipt
from openswem.market.periods import Period
from openswem.market.queries import check_submission
from openswem.market.state.market_state import MarketState
from openswem.streams import drivers
from openswem.streams import market_driver as driven
from openswem.streams.journal.journal_reader import has_market, read_journal
from openswem.streams.solver_pool import resolve_solver
from swem.operating import Progress
from swem.operating.client import rejection_reasons
from swem.operating.data_directory import lock_clock, read_caveat
from swem.operating.feedback import arrival_time
from swem.operating.market_clock import ClockConfig, operate
from swem.operating.warehouse import catch_up_warehouse, sql
from swem.readers.event_files import decode_events
from swem.readers.folder.model import has_forecasts
from swem.readers.folder.sources import MarketSource
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import did_you_mean
from swem.simulating.bidding.bidder_view import BidderView
from swem.simulating.bidding.history import History
from swem.simulating.bidding.user_bidder import BidderError, Bidders, check_bidders
from swem.simulating.checking import load_market
from swem.simulating.feed import facility_owners, load_feed
from swem.simulating.loop import GetState, Loop, first_open_period
from swem.simulating.offer_building import Pairs, build_offer, offers_from_open_gate
from swem.simulating.results.frames import MarketResults, cached_result
from swem.simulating.running.data_directory import read_marker
from swem.simulating.running.market_run import read_rejections
from swem.simulating.running.opening import open_folder
from swem.simulating.running.problems import Problem, find_problems
from swem.simulating.running.sent_tables import prepare_to_send
from swem.simulating.running.traders import NO_FEED, LiveFeeder, Traders
from swem.simulating.scenarios.scenario_files import BASE


def open_market(
    market: MarketSource | None = None,
    data: str | PathLike[str] | None = None,
    *,
    bidders: Bidders | None = None,
    today: bool = False,
    scenario: str | None = None,
    kafka: str | None = None,
    solver: str | None = None,
    spelling: ReadOptions | None = None,
    **tables: object,
) -> "Market":
    """Open a market from a folder without trading it, or open an existing data directory.

    Opening the same folder with the same `data` again resumes that market.

    Parameters
    ----------
    market
        A market folder, a workbook or a mapping of tables, as for `simulate`, or else an existing
        data directory.
    data
        The data directory in which to keep the market. By default it is a temporary directory,
        which is deleted when the market is closed. If given alone, it must hold a market already.
    bidders
        Your own bidders, by participant. Each is a function, or an object with a method `bid`, and
        is called with a `BidderView` before every gate closure. Bidders are never stored, so pass
        them each time.
    today
        Whether to shift every date in the folder, so that its first day is today in Singapore.
    scenario
        The name of one of the folder's scenarios, to open instead of the base case.
    kafka
        `local` or HOST:PORT, to keep the journal on Kafka.
    solver
        `fast`, `pulp` or `pulp:NAME`.
    spelling
        Options for reading ambiguous tables, such as the order of day and month.
    **tables
        Data frames or paths that replace the folder's own tables, as for `simulate`.

    Returns
    -------
    Market
        The open market. Close it when you have finished, or use it in a `with` block.

    Raises
    ------
    BadInput
        If the folder has errors, or `data` holds a market that must not be replaced.

    Examples
    --------
    >>> with swem.open_market("examples/markets/two-units") as market:
    ...     market.step(2)
    ...     market.prices["usep"].cast(float).to_list()
    2
    [20.0, 50.0]
    """
    solver = resolve_solver(solver)
    if market is None and data is not None and not tables:
        market = data
    if isinstance(market, str | PathLike) and (has_market(Path(market)) or market is data):
        if tables or today or scenario or (data and Path(data).resolve() != Path(market).resolve()):
            raise BadInput(
                f"{market} is a data directory, which is opened as it is: data, today, scenario and"
                " tables apply only to a market folder"
            )
        return Market(Path(market), bidders, kafka, solver)
    checked = load_market(market or {}, spelling, tables, [scenario or BASE])
    if scenario not in (None, BASE):
        chosen = next(e for e in checked.variants if (e.scenario, e.draw) == (scenario, None))
        checked = replace(checked, market=chosen.market)
    check_bidders(bidders, facility_owners(checked.market))
    with ExitStack() as cleanup:
        if data is None:
            data = mkdtemp(prefix="swem-")
            cleanup.callback(shutil.rmtree, data, ignore_errors=True)
        moved_to = open_folder(checked, Path(data), kafka, today=today, solver=solver)
        opened = Market(Path(data), bidders, kafka, solver)
        opened.moved_to = moved_to
        opened._resources.enter_context(cleanup.pop_all())
    return opened


class Market(MarketResults):
    """An open market in a data directory, as returned by `open_market`.

    Its results are Polars data frames, and always show the market's current state. It may be shared
    between threads. Whatever a method sends or trades is stored by the time that the method
    returns. Close the market when you have finished, or use it in a `with` block.

    Attributes
    ----------
    name
        The name of the market folder, or else of the data directory.
    data
        The path of the data directory.
    warnings
        Warnings about the folder and about tables sent since it was opened.
    notes
        What the readers skipped or assumed.
    caveat
        A statement to show with the results, such as that the data is synthetic. It may be empty.
    moved_to
        Where the directory's previous simulation was moved to, or None.

    Examples
    --------
    PINE lowers its price from $50 to $35, and sets the price in period 2.

    >>> with swem.open_market("examples/markets/two-units") as market:
    ...     receipts = market.offer("PINE-1", [(35, 200)])
    ...     market.step(2)
    ...     market.prices["usep"].cast(float).to_list()
    2
    [20.0, 35.0]
    """

    def __init__(
        self,
        data: Path,
        bidders: Bidders | None = None,
        kafka: str | None = None,
        solver: str | None = None,
    ) -> None:
        self._resources = ExitStack()
        weakref.finalize(self, self._resources.close)
        self._journal = self._resources.enter_context(read_journal(data))
        stored = load_feed(data)
        self.data, self.caveat = data, read_caveat(data)
        self.name = stored.name if stored else str(data)
        self.warnings, self.notes = (stored.warnings, stored.notes) if stored else ([], [])
        self.moved_to: Path | None = None
        self._feed = stored.feed if stored else NO_FEED
        self._kafka, self._solver, self._marker = kafka, solver, read_marker(data)
        self._bidders = check_bidders(bidders, self._owners()) if bidders else {}
        self._traders = Traders(self._feed, self._bidders, self.data)
        self._history = History(())
        self._driver: driven.MarketDriver | None = None
        self._lock, self._is_acting, self._is_closed = RLock(), False, False
        self._loaded: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the solver processes, and delete the data directory if it is temporary."""
        with self._lock:
            self._is_closed = True
            self._resources.close()

    @property
    def now(self) -> datetime | None:
        """The time on the market's clock, or None if the clock has not started."""
        with self._state() as state:
            return state.now

    @property
    def next_period(self) -> Period | None:
        """The next period to be traded, or None once the market has ended.

        A period has a `trading_date`, and a `number` from 1 to 48.
        """
        with self._state() as state:
            return self._traders.next_period(state)

    @property
    def first_open_period(self) -> Period | None:
        """The first period whose gate is still open, or None if no such period is left."""
        with self._state() as state:
            return self._first_open(state)

    @property
    def is_finished(self) -> bool:
        """Whether the market's last period has been traded."""
        return self.next_period is None

    @cached_result
    def problems(self) -> list[Problem]:
        """What has gone wrong so far, such as a shortage. `Problem.kind` lists the kinds."""
        data = self._own_data()
        return find_problems(data, list(read_rejections(data, self._feed)))

    def step(self, periods: int | None = 1, *, progress: Progress | None = None) -> int:
        """Trade the next periods.

        If nothing else is sent, stepping to the end gives exactly the results of `simulate`.

        Parameters
        ----------
        periods
            The number of periods to trade, or None for all that remain.
        progress
            A function that is called with the number of periods traded so far and the total.

        Returns
        -------
        int
            The number of periods traded. It is smaller at the market's end, and 0 after that.

        Raises
        ------
        BidderError
            If a bidder raises an exception. Earlier periods are kept, and the next step asks that
            bidder again.
        CannotProceed
            If the market follows the wall clock, or the next period has no load forecast.
        """
        is_count = isinstance(periods, Integral) and not isinstance(periods, bool)
        if periods is not None and not (is_count and periods >= 1):
            raise BadInput(f"periods must be a whole number of at least 1, got {periods!r}")
        traded = 0

        def clock(get_state: GetState) -> Iterator[datetime]:
            nonlocal traded
            last = get_state().last_traded
            for moment in self._traders.steps(get_state, periods):
                yield moment
                traded, last = traded + (get_state().last_traded != last), get_state().last_traded
                if progress:
                    progress(traded, total)

        with self._acting() as driver, lock_clock(self.data):
            with driver.current() as state:
                self._require_steppable(state)
                total = periods or max(self._traders.periods_left(state), 1)
            traders = self._traders
            try:
                driver.drive(Loop(traders.clients, clock).next_events, traders.history)
            except BidderError:
                raise
            except BaseException:  # events that the traders count as sent may have been lost
                self._traders = Traders(self._feed, self._bidders, self.data)
                raise
        return traded

    def run(
        self,
        *,
        until: datetime | None = None,
        speed: float | None = None,
        say: Callable[[str], None] = print,
    ) -> None:
        """Run the market's clock with its bidders, as `swem run` does, until stopped.

        Parameters
        ----------
        until
            The market time at which to stop. A time without a zone is in Singapore time. By default
            the market runs until it is interrupted.
        speed
            Market seconds per real second. By default the market follows the wall clock.
        say
            A function that is called with each line of progress and each warning.
        """
        with self._lock:
            self._require_usable()
            self._traders = Traders(self._feed, self._bidders, self.data)
        feeder = LiveFeeder(self.data, say, self._bidders)
        operate(self.data, self._kafka, ClockConfig(speed, until=until), say, feeder=feeder)

    def offer(self, facility: str, pairs: Pairs, service: str = "energy") -> list[Receipt]:
        """Submit a standing offer that applies from the first period whose gate is open.

        The offer is sent as the facility's owner, with the facility's own capacity and ramp rates.
        It replaces every earlier offer for those periods, and remains valid until it is replaced.

        Parameters
        ----------
        facility
            The name of the facility.
        pairs
            Up to ten pairs of price in $/MWh and quantity in MW, in rising order of price. Storage
            charges with negative MW. An empty list offers nothing.
        service
            `energy`, `regulation`, or a reserve class such as `primary`.

        Returns
        -------
        list of Receipt
            The receipts of the standing offer, and of any offer variations that cover the periods
            before it starts.

        Raises
        ------
        BadInput
            If the market would reject the offer. Nothing is then sent.
        """
        with self._acting() as driver:
            with driver.current() as state:
                if (first := self._first_open(state)) is None:
                    raise BadInput("the market has no period left whose gate is open")
                listings = state.standing.listings(first.trading_date)
                if facility not in listings:
                    raise BadInput(
                        f"there is no facility {facility}{did_you_mean(str(facility), listings)}"
                    )
                offer = build_offer(state, facility, service, pairs, first)
                owner = listings[facility].facility.participant
                offers = offers_from_open_gate(state, offer, first)
                events = compose.submissions(owner, offers)
                foreseen = [
                    r for e in events for r in check_submission(state, e, arrival_time(state))
                ]
            if reasons := rejection_reasons(foreseen):
                raise BadInput(f"{facility}: {reason}" for reason in reasons)
            return driver.send(events)

    def send(
        self,
        events: Iterable[Event | Mapping[str, Any]] = (),
        *,
        spelling: ReadOptions | None = None,
        **tables: object,
    ) -> list[Receipt]:
        """Send tables or events, which override the folder's own data for the same periods.

        Parameters
        ----------
        events
            Events of any kind, as for `Client.send`.
        spelling
            Options for reading ambiguous tables, such as the order of day and month.
        **tables
            `demand`, `outages` or `availability`, each a data frame or a path with the same columns
            as in a market folder. Demand beyond the market's last period keeps the market open for
            longer.

        Returns
        -------
        list of Receipt
            The market's receipts, which say whether each event was accepted.

        Raises
        ------
        BadInput
            If a table has errors, or the market would reject part of one. Nothing is then sent.
        """
        given = {
            f"event {n}": each for n, each in enumerate(decode_events(events) if events else ())
        }
        with self._acting() as driver:
            first, sending, findings = prepare_to_send(self.data, given, tables, spelling)
            self.warnings = [*self.warnings, *findings.warnings]
            self.notes = [*self.notes, *findings.notes]
            driver.send(first)
            return driver.feed(list(sending.values())) if sending else []

    def view(self, participant: str) -> BidderView:
        """Return what a participant's bidder would see now, for the first open period.

        Parameters
        ----------
        participant
            The name of the participant.

        Returns
        -------
        BidderView
            A snapshot, whose `rejections` are all of that participant's rejections so far.

        Raises
        ------
        BadInput
            If there is no such participant.
        """
        with self._state() as state:
            if participant not in (known := state.standing.participants):
                raise BadInput(
                    f"there is no participant {participant}{did_you_mean(participant, known)}"
                )
            if participant not in self._history.accounts:
                self._history = History({*self._history.accounts, *known})
            history = self._history
            driven.update_projection(self._journal, history, state)
            period = self._first_open(state) or state.last_traded or first_open_period(state)
            rejections = list(history.accounts[participant].rejections)
            return BidderView(state, history, participant, period, rejections)

    def __repr__(self) -> str:
        if self._is_closed:
            return f"<the closed market {self.name}>"
        coming = self.next_period
        status = f"The next period is {coming}." if coming else "It has no more periods to trade."
        return f"{super().__repr__()}\n{status}"

    def _first_open(self, state: MarketState) -> Period | None:
        if state.now is None or (coming := self._traders.next_period(state)) is None:
            return None
        first = max(first_open_period(state), coming)
        last = self._traders.last_period(state)
        return first if last and first <= last else None

    def _owners(self) -> set[str]:
        with self._journal.current() as state:
            registered = [each for own in state.standing.facilities.values() for each in own]
        bodies = (each.event.body for each in self._feed.timed)
        registered += [each for each in bodies if isinstance(each, FacilityRegistered)]
        return {each.participant for each in registered}

    def _require_steppable(self, state: MarketState) -> None:
        if state.wall_clock:
            raise CannotProceed(f"{self.data} follows the wall clock: use `swem run` to trade it")
        if self._feed is NO_FEED and self._marker and self._marker.ended_at is None:
            raise CannotProceed(
                f"{self.data} holds an interrupted simulation: simulate it again to resume"
            )

    @contextmanager
    def _state(self) -> Iterator[MarketState]:
        """Lock the market, and yield its current state for reading."""
        with self._lock:
            self._require_usable()
            with (self._driver or self._journal).current() as state:
                yield state

    @contextmanager
    def _acting(self) -> Iterator[driven.MarketDriver]:
        """Lock the market and yield its driver, which is opened on first use."""
        with self._lock:
            self._require_usable()
            if self._driver is None:
                with self._journal.current() as state:
                    sets = state.standing.parameter_sets
                # As in a simulation, only forecast runs benefit from worker processes.
                is_plain = sets and not any(has_forecasts(e.parameters.timetable) for e in sets)
                self._driver = self._resources.enter_context(
                    drivers.open_market(
                        self.data, self._kafka, workers=0 if is_plain else None, solver=self._solver
                    )
                )
            self._driver.refresh()
            self._is_acting = True
            try:
                yield self._driver
            finally:
                self._is_acting = False

    def _require_usable(self) -> None:
        if self._is_closed:
            raise CannotProceed("the market has been closed: open it again with `open_market`")
        if self._is_acting:
            raise CannotProceed("a bidder must use its view, and not the market that is calling it")
        marker = self._marker and read_marker(self.data)
        if self._marker and (not marker or marker.fingerprint != self._marker.fingerprint):
            raise CannotProceed(f"{self.data} no longer holds this market: open it again")

    def _version(self) -> int:
        with self._lock:
            self._require_usable()
            if self._journal.kafka:
                drivers.read_latest(self.data).close()
            return self._journal.position

    def _own_data(self) -> Path:
        """Update the warehouse, and return the data directory.

        Days are settled here only if the market was opened from a folder or this object has acted
        on it.
        """
        with self._lock:
            if (position := self._version()) != self._loaded:
                is_ours = self._feed is not NO_FEED or self._driver is not None
                if not (is_ours and os.access(self.data, os.W_OK)):
                    sql("SELECT 1", self.data)  # loads what it can, and writes nothing else
                else:
                    catch_up_warehouse(self._journal)
                self._loaded = position
        return self.data
