"""D.24: published energy prices."""

from collections.abc import Mapping

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.outputs.quantities import node_purchase_mw
from openswem.engine.outputs.raw_prices import at_live_nodes
from openswem.engine.parameters import Parameters, PriceLimits
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.result import Result
from openswem.engine.rounding import to_cents
from openswem.engine.solving.solution import Solution


class EnergyPrices:
    def __init__(self, solution: Solution, raw: Floats) -> None:
        self.solution, self.raw = solution, raw
        case = solution.program.case
        self.limits = case.parameters.price_limits(case.price_cap)
        self.purchase_mw = node_purchase_mw(solution)

        nodal = np.clip(raw, self.limits.energy_min, self.limits.energy_max)  # D.24.2
        self.nodal_prices = at_live_nodes(solution, to_cents(nodal))
        self.usep = self._uniform_price(self.limits)  # D.24.6
        self.rusep = self.usep
        if case.price_cap:
            self.rusep = self._uniform_price(case.parameters.price_limits())  # D.24.2A, D.24.6A

        offered = {
            g.id: self.nodal_prices[g.node] if g.node else self._facility_price(g.node_shares())
            for g in solution.program.suppliers
        }
        offered |= {tie.id: self.nodal_prices[tie.node] for tie in case.interties}
        self._payments = self._generation_and_price(offered)
        self.mep = offered | {
            facility.id: self.nodal_prices[facility.node] if facility.node else self._pseudo_price()
            for facility in case.settlement_facilities
        }

    def _uniform_price(self, limits: PriceLimits) -> float:
        """Weighted by the load served; if none is, by the load asked for; failing that, evenly."""
        prices = np.clip(self.raw, limits.energy_min, limits.energy_max)
        served = np.maximum(self.purchase_mw - self.solution.schedule.deficit_mw, 0.0)
        for weights in (served, np.abs(self.purchase_mw), 1.0 * self.solution.grid.live):
            if weights.sum() > TOLERANCE_MW:
                return _published(float(weights @ prices / weights.sum()), limits)
        return 0.0

    def _facility_price(self, shares: Mapping[str, float]) -> float | None:
        """D.24.1.1, D.24.1.2: the raw prices are averaged first and limited after."""
        grid, raw = self.solution.grid, self.raw
        connected = [
            (share, float(raw[grid.node_number[node]]))
            for node, share in shares.items()
            if grid.live[grid.node_number[node]]
        ]
        return _published(_weighted_mean(connected), self.limits) if connected else None

    def _generation_and_price(self, mep: Mapping[str, float | None]) -> list[tuple[float, float]]:
        program = self.solution.program
        return [
            (self.solution.value(offer.total), price)
            for name, offer in (program.generation | program.imports).items()
            if (price := mep[name]) is not None
        ]

    def _pseudo_price(self) -> float:
        """D.24.1.3: the mean MEP, weighted by generation. With no generation, the USEP."""
        if sum(mw for mw, _ in self._payments) <= TOLERANCE_MW:
            return self.usep
        return to_cents(_weighted_mean(self._payments))

    def estimated_heur(self) -> float:
        """D.25.1.13."""
        purchase = float(self.purchase_mw.sum())
        if purchase <= TOLERANCE_MW:
            return 0.0
        paid = sum(mw * price for mw, price in self._payments)
        return to_cents((paid - self.usep * purchase) / purchase)


def _published(price: float, limits: PriceLimits) -> float:
    """D.24.5, D.24.5A."""
    return to_cents(min(max(price, limits.energy_min), limits.energy_max))


def _weighted_mean(terms: list[tuple[float, float]]) -> float:
    return sum(weight * value for weight, value in terms) / sum(weight for weight, _ in terms)


def cusep(counterfactual: Result, rusep: float, parameters: Parameters) -> float:
    """D.24.8 to D.24.9A. The CUSEP ignores the temporary cap; without one, RUSEP is the USEP."""
    short = counterfactual.energy_shortfall_mw > TOLERANCE_MW
    if short and counterfactual.rusep == rusep == to_cents(parameters.price_limits().energy_max):
        return parameters.voll
    return counterfactual.rusep
