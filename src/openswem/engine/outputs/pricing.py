"""D.24: turns a solution's duals into raw and published energy prices.

`MarginalPrices` picks the raw prices, which come before the limits of D.24.5. `EnergyPrices` limits
and rounds them, and derives the USEP and the MEPs. `Curtailment` measures the curtailed load and
its price (D.23.5, D.24.10, D.25.1.2A, D.25.1.2B and Appendix 6L).
"""

from collections.abc import Mapping

import numpy as np

from openswem.engine.case import Load
from openswem.engine.numerics import Floats, round_by_name, round_value, to_cents
from openswem.engine.outputs.quantities import node_purchase_mw, scheduled_mw
from openswem.engine.parameters import PERIOD_HOURS, PERIOD_MINUTES, Parameters, PriceLimits
from openswem.engine.preparation import TOLERANCE_MW, unbid_mw, uncurtailed_purchase_mw
from openswem.engine.result import LastMw, RawPrices, Result
from openswem.engine.solving.solution import Solution, balance_rows

PRICE_TOLERANCE = 1e-6


class MarginalPrices:
    """The raw prices: the cost of the next MW or, if none is available, the saving on the last."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        rows, nodes, island = solution.prices.rows, solution.prices.nodes, solution.grid.island
        self.by_row: Floats = np.where(rows.no_next, rows.last_mw, rows.next_mw)
        self._by_last, nodal = nodes.no_next, nodes.next_mw
        if self._by_last.any():
            is_short = np.isin(island, island[solution.schedule.deficit_mw > TOLERANCE_MW])
            self._by_last = nodes.no_next & ~is_short
            nodal = np.where(self._by_last, nodes.last_mw, nodal)
            is_fixed = self._by_last & nodes.no_last
            for reference in np.unique(island[is_fixed]).tolist():
                if (price := _merit_order_price(solution, reference)) is not None:
                    here = is_fixed & (island == reference)
                    nodal[here] = np.clip(price, nodes.last_mw[here], nodes.next_mw[here])
        # One more MW of load could always be shed.
        self.nodal: Floats = np.minimum(nodal, solution.program.parameters.deficit_penalty)

    def raw(self) -> RawPrices:
        return self._price_set(self.nodal, self.by_row)

    def supporting(self) -> RawPrices | None:
        """Return the duals that go with the shadow prices, or None if they are the raw prices."""
        nodal, by_row = self.solution.prices.nodes.supporting, self.solution.prices.rows.supporting
        rows = balance_rows(self.solution.program)
        differences = np.append(
            (self.nodal - nodal)[self.solution.grid.live], self.by_row[rows] - by_row[rows]
        )
        return (
            self._price_set(nodal, by_row)
            if (np.abs(differences) >= PRICE_TOLERANCE).any()
            else None
        )

    def last_mw(self) -> LastMw:
        program, no_next = self.solution.program, self.solution.prices.rows.no_next
        regulation = program.regulation_balance
        return LastMw(
            nodes=tuple(program.case.nodes[number] for number in np.flatnonzero(self._by_last)),
            reserve=tuple(name for name, row in program.reserve_balance.items() if no_next[row]),
            regulation=regulation is not None and bool(no_next[regulation]),
        )

    def _price_set(self, nodal: Floats, by_row: Floats) -> RawPrices:
        program = self.solution.program
        regulation = program.regulation_balance
        return RawPrices(
            nodal=at_live_nodes(self.solution, nodal),
            reserve={
                name: round_value(by_row[row]) for name, row in program.reserve_balance.items()
            },
            regulation=0.0 if regulation is None else round_value(by_row[regulation]),
        )


def _merit_order_price(solution: Solution, island: int) -> float | None:
    """Return the price of an island whose output can move neither up nor down.

    It is the price of the island's dearest cleared block or, if none cleared, of its cheapest.
    """
    program, grid = solution.program, solution.grid
    places = {supplier.id: list(supplier.node_shares()) for supplier in program.suppliers}
    places |= {intertie.id: [intertie.node] for intertie in program.case.interties}
    rises = {
        curve.output.column: 2 * curve.quadratic_cost * solution.value(curve.output)
        for curve in program.quadratic_costs
    }
    blocks = [
        (block.price + rises.get(offer.total.column, 0.0), solution.value(cleared) > TOLERANCE_MW)
        for name, offer in (program.generation | program.imports).items()
        if any(grid.island[grid.node_number[node]] == island for node in places[name])
        for block, cleared in zip(offer.blocks, offer.cleared, strict=True)
    ]
    lowest = min((price for price, _ in blocks), default=None)
    return max((price for price, is_cleared in blocks if is_cleared), default=lowest)


def at_live_nodes(solution: Solution, prices: Floats) -> dict[str, float | None]:
    """Return rounded prices by node, with None where the island has no supply or load."""
    nodes = solution.program.case.nodes
    dead = {nodes[number]: None for number in np.flatnonzero(~solution.grid.live)}
    return {**round_by_name(nodes, prices), **dead}


class EnergyPrices:
    """The published nodal prices, USEP, RUSEP and MEPs of a solution."""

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
        """Return the mean nodal price, weighted by the load served.

        If no load is served, the weights are the loads demanded. With no load, they are equal.
        """
        prices = np.clip(self.raw, limits.energy_min, limits.energy_max)
        served = np.maximum(self.purchase_mw - self.solution.schedule.deficit_mw, 0.0)
        for weights in (served, np.abs(self.purchase_mw), 1.0 * self.solution.grid.live):
            if weights.sum() > TOLERANCE_MW:
                return _limit_and_round(float(weights @ prices / weights.sum()), limits)
        return 0.0

    def _facility_price(self, shares: Mapping[str, float]) -> float | None:
        """D.24.1.1, D.24.1.2: the raw prices are averaged first and limited after."""
        grid, raw = self.solution.grid, self.raw
        connected = [
            (share, float(raw[grid.node_number[node]]))
            for node, share in shares.items()
            if grid.live[grid.node_number[node]]
        ]
        return _limit_and_round(_weighted_mean(connected), self.limits) if connected else None

    def _generation_and_price(self, mep: Mapping[str, float | None]) -> list[tuple[float, float]]:
        program = self.solution.program
        return [
            (self.solution.value(offer.total), price)
            for name, offer in (program.generation | program.imports).items()
            if (price := mep[name]) is not None
        ]

    def _pseudo_price(self) -> float:
        """D.24.1.3: return the generation-weighted mean MEP, or the USEP with no generation."""
        if sum(mw for mw, _ in self._payments) <= TOLERANCE_MW:
            return self.usep
        return to_cents(_weighted_mean(self._payments))

    def estimated_heur(self) -> float:
        """D.25.1.13: return generators' payments less loads' payments, per MWh purchased."""
        purchase = float(self.purchase_mw.sum())
        if purchase <= TOLERANCE_MW:
            return 0.0
        paid = sum(mw * price for mw, price in self._payments)
        return to_cents((paid - self.usep * purchase) / purchase)


def _limit_and_round(price: float, limits: PriceLimits) -> float:
    """D.24.5, D.24.5A: clip a price to its limits, and round it to the cent."""
    return to_cents(min(max(price, limits.energy_min), limits.energy_max))


def _weighted_mean(terms: list[tuple[float, float]]) -> float:
    return sum(weight * value for weight, value in terms) / sum(weight for weight, _ in terms)


def cusep(counterfactual: Result, rusep: float, parameters: Parameters) -> float:
    """D.24.8 to D.24.9A: return the counterfactual USEP.

    The CUSEP ignores the temporary price cap, so it uses the RUSEP, which is the USEP with no cap.
    It is the value of lost load instead if the counterfactual is short of energy and both RUSEPs
    are at the upper price limit.
    """
    short = counterfactual.energy_shortfall_mw > TOLERANCE_MW
    if short and counterfactual.rusep == rusep == to_cents(parameters.price_limits().energy_max):
        return parameters.voll
    return counterfactual.rusep


class Curtailment:
    """The purchase, curtailment and reference withdrawal of each load that has a bid."""

    def __init__(self, solution: Solution) -> None:
        self.case = case = solution.program.case
        self.bidders = [load for load in case.loads if load.bid]
        self.purchase_mw = scheduled_mw(solution, solution.program.purchase)
        self.curtailed_mw: dict[str, float] = {}
        self.curtailed_mwh: dict[str, float] = {}
        self.reference_withdrawal_mw: dict[str, float] = {}
        for load in self.bidders:
            purchase = self.purchase_mw[load.id]
            curtailed = max(uncurtailed_purchase_mw(load, case.parameters) - purchase, 0.0)
            reference = purchase + unbid_mw(load)
            self.curtailed_mw[load.id] = round_value(curtailed)
            self.reference_withdrawal_mw[load.id] = round_value(reference)
            self.curtailed_mwh[load.id] = round_value(
                consumption_mwh(load, reference + curtailed) - consumption_mwh(load, reference)
            )
        self.total_mw = round_value(sum(self.curtailed_mw.values()))

    def price(self, cusep: float, rusep: float) -> float:
        """L.4: return the LCP, a third of the saving on uncontracted load per MWh curtailed."""
        case, curtailed_mwh = self.case, sum(self.curtailed_mwh.values())
        if curtailed_mwh <= 0:
            return 0.0
        uncontracted_mwh = PERIOD_HOURS * sum(case.load_mw.values()) - case.regulated_contracts_mwh
        surplus = max(cusep - rusep, 0.0) * max(uncontracted_mwh, 0.0)
        price = case.parameters.curtailment_surplus_share * surplus / curtailed_mwh
        return to_cents(min(price, case.parameters.price_limits().curtailment_max))


def consumption_mwh(load: Load, target_mw: float) -> float:
    """Return the energy used by a load that ramps from its start to the target and stays there."""
    change = 0.0 if load.start_mw is None else target_mw - load.start_mw
    rate = load.ramp_up_mw_per_min if change > 0 else load.ramp_down_mw_per_min
    if rate is None:
        return PERIOD_HOURS * target_mw
    # A target beyond reach is a ramp violation, which is taken to last the whole period.
    ramp_minutes = min(abs(change) / rate, PERIOD_MINUTES) if rate else PERIOD_MINUTES
    return PERIOD_HOURS * target_mw - change * ramp_minutes / 60 / 2
