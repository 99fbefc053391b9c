"""A market small enough to clear by hand, and a bench that folds it in memory.

Two nodes and one lossless line. All load is at CITY.

    CHEAP (Alder, at PORT)   100 MW at $20      MILL (Cedar, at CITY) can curtail 20 MW
    DEAR  (Birch, at CITY)   200 MW at $50      FERN (Fern) is a retailer, with no facility

No reserve or regulation is required, and forecast runs are off, unless a test says otherwise.
"""

from datetime import date, datetime, timedelta
from decimal import Decimal

import msgspec
from msgspec.structs import replace

from openswem.engine.case import Line
from openswem.market import compose
from openswem.market.clearing import clear_request
from openswem.market.events.envelope import Entry, Event
from openswem.market.events.offers import Offer, Pair
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import LoadForecastIssued
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    ParticipantRegistered,
    RegulationCapability,
    ReserveCapability,
)
from openswem.market.events.standing import NetworkDefined, ParametersSet, ParticipationFactorsSet
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import PricesSet, Receipt
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.periods import Period, moment_of
from openswem.market.state.market_state import MarketState

DAY = date(2025, 3, 3)  # a Monday
SINCE = date(2024, 1, 1)
NO_FORECASTS = Timetable(
    short_term_every_periods=0, pre_dispatch_every_periods=0, outlook_every_days=0
)
OWNERS = {"CHEAP": "ALDER", "DEAR": "BIRCH", "MILL": "CEDAR"}


def at(number, days=0):
    return Period(DAY + timedelta(days=days), number)


def offer(facility, product, *pairs, **fields):
    """A standing offer, or a variation if `trading_date` is given. Pairs are (price, MW)."""
    total = sum((Decimal(str(mw)) for _, mw in pairs), Decimal(0))
    ramps = {"ramp_up_mw_per_min": 50, "ramp_down_mw_per_min": 50}
    usual = {"energy": {"capacity_mw": total, **ramps}, "bid": {"total_load_mw": total, **ramps}}
    fields = {"kind": "variation" if "trading_date" in fields else "standing"} | (
        usual.get(product, {}) | fields
    )
    return Offer(
        facility=facility,
        product=product,
        pairs=tuple(Pair(Decimal(str(price)), Decimal(str(mw))) for price, mw in pairs),
        **{
            name: Decimal(str(value)) if type(value) in (int, float) else value
            for name, value in fields.items()
        },
    )


def capability(facility, max_mw, **fields):
    ramps = {"ramp_up_mw_per_min": Decimal(50), "ramp_down_mw_per_min": Decimal(50)}
    fields = {"effective_from": SINCE} | ramps | fields
    return CapabilityApproved(facility=facility, max_mw=Decimal(max_mw), **fields)


def standing_data(parameters=None, rating_mw=None):
    line = Line(id="LINK", from_node="PORT", to_node="CITY", reactance_pu=0.1, rating_mw=rating_mw)
    services = {
        "reserve": {"contingency": ReserveCapability(max_mw=Decimal(100), proportion=Decimal(5))},
        "regulation": RegulationCapability(max_mw=Decimal(10), range_min_mw=0, range_max_mw=200),
    }
    roles = {"ALDER": "generator", "BIRCH": "generator", "CEDAR": "trader", "FERN": "retailer"}
    places = {"CHEAP": "PORT", "DEAR": "CITY", "MILL": "CITY"}
    return [
        ParametersSet(
            effective_from=SINCE, parameters=parameters or MarketParameters(timetable=NO_FORECASTS)
        ),
        NetworkDefined(effective_from=SINCE, nodes=("PORT", "CITY"), lines=(line,)),
        ParticipationFactorsSet(effective_from=SINCE, factors={"CITY": 1.0}),
        *(
            ParticipantRegistered(effective_from=SINCE, participant=name, name=name, role=role)
            for name, role in roles.items()
        ),
        *(
            FacilityRegistered(
                effective_from=SINCE,
                facility=name,
                participant=OWNERS[name],
                kind="load" if name == "MILL" else "generator",
                node=node,
            )
            for name, node in places.items()
        ),
        capability("CHEAP", 100, **services),
        capability("DEAR", 200, **services),
        capability("MILL", 20, reserve={"contingency": ReserveCapability(max_mw=Decimal(200))}),
    ]


