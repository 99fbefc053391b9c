"""Who trades, with what, and what it can do (Chapter 6, sections 3 and 4)."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from openswem.engine.case import Efficiency, Envelope, Risk
from openswem.market.events.base import Body, Dated, Reference, references_to, shares_errors
from openswem.market.records import Megawatts, Name, Record, Share, SignedMegawatts, Text

Role = Literal["generator", "retailer", "trader", "market_support", "transmission"]
FacilityKind = Literal["generator", "import", "load", "settlement_only", "pseudo", "storage"]


class ParticipantRegistered(Dated, frozen=True, kw_only=True):
    """A participant, or its end when `registered` is false.

    It has a settlement account under its own id, and any further `accounts`.
    """

    channel = "operator"
    participant: Name
    name: Name
    role: Role
    accounts: tuple[Name, ...] = ()
    registered: bool = True

    def errors(self) -> Iterator[str]:
        for account in (self.participant, *self.accounts):
            if account.startswith("@"):
                yield f"{account!r}: ids that start with @ are kept for the operator's accounts"


class FacilityRegistered(Dated, frozen=True, kw_only=True):
    """A facility and its market network node (3.1), or its end when `registered` is false."""

    channel = "operator"
    facility: Name
    participant: Name
    kind: FacilityKind
    node: Name | None = None
    # The units of a multi-unit generator, or a load spread over nodes, in place of `node`.
    node_shares: dict[Name, Share] = {}
    market_node: Name | None = None
    account: Name | None = None
    generation_type: Name | None = None
    embedded: bool = False  # its account is then its embedded generation group (5.2.5A)
    zone: Name | None = None
    registered: bool = True
    meter: Name | None = None  # the revenue quality meter at its market node (3.1.3.3)
    fuel: Name | None = None  # for selecting facilities; what one burns is in its costs

    @property
    def settlement_account(self) -> str:
        return self.account or self.participant

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.node,) if self.node else tuple(self.node_shares)

    def references(self) -> list[Reference]:
        return [("participant", self.participant), *references_to("node", self.nodes)]

    def errors(self) -> Iterator[str]:
        if self.kind == "pseudo":
            if self.nodes:
                yield "node: a pseudo facility has none (D.24.1.3)"
        elif bool(self.node) == bool(self.node_shares) and (self.registered or self.node):
            yield "give either node or node_shares"
        if self.node_shares:
            yield from shares_errors("node_shares", self.node_shares.values())
            if self.kind not in ("generator", "load"):
                yield "node_shares: only a generator or a load can span nodes"
        if self.embedded and self.kind in ("import", "load", "storage"):
            yield "embedded: only generation can be embedded"


class ReserveCapability(Record, frozen=True, kw_only=True):
    max_mw: Decimal
    group: Name | None = None
    proportion: Decimal | None = None  # the most that an offer may state (5.3.9.2)
    generation_max_mw: Megawatts | None = None  # energy, regulation and reserve together
    envelope: Envelope | None = None

    @property
    def max_proportion(self) -> Decimal:
        return Decimal(1_000) if self.proportion is None else min(self.proportion, Decimal(1_000))


class RegulationCapability(Record, frozen=True, kw_only=True):
    max_mw: Decimal
    range_min_mw: SignedMegawatts  # below zero only for storage
    range_max_mw: Megawatts


class StorageCapability(Record, frozen=True, kw_only=True):
    """Appendix 6E, E.1A. States of charge are shares of `energy_mwh`."""

    energy_mwh: Annotated[float, Meta(ge=1e-3, le=1e7)]
    max_charge_mw: Decimal
    min_state_of_charge: Share = 0.0
    max_state_of_charge: Share = 1.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0

    def state_change(self, mw: float, hours: float) -> float:
        """D.25.1.14, for a signed schedule."""
        drawn_mw = mw / self.discharge_efficiency if mw > 0 else mw * self.charge_efficiency
        return -drawn_mw * hours / self.energy_mwh

    def within_limits(self, state_of_charge: float) -> float:
        return min(max(state_of_charge, self.min_state_of_charge), self.max_state_of_charge)


class CapabilityApproved(Dated, frozen=True, kw_only=True):
    """Standing capability data that the PSO has approved (4.2.1.1)."""

    channel = "pso"
    facility: Name
    # Generation, import or discharge capacity; for a load, what it can curtail (0: no bids).
    max_mw: Decimal
    ramp_up_mw_per_min: Decimal | None = None
    ramp_down_mw_per_min: Decimal | None = None
    min_stable_load_mw: Megawatts = 0.0
    risk: Risk = "primary"
    damping: bool = False
    reserve: Annotated[dict[Name, ReserveCapability], Meta(max_length=20)] = {}
    regulation: RegulationCapability | None = None
    storage: StorageCapability | None = None
    total_load_mw: Megawatts | None = None  # what a load consumes when no bid declares a total

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]

    def errors(self) -> Iterator[str]:
        amounts = {
            "max_mw": self.max_mw,
            "ramp_up_mw_per_min": self.ramp_up_mw_per_min,
            "ramp_down_mw_per_min": self.ramp_down_mw_per_min,
            "regulation.max_mw": self.regulation.max_mw if self.regulation else None,
            "storage.max_charge_mw": self.storage.max_charge_mw if self.storage else None,
        }
        for name, reserve in self.reserve.items():
            amounts[f"reserve.{name}.max_mw"] = reserve.max_mw
            amounts[f"reserve.{name}.proportion"] = reserve.proportion
        for field, amount in amounts.items():
            if amount is not None and not 0 <= amount <= 1_000_000:
                yield f"{field}: {amount} is outside 0 to 1,000,000"
        if self.min_stable_load_mw > float(self.max_mw) >= 0:
            yield "min_stable_load_mw: above max_mw"
        if self.regulation and self.regulation.range_min_mw > self.regulation.range_max_mw:
            yield "regulation.range_min_mw: above range_max_mw"
        if self.storage:
            yield from self._storage_errors(self.storage)
        elif self.regulation and self.regulation.range_min_mw < 0:
            yield "regulation.range_min_mw: only storage regulates below zero"

    def _storage_errors(self, storage: StorageCapability) -> Iterator[str]:
        if storage.min_state_of_charge >= storage.max_state_of_charge:
            yield "storage.min_state_of_charge: must be below max_state_of_charge"
        if self.min_stable_load_mw or self.damping:
            yield "storage has no min_stable_load_mw and no damping"
        for name, reserve in self.reserve.items():
            if reserve.proportion is not None or reserve.envelope:
                yield f"reserve.{name}: storage has no proportion and no envelope"


class CapabilitySubmitted(Body, frozen=True, kw_only=True):
    """Capability that a facility's owner asks the PSO to approve (4.1). The latest one stands."""

    channel = "offers"
    participant: Name
    capability: CapabilityApproved


class CapabilityRejected(Body, frozen=True, kw_only=True):
    """The PSO's refusal of the capability that was submitted for a facility (4.2.1.2)."""

    channel = "pso"
    facility: Name
    reason: Text

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]
