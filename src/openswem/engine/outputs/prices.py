"""D.24: energy prices, raw and published."""

from collections.abc import Mapping

import numpy as np

from openswem.engine.grid import Floats
from openswem.engine.outputs.quantities import node_purchase_mw
from openswem.engine.parameters import PriceLimits
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.result import RawPrices
from openswem.engine.rounding import by_name, tidy, to_cents
from openswem.engine.solving.solution import Solution

SAME_PRICE = 1e-6


class EnergyPrices:
    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        case, raw = solution.program.case, solution.network.price
        self.limits = case.parameters.price_limits(case.price_cap)
        self.purchase_mw = node_purchase_mw(solution)

        nodal = np.clip(raw, self.limits.energy_min, self.limits.energy_max)  # D.24.2
        self.nodal_prices = _at_live_nodes(solution, to_cents(nodal))
        self.usep = self._uniform_price(self.limits)  # D.24.6
        self.rusep = self._uniform_price(case.parameters.price_limits())  # D.24.2A, D.24.6A

        offered = {g.id: self._facility_price(g.node_shares()) for g in case.generators}
        offered |= {tie.id: self.nodal_prices[tie.node] for tie in case.interties}
        self._payments = self._generation_and_price(offered)
        self.mep = offered | {
            facility.id: self.nodal_prices[facility.node] if facility.node else self._pseudo_price()
            for facility in case.settlement_facilities
        }

    def _uniform_price(self, limits: PriceLimits) -> float:
        """Weighted by the load served; if none is, by the load asked for; failing that, evenly."""
        prices = np.clip(self.solution.network.price, limits.energy_min, limits.energy_max)
        served = self.purchase_mw - self.solution.network.deficit_mw
        for weights in (served, np.abs(self.purchase_mw), self.solution.grid.live.astype(float)):
            if weights.sum() > TOLERANCE_MW:
                # Negative loads could carry the mean past the limits.
                return _published(float(weights @ prices / weights.sum()), limits)
        return 0.0

    def _facility_price(self, shares: Mapping[str, float]) -> float | None:
        """D.24.1.1, D.24.1.2: the raw prices are averaged first and limited after."""
        grid, raw = self.solution.grid, self.solution.network.price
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


def cusep(counterfactual: Solution, rusep: float) -> float:
    """D.24.8 to D.24.9A. The CUSEP ignores the temporary cap; without one, RUSEP is the USEP."""
    parameters = counterfactual.program.parameters
    price = EnergyPrices(counterfactual).rusep
    short = counterfactual.network.deficit_mw.sum() > TOLERANCE_MW
    if short and price == rusep == to_cents(parameters.price_limits().energy_max):
        return parameters.voll
    return price


def raw_prices(solution: Solution) -> RawPrices:
    return _price_set(solution, solution.network.price, solution.row_price)


def supporting_prices(solution: Solution) -> RawPrices | None:
    network = solution.network
    duals = {row: float(solution.row_dual[row]) for row in solution.row_price}
    differences = [solution.row_price[row] - dual for row, dual in duals.items()]
    differences.append(np.abs(network.price - network.dual)[solution.grid.live].max(initial=0.0))
    if max(differences) < SAME_PRICE:
        return None
    return _price_set(solution, network.dual, duals)


def _price_set(solution: Solution, nodal: Floats, by_row: Mapping[int, float]) -> RawPrices:
    program = solution.program
    regulation = program.regulation_balance
    return RawPrices(
        nodal=_at_live_nodes(solution, nodal),
        reserve={name: tidy(by_row[row]) for name, row in program.reserve_balance.items()},
        regulation=0.0 if regulation is None else tidy(by_row[regulation]),
    )


def _at_live_nodes(solution: Solution, prices: Floats) -> dict[str, float | None]:
    nodes = solution.program.case.nodes
    dead = {nodes[number]: None for number in np.flatnonzero(~solution.grid.live)}
    return {**by_name(nodes, prices), **dead}