def forecast(load_mw, day=DAY):
    """One figure for the whole day, or a list from period 1 on."""
    loads = load_mw if isinstance(load_mw, list) else [load_mw] * 48
    return LoadForecastIssued(trading_date=day, load_mw=tuple(float(mw) for mw in loads))


def opening(load_mw=150, days=1, first_day=DAY, **standing):
    """The events that leave the market at 21:00 on the eve of its first day, ready to trade."""
    trading = [first_day + timedelta(days=offset) for offset in range(days)]
    bodies = [
        *standing_data(**standing),
        *(forecast(load_mw, day) for day in trading),
    ]
    return [
        compose.tick(moment_of(first_day) - timedelta(hours=3)),
        *(compose.event(body, id=f"opening-{number}") for number, body in enumerate(bodies)),
        *compose.submissions("ALDER", [offer("CHEAP", "energy", (20, 100))], id="opening"),
        *compose.submissions("BIRCH", [offer("DEAR", "energy", (50, 200))], id="opening"),
        compose.event(MarketOpened(first_day=first_day, last_day=trading[-1]), id="opened"),
    ]


_ANSWERS = {}


def remembered_answer(request):
    """Most periods of most tests have the very same case, and the engine has tests of its own."""
    key = msgspec.json.encode(request.case), request.run.is_forecast
    if key not in _ANSWERS:
        _ANSWERS[key] = clear_request(request)
    known = _ANSWERS[key]
    return replace(known, id=request.id, body=replace(known.body, request=request.id))


class Bench:
    """A journal in a list. `solve` stands for the clearing workers."""

    def __init__(self, events=None, solve=remembered_answer, **market):
        self.state, self.entries, self.outputs, self.solve = MarketState(), [], [], solve
        self.savepoint = Savepoint()
        self.accept(*(opening(**market) if events is None else events))

    def append(self, channel, payload, **fields):
        entry = Entry(position=len(self.entries) + 1, channel=channel, payload=payload, **fields)
        self.entries.append(entry)
        outputs = fold(self.state, entry, self.savepoint)
        self.outputs += outputs
        return [output.body for output in outputs]

    def send(self, *items):
        """Sends events or bare bodies, and returns their receipts. Clears nothing."""
        events = [item if isinstance(item, Event) else compose.event(item) for item in items]
        bodies = [body for event in events for body in self.append(event.channel, event.encode())]
        return [body for body in bodies if isinstance(body, Receipt)]

    def accept(self, *items):
        """Sends, insists on acceptance, and clears whatever that sets off."""
        receipts = self.send(*items)
        assert all(receipt.accepted for receipt in receipts), receipts
        self.drain()

    def submit(self, one, sender=None):
        return self.send(*compose.submissions(sender or OWNERS[one.facility], [one]))[0]

    def drain(self):
        while self.state.pending:
            assert not self.send(self.solve(next(iter(self.state.pending.values()))))

    def tick(self, moment: datetime):
        self.accept(compose.tick(moment))

    def run_to(self, last):
        """Ticks five minutes before each period up to `last`, and clears it."""
        while (period := self.state.next_period) <= last:
            self.tick(period.start - timedelta(minutes=5))
            assert self.state.next_period > period, f"{period} is not traded"

    def of(self, kind):
        return [output.body for output in self.outputs if isinstance(output.body, kind)]

    def prices(self, period):
        """The PricesSet in force."""
        return [each for each in self.of(PricesSet) if each.period == period][-1]
