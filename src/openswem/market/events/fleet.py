"""What a fleet costs to run, and how it is committed.

None of this is in the rule book, and no rule of the market reads it. It is in the journal so that
the built-in bidders, and the views of profit and emissions, follow from the journal alone.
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

    mw: Megawatts  # the width of the step
    heat_rate: Amount  # fuel for each further MWh


class CostsDeclared(Dated, frozen=True, kw_only=True):
    """A facility's running costs, which only its owner and the operator may see.

    The built-in bidders make its energy offers from these, wherever nobody else has made one.
    """

    channel = "operator"
    facility: Name
    variable_cost: SignedAmount = 0.0  # $/MWh, beside fuel and carbon
    fuel: Name | None = None
    # From no output upward. The last step also covers any output beyond it.
    heat_rates: Annotated[tuple[HeatRateStep, ...], Meta(max_length=10)] = ()
    no_load_fuel: Amount = 0.0  # an hour, while running
    no_load_cost: Amount = 0.0  # dollars an hour, while running
    start_fuel: Amount = 0.0
    start_cost: Amount = 0.0  # dollars a start
    min_up_hours: Hours = 0.0
    min_down_hours: Hours = 0.0

    @property
    def needs_commitment(self) -> bool:
        """Whether being on or off matters in itself, so that it must be planned ahead."""
        fixed = self.no_load_fuel, self.no_load_cost, self.start_fuel, self.start_cost
        return any(fixed) or max(self.min_up_hours, self.min_down_hours) > 0.5

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]

    def errors(self) -> Iterator[str]:
        burns = any(step.heat_rate for step in self.heat_rates)
        if self.fuel is None and (burns or self.no_load_fuel or self.start_fuel):
            yield "fuel: missing, although the facility burns some"
        if any(b.heat_rate < a.heat_rate for a, b in pairwise(self.heat_rates)):
            yield "heat_rates: incremental heat rates must not fall as output rises"


class FuelPriceSet(Dated, frozen=True, kw_only=True):
    """The price and emissions of one unit of a fuel, in the unit that the heat rates use."""

    channel = "operator"
    fuel: Name
    price: Amount  # dollars
    co2_t: Amount = 0.0  # tonnes of carbon dioxide


class CarbonPriceSet(Dated, frozen=True, kw_only=True):
    """What a facility with costs pays for its emissions, outside the market's statements."""

    channel = "operator"
    price: Amount  # dollars a tonne


class StrategyChosen(Dated, frozen=True, kw_only=True):
    """How the built-in bidders offer those of a participant's facilities that have costs."""

    channel = "operator"
    participant: Name
    strategy: Strategy = "cost"
    markup: Annotated[float, Meta(ge=0, le=MAX_MARKUP)] = 0.0  # a share of marginal cost

    def references(self) -> list[Reference]:
        return [("participant", self.participant)]

    def errors(self) -> Iterator[str]:
        if self.markup and self.strategy != "markup":
            yield f"markup: has no use with the strategy {self.strategy}"


class StrategiesUnsettled(Body, frozen=True, kw_only=True):
    """The strategic bidders were still changing their offers for a period in their last round."""

    channel = "operator"
    period: Period
    rounds: Annotated[int, Meta(ge=1)]


class CommitmentFixed(PeriodSeries, frozen=True, kw_only=True):
    """Units that must be on (1) or off (0), by period. The plan commits the rest around them."""

    channel = "operator"

    def references(self) -> list[Reference]:
        return references_to("facility", self.series)

    def errors(self) -> Iterator[str]:
        yield from PeriodSeries.errors(self)
        for name, values in self.series.items():
            if set(values) - {0, 1, None}:
                yield f"series: {name} must be 1 (on), 0 (off) or null in each period"


class PlannedFacility(Record, frozen=True, kw_only=True):
    """One facility in a plan. Each list has a value for each period, or is empty."""

    output_mw: tuple[SignedMegawatts, ...]
    must_run_mw: tuple[Megawatts, ...] = ()  # offered at the must-run price
    max_mw: tuple[Megawatts | None, ...] = ()  # the most that is offered; null: all of it
    # For a committed unit: how many periods it had been on (+) or off (-) before the plan.
    # 0 means that it has never switched, and null that the plan does not commit it.
    periods_before: int | None = None
    stored_mwh: tuple[Amount, ...] = ()  # storage, at the end of the period
    next_mw_price: tuple[SignedAmount, ...] = ()  # what storage asks to supply more than planned
    last_mw_price: tuple[SignedAmount, ...] = ()  # below this price, it supplies less than planned


class CommitmentPlanned(Body, frozen=True, kw_only=True):
    """A unit commitment plan, from `first` to `last`. It replaces earlier plans for its periods."""

    channel = "operator"
    first: Period
    last: Period
    cause: Literal["daily", "revision"]
    facilities: dict[Name, PlannedFacility]
    cost: float  # dollars in its own periods, as planned
    gap: Amount  # the share of that cost by which a better plan could still exist
    reached_limit: bool = False  # the search stopped at its limit of work, short of its target gap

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
