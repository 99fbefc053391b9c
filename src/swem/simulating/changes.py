"""Reads the changes of a what-if, and checks the names in a what-if's or a scenario's changes.

`ScenarioChanges` adds to the market's `Changes` the keys that only a scenario can use, because they
act through bidders or contracts.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta
from msgspec.structs import asdict

from openswem.engine.case import Case, Factor, Name
from openswem.engine.parameters import Input, Positive, Share
from openswem.engine.validation import case_errors
from openswem.faults import BadInput
from openswem.market.changes import Conditions, apply
from openswem.market.changes.applying import dispatched_facilities
from openswem.market.changes.conditions import SELECTORS, facility_groups, selector_terms
from openswem.market.events.changes import Changes
from openswem.market.events.fleet import MAX_MARKUP, Amount, SignedAmount
from openswem.market.state.standing_data import StandingData
from swem.readers.files import MAX_JSON_BYTES, Upload, load, read_json
from swem.readers.tables.text import did_you_mean
from swem.simulating.change_parts import default_value_warnings


class FuelChange(Input, frozen=True, kw_only=True):
    """A change to a fuel's price, in dollars a unit. The three fields apply in order."""

    price: Amount | None = None
    price_factor: Factor = 1.0
    price_change: SignedAmount = 0.0


class Markup(Input, frozen=True, kw_only=True):
    """A participant's strategy, in the form that can state a markup."""

    strategy: Literal["cost", "markup", "strategic"] = "markup"
    markup: Annotated[float, Meta(ge=0, le=MAX_MARKUP)] = 0.0  # a share of marginal cost


class ScenarioChanges(Changes, frozen=True, kw_only=True):
    """Changes to cases, together with those that act through bidders or through contracts."""

    fuels: dict[Name, FuelChange] = {}
    carbon_price: Amount | None = None  # dollars a tonne
    strategies: dict[Name, Literal["cost", "strategic"] | Markup] = {}  # by participant
    owners: dict[Name, Name] = {}  # the new owner, by facility or selector
    vested_share: Share | dict[Name, Share] | None = None  # of demand: in all, or by holder
    vesting_price: Positive | None = None  # $/MWh

    @property
    def of_cases(self) -> Changes:
        """The changes that apply directly to cases, which a what-if can make too."""
        return Changes(**{name: getattr(self, name) for name in Changes.__struct_fields__})

    @property
    def market_keys(self) -> list[str]:
        """The stated keys that only a scenario can use."""
        usual = asdict(ScenarioChanges())
        return [
            name
            for name, value in asdict(self).items()
            if name not in Changes.__struct_fields__ and value != usual[name]
        ]


ChangesSource = (
    Changes | Mapping[str, Any] | Sequence[Changes | Mapping[str, Any]] | str | Path | Upload
)


def read_changes(source: ChangesSource) -> tuple[Changes, ...]:
    """Read a what-if's changes from a JSON file or from Python values: one object, or a list."""
    return read_changes_with_warnings(source)[0]


def read_changes_with_warnings(
    source: ChangesSource,
) -> tuple[tuple[Changes, ...], list[tuple[int, str]]]:
    """Return the changes, and a warning for each key that has its default value.

    Each warning comes with the index of its change.
    """
    found, written = read_json_twice(source, ScenarioChanges | tuple[ScenarioChanges, ...])
    listed: Sequence[ScenarioChanges] = (found,) if isinstance(found, ScenarioChanges) else found
    errors = [error for each in listed for error in each.errors()]
    errors += [
        f"{key}: it acts through what participants offer, and a what-if keeps the offers that were"
        " made; run it as a scenario, with swem simulate"
        for each in listed
        for key in [*each.market_keys, *{"carbon_price"} & each.parameters.keys()]
    ]
    if errors:
        raise BadInput(errors)
    objects = [written] if isinstance(found, ScenarioChanges) else written
    warnings = [
        (number, text)
        for number, each in enumerate(listed)
        for text in default_value_warnings(objects[number], each)
    ]
    return tuple(each.of_cases for each in listed), warnings


def read_json_twice(source: object, shape: Any) -> tuple[Any, Any]:
    """Return JSON decoded as `shape`, and as plain values, which show the keys that it states."""
    if isinstance(source, str | Path):
        source = load(source, MAX_JSON_BYTES)  # a pipe can be read only once
    plain: Any = Any
    return read_json(source, shape), read_json(source, plain)


