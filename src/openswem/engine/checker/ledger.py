"""A result laid against its case: each limit's slack, and what each limit costs each quantity."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

from openswem.engine.case import Case
from openswem.engine.checker.limits.loads import load_limits
from openswem.engine.checker.limits.shedding import Shedding
from openswem.engine.checker.limits.system import shared_risk, system_limits
from openswem.engine.checker.limits.units import unit_limits
from openswem.engine.checker.positions import positions
from openswem.engine.checker.terms import Limit, LimitName, Quantity
from openswem.engine.checker.tolerance import MW, RELATIVE
from openswem.engine.result import Result


class Ledger:
    def __init__(self, case: Case, result: Result) -> None:
        """The case is one from `as_scheduled`."""
        self.case, self.result = case, result
        self.prices = result.supporting_prices or result.raw_prices
        parameters = case.parameters
        self.penalties = {
            "line": parameters.line_violation_voll * parameters.voll,
            "security": parameters.security_violation_voll * parameters.voll,
            "facility": parameters.facility_violation_voll * parameters.voll,
        }
        self.violated_mw: dict[LimitName, float] = defaultdict(float)
        for each in result.violations:
            self.violated_mw[LimitName(each.clause, each.about, each.reserve_class)] += each.mw
        self.shadow_prices = {
            LimitName(each.clause, each.about, each.reserve_class): each.shadow_price
            for each in result.binding
        }
        self.positions = {
            position.quantity: position
            for position in positions(case, result, self.prices, self.shadow_prices)
        }
        self.shedding = Shedding(case, result)
        for node in self.shedding.nodes:
            self.positions |= {x.quantity: x for x in self.shedding.positions(node, self.prices)}
        named = {name.about for name in (*self.violated_mw, *self.shadow_prices)}
        self.limits = [
            *unit_limits(case, result, named),
            *self.shedding.limits(),
            *load_limits(case, result.switches),
            *system_limits(case),
        ]
        self.shared_risk = {name: shared_risk(case, name) for name in case.reserve_classes}
        self.mw = {quantity: position.mw for quantity, position in self.positions.items()}
        self._measure_the_rest()
        self.slack_mw = {limit.name: limit.most_mw - self.sum(limit.terms) for limit in self.limits}

    def sum(self, terms: dict[Quantity, float]) -> float:
        mw = self.mw
        return sum([weight * mw[quantity] for quantity, weight in terms.items()])

    def tolerance_mw(self, limit: Limit) -> float:
        return MW * (1 + sum(map(abs, limit.terms.values()))) + RELATIVE * abs(limit.most_mw)

    def is_tight(self, limit: Limit) -> bool:
        return self.slack_mw[limit.name] <= self.tolerance_mw(limit)

    def tight_limits(self, edge_mw: float) -> list[Limit]:
        scale = edge_mw / MW
        return [x for x in self.limits if self.slack_mw[x.name] <= scale * self.tolerance_mw(x)]

    def weights_in_tight_limits(self, edge_mw: float) -> dict[Quantity, dict[Hashable, float]]:
        weights: dict[Quantity, dict[Hashable, float]] = defaultdict(dict)
        for limit in self.tight_limits(edge_mw):
            for quantity, weight in limit.terms.items():
                weights[quantity][limit.name] = weight
        for name, (terms, _) in self.shared_risk.items():
            for row, scale in weights.pop(Quantity("shared risk", "", name), {}).items():
                for quantity, weight in terms.items():
                    weights[quantity][row] = weights[quantity].get(row, 0.0) + scale * weight
        return weights

    @cached_property
    def charges(self) -> dict[Quantity, dict[LimitName, float]]:
        """The $/MWh that each binding limit takes off the worth of one more MW of a quantity."""
        charges: dict[Quantity, dict[LimitName, float]] = defaultdict(dict)
        for limit in self.limits:
            if shadow_price := self.shadow_prices.get(limit.name):
                for quantity, weight in limit.terms.items():
                    charges[quantity][limit.name] = weight * shadow_price
        for name, (terms, _) in self.shared_risk.items():
            if worth := sum(charges.pop(Quantity("shared risk", "", name), {}).values()):
                for quantity, weight in terms.items():
                    charges[quantity][LimitName("D.17.1.1", "", name)] = weight * worth
        return dict(charges)

    def charge(self, quantity: Quantity) -> float:
        charges = self.charges.get(quantity)
        return sum(charges.values()) if charges else 0.0

    def _measure_the_rest(self) -> None:
        for name, (terms, constant) in self.shared_risk.items():
            self.mw[Quantity("shared risk", "", name)] = constant + self.sum(terms)
        self.mw |= {Quantity("bought", node): mw for node, mw in self.shedding.bought_mw.items()}
        flows, losses = self.result.flows_mw, self.result.line_losses_mw
        leaving: dict[str, float] = {}
        for limit in self.case.security_constraints:
            self.mw |= {Quantity("flow", line): flows[line] for line in limit.lines}
            leaving |= dict.fromkeys(limit.nodes, 0.0)
        for line in self.case.lines if leaving else ():
            for node, sign in (line.from_node, 1), (line.to_node, -1):
                if node in leaving:
                    leaving[node] += sign * flows[line.id] + losses.get(line.id, 0.0) / 2
        self.mw |= {Quantity("net injection", node): mw for node, mw in leaving.items()}
