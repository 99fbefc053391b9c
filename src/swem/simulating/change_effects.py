"""Finds the parts of a list of changes that have no effect, for scenarios and what-ifs alike.

`InputCheck` needs no solve: it applies the changes to a period's case with and without each part,
and compares the two cases. `ResultCheck` then compares the cleared run with the base case, which
catches a part that changes only the offers of a unit that never runs. Both are given one period at
a time, and stop looking at a part once it has had an effect.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import inf
from typing import NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Intertie, Load, Storage, total_mw
from openswem.engine.result import Result
from openswem.faults import BadInput
from openswem.market.changes import Conditions, apply
from openswem.market.changes.applying import dispatched_facilities
from openswem.market.changes.offer_changes import SLACK_MW, Dispatched, cheapest_blocks, energy_of
from openswem.market.events.changes import Changes
from openswem.market.prices import to_cents
from openswem.market.state.standing_data import in_force
from openswem.streams.participant_schedules import scheduled_quantities
from swem.readers.tables.text import count_of
from swem.simulating.change_parts import NEW_FACILITY_KEYS, Part, keep_parts, split_into_parts
from swem.simulating.costs import cost_curves

COST_KEYS = "fuels", "carbon_price", "strategies"  # they reach a case only through the bidders
VESTING_KEYS = "vested_share", "vesting_price"
MAX_FACILITIES_NAMED = 3
_DEMAND_KEYS = "solar_factor", "solar_change_mw", "demand_mw", "demand_factor", "demand_change_mw"
# Keys whose effects on the results can cancel, although each changes a different input.
_ACT_TOGETHER = {"node_change_mw": "demand"} | dict.fromkeys(
    ("parameters", "reserve_classes", "new_risk_groups", "price_cap", "price_cap_threshold"),
    "rules",
)
_VIOLATED = {
    "line": "the rating of line",
    "security": "the security constraint",
    "facility": "a limit of the facility",
}
_HALF_CENT, _MIN_MW = 0.005, 1e-4

_SAME_VALUE = "the market has that value already"
_REASONS = {
    "facilities_out": "it is out of service already",
    "lines_out": "the line is out of service already",
    "line_ratings_mw": "the line is out of service, or has that rating already",
    "node_change_mw": "it adds nothing",
    "solar_factor": "there is no solar output",
    "solar_change_mw": "it adds nothing at that time of day",
    "demand_factor": "there is no demand",
    "demand_change_mw": "it adds nothing",
    "new_risk_groups": "the market requires no reserve, has that group already, or lacks its units",
    "new_security_constraints": "the market has it already, or all of its lines are out of service",
    "vested_share": "the market has those quantities already",
    "vesting_price": "the vesting contracts have that price already, or there are none (give"
    " vested_share too)",
    "offers": "the facility offers that already",
    "energy": "the facility offers that already, within its capacity",
    "capacity_mw": "the facility has that capacity already, does not offer all that it has (give"
    " it `energy` too), or is limited by its availability",
    "price_factor": "the facility offers energy only at a price of zero or at the must-run price",
    "price_change": "the facility offers energy only at the must-run price",
}
_NO_FACILITY = {
    "fuels": "no facility with a heat rate burns it",
    "carbon_price": "no facility with a heat rate burns a fuel with co2_t",
    "strategies": "it has no facility with costs",
}


def facilities_concerned(part: Part, conditions: Conditions) -> Sequence[str] | None:
    """Return the facilities through which a part acts, or None if it acts on the whole system."""
    if part.key in ("facilities_out", "offers"):
        return conditions.selected(part.name)
    if part.key in NEW_FACILITY_KEYS:
        return (part.name,)
    standing, day = conditions.standing, conditions.day
    if part.key not in COST_KEYS or standing is None or day is None:
        return None
    curves = cost_curves(standing, day).items()
    if part.key == "strategies":
        return [name for name, each in curves if each.listing.facility.participant == part.name]
    fuels = {part.name}
    if part.key == "carbon_price":
        prices = (in_force(history, day) for history in standing.fuels.values())
        fuels = {each.fuel for each in prices if each and each.co2_t}
    return [name for name, each in curves if each.costs.fuel in fuels]


class _Check:
    """The parts that have shown no effect so far, and the facilities through which they act."""

    def __init__(self, changes: Sequence[Changes], parts: Iterable[Part]) -> None:
        self._changes = changes
        self._facilities: dict[Part, set[str]] = defaultdict(set)
        self._unseen: dict[int, set[Part]] = defaultdict(set)  # by the index of their change
        for part in parts:
            self._unseen[part.number].add(part)

    @property
    def waiting(self) -> set[int]:
        """The indices of the changes that have a part with no effect so far."""
        return set(self._unseen)

    def _due(self, conditions: Conditions) -> list[Part]:
        day, number = conditions.day, conditions.number
        due = (at for at in self._unseen if self._changes[at].applies_to(day, number))
        return sorted(part for at in due for part in self._unseen[at])

    def _subjects(self, part: Part, conditions: Conditions) -> list[object]:
        """Return what a part affects. Parts with nothing in common cannot mask one another."""
        changes = self._changes[part.number]
        facilities, lines = [*(facilities_concerned(part, conditions) or ())], []
        if part.key in ("lines_out", "line_ratings_mw"):
            lines = [part.name]
        elif part.key == "new_risk_groups":
            facilities = [name for each in changes.new_risk_groups for name in each.generators]
        elif part.key == "new_security_constraints":
            facilities = [name for e in changes.new_security_constraints for name in e.generators]
            lines = [name for each in changes.new_security_constraints for name in each.lines]
        own = "demand" if part.key in _DEMAND_KEYS else part.path[:2]
        return [own, *(("facility", e) for e in facilities), *(("line", e) for e in lines)]

    def _mark_seen(self, part: Part) -> None:
        self._unseen[part.number].remove(part)
        if not self._unseen[part.number]:
            del self._unseen[part.number]

    def _remaining(self) -> list[Part]:
        return sorted(part for parts in self._unseen.values() for part in parts)

    def _subject(self, part: Part) -> str:
        """Name the part's facilities, with a verb: `A is`, or `A, B and 2 more are`."""
        names = sorted(self._facilities[part])
        if more := len(names[MAX_FACILITIES_NAMED:]):
            names[MAX_FACILITIES_NAMED:] = [f"{more:,} more"]
        return f"{', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"{names[0]} is"


