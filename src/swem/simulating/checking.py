"""Reads and checks a whole market folder, and lists the runs that it asks for.

The readers find the errors in each table. The folder's events are then folded into an empty market,
without clearing any period, to find what the market itself would reject. An event whose acceptance
depends on what has been traded gets only the checks that do not. Each scenario and sensitivity is
checked in the same way. Nothing is stored.
"""

import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from openswem.faults import BadInput, letter_case_hint
from openswem.market import compose
from openswem.market.events import operation, pso, settlement
from openswem.market.events.base import Dated
from openswem.market.events.envelope import EventBody
from openswem.market.events.offers import Submission
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import Receipt
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.entries import Message
from swem.readers.folder import layouts, read_market
from swem.readers.folder.demand import read_demand
from swem.readers.folder.model import DailyFact, Findings, MarketFolder
from swem.readers.folder.scanning import Scanner
from swem.readers.folder.sources import TABLES, MarketSource, Sources, Tables, find_tables
from swem.readers.tables import ReadOptions, Sheet
from swem.readers.tables.text import did_you_mean, normalise
from swem.reports.words import offer_in_words
from swem.simulating.feed import build_feed
from swem.simulating.folder_warnings import find_warnings
from swem.simulating.loop import TimedEvent
from swem.simulating.offer_building import complete_offers
from swem.simulating.scenarios.scenario_files import BASE, Scenarios, read_scenarios
from swem.simulating.scenarios.scenario_market import apply_scenario, drop_affected_readings
from swem.simulating.scenarios.trial import Listed

# Events that can be validated in advance. Whether any other is accepted depends on what has been
# traded by then.
_FORESEEABLE = (
    *(Dated, Submission, DailyFact, pso.LoadForecastIssued, pso.OutputMeasured),
    *(settlement.MeteredAsScheduled, settlement.MonthlyUpliftPlanned),
)


@dataclass(frozen=True)
class Rejection:
    """An event or an offer that the market rejects. `place` is the file and row that it came
    from.
    """

    place: str
    what: str  # such as `U1's energy offer`
    reasons: str
    is_offer: bool

    @classmethod
    def of(cls, place: str, receipt: Receipt) -> "Rejection":
        reasons = "; ".join(map(str, receipt.reasons))
        what = receipt.event_type or "an event"
        if receipt.item is not None:
            what = f"{receipt.facility}'s {offer_in_words(receipt.service or '')}"
        return cls(place, what, reasons, receipt.item is not None)

    def __str__(self) -> str:
        return f"{self.place}: the market rejects {self.what}: {self.reasons}"


def find_rejections(timed: Iterable[TimedEvent]) -> Iterator[Rejection]:
    """Yield the events and offers that the market would reject, without clearing any period."""
    state, savepoint = MarketState(), Savepoint()
    for each in timed:
        body = each.event.body
        if isinstance(body, _FORESEEABLE):
            ticks = [compose.tick(each.at)] if each.at != state.now else []
            for event in (*ticks, each.event):
                for output in fold(state, Message.of(event).entry(state.position + 1), savepoint):
                    if isinstance(receipt := output.body, Receipt) and not receipt.accepted:
                        place = each.place(receipt.item) if event is each.event else "the clock"
                        yield Rejection.of(place, receipt)
        elif faults := list(_static_errors(state, body)):
            yield Rejection(each.place(None), body.type_name(), "; ".join(faults), False)


def _static_errors(state: MarketState, body: EventBody) -> Iterator[str]:
    """Yield the errors of an event that do not depend on what has been traded."""
    if isinstance(body, operation.PeriodCleared | operation.ClearingFailed):
        yield "only the engine may send results"
    yield from body.errors()
    standing = state.standing
    known: dict[str, Container[str]] = {
        "facility": standing.facilities,
        "account": standing.accounts,
    }
    for register, name in dict.fromkeys(body.references()):
        if register in known and name not in known[register]:
            yield f"there is no {register} {name}{letter_case_hint(name, known[register])}"


MAX_RUNS = 2_000
MAX_TOTAL_PERIODS = 20_000_000
MAX_REJECTIONS_NAMED = 20
_REQUIRED = {table.name: table.needs for table in layouts.TABLES.values() if table.needs}


