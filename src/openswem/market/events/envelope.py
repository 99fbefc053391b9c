"""Everything that can enter the journal."""

from datetime import datetime
from typing import Literal

import msgspec

from openswem.market.events import fleet, offers, operation, pso, registration, settlement, standing
from openswem.market.events.base import Channel
from openswem.market.events.changes import ScenarioSet
from openswem.market.events.operation import DayRestated
from openswem.market.records import Name, Record

MAX_EVENT_BYTES = 8_000_000

# Bodies that the fold passes on, once accepted, for the warehouse to keep.
Fact = (
    registration.ParticipantRegistered
    | registration.FacilityRegistered
    | registration.CapabilityApproved
    | registration.CapabilitySubmitted
    | registration.CapabilityRejected
    | standing.NetworkDefined
    | standing.RegionsDefined
    | standing.RequirementsSet
    | standing.ParticipationFactorsSet
    | standing.IntertieLimitsSet
    | standing.ParametersSet
    | standing.PriceCapThresholdSet
    | standing.VestingPriceSet
    | standing.HolidaysDeclared
    | pso.LoadForecastIssued
    | pso.AvailabilityDeclared
    | pso.RequirementsForecast
    | pso.ShortfallForecast
    | pso.OutputMeasured
    | pso.UnitStatusChanged
    | pso.LineStatusChanged
    | pso.SecurityConstraintSet
    | pso.RiskGroupSet
    | pso.ExportScheduled
    | pso.DispatchInstructed
    | pso.NonProvisionReported
    | pso.LineFlowsReported
    | pso.SystemStatusDeclared
    | operation.MarketOpened
    | operation.MarketSuspended
    | operation.MarketResumed
    | operation.PriceCapOrdered
    | operation.CommunicationsWarned
    | operation.AdvisoryCancelled
    | operation.PricesQuestioned
    | operation.PricesConfirmed
    | operation.PriceRevisionOrdered
    | fleet.CostsDeclared
    | fleet.FuelPriceSet
    | fleet.CarbonPriceSet
    | fleet.StrategyChosen
    | fleet.StrategiesUnsettled
    | fleet.CommitmentFixed
    | fleet.CommitmentPlanned
    | ScenarioSet
    | DayRestated
    | settlement.SettlementFact
)
EventBody = (
    Fact
    | offers.OffersSubmitted
    | offers.BidsSubmitted
    | operation.ClockTicked
    | operation.PeriodCleared
    | operation.ClearingFailed
)


class Event(Record, frozen=True, kw_only=True, omit_defaults=False):
    """A sender's id for an event makes it safe to send again: a repeat has no effect."""

    version: Literal[1] = 1
    id: Name
    sender: Name  # the participant, for offers and bids
    body: EventBody

    @property
    def channel(self) -> Channel:
        return self.body.channel

    def encode(self) -> bytes:
        return msgspec.json.encode(self, order="deterministic")


class Entry(Record, frozen=True, kw_only=True):
    """One place in the journal: the bytes that arrived, sound or not, and how they came."""

    position: int  # from 1, without gaps
    channel: Channel | Literal["seal"]  # a seal is the journal's own, and nobody can send one
    payload: bytes
    principal: str | None = None  # the sender, where the transport vouches for one
    # A payload past the limit is not kept; its size is, so that the fold can record why.
    oversized_bytes: int | None = None
    received_at: datetime | None = None  # the real time, while the market follows the wall clock