class InputCheck(_Check):
    """Finds the parts without which every case would be the same.

    A scenario's changes to costs and contracts are not applied to cases. The caller lists under
    `unchanged_records` those without which the market's records would be the same.
    """

    def __init__(
        self, changes: Sequence[Changes], unchanged_records: Collection[Part] = ()
    ) -> None:
        self._parts: dict[int, list[Part]] = defaultdict(list)
        checked = []
        for part in split_into_parts(changes):
            if part.key in Changes.__struct_fields__:
                self._parts[part.number].append(part)
                if not _accompanies_energy(part, changes[part.number]):
                    checked.append(part)
            elif part.key in COST_KEYS or part in unchanged_records:
                checked.append(part)
        super().__init__(changes, checked)
        self._unchanged_records = unchanged_records
        self._had_offers: set[Part] = set()
        self._overlapped: set[Part] = set()
        self._new_classes: dict[str, tuple[Part, str]] = {}
        self._limited: dict[Part, str] = {}  # why only some of a part can have an effect

    def examine(self, case: Case, changed: Case, conditions: Conditions) -> None:
        """Take in one period: its case before the changes, and after them."""
        if not (unseen := self._due(conditions)):
            return
        due = [part for at, _ in conditions.due(self._changes) for part in self._parts[at]]
        subjects = {part: self._subjects(part, conditions) for part in due}
        by_subject: dict[object, set[Part]] = defaultdict(set)
        for part in due:
            for subject in subjects[part]:
                by_subject[subject].add(part)
        facilities = dispatched_facilities(changed)
        self._note_new_classes(unseen, case, changed)
        # Later parts go first, and one with no effect is then left out. So of two parts that do
        # the same thing, only the second is reported.
        idle: set[Part] = set()
        for part in reversed(unseen):
            names = facilities_concerned(part, conditions) or ()
            self._facilities[part].update(names)
            if part in subjects:
                others = set[Part]().union(*(by_subject[each] for each in subjects[part]))
                has_effect = self._changes_case(part, others - idle - {part}, case, conditions)
            else:
                self._note_offers(part, names, facilities)
                has_effect = part in self._had_offers and part not in self._unchanged_records
            if self._is_limited(part, names, facilities) or has_effect:
                self._mark_seen(part)
            else:
                idle.add(part)

    def warnings(self) -> dict[Part, str]:
        """Return a warning for each part that has had no effect, or only some of its effect."""
        idle = {part: f"{part} has no effect: {self._reason(part)}" for part in self._remaining()}
        limited = {part: f"{part}: {text}" for part, text in self._limited.items()}
        return dict(sorted((idle | limited | dict(self._new_classes.values())).items()))

    def _note_new_classes(self, parts: Iterable[Part], case: Case, changed: Case) -> None:
        """Note each class of reserve that a change adds, as its author may mean to adjust one."""
        for part in parts:
            if part.key == "reserve_classes" and part.name not in case.reserve_classes:
                kinds = changed.generators, changed.storage, changed.loads
                is_offered = any(part.name in each.reserve for kind in kinds for each in kind)
                text = f"reserve_classes.{part.name} adds a class that the market does not require"
                text += "" if is_offered else ", and that nobody offers"
                self._new_classes.setdefault(part.name, (part, text))

    def _changes_case(
        self, part: Part, others: set[Part], case: Case, conditions: Conditions
    ) -> bool:
        """Return whether a part changes the case, given the other parts that affect the same
        things.
        """
        standing, day = conditions.standing, conditions.day
        threshold = standing.threshold(day) if standing and day else None
        if threshold:  # the cap could start, so that imposing any cap, or none, is a change
            case = replace(case, price_cap=inf)
        inputs = []
        for parts in (others, {*others, part}):
            changes = keep_parts(self._changes, parts)
            try:
                changed = apply(case, changes, conditions)
            except BadInput:  # the other parts are valid only together with this one
                return True
            stated = [e.price_cap_threshold for e in changes if e.price_cap_threshold is not UNSET]
            mapt = (stated[-1] and to_cents(stated[-1])) if stated else threshold
            names = facilities_concerned(part, conditions) or ()
            inputs.append((_effective_inputs(changed, names), mapt))
            self._note_offers(part, names, dispatched_facilities(changed))
        if any(each.number != part.number or each.path[:2] != part.path[:2] for each in others):
            self._overlapped.add(part)
        return inputs[0] != inputs[1]

    def _note_offers(
        self, part: Part, names: Iterable[str], facilities: dict[str, Dispatched]
    ) -> None:
        if any(name in facilities and _usable_offers(facilities[name]) for name in names):
            self._had_offers.add(part)

    def _is_limited(
        self, part: Part, names: Iterable[str], facilities: dict[str, Dispatched]
    ) -> bool:
        """Note whether the part gives a unit more energy than its capacity lets it clear."""
        for name in names if part.path[2:] == ("energy",) else ():
            unit = facilities.get(name)
            if not isinstance(unit, Generator) or unit.capacity_mw is None:
                continue
            if (offered_mw := total_mw(unit.energy)) > unit.capacity_mw + SLACK_MW:
                self._limited[part] = (
                    f"only {unit.capacity_mw:g} of its {offered_mw:g} MW can clear, as that is"
                    f" {name}'s capacity; to raise it, give capacity_mw too"
                )
        return part in self._limited

    def _reason(self, part: Part) -> str:
        if part.key in COST_KEYS and not self._facilities[part]:
            return _NO_FACILITY[part.key]
        if self._facilities[part] and part not in self._had_offers:
            return f"{self._subject(part)} out of service or not offered in all of its periods"
        if part.key == "offers" and not part.path[2:]:
            return "each of its keys has its default value"
        field = part.path[-1] if part.key == "offers" else part.key
        reason = _REASONS.get(field) or _REASONS.get(part.key, _SAME_VALUE)
        may_be_masked = part in self._overlapped or part in self._unchanged_records
        return reason + ", or another change overrides or repeats it" * may_be_masked


