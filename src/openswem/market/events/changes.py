"""The language of changes, which what-ifs and scenarios share. None of it is in the rule book.

`openswem.market.changes` gives it its meaning.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, UnsetType

from openswem.engine.case import (
    Block,
    Factor,
    Generator,
    Load,
    Megawatts,
    Name,
    Price,
    RegulationRequirement,
    RiskGroup,
    SecurityConstraint,
    SignedMegawatts,
    Storage,
)
from openswem.engine.parameters import Input, Positive, Share
from openswem.market.events.base import Dated, Reference, references_to
from openswem.market.records import PeriodNumber

DayOfMw = Annotated[tuple[SignedMegawatts, ...], Meta(min_length=48, max_length=48)]


class OfferChange(Input, frozen=True, kw_only=True):
    """Blocks that replace a facility's own, and then a change to each of its energy prices."""

    energy: tuple[Block, ...] | None = None  # a generator's offer, an import offer or a load's bid
    charge: tuple[Block, ...] | None = None  # storage's; its `energy` is what it discharges
    reserve: dict[Name, tuple[Block, ...]] = {}
    regulation: tuple[Block, ...] | None = None
    capacity_mw: Megawatts | None = None  # for a load, its total load
    price_factor: Factor = 1.0
    price_change: Price = 0.0


class NewRiskGroup(RiskGroup, frozen=True, kw_only=True):
    """With what the runway needs to share out the cost of reserve."""

    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    type: Literal[1, 2, 3] = 3
    probability: Share | None = None  # of its tripping in a period; None: the least


class Changes(Input, frozen=True, kw_only=True):
    """Changes to the cases of some periods.

    In `facilities_out` and `offers`, a selector such as `fuel:gas` can stand for a facility's id.
    """

    format: Literal[1] = 1
    trading_date: date | None = None  # None: every day
    periods: Annotated[tuple[PeriodNumber, ...], Meta(min_length=1)] | None = None  # None: all

    facilities_out: tuple[Name, ...] = ()
    lines_out: tuple[Name, ...] = ()
    line_ratings_mw: dict[Name, Megawatts] = {}

    # In this order. All but the last keep each node's share of the demand.
    solar_factor: Factor = 1.0
    solar_change_mw: SignedMegawatts | DayOfMw = 0.0  # at the peak of a clear day, or by period
    demand_mw: Megawatts | None = None
    demand_factor: Factor = 1.0
    demand_change_mw: SignedMegawatts = 0.0
    node_change_mw: dict[Name, SignedMegawatts] = {}

    offers: dict[Name, OfferChange] = {}
    new_generators: tuple[Generator, ...] = ()
    new_storage: tuple[Storage, ...] = ()
    new_loads: tuple[Load, ...] = ()  # their bids are for load that is already in the forecast

    parameters: dict[str, Any] = {}  # these two change only the fields that they name
    reserve_classes: dict[Name, dict[str, Any]] = {}
    regulation: RegulationRequirement | None = None
    new_risk_groups: tuple[NewRiskGroup, ...] = ()
    new_security_constraints: tuple[SecurityConstraint, ...] = ()
    price_cap: Positive | UnsetType | None = UNSET  # null: no cap. Left out: as Appendix 6N has it
    price_cap_threshold: Positive | UnsetType | None = UNSET  # another MAPT; null: none

    @property
    def new_facilities(self) -> tuple[Generator | Storage | Load, ...]:
        return *self.new_generators, *self.new_storage, *self.new_loads

    @property
    def is_empty(self) -> bool:
        return self == Changes(trading_date=self.trading_date, periods=self.periods)

    def applies_to(self, trading_date: date | None, number: int) -> bool:
        on_day = self.trading_date in (None, trading_date)
        return on_day and (self.periods is None or number in self.periods)

    def errors(self) -> Iterator[str]:
        for name, count in Counter(new.id for new in self.new_facilities).items():
            if count > 1:
                yield f"the new facility {name!r} is given {count} times"
        if self.price_cap_threshold is not UNSET and (self.trading_date or self.periods):
            yield "price_cap_threshold is for the whole run; price_cap can be for some periods"


class ScenarioSet(Dated, frozen=True, kw_only=True):
    """Makes the market a scenario: these changes are the last step in building each case.

    It replaces an earlier list. `swem simulate` sends it for each scenario of a folder.
    """

    channel = "operator"
    changes: tuple[Changes, ...]

    def references(self) -> list[Reference]:
        """A new facility is registered first, so that it can be settled."""
        return references_to(
            "facility", (new.id for each in self.changes for new in each.new_facilities)
        )

    def errors(self) -> Iterator[str]:
        for each in self.changes:
            yield from each.errors()
