"""Lists what is failing, blocked or due in a market, and who must put it right.

Each role's first page in the console is a list of these tasks. The functions come in three groups:
participants' offers (Chapter 6, section 5), the data that the PSO owes (sections 4, 6, 7 and
9.3.2D), and the operator's runs, decisions and statements.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date, datetime, timedelta
from functools import cache
from itertools import groupby
from typing import Any, Literal, get_args

import msgspec
import polars as pl
from msgspec import Struct
from msgspec.structs import replace

from openswem.market import queries
from openswem.market.events.settlement import (
    CompensationAwarded,
    CompensationClaimed,
    reopening_order,
)
from openswem.market.outputs import Receipt, RunEnded
from openswem.market.periods import PERIODS_PER_DAY, Period, weekday_of
from openswem.market.pricing.price_status import time_before_statement
from openswem.market.state.market_state import MarketState
from openswem.market.state.standing_data import in_force
from openswem.market.state.system_state import notice_in_force
from openswem.market.timetable import OUTLOOK_DAYS
from openswem.warehouse.settlement.blockers import NOT_TRADED
from openswem.warehouse.settlement.facts import KnownFacts
from swem.console.lookups.market_state import missed_offers, why_invalid
from swem.operating.dates import group_consecutive
from swem.readers.tables.text import count_of
from swem.reports.words import offer_in_words

State = Literal["failing", "blocked", "waiting", "ahead", "note"]  # the most urgent first
Party = Literal["participant", "pso", "metering", "operator"]


class Task(Struct):
    """Something that is failing, blocked, waiting or due later, or that is only worth knowing."""

    state: State
    kind: str
    owed_by: Party
    text: str
    due_at: datetime | None = None
    participant: str | None = None
    trading_date: date | None = None
    period: int | None = None
    event: dict[str, Any] | None = None


def sort_by_urgency(tasks: Iterable[Task]) -> list[Task]:
    """Sort tasks by state. Within a state, the operator's come first, and then the soonest due."""

    def rank(task: Task) -> tuple[int, bool, float]:
        due = task.due_at.timestamp() if task.due_at else float("inf")
        return get_args(State).index(task.state), task.owed_by != "operator", due

    return sorted(tasks, key=rank)


def coming_periods(state: MarketState, count: int) -> list[Period]:
    """Return those of the next `count` periods that will be cleared."""
    first = state.waiting_period
    periods = [first + offset for offset in range(count)] if first else []
    return [each for each in periods if state.is_trading(each) and not state.suspension(each)]


def describe_periods(periods: Iterable[Period]) -> str:
    """Return periods in words, such as '3 Mar, periods 1–12 and 40; 4 Mar, period 2'."""
    days = []
    for day, runs in groupby(group_consecutive(periods), lambda run: run[0].trading_date):
        ends = [(run[0].number, run[-1].number) for run in runs]
        spans = [str(first) if first == last else f"{first}–{last}" for first, last in ends]
        noun = "period" if ends[0][0] == ends[-1][1] else "periods"
        days.append(f"{day.day} {day:%b}, {noun} {' and '.join(spans)}")
    return "; ".join(days[:3]) + (f"; and {len(days) - 3} more days" if len(days) > 3 else "")


def offer_tasks(state: MarketState, participants: Collection[str]) -> Iterator[Task]:
    """Yield the participants' missing, invalidated and late offers, and their units' outages."""
    coming = coming_periods(state, PERIODS_PER_DAY)
    if coming:
        found = *_offer_gaps(state, coming), *_outages(state, coming[0]), *_late_offers(state)
        yield from (task for task in found if task.participant in participants)
    for participant in participants:
        yield from _invalidated_bids(state, participant)


def _offer_gaps(state: MarketState, coming: list[Period]) -> Iterator[Task]:
    """Yield the gaps in standing offers.

    A gap is `failing` if it leaves one of the coming periods with no valid offer.
    """

    @cache
    def offered(period: Period) -> set[tuple[str, str]]:
        return {(each.facility, each.service) for each in queries.valid_offers(state, period)}

    uncovered: dict[tuple[str, str, str, str], list[Period]] = defaultdict(list)
    for day in sorted({each.trading_date for each in coming}):
        for gap in queries.missing_standing_offers(state, day):
            uncovered[gap.participant, gap.facility, gap.service, gap.clause] += [
                each
                for each in coming
                if (each.trading_date, weekday_of(day)) == (day, gap.weekday)
                and each.number in gap.periods
                and not state.system.status(gap.facility, each).endswith("outage")
                and (gap.facility, gap.service) not in offered(each)
            ]
    for (participant, facility, service, clause), periods in uncovered.items():
        what = offer_in_words(service)
        if periods:
            text = f"{facility} has no valid {what} for {describe_periods(periods)} ({clause})."
            due_at, when = state.run_due(periods[0]), (periods[0].trading_date, periods[0].number)
            yield Task("failing", "no_offer", "participant", text, due_at, participant, *when)
        else:
            text = f"{facility}'s standing {what} does not cover the whole week ({clause})."
            yield Task("ahead", "standing_offer", "participant", text, None, participant)