def _accompanies_energy(part: Part, changes: Changes) -> bool:
    """Return whether the part is a capacity given with new energy blocks, which is not checked."""
    is_capacity = part.key == "offers" and part.path[2:] == ("capacity_mw",)
    return is_capacity and changes.offers[part.name].energy is not None


def _effective_inputs(case: Case, names: Iterable[str]) -> object:
    """Return what the engine could use of the system and of the named facilities."""
    facilities = dispatched_facilities(case)
    named = [facilities[name] for name in names if name in facilities]
    offers = {each.id: usable for each in named if (usable := _usable_offers(each))}
    totals_mw = {each.id: each.total_load_mw for each in named if isinstance(each, Load)}
    load_mw = {node: round(mw, 4) for node, mw in case.load_mw.items() if mw}
    if not case.reserve_classes:  # a risk group matters only to the requirement for reserve
        case = replace(case, risk_groups=())
    system = replace(case, generators=(), storage=(), loads=(), interties=(), load_mw=load_mw)
    return system, offers, {name: mw for name, mw in totals_mw.items() if mw}


def _usable_offers(facility: Dispatched) -> object:
    """Return what the engine could schedule of a facility, or None if there is nothing.

    Two versions of a facility with equal results here are cleared alike.
    """
    if isinstance(facility, Generator):
        energy = tuple(e for e in cheapest_blocks(facility.energy, facility.capacity_mw) if e.mw)
        # Regulation needs energy (D.18), and so does reserve that is a proportion of it.
        reserve = {n: e for n, e in facility.reserve.items() if energy or e.proportion is None}
        regulation = facility.regulation if energy else None
        if reserve or regulation:
            return energy, facility.capacity_mw, reserve, regulation
        return energy or None
    if isinstance(facility, Intertie):
        has_other_offers = bool(facility.export_bid)
    else:
        charges = isinstance(facility, Storage) and bool(facility.charge)
        has_other_offers = charges or bool(facility.reserve)
    return facility if has_other_offers or energy_of(facility) else None


