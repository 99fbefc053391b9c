"""Reads and checks a market folder whole, and lists the runs that it asks for. Stores nothing."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

from openswem.faults import BadInput
from swem.readers.folder import read_market
from swem.readers.folder.model import Findings, MarketFolder
from swem.readers.folder.scanning import Scanner
from swem.readers.folder.sources import MarketSource, Sources, Tables, find_tables
from swem.readers.tables import Spelling
from swem.simulating.changing import as_scheduled, changed
from swem.simulating.doubts import doubts
from swem.simulating.offering import with_whole_offers
from swem.simulating.rehearsal import Rejection, rejections
from swem.simulating.scenarios import BASE, Scenarios, read_scenarios
from swem.simulating.script import script

MAX_RUNS = 2_000
MAX_PERIODS_IN_ALL = 20_000_000
MOST_REJECTIONS_NAMED = 20
_REQUIRED = {
    "units": "facility, participant, capacity_mw, price",
    "demand": "date, period, demand_mw; or an EMC price file",
}


@dataclass(frozen=True)
class Variant:
    """One of the runs that are compared. Its draw is made only when it is run."""

    scenario: str
    sensitivity: str | None
    draw: int | None
    market: MarketFolder

    def __str__(self) -> str:
        under = f", under {self.sensitivity}" if self.sensitivity else ""
        return f"the scenario {self.scenario}{under}" + (f", draw {self.draw}" if self.draw else "")


@dataclass(frozen=True)
class Plan:
    name: str
    market: MarketFolder
    findings: Findings
    variants: list[Variant] = field(default_factory=list)


def check_market(source: MarketSource, spelling: Spelling | None = None) -> Findings:
    """Every fault of a market folder, and every doubt about it. Nothing is run or stored.

    `source` is as for `simulate`. Faults are returned, not raised.
    """
    try:
        return _plan(source, spelling, {}).findings
    except BadInput as error:
        return Findings(faults=list(error.faults))


def plan_for(
    source: MarketSource, spelling: Spelling | None = None, tables: Mapping[str, object] = {}
) -> Plan:
    """`tables` replace the source's own."""
    plan = _plan(source, spelling, tables)
    if plan.findings.faults:
        raise BadInput(plan.findings.faults)
    return plan


def _plan(source: MarketSource, spelling: Spelling | None, tables: Mapping[str, object]) -> Plan:
    findings = Findings()
    sources = find_tables(source, spelling, findings)
    sources.tables |= find_tables(tables, spelling, findings).tables
    for name, columns in _REQUIRED.items():
        if name not in sources.tables and name not in sources.unreadable:
            findings.faults.append(f"{sources.name}: has no table of {name} ({columns})")
    market, rejected = _checked(sources.tables, spelling, findings)
    scanner = Scanner(sources.tables, spelling)
    scenarios = read_scenarios(scanner)
    findings.add(scanner.close())
    plan = Plan(sources.name, market, findings)
    names = list(dict.fromkeys([BASE, *scenarios, *sources.scenarios]))
    if any(name.casefold() == BASE for name in (*scenarios, *sources.scenarios)):
        findings.faults.append(
            f"the folder as it stands is the scenario {BASE!r}: use another name"
        )
    runs = len(names) * (1 + len(sources.sensitivities) + market.settings.draws)
    if runs > MAX_RUNS or runs * len(market.demand) > MAX_PERIODS_IN_ALL:
        findings.faults.append(
            f"scenarios, sensitivities and draws make {runs:,} runs of {len(market.demand):,}"
            f" periods; the limits are {MAX_RUNS:,} runs and {MAX_PERIODS_IN_ALL:,} periods in all"
        )
    elif runs > 1 and not findings.faults:
        plan.variants.extend(_variants(plan, sources, scenarios, spelling, rejected))
    return plan


def _checked(
    tables: Tables, spelling: Spelling | None, findings: Findings
) -> tuple[MarketFolder, set[Rejection]]:
    market, found = read_market(tables, spelling)
    is_whole = not found.faults and not findings.faults
    own_places = {each.place for each in market.own_offers}
    own_places |= {each.place for each in market.facilities.values()}
    market = with_whole_offers(market)
    rejected = list(rejections(script(market)))
    warnings = []
    for each in rejected:
        if each.is_offer and each.place not in own_places:
            warnings.append(str(each))
        elif is_whole or not re.search(r"there is no|has no (facility|approved)", each.reasons):
            found.faults.append(str(each))  # else it only follows from a fault that is named
    found.warnings += warnings[:MOST_REJECTIONS_NAMED]
    if more := len(warnings[MOST_REJECTIONS_NAMED:]):
        found.warnings.append(f"the market rejects {more:,} more offers")
    if is_whole:
        found.warnings += doubts(market)
    findings.add(found)
    return market, set(rejected)


def _variants(
    plan: Plan,
    sources: Sources,
    scenarios: Scenarios,
    spelling: Spelling | None,
    rejected: set[Rejection],
) -> Iterator[Variant]:
    findings = plan.findings
    overlays: list[tuple[str | None, Tables]] = [(None, {}), *sources.sensitivities.items()]
    for sensitivity, tables in overlays:
        usual = plan.market, rejected
        if tables:
            usual = _checked(sources.tables | tables, spelling, findings)
        for name in dict.fromkeys([BASE, *scenarios, *sources.scenarios]):
            market, known = usual
            if own := sources.scenarios.get(name):
                market, known = _checked(sources.tables | tables | own, spelling, findings)
            if list(market.demand) != list(plan.market.demand):
                findings.faults.append(f"{sensitivity or name}: its demand covers other periods")
            try:
                market = as_scheduled(reduce(changed, scenarios.get(name, ()), market))
            except BadInput as error:
                findings.add(Findings(faults=list(error.faults)))
                continue
            if name in scenarios:
                found = [str(each) for each in rejections(script(market)) if each not in known]
                findings.add(Findings(faults=list(dict.fromkeys(found))[:MOST_REJECTIONS_NAMED]))
            yield Variant(name, sensitivity, None, market)
            for draw in range(1, plan.market.settings.draws + 1) if sensitivity is None else ():
                yield Variant(name, None, draw, market)
