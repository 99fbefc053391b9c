"""What can change a day's settlement, in words. Every account reads them, so they name none."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

from openswem.market.events import Fact, pso, registration, settlement, standing
from openswem.market.events.base import Spanning
from openswem.warehouse import tables

DAY_TABLES = {
    tables.PRICE_CAP: "the last period was traded",
    tables.PRICES: "prices were revised",
    tables.METERS: "meter readings came in or were corrected",
    tables.CONTRACTS: "a contract was set",
    tables.INSTRUCTIONS: "the PSO reported or withdrew an instruction",
    tables.END_OUTPUTS: "the PSO measured outputs",
    tables.NON_PROVISION: "the PSO reported non-provision",
    tables.NON_PROVISION_WITHDRAWN: "the PSO withdrew a report of non-provision",
}
RERUN_ENDED = "a re-run ended"
STORED_ENERGY = "an earlier day changed what a battery held"
REOPENED = "the day was reopened"
_WORDS: dict[type, str] = {
    registration.ParticipantRegistered: "a participant's registration changed",
    registration.FacilityRegistered: "a facility's registration changed",
    registration.CapabilityApproved: "a facility's capability changed",
    standing.ParametersSet: "parameters changed",
    pso.RiskGroupSet: "a risk group changed",
    pso.UnitStatusChanged: "a unit's status changed",
    settlement.MeteredAsScheduled: "the order to meter as scheduled changed",
    settlement.NoLoadDeclared: "an account's declaration of no load changed",
    settlement.UntradedPeriodsExcluded: "the exclusion of untraded periods changed",
    settlement.DeviationExcused: "the excusing of a deviation changed",
    settlement.CompensationClaimed: "compensation was claimed",
    settlement.CompensationAwarded: "the Authority decided a claim",
    settlement.DaysReopened: REOPENED,
}


class Cause(NamedTuple):
    position: int
    first_day: date
    last_day: date
    words: str


def causes_of(facts: Iterable[tuple[int, Fact]]) -> Iterator[Cause]:
    claimed: dict[str, date] = {}
    for position, fact in facts:
        if type(fact) not in _WORDS:
            continue
        match fact:
            case settlement.CompensationClaimed():
                claimed[fact.claim] = fact.first.trading_date
                days = fact.first.trading_date, fact.last.trading_date
            case settlement.CompensationAwarded():
                days = claimed[fact.claim], claimed[fact.claim]
            case settlement.DaysReopened():
                days = fact.first_day, fact.last_day or fact.first_day
            case Spanning():  # a trip falls in the period before its outage
                last = fact.last.trading_date if fact.last else date.max
                days = (fact.first - 1).trading_date, last
            case _:
                days = getattr(fact, "effective_from", date.min), date.max
        yield Cause(position, *days, _WORDS[type(fact)])
