"""The parameters of the market's operation, which `ParametersSet` sets by effective date.

docs/assumptions.md says which of the defaults are checked, reported or assumed.
"""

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
    """When each kind of run starts. An interval of 0 turns a forecast off.

    The defaults follow second-hand descriptions of Appendix 6A.
    """

    real_time_lead_min: Annotated[int, Meta(ge=0, le=29)] = 5  # Minutes before its period.
    short_term_lead_min: Minutes = 34  # Minutes before its first period.
    short_term_every_periods: Annotated[int, Meta(ge=0, le=48)] = 1
    pre_dispatch_lead_min: Minutes = 135  # Minutes before its first period.
    pre_dispatch_every_periods: Annotated[int, Meta(ge=0, le=48)] = 4
    outlook_hour: Hour = 2  # The hour of the day, in Singapore time.
    outlook_every_days: Annotated[int, Meta(ge=0, le=366)] = 1


class SettlementParameters(Record, frozen=True, kw_only=True):
    """The timetable, rates and tolerances of settlement."""

    preliminary_business_days: BusinessDays = 6  # From trading to the preliminary statement.
    final_business_days: BusinessDays = 10  # From trading to the final statement.
    statement_hour: Hour = 17  # The hour of the day at which statements are due.
    market_operator_fee_per_mwh: Decimal = Decimal(0)
    system_operator_fee_per_mwh: Decimal = Decimal(0)
    # The most of a facility's injection in a period that bears the cost of regulation.
    regulation_injection_cap_mwh: Decimal = Decimal(5)
    runway_free_mwh: Decimal = Decimal(5)  # A unit's energy up to this bears no cost of reserve.
    # The floor on a probability of tripping in a period.
    minimum_failure_probability: Decimal = Decimal("0.00001")
    # Meters must balance to within this share of a period's metered energy, plus
    # `imbalance_tolerance_mwh`.
    imbalance_tolerance_share: Decimal = Decimal("0.05")
    imbalance_tolerance_mwh: Decimal = Decimal(1)
    # The time to claim for a revised price, from the final statement.
    claim_business_days: Annotated[int, Meta(ge=1, le=250)] = 20
    storage_charges_at_usep: bool = False  # If false, storage pays its MEP for charging.
    deviation_penalty: bool = False  # Whether deviations from dispatch are penalised.
    deviation_tolerance_mw: Decimal = Decimal(10)
    deviation_minimum_penalty: Decimal = Decimal(5_000)
    deviation_price_multiple: Decimal = Decimal(2)
    # For a load that consumes less than its declared total.
    under_consumption_penalty_per_mwh: Decimal = Decimal(0)


class CommitmentParameters(Record, frozen=True, kw_only=True):
    """How the built-in bidders plan a fleet. These are assumptions, and none is a market rule."""

    # How far the plan looks beyond the day that it is for.
    look_ahead_hours: Annotated[int, Meta(ge=0, le=168)] = 24
    headroom_share: Share = 0.01  # The share of demand that is kept spare on running plant.
    commitment_gap: Share = 0.01  # The target optimality gap, as a share of a day's cost.
    # The limit on branch-and-bound nodes in each search.
    commitment_node_limit: Annotated[int, Meta(ge=1, le=10_000_000)] = 200
    # If true, the search may change any unit's commitment, until the target gap is proved.
    commitment_searches_all: bool = False
    # The price, in $/MWh, at which committed output is offered.
    must_run_price: Annotated[float, Meta(ge=-1e6, lt=0)] = -1_000.0


class MarketParameters(Record, frozen=True, kw_only=True):
    """All of the market's parameters."""

    engine: Parameters = Parameters()  # The parameters of each case.
    timetable: Timetable = Timetable()
    settlement: SettlementParameters = SettlementParameters()
    # How far the low and high load forecasts lie from the normal one (7.2.1).
    load_sensitivity_mw: Megawatts = 150.0
    gate_closure_min: Minutes = 65  # Minutes before a period (10.4.1).
    # The bid floor, REBPriceMin, as a multiple of the vesting price (J.1.7).
    bid_floor_vesting_multiple: Decimal = Decimal("1.5")
    price_cap_window_periods: Periods = 48  # The length of the moving average (N.2.1).
    price_cap_minimum_periods: Periods = 48  # The minimum duration of a cap (N.3.1).
    # Whether reserve covers risk groups. The proposal for this was not adopted.
    multi_unit_risk: bool = False
    # If true, D.19 applies as written, so that a slow unit cannot start or stop.
    literal_ramp_limits: bool = False
    commitment: CommitmentParameters = CommitmentParameters()
