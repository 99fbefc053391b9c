"""A tiny market with something for every view, small enough to check by hand.

The line from PORT carries 80 MW at most, and CITY needs 150 MW. MILL offers reserve at $3.

    CHEAP (Alder)  80 MW, the largest risk, so PORT's price is 20 + 3 = $23
    DEAR  (Birch)  70 MW, so CITY's price, and the USEP, is $50
    SPARE (Birch)  never runs; its offer of 12.3 MW at $777.77 is the secret that must not leak

3 March is traded and settled. The market reopens on 18 March, with forecasts, and stands five
minutes before period 4. Period 2 is provisional.
"""

from datetime import timedelta
from decimal import Decimal

from openswem.engine.case import ReserveClass
from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.operation import MarketOpened, PricesQuestioned
from openswem.market.events.pso import SystemStatusDeclared
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.events.standing import ParametersSet, PriceCapThresholdSet, RequirementsSet
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.periods import Period, moment_of, periods_of
from openswem.streams.drivers import open_market
from tests.market import tiny
from tests.market.tiny import DAY, SINCE

SPARE = '=1+1<img src=x onerror="document.title=1">'
NOTICE = '@SUM(1) <script>document.title="x"</script>'
TODAY = DAY + timedelta(days=15)


def accept(market, *items):
    events = [item if isinstance(item, Event) else compose.event(item) for item in items]
    receipts = market.send(events)
    assert all(receipt.accepted for receipt in receipts), receipts
    market.drain()


def run(market, period):
    accept(market, compose.tick(period.start - timedelta(minutes=5)))


def offers(sender, *each):
    return compose.submissions(sender, each)


def tell(data, *twists):
    with open_market(data, workers=0) as market:
        open_for_trading(market)
        accept(market, *twists)
        for period in periods_of(DAY):
            run(market, period)
        accept(market, compose.tick(moment_of(DAY, 23) + timedelta(hours=10)), _meters())
        accept(market, compose.tick(moment_of(TODAY) - timedelta(hours=3)))
        _reopen(market)


def open_for_trading(market):
    accept(
        market,
        *tiny.opening(rating_mw=80),
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}),
        PriceCapThresholdSet(effective_from=SINCE, price=Decimal(500)),
        FacilityRegistered(
            effective_from=SINCE, facility=SPARE, participant="BIRCH", kind="generator", node="CITY"
        ),
        tiny.capability(SPARE, 20),
        *offers("BIRCH", tiny.offer(SPARE, "energy", (777.77, 12.3))),
        *offers("CEDAR", tiny.offer("MILL", "reserve", (3, 200), reserve_class="contingency")),
    )


def _meters():
    mwh = {("injection", "CHEAP"): 40, ("injection", "DEAR"): 35, ("injection", SPARE): 0}
    mwh |= {("withdrawal", "FERN"): 75, ("withdrawal", "CEDAR"): 0}
    series = tuple(
        MeterSeries(quantity=quantity, subject=subject, mwh=(Decimal(each),) * 48)
        for (quantity, subject), each in mwh.items()
    )
    return MetersRead(trading_date=DAY, series=series)


def _reopen(market):
    timetable = Timetable(
        short_term_every_periods=48, pre_dispatch_every_periods=0, outlook_every_days=0
    )
    accept(
        market,
        ParametersSet(
            effective_from=TODAY - timedelta(days=1),
            parameters=MarketParameters(timetable=timetable),
        ),
        tiny.forecast(150, TODAY),
        MarketOpened(first_day=TODAY, last_day=TODAY),
        compose.tick(moment_of(TODAY) - timedelta(minutes=34)),
    )
    for number in range(1, 5):
        run(market, Period(TODAY, number))
    accept(
        market,
        PricesQuestioned(period=Period(TODAY, 2), reason="a doubtful forecast"),
        SystemStatusDeclared(first=Period(TODAY, 4), text=NOTICE),
        *offers(
            "BIRCH", tiny.offer(SPARE, "energy", (777.77, 11), trading_date=TODAY, periods=(5,))
        ),
    )
