"""D.17.3.1 to D.17.3.4: effective reserve meets the risk, or falls short in tranches (D.21.3)."""

from collections import defaultdict

from openswem.engine.algebra import Expression, Variable, total, weighted_sum
from openswem.engine.case import Generator, Load, ReserveGroup
from openswem.engine.program import Program, Tranche


def add_to(program: Program) -> None:
    case = program.case
    for name in case.reserve_classes:
        raw = {
            group: [program.reserve[name][facility].total for facility in facilities]
            for group, facilities in providers_by_group(program, name).items()
        }
        effective = total(raw.get(None, []))
        for group in case.reserve_groups:
            if group.reserve_class == name:
                effective += discount_group(program, group, raw.get(group.id, []))
        meet_risk(program, name, effective, allow_deficit(program, name))


def providers_by_group(program: Program, name: str) -> dict[str | None, list[str]]:
    """Return the facilities that offer a class of reserve, keyed by provider group or None."""
    providers = defaultdict(list)
    facilities: tuple[Generator | Load, ...] = (*program.suppliers, *program.case.loads)
    for facility in facilities:
        if name in facility.reserve:
            providers[facility.reserve[name].group].append(facility.id)
    return dict(providers)


def discount_group(program: Program, group: ReserveGroup, raw: list[Variable]) -> Expression:
    """D.17.3.1 to D.17.3.3: a group's raw reserve fills blocks of falling effectiveness."""
    response = [
        program.variable("group_response", group.id, str(number), high=block.mw)
        for number, block in enumerate(group.blocks, start=1)
    ]
    program.require(
        total(response) <= total(raw),
        clause="D.17.3.1",
        about=group.id,
        reserve_class=group.reserve_class,
    )
    return weighted_sum(zip(response, (b.effectiveness for b in group.blocks), strict=True))


def allow_deficit(program: Program, name: str) -> Expression:
    """D.21.3 to D.21.3.2: of three deficit tranches, only the last reaches below minimum risk."""
    rules, risk = program.case.class_rules(name), program.risk[name]
    program.reserve_deficit[name] = [
        Tranche(program.variable("reserve_deficit", name, str(number), cost=penalty), penalty)
        for number, penalty in enumerate(rules.deficit_penalties, start=1)
    ]
    first, second, third = (tranche.variable for tranche in program.reserve_deficit[name])
    minimum = program.case.reserve_classes[name].minimum_risk_mw
    program.require(
        first <= rules.first_tranche_share * risk, clause="D.21.3.1", reserve_class=name
    )
    program.require(first + second <= risk - minimum, clause="D.21.3.2", reserve_class=name)
    return first + second + third


def meet_risk(program: Program, name: str, effective: Expression, deficit: Expression) -> None:
    """D.17.3.4: effective reserve plus deficit covers the risk. The dual is the class's price."""
    program.reserve_balance[name] = program.require(
        effective + deficit >= program.risk[name], clause="D.17.3.4", reserve_class=name
    )
