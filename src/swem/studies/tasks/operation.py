"""What is stuck in the running of the market, and the decisions that await its operator."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta

import msgspec
import polars as pl
from msgspec.structs import replace

from openswem.market.events.settlement import CompensationAwarded, CompensationClaimed, reopening
from openswem.market.outputs import Receipt, RunEnded
from openswem.market.periods import Period
from openswem.market.pricing.status import before_statement
from openswem.market.state import MarketState
from openswem.market.state.system import latest_word
from openswem.warehouse.settlement.blockers import NOT_TRADED
from openswem.warehouse.settlement.facts import Known
from swem.operating.dates import stretches
from swem.readers.tables.text import counted
from swem.studies.tasks.task import State, Task, in_words

LONGEST_WAIT = timedelta(minutes=5)
_OUTCOMES = {"complete": "ended late", "partial": "failed in part", "failed": "failed"}


def operator_tasks(
    state: MarketState, wall_time: datetime, reason_for: Callable[[Period], str]
) -> Iterator[Task]:
    """`reason_for` says why a period's prices are provisional."""
    if state.now is None or state.trading is None:
        text = "The market has not opened: send its trading days, and start `swem run`."
        yield Task("waiting", "opening", "operator", text, event={"type": "market_opened"})
        return
    if state.wall_clock and state.waiting_period and wall_time - state.now > LONGEST_WAIT:
        text = f"The market's clock stopped at {state.now:%d %b %H:%M}: is `swem run` running?"
        yield Task("failing", "clock", "operator", text)
    if stuck := [r for r in state.pending.values() if state.now - r.requested_at > LONGEST_WAIT]:
        text = f"No worker has cleared {', '.join(sorted({each.run.id for each in stuck})[:3])}."
        yield Task("failing", "clearing", "operator", text)
    for suspension in state.suspensions:
        if suspension.resumes is None:
            text = (
                f"The market is suspended from {in_words([suspension.first])}, until it is resumed."
            )
            yield Task("waiting", "suspension", "operator", text, event={"type": "market_resumed"})
    yield from _prices(state, reason_for)
    yield from _orders_in_force(state, Period.containing(state.now))


def _orders_in_force(state: MarketState, now: Period) -> Iterator[Task]:
    """Those that hold until they are taken back are easily forgotten."""
    for order in state.reopenings:
        if reopening(state.reopenings, order.first_day, now.trading_date) is order:
            days = f"{order.first_day} to {order.last_day or order.first_day}"
            text = f"{days} can be changed until {order.until or 'closed again'}: {order.reason}"
            closing = msgspec.to_builtins(replace(order, active=False))
            yield Task("note", "reopened_days", "operator", text, event=closing)
    if (cap := latest_word(state.cap_orders, now + 1)) and cap.active:
        held = f"a price cap of ${cap.price:,.2f} holds" if cap.price else "no price cap can apply"
        lifting = msgspec.to_builtins(replace(cap, active=False))
        yield Task("note", "cap_order", "operator", f"By your order, {held}.", event=lifting)


def claim_tasks(known: Known) -> Iterator[Task]:
    """Claims under the price cap that have no award yet (3.11B.1)."""
    awarded = {each.claim for each in known.of(CompensationAwarded)}
    for claim in known.of(CompensationClaimed):
        if claim.cause == "price_cap" and claim.claim not in awarded:
            text = (
                f"Claim {claim.claim} for {claim.facility}, of ${claim.amount:,.2f}, has no award."
            )
            event = {"type": "compensation_awarded", "claim": claim.claim}
            yield Task("waiting", "claim", "operator", text, event=event)


