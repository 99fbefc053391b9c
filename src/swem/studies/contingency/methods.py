"""The three ways to set the reserve requirement, and the energy that each leaves at risk."""

from msgspec.structs import replace

from openswem.engine.case import Case, RiskGroup
from openswem.engine.result import Result
from swem.studies.contingency.outage_table import Outage, outage_table
from swem.studies.contingency.settings import ContingencySettings, Group

BASE, MULTI_UNIT, RAISED_FACTOR = METHODS = ("base", "multi_unit", "raised_factor")


def method_case(
    method: str, case: Case, groups: tuple[Group, ...], settings: ContingencySettings
) -> Case:
    if method == MULTI_UNIT:  # section 4.1
        risks = tuple(RiskGroup(id=group.id, generators=group.generators) for group in groups)
        return replace(case, risk_groups=risks)
    classes = case.reserve_classes
    if method == RAISED_FACTOR:
        raised = settings.raised_factors(case, groups)
        classes = {name: replace(classes[name], risk_adjustment=raised[name]) for name in classes}
    return replace(case, risk_groups=(), reserve_classes=classes)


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
    # Note 5: the largest risk, before the system's response and the usual adjustment.
    covered_mw = max(
        (lost.get(g.id, 0.0) for g in case.suppliers() if g.risk == "primary"), default=0.0
    )
    if method == MULTI_UNIT:
        covered_mw = max([covered_mw, *(outage.mw for outage in together)])
    elif method == RAISED_FACTOR and (usual := case.reserve_classes[name].risk_adjustment):
        covered_mw *= settings.raised_factors(case, groups)[name] / usual
    # Note 7: co-dependent units never trip alone.
    bound = {unit for group in groups if group.type == 1 for unit in group.generators}
    alone = [Outage(mw, settings.unit_probability(u)) for u, mw in lost.items() if u not in bound]
    shortfall_mw = outage_table(alone, together).expected_shortfall_mw(covered_mw)
    return covered_mw, settings.outage_hours * shortfall_mw
