"""10.2.6: each price's average over the same period of the 30 days before, within its limit."""

from decimal import Decimal

import pytest

from openswem.engine.case import EffectivenessBlock, ReserveClass, ReserveGroup
from openswem.market.events.operation import MarketSuspended
from openswem.market.events.pso import LineFlowsReported
from openswem.market.events.standing import RequirementsSet
from openswem.market.prices import Prices
from openswem.market.pricing.fallbacks import administered_prices, average_prices
from openswem.market.state.market_state import TradedPeriod
from tests.market.tiny import SINCE, Bench, at

NOW = at(7)


@pytest.fixture
def state():
    group = ReserveGroup(
        id="B", reserve_class="primary", blocks=(EffectivenessBlock(effectiveness=0.85, mw=100),)
    )
    bench = Bench()
    classes = {"primary": ReserveClass()}
    bench.accept(
        RequirementsSet(effective_from=SINCE, reserve_classes=classes, reserve_groups=(group,))
    )
    return bench.state


def remember(state, periods_ago, usep, **others):
    period, usep = NOW - periods_ago, Decimal(usep)
    usual = {"usep": usep, "rusep": usep, "regulation": Decimal(0), "mep": {}}
    prices = Prices(**usual | {"reserve": {}, "reserve_groups": {}} | others)
    state.periods[period.index] = TradedPeriod(period=period, prices=prices)


def test_the_days_are_the_first_to_the_thirtieth_before(state):
    for periods_ago, usep in ((48, 10), (30 * 48, 40), (31 * 48, 900), (47, 900), (0, 900)):
        remember(state, periods_ago, usep)
    averaged = average_prices(state, TradedPeriod(period=NOW))
    assert (averaged.usep, averaged.cusep, averaged.lcp) == (25, None, None)


def test_every_price_is_averaged_over_the_days_that_had_it(state):
    one = {"mep": {"CHEAP": Decimal(8)}, "reserve": {"primary": Decimal(6)}, "lcp": Decimal(90)}
    remember(state, 48, 10, **one, cusep=Decimal(30), reserve_groups={"B": Decimal(5)})
    remember(state, 96, 40, regulation=Decimal(7), rusep=Decimal(60))
    assert average_prices(state, TradedPeriod(period=NOW)) == Prices(
        usep=Decimal(25),
        rusep=Decimal(35),
        cusep=Decimal(35),  # a day with no curtailment counts with its USEP, and an LCP of 0
        lcp=Decimal(45),
        regulation=Decimal("3.5"),
        mep={"CHEAP": Decimal(8), "DEAR": Decimal(25)},
        reserve={"primary": Decimal(6)},
        reserve_groups={"B": Decimal(5)},
    )


def test_the_cap_limits_every_average_but_the_reference_price(state):
    """A cap of $450 is a tenth of the usual limit, so regulation's is 30 and primary's 425."""
    high = Decimal(1_000)
    remember(state, 48, high, regulation=Decimal(200), reserve={"primary": high})
    averaged = average_prices(state, TradedPeriod(period=NOW, price_cap=Decimal(450)))
    assert (averaged.usep, averaged.rusep, averaged.regulation) == (450, 1_000, 30)
    assert averaged.reserve == {"primary": 425}


def test_shed_load_needs_no_history(state):
    shed = TradedPeriod(period=NOW, flows=LineFlowsReported(period=NOW, load_shed=True))
    averaged = average_prices(state, shed)
    assert (averaged.usep, averaged.regulation, averaged.reserve) == (4_500, 0, {"primary": 0})


@pytest.mark.parametrize(("given", "price"), [({}, 0), ({"primary": Decimal(9)}, 9)])
def test_the_authoritys_reserve_price_applies_to_every_group(state, given, price):
    order = MarketSuspended(first=NOW, reason="x", energy_price=Decimal(70), reserve_prices=given)
    prices = administered_prices(state, NOW, order)
    assert (prices.reserve, prices.reserve_groups) == ({"primary": price}, {"B": price})
    assert prices.mep == {"CHEAP": 70, "DEAR": 70}
