"""Every number of the market's operation. `ParametersSet` changes them by effective date."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from openswem.engine.parameters import Parameters
from openswem.market.records import Megawatts, Record, Share

Minutes = Annotated[int, Meta(ge=0, le=1_440)]
Periods = Annotated[int, Meta(ge=1, le=1_440)]
BusinessDays = Annotated[int, Meta(ge=1, le=20)]
Hour = Annotated[int, Meta(ge=0, le=23)]


class Timetable(Record, frozen=True, kw_only=True):
    """Appendix 6A, as reported. A repeat of 0 turns that forecast off."""

    real_time_lead_min: Annotated[int, Meta(ge=0, le=29)] = 5
    short_term_lead_min: Minutes = 34
    short_term_every_periods: Annotated[int, Meta(ge=0, le=48)] = 1
    pre_dispatch_lead_min: Minutes = 135
    pre_dispatch_every_periods: Annotated[int, Meta(ge=0, le=48)] = 4
    outlook_hour: Hour = 2
    outlook_every_days: Annotated[int, Meta(ge=0, le=366)] = 1


class SettlementParameters(Record, frozen=True, kw_only=True):
    preliminary_business_days: BusinessDays = 6
    final_business_days: BusinessDays = 10
    statement_hour: Hour = 17
    market_operator_fee_per_mwh: Decimal = Decimal(0)
    system_operator_fee_per_mwh: Decimal = Decimal(0)
    regulation_injection_cap_mwh: Decimal = Decimal(5)
    runway_free_mwh: Decimal = Decimal(5)
    minimum_failure_probability: Decimal = Decimal("0.00001")
    imbalance_tolerance_share: Decimal = Decimal("0.05")  # of a period's metered energy
    imbalance_tolerance_mwh: Decimal = Decimal(1)
    claim_business_days: Annotated[int, Meta(ge=1, le=250)] = 20  # from the final statement
    storage_charges_at_usep: bool = False  # else at its MEP
    deviation_penalty: bool = False
    deviation_tolerance_mw: Decimal = Decimal(10)
    deviation_minimum_penalty: Decimal = Decimal(5_000)
    deviation_price_multiple: Decimal = Decimal(2)
    under_consumption_penalty_per_mwh: Decimal = Decimal(0)  # for a load below its declared total


class CommitmentParameters(Record, frozen=True, kw_only=True):
    """How the built-in bidders plan a fleet. All are assumptions, and none is a market rule."""

    look_ahead_hours: Annotated[int, Meta(ge=0, le=168)] = 24  # beyond the day that is planned
    headroom_share: Share = 0.01  # of demand, kept spare on running plant
    commitment_gap: Share = 0.01  # of a day's cost: how near the optimum a plan should be proved
    commitment_node_limit: Annotated[int, Meta(ge=1, le=10_000_000)] = 200  # in each search
    commitment_searches_all: bool = False  # until that gap is proved, search with every unit free
    must_run_price: Annotated[float, Meta(ge=-1e6, lt=0)] = -1_000.0  # $/MWh


class MarketParameters(Record, frozen=True, kw_only=True):
    engine: Parameters = Parameters()
    timetable: Timetable = Timetable()
    settlement: SettlementParameters = SettlementParameters()
    load_sensitivity_mw: Megawatts = 150.0  # 7.2.1
    gate_closure_min: Minutes = 65  # 10.4.1
    bid_floor_vesting_multiple: Decimal = Decimal("1.5")  # J.1.7: REBPriceMin
    price_cap_window_periods: Periods = 48  # N.2.1
    price_cap_minimum_periods: Periods = 48  # N.3.1
    multi_unit_risk: bool = False  # the proposal was not adopted
    literal_ramp_limits: bool = False  # D.19 as written, so that a slow unit cannot start or stop
    commitment: CommitmentParameters = CommitmentParameters()