def _invalidated_bids(state: MarketState, participant: str) -> Iterator[Task]:
    for offer in queries.offers_held(state, participant):
        if cause := why_invalid(state, offer):
            which = f"bid for {offer.trading_date}" if offer.trading_date else "standing bid"
            text = f"{offer.facility}'s {which} was invalidated: {cause}."
            yield Task("waiting", "invalidated_bid", "participant", text, None, participant)


def _outages(state: MarketState, period: Period) -> Iterator[Task]:
    for each in state.standing.facilities_on(period.trading_date):
        if (status := state.system.status(each.facility, period)) != "in_service":
            unused = "offers are" if status.endswith("outage") else "regulation offer is"
            status_text = status.replace("_", " ")
            text = f"The PSO says of {each.facility}: {status_text}. Its {unused} not used."
            yield Task("note", "outage", "participant", text, None, each.participant)


def _late_offers(state: MarketState) -> Iterator[Task]:
    if (period := state.last_traded) is None:
        return
    for offer in missed_offers(state, period):
        if owner := state.standing.facility(offer.facility, period.trading_date):
            what = f"{offer.facility}'s latest {offer_in_words(offer.service)}"
            text = f"{what} missed the real-time run for {describe_periods([period])} (5.8.3)."
            yield Task("note", "missed_run", "participant", text, None, owner.participant)


SOON = timedelta(hours=36)  # the furthest that a pre-dispatch schedule reaches (7.1.2)


def pso_tasks(state: MarketState) -> Iterator[Task]:
    """Yield the forecasts, standing data, reports and approvals that the PSO owes the market."""
    yield from _missing_forecasts(state)
    yield from _standing_data(state)
    yield from _line_flows(state)
    yield from _states_of_charge(state)
    for submitted in state.awaiting_approval.values():
        capability = submitted.capability
        text = (
            f"{submitted.participant} asks for {capability.facility}'s capability from "
            f"{capability.effective_from} to be approved or rejected (4.2.1)."
        )
        yield Task("waiting", "capability", "pso", text, event=msgspec.to_builtins(capability))


def _horizon(state: MarketState) -> list[Period]:
    """Return the periods from now to the end of the outlook's last day (7.1.1)."""
    if (first := state.waiting_period) is None:
        return []
    return coming_periods(state, (OUTLOOK_DAYS + 1) * PERIODS_PER_DAY - first.number + 1)


def _pso_data_task(
    state: MarketState, first: Period, kind: str, text: str, event: dict[str, object]
) -> Task:
    """Return a task for data that the run of `first` needs. It grows urgent as that run nears."""
    due_at = state.run_due(first)
    urgency: State = "waiting" if state.now and due_at - state.now < SOON else "ahead"
    if first == state.waiting_period and urgency == "waiting":
        urgency, text = "failing", f"{text} Without it the next real-time run fails."
    return Task(urgency, kind, "pso", text, due_at, None, first.trading_date, first.number, event)


def _missing_forecasts(state: MarketState) -> Iterator[Task]:
    missing = [each for each in _horizon(state) if each.index not in state.system.forecasts]
    for run in group_consecutive(missing):
        first = run[0]
        event = {"type": "load_forecast_issued", "trading_date": first.trading_date}
        text = f"The load forecast for {describe_periods(run)} (7.2.1)."
        yield _pso_data_task(
            state, first, "load_forecast", text, {**event, "first_period": first.number}
        )


