"""The envelope that carries an event's body, and the journal entry that stores it."""

from datetime import datetime
from typing import Literal

import msgspec

from openswem.market.events import fleet, offers, operation, pso, registration, settlement, standing
from openswem.market.events.base import Channel
from openswem.market.events.changes import ScenarioSet
from openswem.market.events.operation import DayRestated
from openswem.market.records import Name, Record

MAX_EVENT_BYTES = 8_000_000

# A fact is a body that the fold publishes once it has accepted it, so that the warehouse can store
# it. Offers, bids, ticks and results are not facts.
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
    """An event as it is sent: a body, with its sender and an id.

    The id makes sending idempotent: the same event sent again has no effect.
    """

    version: Literal[1] = 1  # The version of the event format.
    id: Name  # Chosen by the sender, and unique among its events on the channel.
    sender: Name  # For offers and bids, this must be the participant that owns the facilities.
    body: EventBody

    @property
    def channel(self) -> Channel:
        return self.body.channel

    def encode(self) -> bytes:
        return msgspec.json.encode(self, order="deterministic")


class Entry(Record, frozen=True, kw_only=True):
    """One entry of the journal: the bytes that arrived, valid or not, and how they arrived."""

    position: int  # Counts from 1, without gaps.
    channel: Channel | Literal["seal"]  # Only the journal itself writes a `seal`.
    payload: bytes
    principal: str | None = None  # The sender, if the transport has authenticated one.
    # A payload above the limit is not stored. Its size is, so that the fold can say why it was
    # rejected.
    oversized_bytes: int | None = None
    # The real time of arrival, if the market follows the wall clock.
    received_at: datetime | None = None
