"""Simulates a market folder from start to end, and returns its prices, dispatch and settlement.

`simulate` checks the folder and trades its base case. It then runs any scenarios, sensitivities and
Monte Carlo samples in parallel, and compares them with the base case.
"""

import shutil
import weakref
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from tempfile import mkdtemp

from openswem.faults import BadInput
from openswem.market.events.fleet import StrategyChosen
from openswem.streams.processes import cores
from openswem.streams.solver_pool import resolve_solver
from openswem.warehouse.store import file_name_for
from swem.operating import Progress
from swem.readers.folder.sources import MarketSource
from swem.readers.tables import ReadOptions
from swem.reports.words import join_names
from swem.simulating.bidding.user_bidder import BidderError, Bidders, check_bidders, copy_bidders
from swem.simulating.checking import CheckedMarket, Variant, load_market
from swem.simulating.costs import STRATEGIC
from swem.simulating.feed import facility_owners
from swem.simulating.results.comparison import Comparison, delete_comparison
from swem.simulating.results.frames import Simulation
from swem.simulating.results.stored_run import save_simulation
from swem.simulating.running.data_directory import SCENARIOS, claim_directory, is_untouched
from swem.simulating.running.market_run import MarketRun, Outcome, run_market
from swem.simulating.running.problems import Problem, find_problems
from swem.simulating.running.workers import Job, run_all
from swem.simulating.scenarios.idle_changes import idle_change_warnings

_OUTCOMES = ".outcomes"


def simulate(
    market: MarketSource | None = None,
    data: str | PathLike[str] | None = None,
    *,
    only: Sequence[str] = (),
    kafka: str | None = None,
    workers: int | None = None,
    spelling: ReadOptions | None = None,
    progress: Progress | None = None,
    solver: str | None = None,
    bidders: Bidders | None = None,
    **tables: object,
) -> Simulation:
    """Check a market, clear each of its periods, settle its days and compare its scenarios.

    Parameters
    ----------
    market
        A market folder, a workbook, or a mapping from table names to paths or to Polars or pandas
        data frames.
    data
        The data directory for the results. By default it is a temporary directory, which lasts as
        long as the returned object. An interrupted simulation resumes in the same directory.
    only
        The names of the scenarios to run. By default all are run. With only `base`, nothing is
        compared.
    kafka
        `local` or HOST:PORT, to keep the journal on Kafka. The clearing workers then also solve the
        scenarios.
    workers
        The number of processes to use. By default there is one for each core.
    spelling
        Options for reading ambiguous tables, such as the order of day and month.
    progress
        A function that is called with the number of periods done and the total, over all runs.
    solver
        `fast`, `pulp` or `pulp:NAME`.
    bidders
        Your own bidders, by participant. Each is a function, or an object with a method `bid`, and
        is called with a `BidderView` before every gate closure. Each scenario and Monte Carlo
        sample gets a deep copy.
    **tables
        Data frames or paths by table name, as in `simulate(units=..., demand=...)`. They replace
        the folder's own tables.

    Returns
    -------
    Simulation
        The results. A failed run does not raise an exception: see `Simulation.failed`.

    Raises
    ------
    BadInput
        If the market has errors. They are listed together.
    BidderError
        If a bidder raises an exception. Call `simulate` again with the same `data` to resume.

    Examples
    --------
    The market has 100 MW at $20 and 200 MW at $50, and demands of 80, 150 and 250 MW.

    >>> market = swem.simulate("examples/markets/two-units")
    >>> market.prices["usep"].cast(float).to_list()
    [20.0, 50.0, 50.0]
    """
    if workers is not None and workers < 1:
        raise BadInput(f"workers must be at least 1, got {workers}")
    checked = load_market(market or {}, spelling, tables, [only] if isinstance(only, str) else only)
    if data is not None:
        return run_simulation(
            checked, Path(data), kafka, workers, progress, solver=solver, bidders=bidders
        )
    folder = Path(mkdtemp(prefix="swem-"))
    try:
        done = run_simulation(
            checked, folder, kafka, workers, progress, solver=solver, bidders=bidders
        )
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, BidderError):
            error.add_note("Nothing was kept. A run can be resumed only if it is given `data`.")
        raise
    weakref.finalize(done, shutil.rmtree, folder, ignore_errors=True)
    return done