def _standing_data(state: MarketState) -> Iterator[Task]:
    standing, horizon = state.standing, _horizon(state)

    def dated(type: str, first: Period, **fields: object) -> dict[str, object]:
        return {"type": type, "effective_from": first.trading_date, **fields}

    if uncovered := [
        each for each in horizon if not in_force(standing.networks, each.trading_date)
    ]:
        text = f"The network, for {describe_periods(uncovered)}."
        yield _pso_data_task(
            state, uncovered[0], "network", text, dated("network_defined", uncovered[0])
        )
    if uncovered := [each for each in horizon if standing.participation_factors(each) is None]:
        text = f"The participation factors for {describe_periods(uncovered)} (7.2.2)."
        yield _pso_data_task(
            state, uncovered[0], "factors", text, dated("participation_factors_set", uncovered[0])
        )
    listed = set(state.awaiting_approval)
    for first, *_ in group_consecutive(horizon):
        for name, listing in standing.listings(first.trading_date).items():
            is_dispatched = listing.facility.kind in ("generator", "import", "storage")
            if is_dispatched and listing.capability is None and name not in listed:
                listed.add(name)
                text = f"{name} has no approved capability, so it cannot offer (4.4.1)."
                event = dated("capability_approved", first, facility=name)
                yield Task("waiting", "capability", "pso", text, state.run_due(first), event=event)


def _line_flows(state: MarketState) -> Iterator[Task]:
    for traded in state.periods.values():
        violated = traded.line_violation or traded.rerun_line_violation
        if violated and traded.flows is None and not traded.is_final:
            period = traded.period
            text = (
                f"A line limit was violated on {describe_periods([period])}: say whether load was "
                "shed, and the most that each line carried (9.3.2D)."
            )
            event = {"type": "line_flows_reported", "period": msgspec.to_builtins(period)}
            due_at = time_before_statement(state, period.trading_date, 2)
            when = period.trading_date, period.number
            yield Task("waiting", "line_flows", "pso", text, due_at, None, *when, event)


def _states_of_charge(state: MarketState) -> Iterator[Task]:
    """Yield a task for storage with no measurement and no schedule, which starts at its minimum."""
    for first in coming_periods(state, 1):
        known = {name for each in state.system.measurements for name in each.state_of_charge}
        for loading in state.loadings.get("real_time", {}).values():
            known.update(loading.state_of_charge)
        facilities = state.standing.facilities_on(first.trading_date)
        if names := [
            f.facility for f in facilities if f.kind == "storage" and f.facility not in known
        ]:
            text = f"The state of charge of {', '.join(names)}, or it starts at its least (D.12B)."
            event = {"type": "output_measured", "state_of_charge": dict.fromkeys(names)}
            yield Task("waiting", "state_of_charge", "pso", text, state.run_due(first), event=event)


MAX_WAIT = timedelta(minutes=5)
_OUTCOMES = {"complete": "ended late", "partial": "failed in part", "failed": "failed"}


def operator_tasks(
    state: MarketState, wall_time: datetime, reason_for: Callable[[Period], str]
) -> Iterator[Task]:
    """Yield what is stuck or awaits the operator. `reason_for` says why prices are provisional."""
    if state.now is None or state.trading is None:
        text = "The market has not opened: send its trading days, and start `swem run`."
        yield Task("waiting", "opening", "operator", text, event={"type": "market_opened"})
        return
    if state.wall_clock and state.waiting_period and wall_time - state.now > MAX_WAIT:
        text = f"The market's clock stopped at {state.now:%d %b %H:%M}: is `swem run` running?"
        yield Task("failing", "clock", "operator", text)
    if stuck := [r for r in state.pending.values() if state.now - r.requested_at > MAX_WAIT]:
        text = f"No worker has cleared {', '.join(sorted({each.run.id for each in stuck})[:3])}."
        yield Task("failing", "clearing", "operator", text)
    for suspension in state.suspensions:
        if suspension.resumes is None:
            since = describe_periods([suspension.first])
            text = f"The market is suspended from {since}, until it is resumed."
            yield Task("waiting", "suspension", "operator", text, event={"type": "market_resumed"})
    yield from _undecided_prices(state, reason_for)
    yield from _orders_in_force(state, Period.containing(state.now))


def _orders_in_force(state: MarketState, now: Period) -> Iterator[Task]:
    """Yield a reminder of each of the operator's directives that applies until it is withdrawn.

    These are the reopening of trading days, and imposing or preventing the price cap.
    """
    for order in state.reopenings:
        if reopening_order(state.reopenings, order.first_day, now.trading_date) is order:
            days = f"{order.first_day} to {order.last_day or order.first_day}"
            text = f"{days} can be changed until {order.until or 'closed again'}: {order.reason}"
            closing = msgspec.to_builtins(replace(order, active=False))
            yield Task("note", "reopened_days", "operator", text, event=closing)
    if (cap := notice_in_force(state.cap_orders, now + 1)) and cap.active:
        held = (
            f"a price cap of ${cap.price:,.2f} applies" if cap.price else "no price cap can apply"
        )
        lifting = msgspec.to_builtins(replace(cap, active=False))
        yield Task("note", "cap_order", "operator", f"By your order, {held}.", event=lifting)


