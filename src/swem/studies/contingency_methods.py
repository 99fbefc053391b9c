"""Defines the contingency study's settings, its five methods, and its measure of reliability.

Each method is a way to set the reserve requirement. Reliability is the expected energy not served,
from a capacity outage probability table. Section, table and note numbers refer to the multi-unit
contingency paper. The JSON form of `ContingencySettings` is the study's settings file.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta
from msgspec.structs import replace
from numpy.typing import NDArray

from openswem.engine.case import Case, Factor, Name, RiskGroup, total_mw
from openswem.engine.parameters import PERIOD_HOURS, Input, Positive, Share
from openswem.engine.result import Result
from swem.studies.rerunning.study_periods import StudyPeriod

STEP_MW = 0.1
MAX_STEPS = 1_000_000  # a system of more than 100,000 MW gets coarser steps

MIN_PROBABILITY = 0.00001  # 0.001%, which the paper uses where it has no figure
NORMAL_FACTORS = {"primary": 1.0, "secondary": 1.0, "contingency": 1.5}  # the paper's note 13

METHODS = "base", "multi_unit", "raised_factor", "multi_unit_primary", "neither"
BASE, MULTI_UNIT, RAISED_FACTOR, MULTI_UNIT_PRIMARY, NEITHER = METHODS
PRIMARY = "primary"


class Outage(NamedTuple):
    mw: float
    probability: float


@dataclass(frozen=True)
class OutageTable:
    """The capacity outage probability table of Annex 4, table A4.1."""

    step_mw: float
    probability: NDArray[np.float64]  # of losing 0, 1, 2... steps

    def expected_shortfall_mw(self, reserve_mw: float) -> float:
        """Return the expected MW on outage beyond what the reserve covers."""
        covered = round(reserve_mw / self.step_mw)
        beyond = self.probability[covered:]
        return self.step_mw * float(beyond @ np.arange(len(beyond)))


def outage_table(units: Sequence[Outage], groups: Sequence[Outage] = ()) -> OutageTable:
    """Build a table with a state for each combination of independent units, and for each group.

    As in the paper, a combination's probability is the product of its units' probabilities, with no
    factor for the other units remaining in service. That overstates it by a fraction of about the
    sum of the other units' probabilities.
    """
    max_mw = max([sum(unit.mw for unit in units), *(group.mw for group in groups)])
    step_mw = max(STEP_MW, max_mw / MAX_STEPS)
    probability = np.zeros(round(max_mw / step_mw) + len(units) + 1)
    probability[0], reach = 1.0, 1
    for unit in units:
        steps = round(unit.mw / step_mw)
        probability[steps : steps + reach] += unit.probability * probability[:reach]
        reach += steps
    probability[0] -= 1.0  # remove the state in which nothing is out
    for group in groups:
        probability[round(group.mw / step_mw)] += group.probability
    return OutageTable(step_mw, probability)


class Group(Input, frozen=True, kw_only=True):
    """Units that can trip together."""

    id: Name
    generators: Annotated[tuple[Name, ...], Meta(min_length=1)]
    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    type: Literal[1, 2, 3] = 3
    # The default is the sum over the members for type 1, and otherwise MIN_PROBABILITY.
    probability: Share | None = None


class ContingencySettings(Input, frozen=True, kw_only=True):
    """The assumptions of a contingency study."""

    format: Literal[1] = 1
    groups: tuple[Group, ...] = ()  # if empty, each period's own groups are used
    failure_probability: dict[Name, Share] = {}  # by generator, in one period
    # The default is the market's probability for the month, or else MIN_PROBABILITY.
    default_failure_probability: Share | None = None
    # By reserve class, what the `raised_factor` method multiplies its normal factor by.
    risk_adjustment: dict[Name, Factor] = {}
    # The class of reserve that is lost along with a unit. The default is the fastest class.
    reserve_class: Name | None = None
    voll: Positive | None = None  # in $/MWh; the default is the market's
    outage_hours: Positive = PERIOD_HOURS
    implementation_cost: Annotated[float, Meta(ge=0, le=1e12)] = 0.0
    # By class, the factor when no group is at risk. The default is the period's own or, if it is
    # lower, the one in NORMAL_FACTORS.
    normal_risk_adjustment: dict[Name, Factor] = {}

    def groups_in(self, period: StudyPeriod) -> tuple[Group, ...]:
        """Return a period's groups, leaving out members that are not in its case."""
        declared = [
            Group(
                id=each.group,
                generators=each.members,
                type=each.risk_type,
                probability=None if (p := each.failure_probability) is None else float(p),
            )
            for each in period.declared_groups
        ]
        own = [Group(id=each.id, generators=each.generators) for each in period.case.risk_groups]
        present = {each.id for each in period.case.suppliers()}
        return tuple(
            replace(group, generators=members)
            for group in self.groups or declared or own
            if (members := tuple(name for name in group.generators if name in present))
        )

    def unit_probability(self, name: str) -> float:
        default = self.default_failure_probability
        return self.failure_probability.get(name, MIN_PROBABILITY if default is None else default)

    def group_probability(self, group: Group) -> float:
        if group.probability is not None:
            return group.probability
        if group.type == 1:  # Annex 4, note 8
            return sum(map(self.unit_probability, group.generators))
        return MIN_PROBABILITY

    def studied_class(self, case: Case) -> str:
        if self.reserve_class in case.reserve_classes:
            return str(self.reserve_class)
        return min(sorted(case.reserve_classes), key=lambda name: case.class_rules(name).response_s)

    def normal_factors(self, case: Case) -> dict[str, float]:
        """Return each class's risk adjustment factor, before any rise for multi-unit risk."""
        return {
            name: self.normal_risk_adjustment.get(
                name, min(rules.risk_adjustment, NORMAL_FACTORS.get(name, inf))
            )
            for name, rules in case.reserve_classes.items()
        }

    def raised_factors(self, case: Case, groups: tuple[Group, ...]) -> dict[str, float]:
        """Return each normal factor times the paper's "expected RAF" (table 3).

        By default, that multiplier is the largest group's size divided by the largest unit's.
        """
        offered = {each.id: total_mw(each.energy) for each in case.generators}
        offered |= {each.id: total_mw(each.discharge) for each in case.storage}
        risks = (each.id for each in case.suppliers() if each.risk == "primary")
        unit = max((offered[name] for name in risks), default=0)
        group = max((sum(offered[name] for name in each.generators) for each in groups), default=0)
        growth = max(group / unit, 1.0) if unit else 1.0
        return {
            name: normal * (self.risk_adjustment.get(name, growth) if groups else 1)
            for name, normal in self.normal_factors(case).items()
        }

    def unknown_names(self, case: Case) -> Iterator[str]:
        """Yield an error for each generator or class in the settings that the case lacks."""
        generators = {each.id for each in case.suppliers()}
        named = {f"groups[{group.id!r}].generators": group.generators for group in self.groups}
        named["failure_probability"] = tuple(self.failure_probability)
        for field, names in named.items():
            for name in set(names) - generators:
                yield f"{field}: there is no generator {name!r}"
        for field in "risk_adjustment", "normal_risk_adjustment":
            for name in getattr(self, field).keys() - case.reserve_classes.keys():
                yield f"{field}: there is no reserve class {name!r}"
        if self.reserve_class and self.reserve_class not in case.reserve_classes:
            yield f"reserve_class: there is no reserve class {self.reserve_class!r}"


