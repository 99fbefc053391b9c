"""What the study assumes. The JSON form of `ContingencySettings` is its settings file."""

from collections.abc import Iterator
from math import inf
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from openswem.engine.case import Case, Factor, Name, total_mw
from openswem.engine.parameters import PERIOD_HOURS, Input, Positive, Share
from swem.studies.rerunning.periods import StudyPeriod

LEAST_PROBABILITY = 0.00001  # 0.001%, which the paper uses where it has no figure
NORMAL_FACTORS = {"primary": 1.0, "secondary": 1.0, "contingency": 1.5}  # the paper's note 13


class Group(Input, frozen=True, kw_only=True):
    """Units that can trip together."""

    id: Name
    generators: Annotated[tuple[Name, ...], Meta(min_length=1)]
    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    type: Literal[1, 2, 3] = 3
    probability: Share | None = None  # None: for type 1 its members' sum, else the least


class ContingencySettings(Input, frozen=True, kw_only=True):
    format: Literal[1] = 1
    groups: tuple[Group, ...] = ()  # none: those of each period
    failure_probability: dict[Name, Share] = {}  # by generator, in one period
    default_failure_probability: Share | None = None  # None: the market's, else the least
    risk_adjustment: dict[Name, Factor] = {}  # by class: what multiplies its normal factor
    reserve_class: Name | None = None  # whose reserve goes with a unit; None: the fastest
    voll: Positive | None = None  # $/MWh; None: the market's
    outage_hours: Positive = PERIOD_HOURS
    implementation_cost: Annotated[float, Meta(ge=0, le=1e12)] = 0.0
    # By class: the factor when no group is at risk. Default: the period's, up to NORMAL_FACTORS.
    normal_risk_adjustment: dict[Name, Factor] = {}

    def groups_in(self, period: StudyPeriod) -> tuple[Group, ...]:
        """Members that are not in the period's case are left out."""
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
        return self.failure_probability.get(name, LEAST_PROBABILITY if default is None else default)

    def group_probability(self, group: Group) -> float:
        if group.probability is not None:
            return group.probability
        if group.type == 1:  # Annex 4, note 8
            return sum(map(self.unit_probability, group.generators))
        return LEAST_PROBABILITY

    def studied_class(self, case: Case) -> str:
        if self.reserve_class in case.reserve_classes:
            return str(self.reserve_class)
        return min(sorted(case.reserve_classes), key=lambda name: case.class_rules(name).response_s)

    def normal_factors(self, case: Case) -> dict[str, float]:
        """Each class's risk adjustment factor, without any rise for a multi-unit risk."""
        return {
            name: self.normal_risk_adjustment.get(
                name, min(rules.risk_adjustment, NORMAL_FACTORS.get(name, inf))
            )
            for name, rules in case.reserve_classes.items()
        }

    def raised_factors(self, case: Case, groups: tuple[Group, ...]) -> dict[str, float]:
        """Each normal factor times the paper's "expected RAF" (table 3).

        Unless given, that is the largest group's size over the largest unit's.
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
