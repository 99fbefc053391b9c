"""Random events for a small market that trades from a month's last evening into the next month.

A *setting* is a strategy of strategies: what it draws gives events about one and the same thing,
so that only the latest of them should count. Events that do not replace one another, such as
claims, are plain strategies in `ONE_OFFS`. A test fails if any type of event is in neither.
"""

from datetime import date, timedelta
from decimal import Decimal
from functools import partial

from hypothesis import strategies as st
from msgspec.structs import replace

from openswem.engine.case import Block, Generator, Line, ReserveClass, SecurityConstraint
from openswem.engine.result import Result
from openswem.market import compose
from openswem.market.events import fleet, operation, pso, registration, settlement, standing
from openswem.market.events.changes import Changes, NewRiskGroup, OfferChange, ScenarioSet
from openswem.market.events.offers import BidsSubmitted, OffersSubmitted
from openswem.market.parameters import MarketParameters, SettlementParameters, Timetable
from openswem.market.periods import Period
from openswem.market.prices import Prices
from tests.market import tiny
from tests.market.tiny import SINCE, capability, offer

DAYS = date(2025, 2, 28), date(2025, 3, 1)
PERIODS = [Period(DAYS[0], 44) + step for step in range(10)]
GAP = PERIODS[3]
UNITS = {"CHEAP": "ALDER", "DEAR": "BIRCH", "TIE": "ALDER", "CELL": "BIRCH"}
CELL_MWH, MILL_MW = 8, 20  # the battery starts full, and the load always declares this total
SCENARIO_PRICE = 33.33  # of the blocks that a scenario gives, and that nobody has offered
TEST_FAILURE = "lost for the test"
TERTIARY = ReserveClass(
    minimum_risk_mw=5, response_s=1800, price_max_voll=0.2, deficit_voll=(0.25,) * 3
)
PRE_DISPATCH = Timetable(short_term_every_periods=0, outlook_every_days=0)

of = st.sampled_from
days, periods = of(DAYS), of(PERIODS)
units, generators = of(sorted(UNITS)), of(["CHEAP", "DEAR"])
since = of([SINCE, *DAYS, DAYS[1] + timedelta(days=1)])
flags = st.booleans()
spans = st.builds(
    lambda first, length: {"first": first, "last": None if length is None else first + length},
    periods,
    of([None, 0, 1, 4]),
)


def mw(*amounts):
    return of([float(each) for each in amounts])


def dollars(*amounts):
    return of([Decimal(each) for each in amounts])


def opening(*, gap, forecasts, reserve, as_scheduled):
    parameters = MarketParameters(timetable=PRE_DISPATCH if forecasts else tiny.NO_FORECASTS)
    battery = registration.StorageCapability(energy_mwh=CELL_MWH, max_charge_mw=Decimal(10))
    bodies = [
        *tiny.standing_data(parameters),
        *(_facility(name, SINCE, UNITS[name]) for name in ("TIE", "CELL")),
        capability("TIE", 30),
        capability("CELL", 10, storage=battery),
        capability("MILL", 20, total_load_mw=float(MILL_MW)),
        pso.OutputMeasured(state_of_charge={"CELL": 1.0}),
        standing.PriceCapThresholdSet(effective_from=SINCE, price=Decimal(500)),
        fleet.FuelPriceSet(effective_from=SINCE, fuel="Gas", price=10, co2_t=0.05),
        _costs("DEAR", SINCE, "Gas", start_cost=100),
        *([_requirements(SINCE, 10.0)] if reserve else []),
        *(_forecast(each, _usual_mw(each), None) for each in PERIODS if not (gap and each == GAP)),
        *([_as_scheduled(SINCE, True)] if as_scheduled else []),
    ]
    offers = [offer("CHEAP", "energy", (20, 100)), offer("DEAR", "energy", (50, 200))]
    offers += [offer("CELL", "energy", (25, -10), (45, 10), capacity_mw=10)]
    offers += [_reserve_offer("DEAR", 3)] * reserve
    return [
        compose.tick(PERIODS[0].start - timedelta(hours=2)),
        *map(compose.event, bodies),
        *(compose.submissions(UNITS[each.facility], [each])[0] for each in offers),
        compose.event(_opened(PERIODS[-1])),
    ]