@dataclass(frozen=True)
class Variant:
    """A run to compare: a scenario alone, under a sensitivity or in a Monte Carlo sample.

    `draw` is the sample's number. The sample itself is generated only when the run starts.
    """

    scenario: str
    sensitivity: str | None
    draw: int | None
    market: MarketFolder
    changes: Listed = ()  # the scenario's changes, which `market` already includes

    def __str__(self) -> str:
        under = f", under {self.sensitivity}" if self.sensitivity else ""
        return f"the scenario {self.scenario}{under}" + (
            f", sample {self.draw}" if self.draw else ""
        )


@dataclass(frozen=True)
class CheckedMarket:
    """A market folder that has been read and checked, with the runs to compare, if any."""

    name: str
    market: MarketFolder
    findings: Findings
    variants: list[Variant] = field(default_factory=list)
    is_whole: bool = True  # false if scenarios were left out


def check_market(
    market: MarketSource | None = None, spelling: ReadOptions | None = None, **tables: object
) -> Findings:
    """Return a market folder's errors and warnings, without running or storing anything.

    Parameters
    ----------
    market
        A market folder, a workbook, or a mapping of tables by name, as for `simulate`.
    spelling
        Options for reading ambiguous tables, such as the order of day and month.
    **tables
        Data frames or paths that replace the folder's own tables, as for `simulate`.

    Returns
    -------
    Findings
        The errors (in `faults`), warnings and notes. Errors are returned rather than raised.

    Examples
    --------
    >>> swem.check_market("examples/markets/two-units").faults
    []
    >>> units = pl.DataFrame({"facility": ["TEAK-1"], "capacity_mw": [-5], "price": [20]})
    >>> len(swem.check_market("examples/markets/two-units", units=units).faults)
    1
    """
    try:
        return _check(market or {}, spelling, tables).findings
    except BadInput as error:
        return Findings(faults=list(error.faults))


def load_market(
    source: MarketSource,
    spelling: ReadOptions | None = None,
    tables: Mapping[str, object] = {},
    only: Sequence[str] = (),
) -> CheckedMarket:
    """Read and check a market folder, and raise `BadInput` with all of its errors if it has any.

    `tables` replace the source's own tables. `only` names the scenarios to include.
    """
    checked = _check(source, spelling, tables, only)
    if checked.findings.faults:
        raise BadInput(checked.findings.faults)
    return checked


def _check(
    source: MarketSource,
    spelling: ReadOptions | None,
    tables: Mapping[str, object] = {},
    only: Sequence[str] = (),
) -> CheckedMarket:
    findings = Findings()
    spelling, tables = _split_keywords(spelling, tables)
    sources = find_tables(source, spelling, findings)
    more = find_tables(tables, spelling, findings)
    sources.tables |= more.tables
    for name, columns in _REQUIRED.items():
        if name not in {*sources.tables, *sources.unreadable, *more.unreadable}:
            findings.faults.append(f"{sources.name}: has no table of {name} ({columns})")
    market, rejected = _read_and_check(sources.tables, spelling, findings)
    has_no_errors = not findings.faults
    scenarios = _read_chosen_scenarios(sources, spelling, only, findings)
    checked = CheckedMarket(sources.name, market, findings, is_whole=not only)
    runs = len(scenarios) * (1 + len(sources.sensitivities) + market.settings.draws)
    if set(only) == {BASE}:
        return checked
    if runs > MAX_RUNS or runs * len(market.demand) > MAX_TOTAL_PERIODS:
        findings.faults.append(
            f"the scenarios, sensitivities and draws need {runs:,} runs of {len(market.demand):,}"
            f" periods; the limits are {MAX_RUNS:,} runs and {MAX_TOTAL_PERIODS:,} periods in all"
        )
    elif runs > 1 and has_no_errors:
        checked.variants.extend(_build_variants(checked, sources, scenarios, spelling, rejected))
    return checked


def _split_keywords(
    spelling: ReadOptions | None, keywords: Mapping[str, Any]
) -> tuple[ReadOptions, dict[str, object]]:
    """Split keyword arguments into reading options and tables."""
    if not isinstance(spelling, ReadOptions | None):
        raise BadInput("spelling must be a swem.ReadOptions, or give its fields as keywords")
    flags = [each.name for each in fields(ReadOptions)]
    if unknown := [name for name in keywords if name not in (*TABLES, *flags)]:
        raise BadInput(
            f"{n} is not a table or an option{did_you_mean(n, (*TABLES, *flags))}" for n in unknown
        )
    spelling = replace(
        spelling or ReadOptions(), **{k: v for k, v in keywords.items() if k in flags}
    )
    return spelling, {k: v for k, v in keywords.items() if k in TABLES and v is not None}


