"""Events that set the standing data of the power system and the market (Chapter 6, section 2)."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated

from msgspec import Meta
from msgspec.structs import asdict

from openswem.engine.case import (
    DcLine,
    Line,
    LoadZone,
    RegulationRequirement,
    ReserveClass,
    ReserveGroup,
)
from openswem.market.events.base import (
    Body,
    Dated,
    Reference,
    amount_errors,
    references_to,
    shares_errors,
)
from openswem.market.parameters import MarketParameters
from openswem.market.periods import Period, weekday_of
from openswem.market.records import Megawatts, Name, PeriodNumber, Share, Weekday


class NetworkDefined(Dated, frozen=True, kw_only=True):
    """The whole dispatch network (2.1.2). It replaces the previous network."""

    channel = "pso"
    nodes: Annotated[tuple[Name, ...], Meta(min_length=1)]
    lines: tuple[Line, ...] = ()  # AC lines, whose flows follow from the nodes' angles.
    # Links whose flow the engine chooses. These are not in the rules.
    dc_lines: tuple[DcLine, ...] = ()

    @property
    def line_ids(self) -> list[str]:
        return [line.id for lines in (self.lines, self.dc_lines) for line in lines]


class RegionsDefined(Dated, frozen=True, kw_only=True):
    """Groups nodes into regions, so that a load forecast can give demand by region."""

    channel = "pso"
    # For each region, its nodes' shares of its demand. They sum to 1.
    regions: dict[Name, dict[Name, Share]]

    def references(self) -> list[Reference]:
        return references_to("node", (node for shares in self.regions.values() for node in shares))

    def errors(self) -> Iterator[str]:
        for name, shares in self.regions.items():
            yield from shares_errors(f"regions.{name}", shares.values())


class RequirementsSet(Dated, frozen=True, kw_only=True):
    """The reserve and regulation that the system needs, and its limits on load response (2.1.5).

    It replaces all of the previous requirements.
    """

    channel = "pso"
    # The classes that are required. Any class but `primary` and `contingency` must state
    # `response_s`, `price_max_voll` and `deficit_voll`.
    reserve_classes: dict[Name, ReserveClass] = {}
    # The reserve provider groups, and their effectiveness.
    reserve_groups: tuple[ReserveGroup, ...] = ()
    regulation: RegulationRequirement | None = None  # Null: no regulation is required.
    load_zones: tuple[LoadZone, ...] = ()  # Limits on the response of loads, by zone.
    # The same limit for the whole system. Null: no limit.
    load_response_max_mw: Megawatts | None = None


class ParticipationFactorsSet(Dated, frozen=True, kw_only=True):
    """Each node's share of the system's load (7.2.2), always or on some weekdays and periods.

    Where several records cover a period, the one that took effect last applies.
    """

    channel = "pso"
    factors: dict[Name, Share]  # By node. They sum to 1.
    weekdays: tuple[Weekday, ...] | None = None  # Null: every day.
    periods: tuple[PeriodNumber, ...] | None = None  # Null: every period.

    def covers(self, period: Period) -> bool:
        return (
            self.effective_from <= period.trading_date
            and (self.weekdays is None or weekday_of(period.trading_date) in self.weekdays)
            and (self.periods is None or period.number in self.periods)
        )

    def references(self) -> list[Reference]:
        return references_to("node", self.factors)

    def errors(self) -> Iterator[str]:
        yield from shares_errors("factors", self.factors.values())
        if self.weekdays == () or self.periods == ():
            yield "weekdays or periods is empty; leave it out to mean all of them"


class IntertieLimitsSet(Dated, frozen=True, kw_only=True):
    """The limits on Singapore's net imports and exports (2.2)."""

    channel = "operator"
    import_limit_mw: Megawatts | None = None  # Null: no limit.
    export_limit_mw: Megawatts | None = None  # Null: no limit.


class ParametersSet(Dated, frozen=True, kw_only=True):
    """The market's whole set of parameters. Any that is left out returns to its default."""

    channel = "operator"
    parameters: MarketParameters

    def errors(self) -> Iterator[str]:
        settlement = self.parameters.settlement
        if settlement.final_business_days <= settlement.preliminary_business_days:
            yield "final_business_days: must be more than preliminary_business_days"
        if settlement.preliminary_business_days < 3:
            yield "preliminary_business_days: under 3 leaves no time to revise prices (9.3.2B)"
        if not 0 < settlement.minimum_failure_probability <= 1:
            yield "minimum_failure_probability: must be above 0 and at most 1"
        for field, value in (asdict(settlement) | asdict(self.parameters)).items():
            if isinstance(value, Decimal) and field != "minimum_failure_probability":
                yield from amount_errors(field, [value], 0, Decimal(10_000), 6)


class PriceSetting(Dated, frozen=True, kw_only=True):
    """Standing data that consists of one price."""

    channel = "operator"
    price: Decimal  # In $/MWh, to the cent.

    def errors(self) -> Iterator[str]:
        return amount_errors("price", [self.price], Decimal("0.01"), Decimal(1_000_000), 2)


class PriceCapThresholdSet(PriceSetting, frozen=True, kw_only=True):
    """The moving average price threshold, MAPT (N.2.3).

    It is also the energy price limit while the temporary price cap is in effect.
    """


class VestingPriceSet(PriceSetting, frozen=True, kw_only=True):
    """The quarter's balance vesting price. By default, no bid may be below 1.5 times it (J.1.7)."""


class HolidaysDeclared(Body, frozen=True, kw_only=True):
    """All of one year's public holidays, which decide the business days for settlement."""

    channel = "operator"
    year: int
    holidays: Annotated[tuple[date, ...], Meta(max_length=100)]

    def errors(self) -> Iterator[str]:
        for day in self.holidays:
            if day.year != self.year:
                yield f"holidays: {day} is not in {self.year}"
