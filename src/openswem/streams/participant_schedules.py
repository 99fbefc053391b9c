"""What each participant is told about a run: its own schedules (9.2.3) and the totals (7.7.3).

The Kafka driver publishes these records on each participant's schedules topic. The console builds
its schedule tables from the same rows.
"""

from collections.abc import Container, Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import msgspec
from msgspec import Struct

from openswem.engine.result import Result
from openswem.market.events.offers import service_name
from openswem.market.events.registration import CapabilityApproved, FacilityRegistered
from openswem.market.outputs import FactAccepted, Output, Run, RunEnded, Scheduled
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.state.standing_data import StandingData
from openswem.streams.journal.entries import OUTPUT_COLUMNS, OutputRow
from openswem.streams.journal.journal_reader import Journal

ReserveGroups = dict[
    tuple[str, str], str | None
]  # The reserve provider group, by facility and reserve class.
_REGISTRATIONS = FacilityRegistered, CapabilityApproved


class ScheduleRow(Struct):
    """One facility's scheduled quantity for one service, and the price that it is paid."""

    trading_date: date
    period: int
    kind: str
    facility: str
    service: str
    mw: float
    price: Decimal | None
    state_of_charge: float | None


class ReleasedPeriod(Struct):
    """One period of a run: the published prices and totals, and one participant's schedules."""

    period: Period
    usep: Decimal
    regulation: Decimal
    reserve: dict[str, Decimal]
    demand_mw: float
    solar_mw: float
    losses_mw: float
    curtailed_mw: float
    energy_shortfall_mw: float
    schedules: list[ScheduleRow]


class RunReleased(Struct, tag_field="type", tag="run_released"):
    """A run that has ended, limited to what one participant may see."""

    participant: str
    run: Run
    status: str
    periods: list[ReleasedPeriod]


def scheduled_quantities(result: Result) -> Iterator[tuple[tuple[str, str], float]]:
    """Yield each scheduled quantity in a result, as ((facility, product), MW)."""
    products = {
        "energy": result.energy_mw | result.import_mw,
        "export": result.export_mw,
        "curtailment": result.curtailed_mw,
        **{f"{name} reserve": each.scheduled_mw for name, each in result.reserve.items()},
        "regulation": result.regulation.scheduled_mw,
    }
    for product, by_facility in products.items():
        yield from (((facility, product), mw) for facility, mw in by_facility.items())


def schedule_rows(
    scheduled: Scheduled, prices: Prices, groups: ReserveGroups, facilities: Container[str] | None
) -> Iterator[ScheduleRow]:
    """Yield the priced schedule rows of `facilities`, or of all facilities if that is None."""
    period, result = scheduled.period, scheduled.result
    when = period.trading_date, period.number, scheduled.run.kind
    classes = {f"{name} reserve": name for name in result.reserve}
    shown = (
        each
        for each in scheduled_quantities(result)
        if facilities is None or each[0][0] in facilities
    )
    for (facility, product), mw in sorted(shown):
        if name := classes.get(product):
            price = prices.reserve_groups.get(groups.get((facility, name)) or "")
            price = prices.reserve.get(name) if price is None else price
            yield ScheduleRow(*when, facility, service_name("reserve", name), mw, price, None)
        else:
            others = {"regulation": prices.regulation, "curtailment": prices.lcp}
            price = others.get(product, prices.mep.get(facility))
            state_of_charge = result.state_of_charge.get(facility) if product == "energy" else None
            yield ScheduleRow(*when, facility, product, mw, price, state_of_charge)


def reserve_groups(scheduled: Scheduled, standing: StandingData) -> ReserveGroups:
    """Find the reserve provider groups in a run's case or, for a forecast, in the standing data."""
    if case := scheduled.case:
        providers: list[Any] = [*case.generators, *case.loads, *case.storage]
        offers = {each.id: each.reserve for each in providers}
    else:
        day = scheduled.period.trading_date
        found = (standing.capability(name, day) for name in standing.capabilities)
        offers = {each.facility: each.reserve for each in found if each}
    return {(name, kind): it.group for name, each in offers.items() for kind, it in each.items()}


class ScheduleReleases:
    """Splits each run's schedules among their owners. Pass it runs in the journal's order.

    A facility's owner is the participant that was registered for the period's day when the run
    ended. A record therefore depends only on the journal, and is identical whenever it is written
    again.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal, self._standing = journal, StandingData()
        self._through = 0  # the last entry whose registrations are in `_standing`

    def of(
        self, ended: Output, participants: Sequence[str], unstored: Sequence[Output] = ()
    ) -> Iterator[tuple[str, OutputRow]]:
        """Yield each participant's record for a `RunEnded`, with that output's position and index.

        `unstored` holds the outputs that follow the journal's last stored entry.
        """
        body = ended.body
        assert isinstance(body, RunEnded)
        self._register(ended.position, unstored)
        periods: dict[str, list[ReleasedPeriod]] = {name: [] for name in participants}
        for scheduled in self._scheduled(body.run, ended.position, unstored):
            prices, result = Prices.of(scheduled.result), scheduled.result
            shared = (
                *(scheduled.period, prices.usep, prices.regulation, prices.reserve),
                *(scheduled.demand_mw, scheduled.solar_mw, result.losses_mw),
                *(result.total_curtailed_mw, result.energy_shortfall_mw),
            )
            for released in periods.values():
                released.append(ReleasedPeriod(*shared, []))
            registered = self._standing.facilities_on(scheduled.period.trading_date)
            owners = {f.facility: f.participant for f in registered if f.participant in periods}
            groups = reserve_groups(scheduled, self._standing)
            for row in schedule_rows(scheduled, prices, groups, owners):
                periods[owners[row.facility]][-1].schedules.append(row)
        envelope = msgspec.structs.asdict(ended)
        for name, released in periods.items():
            record = envelope | {"body": RunReleased(name, body.run, body.status, released)}
            yield name, OutputRow.of(ended, msgspec.json.encode(record))

    def _scheduled(self, run: Run, until: int, unstored: Sequence[Output]) -> list[Scheduled]:
        rows = self._journal.database.rows(
            f"SELECT {OUTPUT_COLUMNS} FROM outputs INDEXED BY outputs_by_run "
            "WHERE run = ? AND type = ? AND position <= ? ORDER BY position",
            *(run.id, Scheduled.type_name(), until),
        )
        found = {
            each.body.period: each.body
            for each in (*(OutputRow(*row).decode() for row in rows), *unstored)
            if isinstance(each.body, Scheduled)
            and each.body.run.id == run.id
            and each.position <= until
        }
        return [found[period] for period in sorted(found)]

    def _register(self, until: int, unstored: Sequence[Output]) -> None:
        """Bring the registrations up to date with the journal, as far as the position `until`."""
        stored_to = min(until, unstored[0].position - 1) if unstored else until
        # Searching the raw bytes avoids decoding years of meter readings.
        rows = self._journal.database.rows(
            f"SELECT {OUTPUT_COLUMNS} FROM outputs WHERE type = ? AND position > ? "
            "AND position <= ? AND (instr(json, ?) OR instr(json, ?)) ORDER BY position",
            *(FactAccepted.type_name(), self._through, stored_to),
            *(each.type_name().encode() for each in _REGISTRATIONS),
        )
        for output in (*(OutputRow(*row).decode() for row in rows), *unstored):
            fact = output.body.fact if isinstance(output.body, FactAccepted) else None
            if isinstance(fact, _REGISTRATIONS) and self._through < output.position <= until:
                self._standing.record(fact)
        self._through = max(self._through, until)
