"""Events that give a fleet's running costs, its owners' strategies and its commitment plan.

None of this is in the rule book, and no market rule reads it. It is in the journal so that the
built-in bidders, and the views of profit and emissions, depend on the journal alone.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from openswem.market.events.base import Body, Dated, PeriodSeries, Reference, references_to
from openswem.market.periods import Period
from openswem.market.records import Megawatts, Name, Record, SignedMegawatts

MAX_MINIMUM_HOURS = 168
MAX_MARKUP = 100
Strategy = Literal["cost", "markup", "strategic"]
Amount = Annotated[float, Meta(ge=0, le=1e9)]
SignedAmount = Annotated[float, Meta(ge=-1e9, le=1e9)]
Hours = Annotated[float, Meta(ge=0, le=MAX_MINIMUM_HOURS)]


class HeatRateStep(Record, frozen=True, kw_only=True):
    """One step of a facility's output, and its incremental heat rate."""

    mw: Megawatts  # The width of the step.
    heat_rate: Amount  # The fuel that each further MWh takes.


class CostsDeclared(Dated, frozen=True, kw_only=True):
    """A facility's running costs, which only its owner and the operator may see.

    The built-in bidders base its offers on these costs and on its owner's strategy, in any period
    for which nobody else has made an offer.
    """

    channel = "operator"
    facility: Name
    variable_cost: SignedAmount = 0.0  # In $/MWh, in addition to fuel and carbon.
    fuel: Name | None = None  # The fuel that it burns, which must have a price.
    # The steps, from zero output upward. The last also covers any output beyond it.
    heat_rates: Annotated[tuple[HeatRateStep, ...], Meta(max_length=10)] = ()
    no_load_fuel: Amount = 0.0  # The fuel for each hour of running, whatever the output.
    no_load_cost: Amount = 0.0  # Dollars for each hour of running, in addition to that fuel.
    start_fuel: Amount = 0.0  # The fuel for each start.
    start_cost: Amount = 0.0  # Dollars for each start, in addition to that fuel.
    min_up_hours: Hours = 0.0  # Once started, it runs for at least this long.
    min_down_hours: Hours = 0.0  # Once stopped, it stays off for at least this long.

    @property
    def needs_commitment(self) -> bool:
        """Whether it has fixed costs or minimum times, so that its starts must be planned ahead."""
        fixed = self.no_load_fuel, self.no_load_cost, self.start_fuel, self.start_cost
        return any(fixed) or max(self.min_up_hours, self.min_down_hours) > 0.5

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]

    def errors(self) -> Iterator[str]:
        burns = any(step.heat_rate for step in self.heat_rates)
        if self.fuel is None and (burns or self.no_load_fuel or self.start_fuel):
            yield "fuel: is missing, but the facility has a heat rate, no_load_fuel or start_fuel"
        if any(b.heat_rate < a.heat_rate for a, b in pairwise(self.heat_rates)):
            yield "heat_rates: incremental heat rates must not fall as output rises"


class FuelPriceSet(Dated, frozen=True, kw_only=True):
    """The price and emissions of a fuel, in the same unit of fuel that the heat rates use."""

    channel = "operator"
    fuel: Name
    price: Amount  # Dollars for one unit.
    co2_t: Amount = 0.0  # Tonnes of carbon dioxide from one unit.


class CarbonPriceSet(Dated, frozen=True, kw_only=True):
    """The price of emissions, for facilities with cost data. No settlement statement includes
    it.
    """

    channel = "operator"
    price: Amount  # Dollars for a tonne of carbon dioxide.


class StrategyChosen(Dated, frozen=True, kw_only=True):
    """Chooses the built-in bidding strategy for a participant's facilities that have cost data."""

    channel = "operator"
    participant: Name
    # At cost, at cost plus a markup, or for the most profit given rivals' offers.
    strategy: Strategy = "cost"
    # For the strategy `markup`, the share of marginal cost that is added.
    markup: Annotated[float, Meta(ge=0, le=MAX_MARKUP)] = 0.0

    def references(self) -> list[Reference]:
        return [("participant", self.participant)]

    def errors(self) -> Iterator[str]:
        if self.markup and self.strategy != "markup":
            yield f"markup: cannot be used with the strategy {self.strategy}"


class StrategiesUnsettled(Body, frozen=True, kw_only=True):
    """Records that the strategic bidders' offers for a period did not converge."""

    channel = "operator"
    period: Period
    # The number of rounds, in the last of which an offer still changed.
    rounds: Annotated[int, Meta(ge=1)]


class CommitmentFixed(PeriodSeries, frozen=True, kw_only=True):
    """Fixes units on or off in some periods. The commitment plan decides the others.

    The names in `series` are generators with cost data. A value is 1 for on, or 0 for off.
    """

    channel = "operator"

    def references(self) -> list[Reference]:
        return references_to("facility", self.series)

    def errors(self) -> Iterator[str]:
        yield from PeriodSeries.errors(self)
        for name, values in self.series.items():
            if set(values) - {0, 1, None}:
                yield f"series: {name} must be 1 (on), 0 (off) or null in each period"


class PlannedFacility(Record, frozen=True, kw_only=True):
    """One facility's part of a commitment plan. Each list has a value for each period, or is
    empty.
    """

    output_mw: tuple[SignedMegawatts, ...]  # Its planned output, which is negative for charging.
    must_run_mw: tuple[Megawatts, ...] = ()  # The MW that it offers at the must-run price.
    max_mw: tuple[Megawatts | None, ...] = ()  # The most that it offers. Null: all of its capacity.
    # How many periods a committed unit had been on (+) or off (-) before the plan. 0: it has never
    # started or stopped. Null: the plan does not commit it.
    periods_before: int | None = None
    stored_mwh: tuple[Amount, ...] = ()  # For storage, the energy at the end of the period.
    # The price at which storage supplies more than planned.
    next_mw_price: tuple[SignedAmount, ...] = ()
    # The price below which storage supplies less than planned.
    last_mw_price: tuple[SignedAmount, ...] = ()


class CommitmentPlanned(Body, frozen=True, kw_only=True):
    """The built-in bidder's unit commitment plan. It replaces earlier plans for its periods."""

    channel = "operator"
    first: Period  # The first period of the plan.
    last: Period  # The last period, inclusive.
    cause: Literal["daily", "revision"]  # `revision` if a change made an earlier plan out of date.
    facilities: dict[Name, PlannedFacility]
    cost: float  # The planned cost of its periods, in dollars.
    gap: Amount  # The optimality gap, as a share of that cost.
    # Whether the search stopped at its limit of work, before it reached its target gap.
    reached_limit: bool = False

    def references(self) -> list[Reference]:
        return references_to("facility", self.facilities)

    def errors(self) -> Iterator[str]:
        count = self.last.index - self.first.index + 1
        for name, each in self.facilities.items():
            offered = {len(each.must_run_mw), len(each.max_mw)}
            stored = {len(each.stored_mwh), len(each.next_mw_price), len(each.last_mw_price)}
            shapes = ({count}, {0}), ({0}, {count})
            if count < 1 or len(each.output_mw) != count or (offered, stored) not in shapes:
                yield f"facilities: {name} needs a value for each period from first to last"
