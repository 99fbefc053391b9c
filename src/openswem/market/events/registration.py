"""Who trades, with what, and what it can do (Chapter 6, sections 3 and 4)."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from openswem.engine.case import Envelope
from openswem.market.events.base import Dated, Reference, naming, shares_faults
from openswem.market.records import Megawatts, Name, Record, Share

Role = Literal["generator", "retailer", "trader", "market_support", "transmission"]
FacilityKind = Literal["generator", "import", "load", "settlement_only", "pseudo"]


class ParticipantRegistered(Dated, frozen=True, kw_only=True):
    """A participant. It has a settlement account under its own id, and any further `accounts`."""

    channel = "operator"
    participant: Name
    name: Name
    role: Role
    accounts: tuple[Name, ...] = ()

    def faults(self) -> Iterator[str]:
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

    @property
    def settlement_account(self) -> str:
        return self.account or self.participant

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.node,) if self.node else tuple(self.node_shares)

    def references(self) -> list[Reference]:
        return [("participant", self.participant), *naming("node", self.nodes)]

    def faults(self) -> Iterator[str]:
        if self.kind == "pseudo":
            if self.nodes:
                yield "node: a pseudo facility has none (D.24.1.3)"
        elif bool(self.node) == bool(self.node_shares):
            yield "give either node or node_shares"
        if self.node_shares:
            yield from shares_faults("node_shares", self.node_shares.values())
            if self.kind not in ("generator", "load"):
                yield "node_shares: only a generator or a load can span nodes"
        if self.embedded and self.kind in ("import", "load"):
            yield "embedded: only generation can be embedded"


class ReserveCapability(Record, frozen=True, kw_only=True):
    max_mw: Decimal
    group: Name | None = None
    proportion: Decimal | None = None  # the most that an offer may state (5.3.9.2)
    generation_max_mw: Megawatts | None = None
    envelope: Envelope | None = None

    @property
    def most_proportion(self) -> Decimal:
        return Decimal(1_000) if self.proportion is None else min(self.proportion, Decimal(1_000))


class RegulationCapability(Record, frozen=True, kw_only=True):
    max_mw: Decimal
    range_min_mw: Megawatts
    range_max_mw: Megawatts


class CapabilityApproved(Dated, frozen=True, kw_only=True):
    """Standing capability data that the PSO has approved (4.2.1.1)."""

    channel = "pso"
    facility: Name
    # Generation or import capacity; for a load, what it can curtail (0: it does not bid).
    max_mw: Decimal
    ramp_up_mw_per_min: Decimal | None = None
    ramp_down_mw_per_min: Decimal | None = None
    min_stable_load_mw: Megawatts = 0.0
    risk: Literal["primary", "secondary", "none"] = "primary"
    damping: bool = False
    reserve: Annotated[dict[Name, ReserveCapability], Meta(max_length=20)] = {}
    regulation: RegulationCapability | None = None

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]

    def faults(self) -> Iterator[str]:
        amounts = {
            "max_mw": self.max_mw,
            "ramp_up_mw_per_min": self.ramp_up_mw_per_min,
            "ramp_down_mw_per_min": self.ramp_down_mw_per_min,
            "regulation.max_mw": self.regulation.max_mw if self.regulation else None,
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
