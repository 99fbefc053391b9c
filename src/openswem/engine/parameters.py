"""The market's price limits, penalties and pre-processing constants.

A name that ends in `_voll` is a multiple of the value of lost load (`voll`). One that ends in
`_cdc` is a multiple of the rules' CDC (`cdc`), the negative price from which the energy price floor
is set. A stored case leaves out every parameter that has its default value, so a default here must
never change.
"""

from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[float, Meta(gt=0, le=1e6)]
NonNegative = Annotated[float, Meta(ge=0, le=1e6)]
Share = Annotated[float, Meta(ge=0, le=1)]
Multiple = Annotated[float, Meta(gt=0, le=1000)]
Tranches = tuple[Multiple, Multiple, Multiple]
LossPoints = Annotated[int, Meta(ge=2, le=201)]

PERIOD_MINUTES = 30
PERIOD_HOURS = PERIOD_MINUTES / 60


class Input(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The base class of the records that make up a case."""


class PriceLimits(Struct, frozen=True, kw_only=True):
    """The bounds on published prices, in $/MWh. Reserve and regulation have a floor of zero."""

    energy_min: float
    energy_max: float
    regulation_max: float
    primary_max: float
    contingency_max: float
    curtailment_max: float
    cap_ratio: float  # the share of each reserve and regulation limit that the cap leaves


class Parameters(Input, frozen=True, kw_only=True):
    """The engine's constants. Each group is labelled with the clauses that use it."""

    voll: Positive = 5000.0
    cdc: Annotated[float, Meta(lt=0, ge=-1e6)] = -5000.0
    fixed_load_bid_voll: Multiple = 10.0

    # J.1.7
    energy_price_min_cdc: Multiple = 0.9
    energy_price_max_voll: Multiple = 0.9
    regulation_price_max_voll: Multiple = 0.06
    primary_price_max_voll: Multiple = 0.85
    contingency_price_max_voll: Multiple = 0.65
    curtailment_price_max_voll: Multiple = 0.9

    # D.14, D.20A, D.21
    energy_deficit_voll: Multiple = 1.0
    energy_excess_voll: Multiple = 1.0
    line_violation_voll: Multiple = 2.2
    security_violation_voll: Multiple = 6.0
    facility_violation_voll: Multiple = 20.0
    primary_deficit_voll: Tranches = (0.062, 0.51, 0.9)
    primary_first_tranche_share: Share = 0.2
    contingency_deficit_voll: Tranches = (0.037, 0.39, 0.7)
    contingency_first_tranche_share: Share = 0.3
    regulation_deficit_voll: tuple[Multiple, Multiple] = (0.061, 0.6)
    tie_breaking_penalty: Share = 0.001  # the most that it adds to a block's price, $/MWh

    # D.16.3, D.16.4.4, D.22.1
    loss_points: LossPoints = 9
    additional_loss_points: Annotated[int, Meta(ge=0, le=200)] = 8
    loss_tolerance_mw: Positive = 0.1
    max_loss_solves: Annotated[int, Meta(ge=1, le=200)] = 20

    # D.17.2, D.19
    primary_response_s: Positive = 9.0
    contingency_response_s: Positive = 600.0
    regulation_response_s: Positive = 60.0
    combined_ramp_threshold_s: NonNegative = 300.0
    start_ramp_minutes: NonNegative = 10.0
    end_ramp_minutes: Positive = 30.0
    high_load_share: Share = 0.9
    medium_load_share: Share = 0.75

    # L.4.1
    curtailment_surplus_share: Share = 1 / 3

    @property
    def fixed_load_bid(self) -> float:
        return self.fixed_load_bid_voll * self.voll

    @property
    def deficit_penalty(self) -> float:
        return self.energy_deficit_voll * self.voll

    @property
    def excess_penalty(self) -> float:
        return self.energy_excess_voll * self.voll

    @property
    def last_resort_penalty(self) -> float:
        """The penalty for line losses that nobody can supply, beyond a node's purchase."""
        return (2 * self.voll) * max(
            self.energy_deficit_voll,
            self.line_violation_voll,
            self.security_violation_voll,
            self.facility_violation_voll,
        )

    def price_limits(self, price_cap: float | None = None) -> PriceLimits:
        """Return the price limits of J.1.7 or, under a temporary price cap, of J.1.7A."""
        usual_max = self.energy_price_max_voll * self.voll
        energy_max = usual_max if price_cap is None else min(price_cap, usual_max)
        ratio = energy_max / usual_max
        return PriceLimits(
            energy_min=self.energy_price_min_cdc * self.cdc,
            energy_max=energy_max,
            regulation_max=ratio * self.regulation_price_max_voll * self.voll,
            primary_max=ratio * self.primary_price_max_voll * self.voll,
            contingency_max=ratio * self.contingency_price_max_voll * self.voll,
            curtailment_max=self.curtailment_price_max_voll * self.voll,
            cap_ratio=ratio,
        )
