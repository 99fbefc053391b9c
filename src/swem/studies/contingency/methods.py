"""The five ways to set the reserve requirement, and the energy that each leaves at risk."""

from msgspec.structs import replace

from openswem.engine.case import Case, RiskGroup
from openswem.engine.result import Result
from swem.studies.contingency.outage_table import Outage, outage_table
from swem.studies.contingency.settings import ContingencySettings, Group

METHODS = "base", "multi_unit", "raised_factor", "multi_unit_primary", "neither"
BASE, MULTI_UNIT, RAISED_FACTOR, MULTI_UNIT_PRIMARY, NEITHER = METHODS
PRIMARY = "primary"


def method_case(
    method: str, case: Case, groups: tuple[Group, ...], settings: ContingencySettings
) -> Case:
    """The case with that method's risk groups and risk adjustment factors."""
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
    """The classes of reserve that must cover the loss of a whole group."""
    if method == MULTI_UNIT_PRIMARY:  # Annex 8
        return (PRIMARY,) if PRIMARY in case.reserve_classes else ()
    return tuple(case.reserve_classes) if method == MULTI_UNIT else ()


def _factors(
    method: str, case: Case, groups: tuple[Group, ...], settings: ContingencySettings
) -> dict[str, float]:
    """Section 7.6 and note 13: only the base keeps a factor that the system operator had raised."""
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
    """Table A4.1: the MW that reserve covers, and the expected energy not served in MWh."""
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