class Cleared(NamedTuple):
    """One period of one run."""

    case: Case
    result: Result
    conditions: Conditions


class ResultCheck(_Check):
    """Finds the parts that appear to have no effect on prices or schedules.

    The parts are not run one by one, so this is evidence and not proof. Owners and vesting are left
    out, as they act on money.
    """

    def __init__(self, changes: Sequence[Changes]) -> None:
        on_money = "owners", *VESTING_KEYS
        parts = [each for each in split_into_parts(changes) if each.key not in on_money]
        super().__init__(changes, parts)
        self._parts: dict[int, list[Part]] = defaultdict(list)
        for part in parts:
            self._parts[part.number].append(part)
        self._in_use: set[Part] = set()

    def is_due(self, conditions: Conditions) -> bool:
        """Return whether a part that has had no effect so far applies to the period."""
        return bool(self._due(conditions))

    def examine(self, base: Cleared, changed: Cleared) -> None:
        """Take in one period, as it was cleared without the changes and with them."""
        if not (unseen := self._due(changed.conditions)):
            return
        differs, in_use = _results_differ(base.result, changed.result), _in_use(base, changed)
        entangled = self._entangled(changed.conditions)
        for part in unseen:
            if part in entangled:
                self._mark_seen(part)
                continue
            names = facilities_concerned(part, changed.conditions)
            self._facilities[part].update(names or ())
            if names is None or not in_use.isdisjoint(names):
                self._in_use.add(part)
                if differs or part.key in ("fuels", "carbon_price"):  # these change costs anyway
                    self._mark_seen(part)

    def _entangled(self, conditions: Conditions) -> set[Part]:
        """Return the period's parts that affect the same thing as another part.

        One of them may undo another, so results that equal the base case say nothing about either.
        """
        by_subject: dict[object, list[Part]] = defaultdict(list)
        for number, _ in conditions.due(self._changes):
            for part in self._parts[number]:
                for subject in (*self._subjects(part, conditions), _ACT_TOGETHER.get(part.key)):
                    by_subject[subject].append(part)
        return {
            part
            for subject, parts in by_subject.items()
            if subject and len({(each.number, each.path[:2]) for each in parts}) > 1
            for part in parts
        }

    def assume_effect(self, conditions: Conditions) -> None:
        """Take in a period that cannot be compared, as one of its runs failed."""
        for part in self._due(conditions):
            self._mark_seen(part)

    def warnings(self) -> dict[Part, str]:
        """Return a warning for each part that appears to have had no effect."""
        found = {}
        for part in self._remaining():
            reason = "no price or schedule changes in any of its periods"
            if self._facilities[part] and part not in self._in_use:
                subject = self._subject(part)
                reason = f"{subject} never scheduled in its periods, with or without the changes"
            found[part] = f"{part} appears to have no effect: {reason}"
        return found


