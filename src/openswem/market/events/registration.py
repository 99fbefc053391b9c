"""Events that register participants, their facilities, and what each facility can do.

These follow sections 3 and 4 of Chapter 6.
"""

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
    """Registers a market participant, changes its details, or de-registers it.

    A participant has a settlement account with its own id, and may have further accounts.
    """

    channel = "operator"
    participant: Name  # Its id, which must not start with `@`.
    name: Name  # Its full name.
    role: Role
    accounts: tuple[Name, ...] = ()  # The ids of its further settlement accounts.
    registered: bool = True  # False de-registers it. It must have no facility left.

    def errors(self) -> Iterator[str]:
        for account in (self.participant, *self.accounts):
            if account.startswith("@"):
                yield f"{account!r}: ids that start with @ are reserved for the operator's accounts"


class FacilityRegistered(Dated, frozen=True, kw_only=True):
    """Registers a facility and its market network node (3.1), sells it, or de-registers it."""

    channel = "operator"
    facility: Name  # Its id.
    participant: Name  # Its owner. A later record with another owner is a sale.
    # A `settlement_only` facility is priced but not dispatched. So is a `pseudo` one, which has no
    # node (D.24.1.3). The kind can never change.
    kind: FacilityKind
    node: Name | None = None  # The network node at which it is connected.
    # In place of `node`, each node's share of a multi-unit generator or of a load.
    node_shares: dict[Name, Share] = {}
    market_node: Name | None = None  # The name of its market network node. Null: its own id.
    account: Name | None = None  # The account in which it is settled. Null: the participant's own.
    generation_type: Name | None = None  # Its technology, such as `CCGT`.
    # Whether it is embedded generation. Its account is then its embedded generation group (5.2.5A).
    embedded: bool = False
    zone: Name | None = None  # For a load, the zone whose limit on load response applies to it.
    registered: bool = True  # False de-registers it, which ends its offers.
    meter: Name | None = None  # The revenue quality meter at its market node (3.1.3.3).
    # A label by which scenarios can select it. The fuel that it burns is in `costs_declared`.
    fuel: Name | None = None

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
                yield "node: a pseudo facility has no node (D.24.1.3)"
        elif bool(self.node) == bool(self.node_shares) and (self.registered or self.node):
            yield "give either node or node_shares, but not both"
        if self.node_shares:
            yield from shares_errors("node_shares", self.node_shares.values())
            if self.kind not in ("generator", "load"):
                yield "node_shares: only a generator or a load can span nodes"
        if self.embedded and self.kind in ("import", "load", "storage"):
            yield "embedded: only generation can be embedded"


class ReserveCapability(Record, frozen=True, kw_only=True):
    """What a facility can provide of one class of reserve."""

    max_mw: Decimal  # The most that it may offer.
    group: Name | None = None  # Its reserve provider group. Null: its reserve is fully effective.
    # The highest reserve proportion that an offer may state (5.3.9.2).
    proportion: Decimal | None = None
    # The limit on energy, regulation and reserve together. Null: the facility's `max_mw`.
    generation_max_mw: Megawatts | None = None
    # The reserve that it can provide at low, medium and high output (D.17.2.5 to D.17.2.8).
    envelope: Envelope | None = None

    @property
    def max_proportion(self) -> Decimal:
        return Decimal(1_000) if self.proportion is None else min(self.proportion, Decimal(1_000))


class RegulationCapability(Record, frozen=True, kw_only=True):
    """What a facility can provide of regulation."""

    max_mw: Decimal  # The most that it may offer.
    # The lowest output at which it can regulate. Only storage can have one below zero.
    range_min_mw: SignedMegawatts
    range_max_mw: Megawatts  # The highest output at which it can regulate.


class StorageCapability(Record, frozen=True, kw_only=True):
    """The standing data of a storage facility (Appendix 6E, E.1A)."""

    energy_mwh: Annotated[float, Meta(ge=1e-3, le=1e7)]  # The energy that it holds when it is full.
    max_charge_mw: Decimal  # The most that it can draw while charging.
    min_state_of_charge: Share = 0.0  # The lowest that it may reach, as a share of `energy_mwh`.
    max_state_of_charge: Share = 1.0  # The highest that it may reach, as a share of `energy_mwh`.
    charge_efficiency: Efficiency = 1.0  # The share of the energy drawn that is stored.
    # The share of the energy taken from store that is delivered.
    discharge_efficiency: Efficiency = 1.0

    def state_change(self, mw: float, hours: float) -> float:
        """Return the change in state of charge over `hours` at a signed output (D.25.1.14)."""
        drawn_mw = mw / self.discharge_efficiency if mw > 0 else mw * self.charge_efficiency
        return -drawn_mw * hours / self.energy_mwh

    def within_limits(self, state_of_charge: float) -> float:
        return min(max(state_of_charge, self.min_state_of_charge), self.max_state_of_charge)


class CapabilityApproved(Dated, frozen=True, kw_only=True):
    """A facility's standing capability data, as the PSO has approved it (4.2.1.1)."""

    channel = "pso"
    facility: Name
    # Its generation, import or discharge capacity. For a load, the most that it can curtail, so
    # that 0 allows no bids.
    max_mw: Decimal
    # The highest rate that an offer may state. Null: no limit.
    ramp_up_mw_per_min: Decimal | None = None
    ramp_down_mw_per_min: Decimal | None = None  # The same for ramping down.
    min_stable_load_mw: Megawatts = 0.0  # It runs at this output or above, or not at all.
    # How reserve must cover its loss (D.17.1): `primary`, as a risk of its own; `secondary`, in
    # addition to each primary risk; or `none`.
    risk: Risk = "primary"
    # Whether it is a damping generator, whose output falls after a trip (D.17.1.1).
    damping: bool = False
    # By class of reserve.
    reserve: Annotated[dict[Name, ReserveCapability], Meta(max_length=20)] = {}
    regulation: RegulationCapability | None = None
    # Required for a storage facility, and allowed for no other.
    storage: StorageCapability | None = None
    total_load_mw: Megawatts | None = None  # What a load consumes when no bid declares a total.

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
            yield "min_stable_load_mw: must not be above max_mw"
        if self.regulation and self.regulation.range_min_mw > self.regulation.range_max_mw:
            yield "regulation.range_min_mw: must not be above range_max_mw"
        if self.storage:
            yield from self._storage_errors(self.storage)
        elif self.regulation and self.regulation.range_min_mw < 0:
            yield "regulation.range_min_mw: only storage can regulate below zero"

    def _storage_errors(self, storage: StorageCapability) -> Iterator[str]:
        if storage.min_state_of_charge >= storage.max_state_of_charge:
            yield "storage.min_state_of_charge: must be below max_state_of_charge"
        if self.min_stable_load_mw or self.damping:
            yield "storage has no min_stable_load_mw and no damping"
        for name, reserve in self.reserve.items():
            if reserve.proportion is not None or reserve.envelope:
                yield f"reserve.{name}: storage has no proportion and no envelope"


class CapabilitySubmitted(Body, frozen=True, kw_only=True):
    """Capability data that a facility's owner asks the PSO to approve (4.1).

    It replaces any earlier submission for the facility that is still awaiting approval.
    """

    channel = "offers"
    participant: Name  # The facility's owner, who must also be the sender.
    capability: CapabilityApproved


class CapabilityRejected(Body, frozen=True, kw_only=True):
    """The PSO's rejection of the capability that was submitted for a facility (4.2.1.2)."""

    channel = "pso"
    facility: Name
    reason: Text

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]