@dataclass
class Names:
    """The facilities, lines and nodes that changes may name, gathered over all of their periods."""

    facilities: set[str] = field(default_factory=set)
    dispatched: set[str] = field(default_factory=set)
    suppliers: set[str] = field(default_factory=set)  # generators and storage
    lines: set[str] = field(default_factory=set)
    nodes: set[str] = field(default_factory=set)
    # The facilities by a selector's term. None for case files, which have no selectors.
    groups: dict[tuple[str, str], set[str]] | None = None

    def add_case(self, case: Case) -> None:
        self.dispatched |= dispatched_facilities(case).keys()
        self.facilities |= self.dispatched | {each.id for each in case.settlement_facilities}
        self.suppliers |= {each.id for each in case.suppliers()}
        self.lines |= {each.id for lines in (case.lines, case.dc_lines) for each in lines}
        self.nodes |= set(case.nodes)

    def add_day(self, standing: StandingData, day: date) -> None:
        for name, listing in standing.listings(day).items():
            self.facilities.add(name)
            if listing.capability:
                self.dispatched.add(name)
            if listing.facility.kind in ("generator", "storage"):
                self.suppliers.add(name)
        for network in standing.networks:
            self.lines.update(network.line_ids)
            self.nodes.update(network.nodes)
        self.groups = self.groups or {}
        for term, names in standing.for_day(facility_groups, day).items():
            self.groups.setdefault(term, set()).update(names)

    def errors(self, changes: Changes, others: Sequence[Changes]) -> Iterator[str]:
        """Yield an error for each unknown name in `changes`.

        `others` is the whole list that `changes` is in, since any of its members may add a
        facility.
        """
        added = {new.id for each in others for new in each.new_facilities}
        for new in changes.new_facilities:
            if new.id in self.facilities:
                yield f"there is a facility {new.id!r} already"
        names: Collection[str]
        for key, names, known in (
            ("facilities_out", changes.facilities_out, self.facilities | added),
            ("offers", changes.offers, self.dispatched | added),
        ):
            for name in names:
                if error := self.facility_error(name, known):
                    yield f"{key}: {error}"
        limits, suppliers = changes.new_security_constraints, self.suppliers | added
        grouped = [name for each in changes.new_risk_groups for name in each.generators]
        weighed = [name for each in limits for name in each.generators]
        for key, kind, names, known in (
            ("lines_out", "line", changes.lines_out, self.lines),
            ("line_ratings_mw", "line", changes.line_ratings_mw, self.lines),
            ("node_change_mw", "node", changes.node_change_mw, self.nodes),
            ("new_risk_groups", "generator", grouped, suppliers),
            ("new_security_constraints", "generator", weighed, suppliers),
            ("new_security_constraints", "line", [n for e in limits for n in e.lines], self.lines),
            ("new_security_constraints", "node", [n for e in limits for n in e.nodes], self.nodes),
        ):
            for name in names:
                if name not in known:
                    yield f"{key}: there is no {kind} {name!r}{did_you_mean(name, known)}"

    def facility_error(self, name: str, known: Collection[str]) -> str | None:
        """Return why an id or a selector matches none of the known facilities, or None if it
        matches.
        """
        if name in known:
            return None
        if (terms := selector_terms(name)) is None:
            return f"there is no dispatched facility {name!r}{self._advice(name, known)}"
        if self.groups is None:
            return f"{name!r} needs a market: a case has no technologies, fuels or owners"
        for kind, value in terms:
            if (kind, value) not in self.groups:
                values = sorted(each for its_kind, each in self.groups if its_kind == kind)
                there = (
                    f"the market has {', '.join(values[:20])}"
                    if values
                    else f"no facility has a {kind}"
                )
                return f"{name!r}: no dispatched facility has that {kind}; {there}"
        first, *others = (self.groups[term] for term in terms)
        return None if first.intersection(*others) else f"no facility meets all of {name!r}"

    def _advice(self, name: str, known: Collection[str]) -> str:
        if ":" in name:
            return f"; a selector starts with {', '.join(f'{each}:' for each in SELECTORS)}"
        if "," in name:
            return "; in a table, separate names with ;"
        for kind, value in self.groups or ():
            if value == name.casefold():
                return f"{did_you_mean(name, known)}; to select by {kind}, write {kind}:{name}"
        return did_you_mean(name, known)


def changed_case(case: Case, changes: Changes, conditions: Conditions | None = None) -> Case:
    """Return one case with the changes applied and checked, or raise BadInput.

    Without `conditions`, the changes apply whichever periods they are for.
    """
    conditions = conditions or Conditions(changes.trading_date, (changes.periods or (1,))[0])
    names = Names()
    names.add_case(case)
    if conditions.standing and conditions.day:
        names.add_day(conditions.standing, conditions.day)
    errors = list(names.errors(changes, [changes]))
    if changes.price_cap_threshold is not UNSET:
        errors.append("price_cap_threshold: it acts over many periods; for one, give price_cap")
    if errors:
        raise BadInput(errors)
    changed = apply(case, [changes], conditions)
    if errors := case_errors(changed):
        raise BadInput(errors)
    return changed