def _usual_mw(period):
    """The battery keeps its charge at first, so that it has some to sell in the gap or after it."""
    return 100.0 if period < GAP else 150.0


def repair(load_mw):
    return [_forecast(GAP, load_mw, None), operation.PriceRevisionOrdered(period=GAP, reason="x")]


def suspension(first, instructed_mw):
    """For two periods, with the same instructions in each."""
    return [
        operation.MarketSuspended(first=first, reason="x", energy_price=Decimal(250)),
        operation.MarketResumed(first=first + 2),
        *(
            pso.DispatchInstructed(period=period, facility=name, energy_mw=mw)
            for period in (first, first + 1)
            for name, mw in instructed_mw.items()
        ),
    ]


def capped_claim(period, amount):
    """An order that caps the period, a claim for it, and the award."""
    name = f"CAP-{period.number}"
    return (
        operation.PriceCapOrdered(first=period, last=period, price=Decimal(30)),
        _claim(period, "price_cap", claim=name, facility="DEAR"),
        settlement.CompensationAwarded(claim=name, amount=Decimal(amount)),
    )


def _opened(last):
    return operation.MarketOpened(
        first_day=DAYS[0],
        first_period=PERIODS[0].number,
        last_day=last.trading_date,
        last_period=last.number,
    )


def _facility(name, day, owner, node=None, registered=True):
    return registration.FacilityRegistered(
        effective_from=day,
        facility=name,
        participant=owner,
        kind={"TIE": "import", "CELL": "storage"}.get(name, "generator"),
        node=node or ("PORT" if name == "CHEAP" else "CITY"),
        registered=registered,
    )


def _requirements(day, risk_mw, third_class=False):
    classes = {"contingency": ReserveClass(minimum_risk_mw=risk_mw)} if risk_mw else {}
    classes |= {"tertiary": TERTIARY} if third_class else {}
    return standing.RequirementsSet(effective_from=day, reserve_classes=classes)


def _forecast(period, load_mw, solar_mw):
    return pso.LoadForecastIssued(
        trading_date=period.trading_date,
        first_period=period.number,
        load_mw=(load_mw,),
        solar_mw=() if solar_mw is None else (solar_mw,),
    )


def _reserve_offer(name, price, **when):
    return offer(name, "reserve", (price, 100), reserve_class="contingency", proportion=5, **when)


def _network(day, nodes, rating_mw):
    links = [("LINK", "PORT", "CITY"), ("SPUR", "CITY", "PARK")]
    lines = tuple(
        Line(id=name, from_node=start, to_node=end, reactance_pu=0.1, rating_mw=rating_mw)
        for name, start, end in links
        if {start, end} <= set(nodes)
    )
    return standing.NetworkDefined(effective_from=day, nodes=nodes, lines=lines)


def _parameters(day, fee, multi_unit_risk):
    return standing.ParametersSet(
        effective_from=day,
        parameters=MarketParameters(
            timetable=tiny.NO_FORECASTS,
            settlement=SettlementParameters(market_operator_fee_per_mwh=fee),
            multi_unit_risk=multi_unit_risk,
        ),
    )


def _readings(day, subjects, scale):
    """For 150 MW of load, when `scale` is 1."""
    usual = {"CHEAP": 50, "DEAR": 25, "TIE": 0, "CELL": 0, "FERN": 65, "CEDAR": 10}
    numbers = [each.number for each in PERIODS if each.trading_date == day]
    series = (
        settlement.MeterSeries(
            quantity="injection" if name in UNITS else "withdrawal",
            subject=name,
            mwh=(usual[name] * scale,) * len(numbers),
            first_period=numbers[0],
            verified=True,
        )
        for name in subjects or usual
    )
    return settlement.MetersRead(trading_date=day, series=tuple(series))


def _as_scheduled(day, active, shares=(("FERN", 1.0),)):
    shares = dict(shares) if active else {}
    return settlement.MeteredAsScheduled(effective_from=day, load_shares=shares, active=active)


