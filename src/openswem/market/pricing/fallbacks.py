"""Prices a period without the engine: at the 30-day average, or at the Authority's prices."""

from collections.abc import Iterable
from decimal import Decimal

from openswem.engine.case import Case
from openswem.market.events.operation import MarketSuspended
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.prices import Prices, to_cents
from openswem.market.state.market_state import MarketState, TradedPeriod

AVERAGE_DAYS = 30


def average_prices(state: MarketState, traded: TradedPeriod) -> Prices | None:
    """Return the mean prices at this time of day, over those of the last 30 days that have prices.

    If load was shed, energy prices are at their upper limit instead. Otherwise, return None if no
    day has prices. See 10.2.6.
    """
    period = traded.period
    same_time = (period.index - days * PERIODS_PER_DAY for days in range(1, AVERAGE_DAYS + 1))
    history = [
        prices for at in same_time if at in state.periods and (prices := state.periods[at].prices)
    ]
    if not history and not traded.load_shed:
        return None
    rules = state.standing.rules_case(period.trading_date, traded.price_cap)
    limits = rules.parameters.price_limits(rules.price_cap)
    usual_max = rules.parameters.price_limits().energy_max

    def energy(prices: Iterable[Decimal], ceiling: float = limits.energy_max) -> Decimal:
        return to_cents(ceiling) if traded.load_shed else _mean(prices, ceiling)  # 10.2.6.1

    usep = energy(each.usep for each in history)
    mep = {}
    for name in _priced_facilities(state, period):
        own = [each.mep[name] for each in history if name in each.mep]
        mep[name] = energy(own) if own else usep
    curtailment = [each.lcp for each in history if each.lcp is not None]
    counterfactual = [each.usep if each.cusep is None else each.cusep for each in history]
    reserve, reserve_groups = _average_reserve(rules, history)
    return Prices(
        usep=usep,
        rusep=energy((each.rusep for each in history), usual_max),
        cusep=_mean(counterfactual, rules.parameters.voll) if curtailment else None,
        lcp=_mean((each.lcp or Decimal(0) for each in history), limits.curtailment_max)
        if curtailment
        else None,
        regulation=_mean((each.regulation for each in history), limits.regulation_max),
        mep=mep,
        reserve=reserve,
        reserve_groups=reserve_groups,
    )


def administered_prices(state: MarketState, period: Period, order: MarketSuspended) -> Prices:
    """Return a suspended period's prices: one for energy, and one for each class of reserve
    (1.2.5).
    """
    requirements = state.standing.requirements_on(period.trading_date)
    energy = to_cents(order.energy_price)
    reserve = {
        name: to_cents(order.reserve_prices.get(name, 0)) for name in requirements.reserve_classes
    }
    return Prices(
        usep=energy,
        rusep=energy,
        regulation=to_cents(order.regulation_price),
        mep=dict.fromkeys(_priced_facilities(state, period), energy),
        reserve=reserve,
        reserve_groups={
            each.id: reserve[each.reserve_class] for each in requirements.reserve_groups
        },
    )


def _average_reserve(
    rules: Case, history: list[Prices]
) -> tuple[dict[str, Decimal], dict[str, Decimal]]:
    ceilings = {name: rules.class_rules(name).price_max for name in rules.reserve_classes}
    by_class = {
        name: _mean((each.reserve[name] for each in history if name in each.reserve), ceiling)
        for name, ceiling in ceilings.items()
    }
    by_group = {
        group.id: _mean(
            (each.reserve_groups[group.id] for each in history if group.id in each.reserve_groups),
            ceilings[group.reserve_class],
        )
        for group in rules.reserve_groups
    }
    return by_class, by_group


def _mean(prices: Iterable[Decimal], ceiling: float) -> Decimal:
    known = list(prices)
    mean = sum(known, Decimal(0)) / max(len(known), 1)
    return min(to_cents(mean), to_cents(ceiling))  # 10.2.6.2


def _priced_facilities(state: MarketState, period: Period) -> list[str]:
    facilities = state.standing.facilities_on(period.trading_date)
    return [each.facility for each in facilities if each.kind != "load"]