def run_simulation(
    checked: CheckedMarket,
    data: Path,
    kafka: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    *,
    is_kept: bool = False,
    solver: str | None = None,
    bidders: Bidders | None = None,
) -> Simulation:
    """Trade a checked market and its variants in a data directory, and return the results.

    With `is_kept`, a later simulation never deletes this one. The rest is as for `simulate`.
    """
    solver = resolve_solver(solver)
    other_runs = [each for each in checked.variants if not _is_base_run(checked, each)]
    markets = [checked.market, *(each.market for each in other_runs if each.draw is None)]
    bidders = check_bidders(
        bidders, {name for market in markets for name in facility_owners(market)}
    )
    initial_bidders = copy_bidders(bidders) if other_runs else {}
    shares, periods = [0.0] * (1 + len(other_runs)), len(checked.market.demand)

    def report_progress(run: int, share: float) -> None:
        shares[run] = share
        if progress:
            progress(round(sum(shares) * periods), len(shares) * periods)

    with claim_directory(data):
        base_run = run_market(
            checked.market,
            data,
            kafka,
            lambda done: report_progress(0, done),
            is_kept=is_kept,
            solver=solver,
            spare_cores=(workers or cores()) - 1,
            bidders=bidders,
        )
        delete_comparison(data)
        jobs = [_build_job(data, each, solver, initial_bidders) for each in other_runs]
        outcome_files = _run_jobs(
            jobs, data, kafka, workers, lambda at, done: report_progress(at + 1, done)
        )
        if checked.is_whole:
            _remove_stale_scenarios(
                data / SCENARIOS, {*outcome_files, *(job.data for job in jobs if job.data)}
            )
        found, comparison = _compare_runs(checked, data, base_run, iter(outcome_files))
        notes, warnings = list(checked.findings.notes), list(checked.findings.warnings)
        for each, job in zip(other_runs, jobs, strict=True):
            if job.data:  # a named scenario, rather than a sensitivity or a sample
                runs = (checked.market, data), (each.market, job.data)
                warnings += idle_change_warnings(each.changes, *runs, checked.findings.warnings)
    if bidders and base_run.was_resumed:
        notes.append("the run was resumed, and the offers made before it stopped remain valid")
        if copied := [name for name, each in initial_bidders.items() if each is not bidders[name]]:
            warnings.append(
                f"the run was resumed, so its scenarios and samples copied the bidder of"
                f" {join_names(copied)} in its state at that point. If a bidder keeps state, they"
                " cannot be compared fairly with the base case: simulate again with a new bidder"
            )
    done = Simulation(
        checked.name,
        data,
        found,
        warnings,
        notes,
        checked.market.settings.caveat,
        comparison,
        base_run.moved_to,
        base_run.fingerprint,
        any(e.strategy == STRATEGIC for each in markets for e in each.standing_of(StrategyChosen)),
    )
    save_simulation(done)
    return done


def _scenario_data(data: Path, scenario: str) -> Path:
    """Return the data directory of a named scenario."""
    upper = scenario.upper()
    is_plain = scenario.isascii() and scenario.islower() and file_name_for(upper) == upper
    return data / SCENARIOS / (scenario if is_plain else file_name_for(scenario))


def _run_jobs(
    jobs: list[Job],
    data: Path,
    kafka: str | None,
    workers: int | None,
    progress: Callable[[int, float], None],
) -> list[Path]:
    """Run the jobs in parallel, and return the file of each one's outcome.

    A job's periods are solved in sequence, so on Kafka each clearing worker needs a job of its own.
    """
    if not (kafka and jobs):
        return run_all(jobs, workers or cores(), progress)
    from openswem.streams.kafka.clients.study_pool import (
        open_pool,  # its libraries are slow to import
    )

    with open_pool(data, kafka) as pool:
        at_once = workers or max(cores(), min(pool.members, pool.workers))
        return run_all(jobs, at_once, progress, lambda request: pool.submit(request).result())


def _is_base_run(checked: CheckedMarket, variant: Variant) -> bool:
    return (
        variant.market is checked.market and variant.draw is None and variant is checked.variants[0]
    )


def _build_job(data: Path, variant: Variant, solver: str, bidders: Bidders) -> Job:
    is_kept = variant.sensitivity is None and variant.draw is None
    own = _scenario_data(data, variant.scenario) if is_kept else None
    outcomes = data / SCENARIOS / _OUTCOMES
    return Job(variant.market, variant.draw, solver, outcomes, own, bidders, str(variant))


def _remove_stale_scenarios(scenarios: Path, kept: set[Path]) -> None:
    """Delete the results of scenarios that the folder no longer has."""
    for path in set(scenarios.glob(f"{_OUTCOMES}/*")) - kept:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in filter(is_untouched, set(scenarios.glob("*")) - kept):
        shutil.rmtree(path)


def _compare_runs(
    checked: CheckedMarket, data: Path, base_run: MarketRun, outcome_files: Iterator[Path]
) -> tuple[list[Problem], Comparison | None]:
    """Compare the runs, and collect their problems.

    All of the base case's problems are kept. From the other runs, only failures and problems with
    bidders are.
    """
    if not checked.variants:
        return find_problems(data, base_run.rejections), None
    own = Outcome.of(data, base_run.rejections)
    outcomes = [
        own if _is_base_run(checked, e) else Outcome.load(next(outcome_files))
        for e in checked.variants
    ]
    comparison = Comparison.of(checked.variants, outcomes, checked.market.settings.caveat)
    comparison.save(data)
    found, seen = list(own.problems), set(own.problems)
    for variant, outcome in zip(checked.variants, outcomes, strict=True):
        for problem in outcome.problems:
            is_of_bidders = problem.kind == "unsettled_strategies" or "bidder" in problem.text
            if (problem.is_failure or is_of_bidders) and problem not in seen:
                seen.add(problem)
                found.append(Problem(problem.kind, f"In {variant}: {problem}"))
    return found, comparison