def _submission(name, sender, period, product, price, share, ramp):
    """The price is its fingerprint, by which a case shows the offer that it used."""
    when = {"trading_date": period.trading_date, "periods": (period.number,)} if period else {}
    ramps = {"ramp_up_mw_per_min": ramp, "ramp_down_mw_per_min": ramp}
    size = share * {"CHEAP": 100, "DEAR": 200, "TIE": 30, "CELL": 10}[name]
    if product == "bid":
        bid = offer("MILL", "bid", (price, 20 * share), total_load_mw=MILL_MW, **when)
        return compose.event(BidsSubmitted(offers=(bid,)), sender="CEDAR")
    if product == "reserve":
        made = _reserve_offer(name, price / 100 // Decimal("0.01") * Decimal("0.01"), **when)
    else:
        charging = [(price - 15, -10)] * (name == "CELL")
        made = offer(name, "energy", *charging, (price, size), capacity_mw=size, **ramps, **when)
    return compose.event(OffersSubmitted(offers=(made,)), sender=sender or UNITS[name])


def _costs(facility, day, fuel, start_cost):
    steps = (fleet.HeatRateStep(mw=100, heat_rate=7),) * bool(fuel)
    return fleet.CostsDeclared(
        effective_from=day, facility=facility, fuel=fuel, heat_rates=steps, start_cost=start_cost
    )


def _series(kind, period, name, values):
    """Two periods' values, or one if the first is the last of its day."""
    values = values[: 49 - period.number]
    return kind(trading_date=period.trading_date, first_period=period.number, series={name: values})


def _plan(first, output_mw):
    limits = {"must_run_mw": (output_mw,) * 3, "max_mw": (None if output_mw else 0.0,) * 3}
    planned = fleet.PlannedFacility(output_mw=(output_mw,) * 3, periods_before=0, **limits)
    return fleet.CommitmentPlanned(
        first=first, last=first + 2, cause="daily", facilities={"DEAR": planned}, cost=1, gap=0
    )


def _located_forecast(period, where):
    """150 MW, at the regions or nodes that `where` names."""
    located = {field: dict.fromkeys(names, (1.0,)) for field, names in where.items()}
    return replace(_forecast(period, 150.0, 0.0), **located)


def _restatement(period):
    zero = Decimal(0)
    prices = Prices(usep=zero, rusep=zero, regulation=zero, mep={}, reserve={}, reserve_groups={})
    restated = operation.RestatedPeriod(number=period.number, replaces=1, prices=prices)
    return operation.DayRestated(trading_date=period.trading_date, reason="x", periods=(restated,))


def _claim(period, cause, **drawn):
    amount = Decimal(100) if cause == "price_cap" else None
    return settlement.CompensationClaimed(
        first=period, last=period, cause=cause, amount=amount, **drawn
    )


def setting(make, about, **values):
    """`about` is drawn once, and `values` each time."""
    about = about if isinstance(about, st.SearchStrategy) else st.fixed_dictionaries(about)
    return about.map(lambda fixed: st.builds(lambda **drawn: make(**fixed, **drawn), **values))


def spanning(**about):
    return st.builds(lambda span, **drawn: span | drawn, spans, **about)


_prices = st.builds(
    lambda whole, cents: whole + Decimal(cents) / 100, of([21, 60, 900, 4000]), st.integers(1, 9999)
)
_corrections = st.none() | st.builds(
    operation.Corrections,
    demand_mw=st.none() | mw(80, 250),
    facilities_out=of([(), ("CHEAP",), ("DEAR",), ("CELL",)]),
    lines_out=of([(), (), ("LINK",)]),
    from_records=flags,
)
_reason = st.just("for the test")
_day_of_mwh = of([0, 5, 20]).map(lambda mwh: (Decimal(mwh),) * 48)
_blocks = (Block(price=SCENARIO_PRICE, mw=40),)
# Prices move by less than a cent, so that a case still shows which offer it used.
_offer_changes = of(
    [
        OfferChange(price_change=0.001),
        OfferChange(energy=_blocks),
        OfferChange(capacity_mw=60),
        OfferChange(capacity_mw=260),
        OfferChange(reserve={"contingency": _blocks}),
        OfferChange(regulation=(Block(price=SCENARIO_PRICE, mw=5),)),
    ]
)
_selectors = of([*sorted(UNITS), "owner:ALDER", "fuel:gas"])
_changes = st.builds(
    lambda keys, **scope: Changes(**keys, **scope),
    st.one_of(
        st.fixed_dictionaries({"facilities_out": st.tuples(_selectors | st.just("MILL"))}),
        st.fixed_dictionaries({"offers": st.dictionaries(_selectors, _offer_changes, min_size=1)}),
        st.builds(
            lambda **drawn: {"new_generators": (Generator(energy=_blocks, **drawn),)},
            id=of(["DEAR", "DEAR", "CELL", "MILL"]),
            node=of(["CITY", "CITY", "PARK"]),
        ),
        of(
            [
                {"lines_out": ("LINK",)},
                {"line_ratings_mw": {"LINK": 45.0}},
                {"demand_factor": 1.25, "solar_factor": 0.5},
                {"demand_change_mw": -50.0},
                {"node_change_mw": {"PARK": 10.0}},
                {"price_cap": 45.0},
                {"price_cap": None},
                {"price_cap_threshold": 30.0},
                {"parameters": {"voll": 6000}},
                {"parameters": {"medium_load_share": 1.0}},
                {"reserve_classes": {"primary": {"minimum_risk_mw": 5}}},
                {"reserve_classes": {"tertiary": {"minimum_risk_mw": 5}}},
                {"new_risk_groups": (NewRiskGroup(id="BOTH", generators=("CHEAP", "DEAR")),)},
            ]
        ),
    ),
    trading_date=of([None, None, *DAYS]),
    periods=of([None, None, (46, 47, 1)]),
)
_two_values = of([(0.0, 0.0), (35.55, None), (None, 500.0)])

OFFERS, BIDS = (
    setting(
        _submission,
        {
            "name": units,
            "sender": of([None, None, None, "ALDER", "BIRCH"]),
            "period": st.none() | periods,
            "product": of(products),
        },
        price=_prices,
        share=of([Decimal(1), Decimal(1), Decimal("0.5")]),
        ramp=of([50, 50, Decimal("0.5")]),
    )
    for products in (["energy"] * 4 + ["reserve"], ["bid"])
)
STANDING = [
    setting(
        _facility,
        {"name": units, "day": since},
        owner=of(["ALDER", "BIRCH"]),
        node=of([None, None, "PARK"]),
        registered=of([True, True, False]),
    ),
    setting(
        lambda day, **drawn: registration.ParticipantRegistered(
            effective_from=day, name="x", role="retailer", **drawn
        ),
        {"day": since, "participant": of(["SAGE", "FERN"])},
        registered=flags,
    ),
    setting(
        capability,
        {"facility": generators, "effective_from": since},
        max_mw=of([50, 100, 200]),
        min_stable_load_mw=mw(0, 0, 40),
    ),
    setting(
        _network,
        {"day": since},
        nodes=of([("PORT", "CITY"), ("PORT", "CITY", "PARK"), ("CITY", "PARK")]),
        rating_mw=of([None, 60.0]),
    ),
    setting(
        standing.ParticipationFactorsSet,
        {"effective_from": since},
        factors=of([{"CITY": 1.0}, {"CITY": 0.5, "PORT": 0.5}, {"CITY": 0.75, "PARK": 0.25}]),
    ),
    setting(
        _requirements, {"day": since}, risk_mw=mw(0, 10, 400), third_class=of([False, False, True])
    ),
    setting(_parameters, {"day": since}, fee=dollars(0, 1), multi_unit_risk=flags),
    setting(standing.VestingPriceSet, {"effective_from": since}, price=dollars(10, 2000)),
    setting(standing.PriceCapThresholdSet, {"effective_from": since}, price=dollars(40, 500)),
    setting(standing.IntertieLimitsSet, {"effective_from": since}, import_limit_mw=mw(0, 20)),
    setting(
        standing.RegionsDefined,
        {"effective_from": since},
        regions=of([{}, {"EAST": {"CITY": 0.5, "PORT": 0.5}}, {"EAST": {"PARK": 1.0}}]),
    ),
    setting(
        standing.HolidaysDeclared, {"year": st.just(2025)}, holidays=of([(), (date(2025, 3, 4),)])
    ),
]
SCENARIOS = setting(
    ScenarioSet, {"effective_from": since}, changes=st.lists(_changes, max_size=3).map(tuple)
)
FLEET = [
    setting(
        _costs,
        {"facility": of([*sorted(UNITS), "MILL"]), "day": since},
        fuel=of([None, "Gas", "Oil"]),
        start_cost=of([0, 0, 500]),
    ),
    setting(
        fleet.FuelPriceSet, {"effective_from": since, "fuel": of(["Gas", "Oil"])}, price=mw(0, 20)
    ),
    setting(fleet.CarbonPriceSet, {"effective_from": since}, price=mw(0, 45)),
    setting(
        fleet.StrategyChosen,
        {"effective_from": since, "participant": of(["BIRCH", "SAGE"])},
        strategy=of(["cost", "markup", "strategic"]),
        markup=mw(0, 0, 0.2),
    ),
    setting(fleet.StrategiesUnsettled, {"period": periods}, rounds=of([1, 9])),
    setting(
        partial(_series, fleet.CommitmentFixed),
        {"period": periods, "name": generators},
        values=of([(1.0, 0.0), (None, 1.0)]),
    ),
    setting(_plan, {"first": periods}, output_mw=mw(0, 50)),
]
SYSTEM = [
    setting(
        _located_forecast,
        {"period": periods},
        where=of(
            [
                {"region_demand_mw": ["EAST"]},
                *({"node_demand_mw": ["CITY", e]} for e in ("PORT", "PARK")),
            ]
        ),
    ),
    setting(
        partial(_series, pso.AvailabilityDeclared),
        {"period": periods, "name": units},
        values=_two_values,
    ),
    setting(
        partial(_series, pso.RequirementsForecast),
        {"period": periods, "name": of(["contingency", "tertiary", "regulation"])},
        values=_two_values,
    ),
    setting(_forecast, {"period": periods}, load_mw=mw(10, 80, 150, 280, 400), solar_mw=mw(0, 30)),
    setting(pso.ShortfallForecast, {"period": periods}, shed_mw=of([{}, {"CITY": 40.0}])),
    setting(pso.OutputMeasured, {}, mw=st.fixed_dictionaries({"DEAR": mw(-1, 0, 90, 230)})),
    setting(
        pso.UnitStatusChanged,
        spanning(facility=of([*sorted(UNITS), "MILL"])),
        status=of(["in_service", "not_synchronised", "planned_outage", "forced_outage"]),
    ),
    setting(pso.LineStatusChanged, spanning(line=of(["LINK", "SPUR"])), in_service=flags),
    setting(
        pso.SecurityConstraintSet,
        spans,
        constraint=st.builds(
            SecurityConstraint,
            id=st.just("S"),
            at_least_mw=mw(30, 500),
            generators=of([{"DEAR": 1.0}, {"CELL": 1.0}, {"CHEAP": -1.0}]),
        ),
        active=flags,
    ),
    setting(
        pso.RiskGroupSet,
        spanning(group=of(["PAIR", "DEAR"]), members=st.just(("CHEAP", "DEAR"))),
        risk_type=of([1, 2, 3]),
        active=flags,
    ),
    setting(pso.ExportScheduled, spanning(facility=st.just("TIE")), mw=mw(0, 25)),
    setting(pso.DispatchInstructed, {"period": periods, "facility": units}, energy_mw=mw(0, 9)),
    setting(
        pso.NonProvisionReported,
        {"period": periods, "facility": generators, "service": st.just("reserve")},
        withdrawn=flags,
    ),
]
PRICING = [
    setting(
        operation.PriceRevisionOrdered,
        {"period": periods, "reason": _reason},
        corrections=_corrections,
    ),
    setting(
        operation.PriceRevisionOrdered,
        {"period": periods, "reason": _reason},
        withdrawn=flags,
        rerun_possible=of([True, True, False]),
    ),
    setting(
        pso.LineFlowsReported,
        {"period": periods},
        load_shed=flags,
        max_flow_mw=of([{}, {"LINK": 90.0}]),
    ),
    setting(operation.PricesQuestioned, {"period": periods}, reason=_reason),
    setting(operation.PricesConfirmed, {}, period=periods),
    setting(
        operation.MarketSuspended,
        {"first": periods, "reason": _reason},
        energy_price=dollars(250, 2500),
    ),
    setting(operation.MarketResumed, {}, first=periods),
    setting(operation.PriceCapOrdered, spans, price=dollars(30, 300), active=flags),
    setting(_opened, {}, last=of(PERIODS[4:])),
]
SETTLING = [
    setting(
        settlement.DeviationExcused, spanning(facility=generators, reason=_reason), active=flags
    ),
    setting(
        settlement.MonthlyUpliftPlanned,
        {"month": st.just(DAYS[1]), "forecast_withdrawal_mwh": dollars(1000)},
        other_payments=dollars(0, 500),
    ),
    setting(
        settlement.TripHistoryDeclared,
        {"facility": generators, "until": st.just(date(2025, 1, 31))},
        trips=of([0, 3]),
        running_periods=of([1, 1000]),
    ),
    setting(settlement.CompensationAwarded, {"claim": of(["K1", "K2"])}, amount=dollars(0, 80)),
    setting(
        _readings,
        {"day": days, "subjects": of([(), (), ("FERN",), ("CHEAP", "DEAR")])},
        scale=dollars(1, 1, "1.01", 2),
    ),
    setting(
        _as_scheduled,
        {"day": since},
        active=flags,
        shares=of([{"FERN": 1.0}, {"FERN": 0.875, "CEDAR": 0.125}]),
    ),
    setting(
        settlement.NoLoadDeclared,
        {"effective_from": since, "account": of(["SAGE", "CEDAR"])},
        active=flags,
    ),
    setting(settlement.DaysReopened, {"first_day": days, "reason": _reason}, active=flags),
    setting(settlement.UntradedPeriodsExcluded, spanning(reason=_reason), active=flags),
    setting(
        settlement.BilateralContractSet,
        {"trading_date": days, "contract": st.just("B"), "seller": st.just("ALDER")},
        buyer=of(["FERN", "SAGE"]),
        mwh=_day_of_mwh,
    ),
    setting(
        settlement.VestingContractSet,
        {"trading_date": days, "contract": st.just("V"), "counterparty": st.just("FERN")},
        holder=of(["ALDER", "BIRCH"]),
        price=dollars(100),
        mwh=_day_of_mwh,
    ),
]
ONE_OFFS = [
    st.builds(
        _claim,
        periods,
        of(["price_revision", "price_cap"]),
        claim=of(["K1", "K2"]),
        facility=generators,
    ),
    st.builds(
        registration.CapabilitySubmitted,
        participant=of(["ALDER", "BIRCH"]),
        capability=st.builds(capability, generators, of([50, 200]), effective_from=since),
    ).map(lambda body: compose.event(body, sender=body.participant)),
    st.builds(registration.CapabilityRejected, facility=generators, reason=_reason),
    spanning(text=_reason, operating_state=of(["normal", "emergency"])).map(
        lambda fields: pso.SystemStatusDeclared(shortfalls=("energy",), **fields)
    ),
    spanning(text=_reason).map(lambda fields: operation.CommunicationsWarned(**fields)),
    # These five are strays. The state machine has rules that aim most of them at a real target.
    st.builds(operation.AdvisoryCancelled, advisory=st.just("none")),
    st.builds(_restatement, periods),
    st.builds(compose.tick, st.just(PERIODS[0].start - timedelta(days=1))),
    st.builds(operation.ClearingFailed, request=st.just("none"), reason=_reason),
    st.just(
        operation.PeriodCleared(
            request="none", result=Result(usep=1, rusep=1), solver="none", solve_seconds=0
        )
    ),
]
ALL_SETTINGS = [OFFERS, BIDS, SCENARIOS, *SYSTEM, *PRICING, *STANDING, *FLEET, *SETTLING]


def _weighted(*strategies):
    return of(range(len(strategies))).flatmap(lambda index: strategies[index])


def bodies_of(settings):
    return settings.flatmap(lambda about_one_thing: about_one_thing)


REVISIONS = _weighted(PRICING[0], *PRICING[:3])
SETTINGS = _weighted(*[OFFERS] * 7, *[BIDS] * 2, *[SCENARIOS] * 4, *PRICING[:3], *ALL_SETTINGS)
BODIES = _weighted(*[bodies_of(SETTINGS)] * 7, _weighted(ONE_OFFS[0], *ONE_OFFS))
