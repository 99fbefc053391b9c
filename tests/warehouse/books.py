"""The tiny market with a warehouse behind it."""

from datetime import timedelta
from decimal import Decimal
from unittest.mock import patch

from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.parameters import MarketParameters, SettlementParameters
from openswem.market.periods import BusinessCalendar, moment_of
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import settle_all
from openswem.warehouse.sql import query
from openswem.warehouse.store import Store
from tests.market.tiny import DAY, NO_FORECASTS

BALANCED = {"CHEAP": 50, "DEAR": 25, "FERN": 65, "CEDAR": 10}


def meters(day=DAY, periods=48, verified=False, **readings):
    """The same MWh in each period: injection for a facility, withdrawal for an account."""
    series = (
        MeterSeries(
            quantity="injection"
            if subject in ("CHEAP", "DEAR", "SITE", "CELL", "TIE")
            else "withdrawal",
            subject=subject,
            mwh=(Decimal(str(mwh)),) * periods,
            verified=verified,
        )
        for subject, mwh in readings.items()
    )
    return MetersRead(trading_date=day, series=tuple(series))


def settling(**rules):
    """The market's parameters, with these for settlement."""
    return MarketParameters(timetable=NO_FORECASTS, settlement=SettlementParameters(**rules))


def business_day(count, hour=17, day=DAY):
    return moment_of(BusinessCalendar().after(day, count), hour)


def end_of(day=DAY):
    return moment_of(day + timedelta(days=1)) - timedelta(minutes=10)


class Books:
    """Stands where a journal would."""

    def __init__(self, bench, data):
        self.bench, self.data = bench, data

    @property
    def position(self):
        return self.bench.state.position

    def outputs(self, after, *, until):
        return [output for output in self.bench.outputs if after < output.position <= until]

    def update(self):
        with patch("os.fsync", lambda descriptor: None):  # no power is lost here
            load(Store(self.data), self)
            facts = Facts(Store(self.data))
            settle_all(facts)
        return facts

    def rows(self, text, *parameters):
        self.update()
        return query(self.data, text, parameters).rows()

    def amounts(self, period=1, charge="%", day=DAY):
        """By account and charge, as text."""
        text = """
            SELECT account, charge, sum(amount)::TEXT FROM settlement_lines
            WHERE trading_date = ? AND period = ? AND charge LIKE ? GROUP BY ALL
        """
        return {(who, what): amount for who, what, amount in self.rows(text, day, period, charge)}

    def blockers(self):
        """The subject, the problem and the number of periods."""
        text = "SELECT subject, problem, count(*) FROM statement_blockers GROUP BY ALL ORDER BY ALL"
        return self.rows(text)

    def versions(self, day=DAY):
        return self.rows("SELECT kind, reason FROM statements WHERE trading_date = ?", day)
