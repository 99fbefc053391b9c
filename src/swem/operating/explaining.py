"""Explains why a market's period has the prices that were published for it.

The engine explains one run from its case and its result. This module finds that run in the
journal, and adds what only the market knows: revisions of the prices, and what changed since the
period before. `swem explain` and the console's "Why this price" both come from here.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from openswem.engine.case import Case
from openswem.engine.checker.verification import check
from openswem.engine.clearing import SOLVER_VERSION, clear
from openswem.engine.explain.explainer import explain
from openswem.engine.explain.explanation import Explanation, Publication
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
from swem.operating.period_changes import Audience, describe_changes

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
_PRICE_NOTICES = ("price_revision", "price_warning")
_EMPTY = Explanation(summary=(), price=None, marginal=(), products=(), binding=(), dispatch=())


def explain_period(
    data: Folder,
    trading_date: DayLike,
    period: int,
    *,
    node: str | None = None,
    facilities: Sequence[str] = (),
) -> Explanation:
    """Explain the prices that are in force for one period of a market.

    The explanation starts with what changed since the period before: trips and returns, demand,
    offers, lines and the temporary price cap. If the prices were revised, averaged or administered,
    it says so before that. It explains the run's stored result. The period is cleared again only if
    an earlier engine's result fails today's checks, to show the USEP that it would have now.

    Parameters
    ----------
    data
        The market's data directory.
    trading_date
        The period's trading date.
    period
        The period's number, from 1 to 48.
    node
        A node whose price is to be explained, in place of the USEP.
    facilities
        The facilities whose dispatch is to be explained too. Their dispatch is that of the
        real-time run, which no revision of the prices changes.

    Returns
    -------
    Explanation
        The figures and the sentences. Its `str` is the text that `swem explain` prints.

    Raises
    ------
    BadInput
        The period has no prices, or a node or a facility is not in its case.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", data="explained")
    >>> swem.explain_period("explained", "2026-03-02", 2).summary[:2]
    ('The USEP rose from $20.00 in period 1 to $50.00.', 'Demand rose by 70 MW, to 150 MW.')
    """
    at = as_period(trading_date, period, "trading_date")
    with read_latest(Path(data)) as journal:
        if not (versions := journal.find(PricesSet, period=at)):
            raise BadInput(_why_no_prices(journal, at))
        explanation = explain_prices(journal, versions[-1], Audience(), node, facilities)
    return replace(explanation, summary=(*filter(None, [read_caveat(data)]), *explanation.summary))


def explain_prices(
    journal: Journal,
    prices: PricesSet,
    audience: Audience,
    node: str | None = None,
    facilities: Sequence[str] = (),
) -> Explanation:
    """Explain one version of a period's prices, leaving out what `audience` may not know."""
    at, visible = prices.period, audience.facilities
    versions, runs = journal.find(PricesSet, period=at), journal.find(Scheduled, period=at)
    statuses = journal.find(PriceStatusSet, period=at)
    status = statuses[-1].status if statuses else "open"
    priced = next((each for each in reversed(runs) if each.run.id == prices.run_id), None)
    dispatched = next((each for each in reversed(runs) if each.run.kind == "real_time"), None)
    lead = [
        *_describe_versions(prices, versions, status),
        *_price_notices(journal, versions, status),
        *describe_changes(journal, prices, audience),
    ]
    if priced:
        case = journal.case_of(priced)
        asked = facilities if priced is dispatched else ()
        explanation = explain(case, priced.result, node=node, facilities=asked, visible=visible)
        if priced is not dispatched:
            lead.append("What follows is of the re-run, whose schedule was never dispatched.")
        lead += _describe_discrepancies(case, priced, prices, audience)
    else:
        explanation = replace(_EMPTY, summary=tuple(_describe_without_run(prices, node)))
    if facilities and not dispatched:
        lead.append("No real-time run gave a schedule, so there is no dispatch to explain.")
    elif facilities and dispatched and dispatched is not priced:
        case = journal.case_of(dispatched)
        actual = explain(case, dispatched.result, facilities=facilities, visible=visible)
        explanation = replace(explanation, dispatch=actual.dispatch)
        lead.append("The dispatch is that of the real-time run, at that run's own prices.")
    published = Publication(
        trading_date=at.trading_date,
        period=at.number,
        version=prices.version,
        basis=prices.basis,
        status=status,
        usep=float(prices.prices.usep),
        run_id=prices.run_id,
    )
    return replace(explanation, summary=(*lead, *explanation.summary), published=published)


def _describe_versions(prices: PricesSet, versions: list[PricesSet], status: str) -> Iterator[str]:
    """Say where the prices came from, unless it is the usual case of one real-time run."""
    at, last = prices.period, versions[-1]
    if prices.version != last.version:
        yield f"This is version {prices.version} of the prices of {at}, which was later replaced."
    elif len(versions) > 1 or last.basis != "real_time" or status == "provisional":
        finality = "not yet final" if status == "open" else status
        yield f"The prices of {at} are {finality}, and come from {_basis(last)}."
    for earlier, later in pairwise(versions):
        yield (
            f"Version {later.version} revised the USEP to {dollars(float(later.prices.usep))} from"
            f" {dollars(float(earlier.prices.usep))}, which came from {_basis(earlier)}."
        )


def _basis(prices: PricesSet) -> str:
    return _BASES.get(prices.basis, prices.basis.replace("_", " "))


def _price_notices(journal: Journal, versions: list[PricesSet], status: str) -> list[str]:
    """Quote the advisories that say why the prices were revised, or may yet be."""
    if status != "provisional" and [each.basis for each in versions] == ["real_time"]:
        return []
    index, issued = versions[0].period.index, journal.find(Advisory)
    begun = [each for each in issued if each.first.index <= index]
    notices = [x for x in begun if x.kind in _PRICE_NOTICES and x.last and index <= x.last.index]
    if versions[-1].basis == "administered":
        notices += [each for each in begun if each.kind == "market_suspended"][-1:]
    return list(dict.fromkeys(f"The market gave notice: {each.text}" for each in notices))


def _describe_discrepancies(
    case: Case, run: Scheduled, prices: PricesSet, audience: Audience
) -> Iterator[str]:
    """Say if the published USEP is not the run's, or if the engine's rules have since changed."""
    usep = to_cents(run.result.usep)
    if usep != prices.prices.usep:
        yield (
            f"The published USEP is {dollars(float(prices.prices.usep))}, not the"
            f" {dollars(float(usep))} of the run that is explained here."
        )
    is_from_old_engine = not run.solver.startswith(SOLVER_VERSION)
    if audience.facilities is None and is_from_old_engine and check(case, run.result):
        engine = run.solver.partition(",")[0]
        yield (
            f"The period was cleared by {engine}, under rules that have since changed."
            " Its prices remain valid."
        )
        with suppress(BadInput, CannotProceed):
            yield f"Today's engine would give a USEP of {dollars(clear(case).usep)}."


def _describe_without_run(published: PricesSet, node: str | None) -> Iterator[str]:
    prices = published.prices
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