def _prices(state: MarketState, reason_for: Callable[[Period], str]) -> Iterator[Task]:
    clearing = {request.period for request in state.pending.values() if not request.run.is_forecast}
    undecided = [t for t in state.periods.values() if not t.is_final and t.period not in clearing]
    for run in stretches(each.period for each in undecided if each.prices is None):
        text = (
            f"There are no prices for {in_words(run)}: order a revision, with the demand (10.2.5)."
        )
        when = run[0].trading_date, run[0].number
        yield Task("blocked", "provisional_prices", "operator", text, None, None, *when)
    for traded in undecided:
        if traded.prices and traded.status == "provisional":
            period = traded.period
            text = (
                f"The USEP of ${traded.prices.usep:,.2f} for {in_words([period])} is provisional: "
                f"{reason_for(period)}. Confirm or revise it."
            )
            due_at = before_statement(state, period.trading_date, 2)
            when = period.trading_date, period.number
            yield Task("waiting", "provisional_prices", "operator", text, due_at, None, *when)


def run_tasks(ended: Iterable[RunEnded]) -> Iterator[Task]:
    """Runs that failed or were late, those of one kind and outcome together."""
    alike: dict[tuple[str, str], list[RunEnded]] = defaultdict(list)
    for each in ended:
        if each.status != "complete" or each.late:
            alike[each.run.kind, _OUTCOMES[each.status]].append(each)
    for (kind, outcome), runs in alike.items():
        last, name = runs[-1], kind.replace("_", "-").replace("rerun", "revision")
        text = f"{counted(len(runs), f'{name} run')} {outcome}, the last from "
        text += in_words([last.run.first]) + (f": {last.reason}." if last.reason else ".")
        urgency: State = "note" if last.status == "complete" and kind != "real_time" else "failing"
        when = last.run.first.trading_date, last.run.first.number
        yield Task(urgency, "run", "operator", text, None, None, *when)


def rejection_tasks(receipts: Iterable[Receipt]) -> Iterator[Task]:
    """Rejected offers, unless a later event had one accepted for that facility and service."""
    rejected: dict[tuple[str | None, ...], Receipt] = {}
    for receipt in receipts:
        key = receipt.sender, receipt.facility, receipt.service
        if not receipt.accepted:
            rejected[key] = receipt
        elif key in rejected and rejected[key].event_id != receipt.event_id:
            del rejected[key]
    for receipt in rejected.values():
        what = f"An offer for {receipt.facility}" if receipt.facility else "A submission"
        text = f"{what} was rejected: {'; '.join(map(str, receipt.reasons[:3]))}."
        yield Task("waiting", "rejected_offer", "participant", text, None, receipt.sender)


def statement_tasks(state: MarketState, blockers: pl.DataFrame) -> Iterator[Task]:
    """A day's missing or doubtful readings block it once its preliminary statement is due."""
    untraded = blockers.filter(problem=NOT_TRADED).sort("trading_date", "period")
    for run in stretches(
        Period(*each) for each in untraded.select("trading_date", "period").rows()
    ):
        text = f"No statement can be issued, as {in_words(run)} were never traded: exclude them."
        ends = msgspec.to_builtins({"first": run[0], "last": run[-1]})
        event = {"type": "untraded_periods_excluded", **ends}
        yield Task(
            "blocked", "untraded", "operator", text, trading_date=run[0].trading_date, event=event
        )
    # A period with no prices is told of with the other decisions on prices.
    of_readings = blockers.filter(pl.col("subject") != "prices", pl.col("problem") != NOT_TRADED)
    of_readings = of_readings.sort("trading_date", "subject")
    for (day,), rows in of_readings.group_by("trading_date", maintain_order=True):
        problems = rows.group_by("subject", maintain_order=True).agg(pl.first("problem"), pl.len())
        told = [
            f"{subject}: {problem} ({counted(n, 'period')})"
            for subject, problem, n in problems.head(3).rows()
        ]
        more = f"; and {problems.height - 3} more meters" if problems.height > 3 else ""
        due_at = before_statement(state, day, 0)
        urgency: State = "blocked" if state.now and state.now >= due_at else "waiting"
        text = f"The statements of {day.day} {day:%b %Y} need readings. {'; '.join(told)}{more}."
        yield Task(urgency, "readings", "metering", text, due_at, None, day)