def method_case(
    method: str, case: Case, groups: tuple[Group, ...], settings: ContingencySettings
) -> Case:
    """Return the case with that method's risk groups and risk adjustment factors."""
    covering = _covering_classes(method, case)
    risks = tuple(  # section 4.1
        RiskGroup(id=group.id, generators=group.generators, reserve_classes=covering)
        for group in (groups if covering else ())
    )
    factors = _factors(method, case, groups, settings)
    classes = {
        name: replace(rules, risk_adjustment=factors[name])
        for name, rules in case.reserve_classes.items()
    }
    return replace(case, risk_groups=risks, reserve_classes=classes)


def _covering_classes(method: str, case: Case) -> tuple[str, ...]:
    """Return the classes of reserve that must cover the loss of a whole group."""
    if method == MULTI_UNIT_PRIMARY:  # Annex 8
        return (PRIMARY,) if PRIMARY in case.reserve_classes else ()
    return tuple(case.reserve_classes) if method == MULTI_UNIT else ()


def _factors(
    method: str, case: Case, groups: tuple[Group, ...], settings: ContingencySettings
) -> dict[str, float]:
    """Return the method's risk adjustment factors, by class.

    Section 7.6 and note 13: only the base keeps a factor that the system operator had raised.
    """
    if method == BASE:
        return {name: rules.risk_adjustment for name, rules in case.reserve_classes.items()}
    if method == RAISED_FACTOR:
        return settings.raised_factors(case, groups)
    return settings.normal_factors(case)


def reliability(
    method: str,
    case: Case,
    result: Result,
    groups: tuple[Group, ...],
    settings: ContingencySettings,
) -> tuple[float, float]:
    """Return the MW that reserve covers, and the expected energy not served in MWh (table A4.1)."""
    name = settings.studied_class(case)
    reserve = result.reserve[name].scheduled_mw
    # Notes 3 and 6: a unit that is scheduled for energy takes its reserve with it.
    lost = {unit: mw + reserve.get(unit, 0.0) for unit, mw in result.energy_mw.items() if mw > 0}
    together = [
        Outage(
            sum(lost.get(unit, 0.0) for unit in group.generators), settings.group_probability(group)
        )
        for group in groups
    ]
    # Note 5: the largest risk, before the system's response and the normal adjustment.
    covered_mw = max(
        (lost.get(g.id, 0.0) for g in case.suppliers() if g.risk == "primary"), default=0.0
    )
    if name in _covering_classes(method, case):
        covered_mw = max([covered_mw, *(outage.mw for outage in together)])
    elif normal := settings.normal_factors(case)[name]:
        covered_mw *= _factors(method, case, groups, settings)[name] / normal
    # Note 7: co-dependent units never trip alone.
    bound = {unit for group in groups if group.type == 1 for unit in group.generators}
    alone = [Outage(mw, settings.unit_probability(u)) for u, mw in lost.items() if u not in bound]
    shortfall_mw = outage_table(alone, together).expected_shortfall_mw(covered_mw)
    return covered_mw, settings.outage_hours * shortfall_mw