def claim_tasks(known: KnownFacts) -> Iterator[Task]:
    """Yield the claims under the price cap that have no award yet (3.11B.1)."""
    awarded = {each.claim for each in known.of(CompensationAwarded)}
    for claim in known.of(CompensationClaimed):
        if claim.cause == "price_cap" and claim.claim not in awarded:
            text = (
                f"Claim {claim.claim} for {claim.facility}, of ${claim.amount:,.2f}, has no award."
            )
            event = {"type": "compensation_awarded", "claim": claim.claim}
            yield Task("waiting", "claim", "operator", text, event=event)


def _undecided_prices(state: MarketState, reason_for: Callable[[Period], str]) -> Iterator[Task]:
    clearing = {request.period for request in state.pending.values() if not request.run.is_forecast}
    undecided = [t for t in state.periods.values() if not t.is_final and t.period not in clearing]
    for run in group_consecutive(each.period for each in undecided if each.prices is None):
        periods = describe_periods(run)
        text = f"There are no prices for {periods}: order a revision, with the demand (10.2.5)."
        when = run[0].trading_date, run[0].number
        yield Task("blocked", "provisional_prices", "operator", text, None, None, *when)
    for traded in undecided:
        if traded.prices and traded.status == "provisional":
            period = traded.period
            text = (
                f"The USEP of ${traded.prices.usep:,.2f} for {describe_periods([period])} is "
                f"provisional: {reason_for(period)}. Confirm or revise it."
            )
            due_at = time_before_statement(state, period.trading_date, 2)
            when = period.trading_date, period.number
            yield Task("waiting", "provisional_prices", "operator", text, due_at, None, *when)


def run_tasks(ended: Iterable[RunEnded]) -> Iterator[Task]:
    """Yield the runs that failed or were late, grouped by their kind and outcome."""
    alike: dict[tuple[str, str], list[RunEnded]] = defaultdict(list)
    for each in ended:
        if each.status != "complete" or each.late:
            alike[each.run.kind, _OUTCOMES[each.status]].append(each)
    for (kind, outcome), runs in alike.items():
        last, name = runs[-1], kind.replace("_", "-").replace("rerun", "revision")
        text = f"{count_of(len(runs), f'{name} run')} {outcome}, the last from "
        text += describe_periods([last.run.first]) + (f": {last.reason}." if last.reason else ".")
        urgency: State = "note" if last.status == "complete" and kind != "real_time" else "failing"
        when = last.run.first.trading_date, last.run.first.number
        yield Task(urgency, "run", "operator", text, None, None, *when)


def rejection_tasks(receipts: Iterable[Receipt]) -> Iterator[Task]:
    """Yield rejected offers, unless a later one for that facility and service was accepted."""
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
    """Yield what each day's statements are waiting for.

    Missing or implausible readings block a day once its preliminary statement is due.
    """
    untraded = blockers.filter(problem=NOT_TRADED).sort("trading_date", "period")
    for run in group_consecutive(
        Period(*each) for each in untraded.select("trading_date", "period").rows()
    ):
        periods = describe_periods(run)
        text = f"No statement can be issued, as {periods} were never traded: exclude them."
        ends = msgspec.to_builtins({"first": run[0], "last": run[-1]})
        event = {"type": "untraded_periods_excluded", **ends}
        yield Task(
            "blocked", "untraded", "operator", text, trading_date=run[0].trading_date, event=event
        )
    # A period with no prices is listed with the other decisions on prices.
    of_readings = blockers.filter(pl.col("subject") != "prices", pl.col("problem") != NOT_TRADED)
    of_readings = of_readings.sort("trading_date", "subject")
    for (day,), rows in of_readings.group_by("trading_date", maintain_order=True):
        problems = rows.group_by("subject", maintain_order=True).agg(pl.first("problem"), pl.len())
        listed = [
            f"{subject}: {problem} ({count_of(n, 'period')})"
            for subject, problem, n in problems.head(3).rows()
        ]
        more = f"; and {problems.height - 3} more meters" if problems.height > 3 else ""
        due_at = time_before_statement(state, day, 0)
        urgency: State = "blocked" if state.now and state.now >= due_at else "waiting"
        text = f"The statements of {day.day} {day:%b %Y} need readings. {'; '.join(listed)}{more}."
        yield Task(urgency, "readings", "metering", text, due_at, None, day)
