"""The format of changes, which what-ifs and scenarios share. None of it is in the rule book.

`openswem.market.changes` applies them to a case.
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
    """A change to one facility's offers: new blocks, a new capacity, or a change to energy
    prices.
    """

    # New blocks for a generator's or an import's offer, a load's bid, or storage's discharge.
    energy: tuple[Block, ...] | None = None
    charge: tuple[Block, ...] | None = None  # New blocks for storage's charging.
    reserve: dict[Name, tuple[Block, ...]] = {}  # New blocks, by class of reserve.
    regulation: tuple[Block, ...] | None = None  # New blocks of regulation.
    capacity_mw: Megawatts | None = None  # The new capacity. For a load, its new total load.
    price_factor: Factor = 1.0  # Multiplies each energy price, including those of new blocks.
    price_change: Price = 0.0  # Is then added to each energy price, in $/MWh.


class NewRiskGroup(RiskGroup, frozen=True, kw_only=True):
    """A risk group, with the data that the runway needs to share the cost of reserve."""

    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    type: Literal[1, 2, 3] = 3
    probability: Share | None = None  # The probability of a trip in a period. Null: the minimum.


class Changes(Input, frozen=True, kw_only=True):
    """Changes to the cases of some periods.

    In `facilities_out` and `offers`, a selector such as `fuel:gas` may replace a facility's id. The
    changes to solar output and demand apply in the order of their fields, and all but
    `node_change_mw` keep each node's share of the demand.
    """

    format: Literal[1] = 1
    trading_date: date | None = None  # Null: every day.
    # Null: every period.
    periods: Annotated[tuple[PeriodNumber, ...], Meta(min_length=1)] | None = None

    facilities_out: tuple[Name, ...] = ()  # The facilities to take out of service.
    lines_out: tuple[Name, ...] = ()  # The lines to take out of service.
    line_ratings_mw: dict[Name, Megawatts] = {}  # A new rating in both directions, by line.

    solar_factor: Factor = 1.0  # Multiplies the solar forecast.
    # Is added to solar output: one value for the peak of a clear day, or 48 values by period.
    solar_change_mw: SignedMegawatts | DayOfMw = 0.0
    demand_mw: Megawatts | None = None  # Replaces the demand, net of solar.
    demand_factor: Factor = 1.0  # Multiplies the demand.
    demand_change_mw: SignedMegawatts = 0.0  # Is added to the demand.
    node_change_mw: dict[Name, SignedMegawatts] = {}  # Is added to the demand, by node.

    offers: dict[Name, OfferChange] = {}  # By facility or selector.
    new_generators: tuple[Generator, ...] = ()
    new_storage: tuple[Storage, ...] = ()
    new_loads: tuple[Load, ...] = ()  # Their bids are for load that is already in the forecast.

    parameters: dict[str, Any] = {}  # Replaces only those of the engine's parameters that it names.
    # By class, replaces only the fields that it names. It can also add a class.
    reserve_classes: dict[Name, dict[str, Any]] = {}
    regulation: RegulationRequirement | None = None  # Replaces the requirement for regulation.
    new_risk_groups: tuple[NewRiskGroup, ...] = ()
    new_security_constraints: tuple[SecurityConstraint, ...] = ()
    # A cap to impose, or null for no cap. If it is left out, Appendix 6N applies.
    price_cap: Positive | UnsetType | None = UNSET
    price_cap_threshold: Positive | UnsetType | None = UNSET  # Another MAPT, or null for none.

    @property
    def new_facilities(self) -> tuple[Generator | Storage | Load, ...]:
        return *self.new_generators, *self.new_storage, *self.new_loads

    @property
    def is_empty(self) -> bool:
        """Whether the object states no change, whichever periods it is for."""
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
    """Makes the market a scenario, by applying these changes last in building each case.

    It replaces any earlier list. `swem simulate` sends it for each scenario of a market folder.
    """

    channel = "operator"
    changes: tuple[Changes, ...]  # They apply in order. An empty list ends the scenario.

    def references(self) -> list[Reference]:
        """Return the new facilities, which must be registered first so that they can be settled."""
        return references_to(
            "facility", (new.id for each in self.changes for new in each.new_facilities)
        )

    def errors(self) -> Iterator[str]:
        for each in self.changes:
            yield from each.errors()
