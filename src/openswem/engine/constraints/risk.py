"""D.17.1: the risk, or size of the largest contingency, that each class of reserve must cover."""

from collections.abc import Sequence

from openswem.engine.algebra import Expression, total, weighted_sum
from openswem.engine.case import Generator
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    case = program.case
    by_id = {generator.id: generator for generator in program.suppliers}
    for name, reserve_class in case.reserve_classes.items():
        risk = program.risk[name] = program.variable("risk", name)
        program.require(
            risk >= reserve_class.minimum_risk_mw, clause="D.17.1.2", reserve_class=name
        )
        contingencies = Contingencies(program, name)
        for generator in program.suppliers:
            if generator.risk == "primary":
                contingencies.cover([generator], generator.id, generator.clause("D.17.1.1"))
        for group in case.risk_groups:
            if group.is_covered_by(name):
                members = [by_id[member] for member in group.generators]
                contingencies.cover(members, group.id, "D.17.1.1", part="group")


class Contingencies:
    """Builds one reserve class's risk constraints, one for each unit or group that can trip."""

    def __init__(self, program: Program, name: str) -> None:
        case = program.case
        self.program, self.name = program, name
        self.rules = case.reserve_classes[name]
        self.effectiveness: dict[str | None, float] = {None: 1.0} | {
            group.id: group.blocks[0].effectiveness for group in case.reserve_groups
        }
        secondary = total(self.lost_supply(g) for g in program.suppliers if g.risk == "secondary")
        damping = total(program.generation[g.id].total for g in program.suppliers if g.damping)
        response = self.rules.load_response * program.total_purchase - (
            self.rules.gt_damping * damping
        )
        self.common = program.common_risk[name] = program.define(
            "secondary_risk_less_response",
            secondary - response,
            clause="D.17.1.1",
            reserve_class=name,
        )

    def lost_supply(self, generator: Generator) -> Expression:
        """Return the energy and effective reserve that are lost when a unit trips."""
        terms = [(self.program.generation[generator.id].total, 1.0)]
        if offer := generator.reserve.get(self.name):
            reserve = self.program.reserve[self.name][generator.id].total
            terms.append((reserve, self.effectiveness[offer.group]))
        return weighted_sum(terms)

    def cover(self, tripped: Sequence[Generator], about: str, clause: str, part: str = "") -> None:
        """D.17.1.1, D.17.1.1A: the risk covers the loss of a unit, or of a group of units."""
        raw_risk: Expression = self.common
        for generator in tripped:
            if generator.risk != "secondary":  # secondary units are in the common term already
                raw_risk += self.lost_supply(generator)
            if generator.damping:  # a unit that has tripped damps nothing
                raw_risk -= self.rules.gt_damping * self.program.generation[generator.id].total
        row = self.program.require(
            self.rules.risk_adjustment * raw_risk <= self.program.risk[self.name],
            clause=clause,
            about=about,
            reserve_class=self.name,
            part=part,
        )
        self.program.risk_rows[self.name].append(row)