def _read_chosen_scenarios(
    sources: Sources, spelling: ReadOptions, only: Sequence[str], findings: Findings
) -> Scenarios:
    """Return the changes of each chosen scenario, with the base case first."""
    dated = Scanner(sources.tables, spelling)
    if any(isinstance(part, Sheet) for part in sources.tables.get("scenarios", ())):
        read_demand(dated)  # the demand fixes the order of day and month for every table
    scanner = Scanner(dated.tables, spelling)
    named = read_scenarios(scanner)
    named |= {name: [] for name in sources.scenarios if name not in named}
    findings.add(scanner.close())
    seen: dict[str, str] = {}
    findings.warnings += [
        f"{twin!r} and {name!r} are two scenarios, each with only its own changes"
        for name in named
        if (twin := seen.setdefault(normalise(name).rstrip("."), name)) != name
    ]
    if any(name.casefold() == BASE for name in named):
        findings.faults.append(
            f"the scenario name {BASE!r} is reserved for the unchanged folder: use another name"
        )
    findings.faults += [
        f"there is no scenario {name!r}{did_you_mean(name, named)}"
        for name in only
        if name not in (BASE, *named)
    ]
    return {BASE: []} | {name: each for name, each in named.items() if name in (only or named)}


def _read_and_check(
    tables: Tables, spelling: ReadOptions, findings: Findings
) -> tuple[MarketFolder, set[Rejection]]:
    """Return the tables' market and its rejections, and add what is found to `findings`."""
    market, found = read_market(tables, spelling)
    is_whole = not found.faults and not findings.faults
    own_places = {each.place for each in market.own_offers}
    own_places |= {each.place for each in market.facilities.values()}
    market = complete_offers(market)
    rejected = list(find_rejections(build_feed(market).timed))
    warnings = []
    for each in rejected:
        if each.is_offer and each.place not in own_places:
            warnings.append(str(each))
        elif is_whole or not re.search(r"there is no|has no (facility|approved)", each.reasons):
            found.faults.append(str(each))  # otherwise it only follows from an earlier error
    found.warnings += warnings[:MAX_REJECTIONS_NAMED]
    if more := len(warnings[MAX_REJECTIONS_NAMED:]):
        found.warnings.append(f"the market rejects {more:,} more offers")
    if is_whole:
        found.warnings += find_warnings(market)
    findings.add(found)
    return market, set(rejected)


def _build_variants(
    checked: CheckedMarket,
    sources: Sources,
    scenarios: Scenarios,
    spelling: ReadOptions,
    rejected: set[Rejection],
) -> Iterator[Variant]:
    """Yield each run to compare, and add the errors of its scenario to the findings."""
    findings = checked.findings
    overlays: list[tuple[str | None, Tables]] = [(None, {}), *sources.sensitivities.items()]
    for sensitivity, tables in overlays:
        usual = checked.market, rejected
        if tables:
            usual = _read_and_check(sources.tables | tables, spelling, findings)
        for name, changes in scenarios.items():
            market, known = usual
            if own := sources.scenarios.get(name):
                market, known = _read_and_check(sources.tables | tables | own, spelling, findings)
            if list(market.demand) != list(checked.market.demand):
                findings.faults.append(
                    f"{sensitivity or name}: its demand covers other periods than the base case"
                )
            try:
                market = drop_affected_readings(
                    apply_scenario(market, changes, scenario_findings := Findings())
                )
            except BadInput as error:
                findings.add(Findings(faults=list(error.faults)))
                continue
            if changes:
                if sensitivity is None:
                    findings.add(scenario_findings)
                # The offers are left out, as they have been checked already.
                timed_events = build_feed(replace(market, offers=())).timed
                new = (each for each in find_rejections(timed_events) if each not in known)
                found = [str(each) for each in new if not each.is_offer]
                findings.add(Findings(faults=list(dict.fromkeys(found))[:MAX_REJECTIONS_NAMED]))
            yield Variant(name, sensitivity, None, market, changes)
            for draw in range(1, checked.market.settings.draws + 1) if sensitivity is None else ():
                yield Variant(name, None, draw, market)