class NewViolations:
    """Collects the constraints that are violated with the changes, and not without them."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, float]] = defaultdict(dict)  # MW by constraint and period

    def examine(self, period: str, base: Result | None, changed: Result) -> None:
        """Take in one period's results. `base` is None if the base case has no schedule."""
        usual = {(e.clause, e.about): e.mw for e in base.violations} if base else {}
        for each in changed.violations:
            kind = _VIOLATED.get(each.group)
            if kind and each.mw > usual.get((each.clause, each.about), 0.0) + _MIN_MW:
                by_period = self._found[f"{kind} {each.about}"]
                by_period[period] = max(by_period.get(period, 0.0), each.mw)

    def warnings(self) -> list[str]:
        """Return a warning for each constraint, in the order in which they were first violated."""
        return [
            f"the changes violate {name} by up to {max(mw.values()):,g} MW, in"
            f" {count_of(len(mw), 'period')} from {next(iter(mw))}"
            for name, mw in self._found.items()
        ]


def _results_differ(base: Result, changed: Result) -> bool:
    before, after = _prices(base), _prices(changed)
    if any(abs(before[key] - after[key]) > _HALF_CENT for key in before.keys() & after.keys()):
        return True
    before, after = _quantities(base), _quantities(changed)
    return any(abs(before.get(e, 0.0) - after.get(e, 0.0)) > _MIN_MW for e in before | after)


def _prices(result: Result) -> dict[object, float]:
    prices: dict[object, float] = {"usep": result.usep, "rusep": result.rusep}
    prices |= {"lcp": result.lcp or 0.0, "regulation": result.regulation.price}
    prices |= {("reserve", name): each.price for name, each in result.reserve.items()}
    return prices | {("mep", name): mep for name, mep in result.mep.items() if mep is not None}


def _quantities(result: Result) -> dict[object, float]:
    mw: dict[object, float] = dict(scheduled_quantities(result))
    mw |= {"energy": result.energy_shortfall_mw, "regulation": result.regulation.shortfall_mw}
    return mw | {f"reserve:{name}": each.shortfall_mw for name, each in result.reserve.items()}


def _in_use(base: Cleared, changed: Cleared) -> set[str]:
    """Return the facilities that are scheduled in either run, or whose offers may have mattered."""
    scheduled = (*scheduled_quantities(base.result), *scheduled_quantities(changed.result))
    names = {name for (name, _), mw in scheduled if abs(mw) > _MIN_MW}
    names |= {load.id for load in changed.case.loads}  # they consume without a schedule
    usual, standing, day = (
        dispatched_facilities(base.case),
        base.conditions.standing,
        base.conditions.day,
    )
    curves = cost_curves(standing, day) if standing and day else {}
    for name, facility in dispatched_facilities(changed.case).items():
        if (price := changed.result.mep.get(name)) is None:
            continue
        sets_price = any(abs(price - each.price) < _HALF_CENT for each in energy_of(facility))
        asked = [block.price for block in energy_of(usual[name])] if name in usual else []
        asked += [cost for cost, _ in curves[name].marginal_costs] if name in curves else []
        # Up to this price, it is known that the facility would not run without the changes.
        idle_price = max(min(asked, default=inf), base.result.mep.get(name) or -inf)
        if sets_price or price > idle_price + _HALF_CENT:
            names.add(name)
    return names
