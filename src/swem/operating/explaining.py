"""Why a market's period has the prices that were published for it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from openswem.engine.case import Case
from openswem.engine.checker.verification import check
from openswem.engine.clearing import SOLVER_VERSION, clear
from openswem.engine.explain.explainer import Explanation, explain
from openswem.engine.explain.explanation import Publication
from openswem.engine.explain.words import dollars
from openswem.faults import BadInput, CannotProceed
from openswem.market.outputs import Advisory, PricesSet, PriceStatusSet, RunEnded, Scheduled
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.streams.drivers import read_latest
from openswem.streams.journal.journal_reader import Journal
from swem.operating import Folder
from swem.operating.data_directory import read_caveat
from swem.operating.dates import DayLike, as_period

_BASES = {
    "real_time": "the real-time run (10.2.2)",
    "corrected_inputs": "a re-run (10.2.5)",
    "actual_line_flows": "a re-run with the lines' actual flows as their limits (10.2.5A)",
    "relaxed_lines": "a re-run with line limits relaxed (10.2.5B)",
    "load_shedding": "a re-run as if no load had been shed (10.2.8)",
    "average": "a fallback, the average of this period over up to 30 earlier days (10.2.6)",
    "administered": "the Authority, which set them while the market was suspended (1.2.5)",
    "restated": "a re-run under later rules, on the operator's order",
}
_NOTICES = ("price_revision", "price_warning")
_NOTHING = Explanation(summary=(), price=None, marginal=(), products=(), binding=(), dispatch=())


def explain_period(
    data: Folder,
    trading_date: DayLike,
    period: int,
    *,
    node: str | None = None,
    facilities: Sequence[str] = (),
) -> Explanation:
    """Explains the prices in force for a period, from the stored run that gave them.

    It says first if they were revised, averaged or administered. The dispatch of `facilities` is
    that of the real-time run, which no revision changes.
    """
    at = as_period(trading_date, period, "trading_date")
    with read_latest(Path(data)) as journal:
        if not (versions := journal.find(PricesSet, period=at)):
            raise BadInput(_why_no_prices(journal, at))
        prices, runs = versions[-1], journal.find(Scheduled, period=at)
        statuses = journal.find(PriceStatusSet, period=at)
        status = statuses[-1].status if statuses else "open"
        priced = next((x for x in reversed(runs) if x.run.id == prices.run_id), None)
        dispatched = next((x for x in reversed(runs) if x.run.kind == "real_time"), None)
        lead = [*_history(at, versions, status), *_notices(journal, versions, status)]
        if priced:
            case = journal.case_of(priced)
            asked = facilities if priced is dispatched else ()
            told = explain(case, priced.result, node=node, facilities=asked)
            lead += _differences(case, priced, prices)
        else:
            told = replace(_NOTHING, summary=tuple(_without_a_run(prices, node)))
        if facilities and not dispatched:
            lead.append("No real-time run gave a schedule, so there is no dispatch to explain.")
        elif facilities and dispatched and dispatched is not priced:
            actual = explain(journal.case_of(dispatched), dispatched.result, facilities=facilities)
            told = replace(told, dispatch=actual.dispatch)
            lead.append("The dispatch is that of the real-time run, at that run's own prices.")
    published = Publication(
        trading_date=at.trading_date,
        period=period,
        version=prices.version,
        basis=prices.basis,
        status=status,
        usep=float(prices.prices.usep),
        run_id=prices.run_id,
    )
    return replace(
        told,
        summary=(*filter(None, [read_caveat(data)]), *lead, *told.summary),
        published=published,
    )


def _history(at: Period, versions: list[PricesSet], status: str) -> Iterator[str]:
    """Nothing, for the usual period: one real-time run, whose prices stand."""
    last = versions[-1]
    if len(versions) > 1 or last.basis != "real_time" or status == "provisional":
        standing = "not yet final" if status == "open" else status
        yield f"The prices of {at} are {standing}, and come from {_basis(last)}."
    for earlier, later in pairwise(versions):
        yield (
            f"Version {later.version} revised the USEP to {dollars(float(later.prices.usep))} from"
            f" {dollars(float(earlier.prices.usep))}, which came from {_basis(earlier)}."
        )


def _basis(prices: PricesSet) -> str:
    return _BASES.get(prices.basis, prices.basis.replace("_", " "))


def _notices(journal: Journal, versions: list[PricesSet], status: str) -> list[str]:
    """The market's own words on why prices were, or may be, other than the real-time run's."""
    if status != "provisional" and [each.basis for each in versions] == ["real_time"]:
        return []
    index, issued = versions[0].period.index, journal.find(Advisory)
    begun = [each for each in issued if each.first.index <= index]
    notices = [x for x in begun if x.kind in _NOTICES and x.last and index <= x.last.index]
    if versions[-1].basis == "administered":
        notices += [each for each in begun if each.kind == "market_suspended"][-1:]
    return list(dict.fromkeys(f"The market gave notice: {each.text}" for each in notices))


def _differences(case: Case, run: Scheduled, prices: PricesSet) -> Iterator[str]:
    usep = to_cents(run.result.usep)
    if usep != prices.prices.usep:
        yield (
            f"The published USEP is {dollars(float(prices.prices.usep))}, not the"
            f" {dollars(float(usep))} of the run that is explained here."
        )
    if not run.solver.startswith(SOLVER_VERSION) and check(case, run.result):
        engine = run.solver.partition(",")[0]
        yield f"It was cleared by {engine}, under rules that have since changed. Its prices stand."
        with suppress(BadInput, CannotProceed):
            yield f"Today's engine would give a USEP of {dollars(clear(case).usep)}."


def _without_a_run(set_by: PricesSet, node: str | None) -> Iterator[str]:
    prices = set_by.prices
    yield f"The USEP is {dollars(float(prices.usep))}/MWh. No offer of this period set it."
    services = {f"{name} reserve": price for name, price in prices.reserve.items()}
    for service, price in (services | {"regulation": prices.regulation}).items():
        if price:
            yield f"The {service} price is {dollars(float(price))}/MWh."
    if node is not None:
        yield f"Such prices are set for facilities, not nodes, so {node} has none."


def _why_no_prices(journal: Journal, at: Period) -> Iterator[str]:
    yield f"{at} has no prices"
    for ended in journal.find(RunEnded, period=at):
        if ended.status == "failed" and not ended.run.is_forecast:
            yield f"its run {ended.run.id} failed: {ended.reason}"
    if priced := [each.period for each in journal.find(PricesSet)]:
        first, last = (pick(priced, key=lambda each: each.index) for pick in (min, max))
        yield f"this market has prices from {first} to {last}"
