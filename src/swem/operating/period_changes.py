"""Describes what changed from one period to the next, to open the explanation of a price.

The sentences cover the USEP, trips and returns, the PSO's notices, demand, offers, lines and the
temporary price cap. Facts that a reader may not know (see `Audience`) are left out, not disguised,
so that what one role reads does not contradict what another reads.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from openswem.engine.case import Block, Case, total_mw
from openswem.engine.explain.words import dollars, join_names, megawatts
from openswem.market.events.pso import UnitStatusChanged
from openswem.market.outputs import (
    Advisory,
    AdvisoryWithdrawn,
    FactAccepted,
    PriceCapAssessed,
    PricesSet,
    Scheduled,
)
from openswem.market.periods import Period
from openswem.market.state.system_state import SystemState
from openswem.streams.journal.journal_reader import Journal

MAX_FACILITIES_NAMED = 8
MAX_OFFERS_DESCRIBED = 3
MIN_CHANGE_MW = 0.05
IS_UNIT_STATUS = "json_extract(CAST(json AS TEXT), '$.body.fact.type') = 'unit_status_changed'"


@dataclass(frozen=True)
class Audience:
    """What a reader may know beyond the published figures. By default that is everything."""

    # The facilities whose offers and outages the reader may know. None means all of them.
    facilities: Collection[str] | None = None
    # Whether the reader may know every outage and the state of the lines, as the PSO does.
    knows_system: bool = True

    def knows_offer(self, facility: str) -> bool:
        return self.facilities is None or facility in self.facilities

    def knows_outage(self, facility: str) -> bool:
        return self.knows_system or self.knows_offer(facility)


def describe_changes(journal: Journal, prices: PricesSet, audience: Audience) -> list[str]:
    """Say what changed since the period before that of `prices`, and which outages continue."""
    period = prices.period
    run, run_before = (_real_time_run(journal, each) for each in (period, period - 1))
    published = journal.find(PricesSet, period=period - 1)
    before = published[-1] if published else None
    sentences = [_describe_usep(before, prices)] if before else []
    if before and before.tpc_active != prices.tpc_active:
        sentences.append(_describe_cap(journal, prices))
    runs = (run_before, run) if run and run_before else None
    outages: dict[str, str] = {}
    if run:
        notices = _unit_notices(journal, run.request_position)
        now = _outages(run, notices)
        earlier = _outages(run_before, notices) if run_before else now
        outages = earlier | now
        output_mw = run_before.result.energy_mw | run_before.result.import_mw if run_before else {}
        sentences += _describe_outages(earlier, now, output_mw, audience)
        sentences += _describe_idle_returns(run, earlier.keys() - now.keys(), audience)
    run_position = run.request_position if run else journal.position_at(period.start)
    sentences += _describe_notices(journal, period, run_position)
    if before:
        sentences += _describe_demand(before, prices)
    if before and runs and runs[0].case and runs[1].case:
        sentences += _describe_offers(runs, (before, prices), outages, audience)
        sentences += _describe_lines(runs[0].case, runs[1].case) if audience.knows_system else ()
    return sentences


def find_trips(notices: Iterable[UnitStatusChanged]) -> dict[Period, list[str]]:
    """Return the facilities that tripped, by the first period that was scheduled without them.

    `notices` are in order of arrival. A trip that a later notice withdrew is left out, and so is a
    forced outage that only extends an earlier outage.
    """
    system, found = SystemState(), dict[Period, list[str]]()
    for notice in notices:
        system.record_span(notice)
    for facility, own in sorted(system.units.items()):
        for first in sorted({each.first for each in own if each.status == "forced_outage"}):
            was_out = system.status(facility, first - 1).endswith("outage")
            if system.status(facility, first) == "forced_outage" and not was_out:
                found.setdefault(first, []).append(facility)
    return found


def _real_time_run(journal: Journal, period: Period) -> Scheduled | None:
    runs = journal.find(Scheduled, period=period)
    return next((each for each in reversed(runs) if each.run.kind == "real_time"), None)


def _unit_notices(journal: Journal, until: int) -> list[tuple[int, UnitStatusChanged]]:
    query = f"SELECT DISTINCT position FROM outputs WHERE type = ? AND {IS_UNIT_STATUS}"
    positions = journal.database.rows(
        f"{query} AND position <= ? ORDER BY position", FactAccepted.type_name(), until
    )
    return [
        (position, output.body.fact)
        for (position,) in positions
        for output in journal.outputs(position - 1, [FactAccepted], until=position)
        if isinstance(output.body, FactAccepted) and isinstance(output.body.fact, UnitStatusChanged)
    ]


def _outages(run: Scheduled, notices: Sequence[tuple[int, UnitStatusChanged]]) -> dict[str, str]:
    """Return the kind of outage of each facility that a run left out, as it was known then."""
    system = SystemState()
    for position, notice in notices:
        if position <= run.request_position:
            system.record_span(notice)
    statuses = {name: system.status(name, run.period) for name in system.units}
    # A scenario takes a facility out without a notice.
    unexplained = {name: "outage" for name, mw in run.available_mw.items() if mw is None}
    return unexplained | {name: each for name, each in statuses.items() if each.endswith("outage")}


def _describe_usep(before: PricesSet, prices: PricesSet) -> str:
    old, new = float(before.prices.usep), float(prices.prices.usep)
    if old == new:
        return f"The USEP is the same as in period {before.period.number}."
    direction = "rose" if new > old else "fell"
    return (
        f"The USEP {direction} from {dollars(old)} in period {before.period.number}"
        f" to {dollars(new)}."
    )


def _describe_cap(journal: Journal, prices: PricesSet) -> str:
    """Say that the cap began or ended, and whether the moving average triggered it (N.2)."""
    if not prices.tpc_active:
        return "The temporary price cap was lifted."
    for test in journal.find(PriceCapAssessed, period=prices.period - 1)[-1:]:
        if test.moving_average and test.threshold and test.moving_average > test.threshold:
            return (
                "The temporary price cap came into effect, because the moving average price of"
                f" {dollars(float(test.moving_average))} passed its threshold of"
                f" {dollars(float(test.threshold))}."
            )
    return "The temporary price cap came into effect."


def _describe_outages(
    earlier: dict[str, str], now: dict[str, str], output_mw: dict[str, float], audience: Audience
) -> Iterator[str]:
    def known(names: Iterable[str]) -> list[str]:
        return sorted(filter(audience.knows_outage, names))

    def subject(names: list[str]) -> str:
        return join_names(names, MAX_FACILITIES_NAMED)

    for kind, verb in (
        ("forced_outage", "tripped"),
        ("planned_outage", "began a planned outage"),
        ("outage", "went out of service"),
    ):
        if names := known(name for name in now.keys() - earlier.keys() if now[name] == kind):
            # A reader who knows only its own outages must not take their number for the total.
            is_counted = len(names) > 1 and audience.knows_system
            text = f"{subject(names)} {verb}."
            text = f"{len(names):,} facilities {verb}: {subject(names)}." if is_counted else text
            if (lost_mw := sum(output_mw.get(name, 0.0) for name in names)) >= MIN_CHANGE_MW:
                they = "They were" if len(names) > 1 else "It was"
                text += f" {they} scheduled for {megawatts(lost_mw, 1)} in the period before."
            yield text
    if names := known(name for name in now.keys() & earlier.keys() if now[name] == "forced_outage"):
        yield f"{subject(names)} {'are' if len(names) > 1 else 'is'} still out after tripping."
    if names := known(earlier.keys() - now.keys()):
        yield f"{subject(names)} returned to service."


def _describe_idle_returns(
    run: Scheduled, returned: Collection[str], audience: Audience
) -> Iterator[str]:
    """Name the facilities that are back but offer nothing, as during a minimum down time."""
    offers = _energy_offers(run.case) if run.case else None
    if offers is not None:
        idle = [
            name for name in sorted(returned) if audience.knows_offer(name) and not offers.get(name)
        ]
        if idle:
            yield f"But {join_names(idle, MAX_FACILITIES_NAMED)} offered no energy."


def _describe_notices(journal: Journal, period: Period, run_position: int) -> Iterator[str]:
    """Quote the PSO's public notices (9.3.2.1), except those withdrawn before the period's run."""
    withdrawn = {
        output.body.id
        for output in journal.outputs(0, [AdvisoryWithdrawn], until=run_position)
        if isinstance(output.body, AdvisoryWithdrawn)
    }
    texts = (
        notice.text.removeprefix("Normal state: ")
        for notice in journal.find(Advisory)
        if notice.kind == "system_status" and notice.id not in withdrawn
        if notice.first <= period and (notice.last is None or period <= notice.last)
    )
    for text in dict.fromkeys(texts):
        yield f"The PSO gave notice: “{text}”"


def _describe_demand(before: PricesSet, prices: PricesSet) -> Iterator[str]:
    if before.demand_mw is None or prices.demand_mw is None:
        return
    if abs(change_mw := prices.demand_mw - before.demand_mw) < MIN_CHANGE_MW:
        yield f"Demand stayed at {megawatts(prices.demand_mw, 1)}."
    else:
        yield (
            f"Demand {'rose' if change_mw > 0 else 'fell'} by {megawatts(abs(change_mw), 1)},"
            f" to {megawatts(prices.demand_mw, 1)}."
        )


def _describe_offers(
    runs: tuple[Scheduled, Scheduled],
    prices: tuple[PricesSet, PricesSet],
    outages: Collection[str],
    audience: Audience,
) -> Iterator[str]:
    """Describe the offers that changed most, and name the others that changed.

    The change is in the MW offered at or below the facility's MEP, in whichever of the two periods
    gives the larger change.
    """
    old, new = (_energy_offers(each.case) for each in runs)
    changed = [
        name
        for name in sorted(old.keys() | new.keys())
        if old.get(name, ()) != new.get(name, ())
        if name not in outages and audience.knows_offer(name)
    ]
    moves = []
    for name in changed:
        levels = (float(each.prices.mep.get(name, each.prices.usep)) for each in prices)
        amounts = (
            (level, _mw_up_to(old.get(name, ()), level), _mw_up_to(new.get(name, ()), level))
            for level in levels
        )
        level, old_mw, new_mw = max(amounts, key=lambda each: abs(each[2] - each[1]))
        if abs(new_mw - old_mw) >= MIN_CHANGE_MW:
            moves.append((-abs(new_mw - old_mw), name, level, old_mw, new_mw))
    described = sorted(moves)[:MAX_OFFERS_DESCRIBED]
    for _, name, level, old_mw, new_mw in described:
        was_limited = len({each.available_mw.get(name) for each in runs}) > 1
        yield (
            f"{name} offered {megawatts(new_mw, 1)} at {dollars(level)} or less, against"
            f" {megawatts(old_mw, 1)} before{', and its available capacity changed' * was_limited}."
        )
    if others := [name for name in changed if name not in [each[1] for each in described]]:
        offers = "offers" if len(others) > 1 else "offer"
        yield f"The energy {offers} of {join_names(others)} {'also ' * bool(described)}changed."


def _energy_offers(case: Case | None) -> dict[str, tuple[Block, ...]]:
    """Return each facility's energy blocks. Storage's bids to charge have negative MW."""
    assert case
    offers = {each.id: each.energy for each in case.generators}
    offers |= {each.id: each.import_offer for each in case.interties}
    for each in case.storage:
        bids = (Block(price=block.price, mw=-block.mw) for block in each.charge)
        offers[each.id] = (*bids, *each.discharge)
    return {name: tuple(block for block in each if block.mw) for name, each in offers.items()}


def _mw_up_to(blocks: Iterable[Block], price: float) -> float:
    return sum(block.mw for block in blocks if block.mw > 0 and block.price < price + 0.005)


def _describe_lines(before: Case, case: Case) -> Iterator[str]:
    old, new = (
        {line.id: line.rating_mw for line in each.lines}
        | {link.id: link.min_mw + total_mw(link.blocks) for link in each.dc_lines}
        for each in (before, case)
    )
    for names, change in (
        (old.keys() - new.keys(), "went out of service"),
        (new.keys() - old.keys(), "came into service"),
    ):
        if names:
            yield f"{'Lines' if len(names) > 1 else 'Line'} {join_names(sorted(names))} {change}."
    rerated = [
        f"{name} (from {_rating(old[name])} to {_rating(new[name])})"
        for name in sorted(old.keys() & new.keys())
        if old[name] != new[name]
    ]
    if rerated:
        lines = join_names(rerated)
        yield f"The rating changed on {'lines' if len(rerated) > 1 else 'line'} {lines}."


def _rating(mw: float | None) -> str:
    return "no limit" if mw is None else megawatts(mw, 1)
