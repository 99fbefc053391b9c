"""What a journal says about its periods that their recorded cases do not."""

from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Load, Storage
from openswem.market.cases.facilities import Position, as_case_facility
from openswem.market.changes import Conditions
from openswem.market.events.base import Dated
from openswem.market.events.offers import Submission
from openswem.market.events.pso import UnitStatusChanged
from openswem.market.offers.submissions import record_offer
from openswem.market.outputs import FactAccepted, Output, Receipt, Scheduled
from openswem.market.periods import Period
from openswem.market.state import MarketState
from openswem.market.state.offer_book import Slot
from openswem.market.state.standing import Standing
from openswem.market.state.system import System
from openswem.market.upgrading.replay import event_in
from openswem.streams.journal import Journal, read_journal

Provider = TypeVar("Provider", Generator, Storage, Load)


@dataclass
class History:
    data: Path
    standing: Standing = field(default_factory=Standing)
    notices: list[tuple[int, UnitStatusChanged]] = field(default_factory=list)  # by position

    @classmethod
    def of(cls, journal: Journal) -> "History":
        history = cls(journal.data)
        for output in journal.outputs(types=(FactAccepted,)):
            history.record(output)
        return history

    def record(self, output: Output) -> None:
        match output.body:
            case FactAccepted(fact=Dated() as dated):
                self.standing.record(dated)
            case FactAccepted(fact=UnitStatusChanged() as notice):
                self.notices.append((output.position, notice))

    def conditions(self, scheduled: Scheduled) -> Conditions:
        """As they were known when the run began."""
        system, period = System(), scheduled.period
        for position, notice in self.notices:
            if position <= scheduled.request_position and notice.covers(period):
                system.record_span(notice)
        statuses = {name: system.status(name, period) for name in system.units}
        return Conditions.of(
            self.standing, period, scheduled.solar_mw, scheduled.available_mw, statuses
        )

    def with_reserve(self, case: Case, conditions: Conditions, classes: Collection[str]) -> Case:
        """Adds the offers of classes of reserve that were not required, and so were left out."""
        assert conditions.day
        state, period = self._offered, Period(conditions.day, conditions.number)
        listings = self.standing.listings(conditions.day)
        slot = Slot.of(period, Decimal(0), state.run_due(period))

        def offering(facility: Provider) -> Provider:
            name, available = facility.id, conditions.available_mw
            if name not in state.offers or available.get(name, 0.0) is None:
                return facility
            listing = listings[name]
            offers = state.offers[name].valid(listing, slot)
            position = Position(listing.facility, listing.capability, offers, sorted(classes))
            built = as_case_facility(replace(position, available_mw=available.get(name)))
            return replace(facility, reserve=getattr(built, "reserve", {}) | facility.reserve)

        return replace(
            case,
            generators=tuple(map(offering, case.generators)),
            storage=tuple(map(offering, case.storage)),
            loads=tuple(map(offering, case.loads)),
        )

    @cached_property
    def _offered(self) -> MarketState:
        """A state that holds only the standing data, and every offer that was accepted."""
        state = MarketState(standing=self.standing)
        with read_journal(self.data) as journal:
            receipts = list(journal.outputs(types=(Receipt,)))
            for position, outputs in groupby(receipts, lambda each: each.position):
                accepted = [
                    (body.item, each.at)
                    for each in outputs
                    if isinstance(body := each.body, Receipt) and body.accepted
                    if body.item is not None and each.at
                ]
                for entry in journal.entries(position - 1, position) if accepted else ():
                    event = event_in(entry)
                    assert isinstance(event.body, Submission)
                    for item, at in accepted:
                        received_at = max(at, entry.received_at or at)
                        record_offer(state, event.body.offers[item], event.sender, received_at)
        return state
