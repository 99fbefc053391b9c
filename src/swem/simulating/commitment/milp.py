"""Builds the unit commitment MILP of a whole system.

The generators come from `units`, and reserve and regulation from `reserves`. This module adds
storage, DC lines, the energy balance, headroom and the network's limits. Flows are written with
PTDFs, so the MILP has no variables for angles or AC flows.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from openswem.engine.case import Generator, Storage, total_mw
from openswem.engine.numerics import Floats, Indices, Mask
from swem.simulating.commitment.algebra import Linear, Model, stack
from swem.simulating.commitment.problem import CommitmentProblem, DcNetwork
from swem.simulating.commitment.reserves import Reserves, Suppliers
from swem.simulating.commitment.units import Units

# Penalties per MWh, as multiples of VoLL. They are far above any start cost, so that no plan sheds
# load or overloads a line in order to save a start.
IMBALANCE_VOLL, OVERLOAD_VOLL, HEADROOM_VOLL = 20, 40, 2
MIN_HEADROOM_MW = 0.1  # without headroom, the next MW would be priced as a shortage
LOSS_MARGIN = 0.25  # the share of the estimated losses that is kept as extra headroom
LOSSY_LINE_SHARE = 0.99  # the usable share of a rating, as estimated losses shift flows a little
# An overloaded line's limit is also added in every step that uses this share of its rating.
NEARLY_FULL = 0.95
CYCLING_COST = 0.001  # $/MWh, so that storage does not move energy for no gain
# $/MW of change, so that storage prefers the steadiest of equally cheap schedules
SWING_COST = 0.0005


class CommitmentMilp:
    """The MILP's variables and constraints, held as its LP relaxation.

    Line limits are lazy constraints: `limit_overloaded_lines` adds them once a solution violates
    them. `losses_mw` is an estimate of the losses by node and step, which is served as extra load.
    """

    def __init__(self, problem: CommitmentProblem, losses_mw: Floats | None = None) -> None:
        self.problem, self.model = problem, Model()
        self._voll = problem.steps[0].case.parameters.voll
        self._losses_mw = np.zeros_like(problem.load_mw) if losses_mw is None else losses_mw
        self._load_mw = problem.load_mw + self._losses_mw
        self.units = Units(self.model, problem)
        self._add_storage()
        dc_flow, dc_shares = self._add_dc_lines()
        self._injection = stack([self.units.output, self.storage_mw, dc_flow])
        self._node_shares = np.concatenate(
            [problem.units.node_shares, problem.storage.node_shares, dc_shares]
        )
        self._steps_of: dict[DcNetwork, Indices] = {
            network: np.flatnonzero([each is network for each in problem.networks])
            for network in dict.fromkeys(problem.networks)
        }
        self._limited: dict[DcNetwork, Mask] = {
            network: np.zeros((len(network.low_mw), len(steps)), dtype=bool)
            for network, steps in self._steps_of.items()
        }
        self._imbalances: list[tuple[Linear, Indices]] = []  # in MW, each with its step
        self._add_balance()
        self._add_headroom()
        self._add_reserves()
        self._limit_imports()
        self._add_security_constraints()

    def _add_storage(self) -> None:
        """Add storage (D.25.1.14). A facility with its own offers is valued at their mean
        prices.
        """
        model, problem = self.model, self.problem
        storage, hours = problem.storage, problem.hours
        figures = storage.array(_storage_figures, (0.0, 0.0, 0.0, 0.0, inf, inf))
        charge_mw, discharge_mw, charge_price, discharge_price, up, down = np.moveaxis(
            figures, 2, 0
        )
        stores = [storage.latest(name) for name in storage.names]
        size_mwh, least, most, self.charge_efficiency, self.discharge_efficiency = (
            np.array([getattr(each, field) for each in stores], dtype=float)[:, None]
            for field in (
                *("energy_mwh", "min_state_of_charge", "max_state_of_charge"),
                *("charge_efficiency", "discharge_efficiency"),
            )
        )
        self.min_mwh, self.max_mwh = least * size_mwh, most * size_mwh
        held = problem.initial.stored_mwh
        initial = [held.get(each.id, each.state_of_charge * each.energy_mwh) for each in stores]
        self.initial_mwh = np.clip(np.array(initial), self.min_mwh[:, 0], self.max_mwh[:, 0])
        charge_cost = (CYCLING_COST - charge_price * ~storage.is_controlled) * hours
        charge = model.variables(storage.shape, high=charge_mw, cost=charge_cost)
        discharge_cost = (CYCLING_COST + discharge_price) * hours
        discharge = model.variables(storage.shape, high=discharge_mw, cost=discharge_cost)
        self._stored = model.variables(storage.shape, low=self.min_mwh, high=self.max_mwh)
        self._discharge_mw, self.discharge_price = discharge_mw, discharge_price
        self.storage_mw = model.variables(storage.shape, low=-inf)
        # The dual of `price_rows` gives the nodal price, and that of `value_rows` the value of
        # stored energy.
        self.price_rows = model.require(self.storage_mw - discharge + charge, low=0, high=0)
        gained = (
            charge * self.charge_efficiency - discharge * (1 / self.discharge_efficiency)
        ) * hours
        before = self._stored.previous_step(self.initial_mwh)
        self.value_rows = model.require(before + gained - self._stored, low=0, high=0)
        minutes = problem.steps[0].case.parameters.end_ramp_minutes
        is_slow = np.minimum(up, down) * minutes < charge_mw + discharge_mw
        change = self.storage_mw - self.storage_mw.previous_step(np.zeros(len(stores)))
        is_later = np.arange(len(hours)) > 0
        rise, fall = (model.variables(storage.shape, cost=SWING_COST) for _ in range(2))
        model.require(change - rise + fall, low=0, high=0)
        model.require(change, low=-down * minutes, high=up * minutes, where=is_slow & is_later)

    def _add_dc_lines(self) -> tuple[Linear, Floats]:
        """Add the DC lines, and return their flows and their injection per MW at each node."""
        problem = self.problem
        lines = {line.id: line for step in problem.steps for line in step.case.dc_lines}
        numbers = {name: number for number, name in enumerate(lines)}
        low_mw, high_mw, price = np.zeros((3, len(lines), len(problem.steps)))
        shares = np.zeros((len(lines), len(problem.nodes)))
        for at, step in enumerate(problem.steps):
            for line in step.case.dc_lines:
                number = numbers[line.id]
                low_mw[number, at] = line.min_mw
                high_mw[number, at] = line.min_mw + total_mw(line.blocks)
                price[number, at] = line.blocks[0].price if line.blocks else 0.0
                shares[number, problem.nodes[line.from_node]] = -1
                shares[number, problem.nodes[line.to_node]] = 1 - line.loss_share
        cost = price * problem.hours
        return self.model.variables(low_mw.shape, low=low_mw, high=high_mw, cost=cost), shares

    def _weighted_injection(self, by_node: Floats, steps: Indices) -> Linear:
        """Return the weighted net injection for each row of nodal weights and its step."""
        by_facility = self._node_shares @ by_node.T
        load_mw = (by_node.T * self._load_mw[:, steps]).sum(axis=0)
        weighted: Linear = (self._injection[:, steps] * by_facility).sum(0) - load_mw
        return weighted

    def _penalty(self, multiple: float, steps: Indices) -> Linear:
        return self.model.slack(steps.shape, multiple * self._voll * self.problem.hours[steps])

    def _add_balance(self) -> None:
        """Require each island's supply to meet its load (D.16.1)."""
        for network, steps in self._steps_of.items():
            islands = np.tile(network.islands, (len(steps), 1))
            when = np.repeat(steps, len(network.islands))
            deficit, excess = (self._penalty(IMBALANCE_VOLL, when) for _ in range(2))
            self._imbalances.append((deficit + excess, when))
            self.model.require(
                self._weighted_injection(islands, when) + deficit - excess, low=0, high=0
            )

    def _add_headroom(self) -> None:
        """Require the running capacity to exceed the load by a margin.

        Storage counts only if the plan schedules it.
        """
        model, problem, units = self.model, self.problem, self.units
        controlled = problem.storage.is_controlled
        spare = model.variables(controlled.shape, where=controlled)
        model.require(self.storage_mw + spare, high=self._discharge_mw, where=controlled)
        drawn = spare * (problem.hours / self.discharge_efficiency)
        model.require(self._stored - drawn, low=self.min_mwh, where=controlled)
        load_mw = problem.load_mw.sum(axis=0)
        headroom_mw = np.maximum(problem.parameters.headroom_share * load_mw, MIN_HEADROOM_MW)
        needed_mw = load_mw + headroom_mw + (1 + LOSS_MARGIN) * self._losses_mw.sum(axis=0)
        needed_mw += [step.extra_peak_mw for step in problem.steps]
        firm = (units.on * units.max_mw).sum(0) + (self.storage_mw * controlled + spare).sum(0)
        # Storage is not held back for headroom that the units could never give.
        needed_mw = np.minimum(needed_mw, np.maximum(units.max_mw.sum(axis=0), load_mw))
        shortfall = self._penalty(HEADROOM_VOLL, np.arange(len(load_mw)))
        model.require(
            firm + shortfall, low=needed_mw, where=units.is_committed.any() & (load_mw > 0)
        )

    def _add_reserves(self) -> None:
        """Add reserve and regulation, from both generators and storage."""
        problem, units, storage = self.problem, self.problem.units, self.problem.storage

        def array(of: Callable[[Generator], Any], absent: Any = 0.0) -> Floats:
            of_storage = storage.array(lambda store: of(store.as_generator()), absent)
            return np.concatenate([units.array(of, absent), of_storage])

        count = len(units.names)
        suppliers = Suppliers(
            [*units.names, *storage.names],
            self._injection[: count + len(storage.names)],
            stack([self.units.on, always := Linear.of(np.ones(storage.shape))]),
            stack([self.units.has_been_on, always]),
            stack([self.units.rise, always * 0]),
            np.concatenate([self.units.min_mw, -storage.array(lambda e: total_mw(e.charge))]),
            array,
        )
        reserves = Reserves(self.model, problem, suppliers)
        # Storage must hold the energy to deliver its regulation and each class of reserve for half
        # an hour. This simplifies D.19A, which asks only 10 minutes of primary reserve.
        regulation = reserves.regulation[count:]
        if reserves.reserve or regulation.weights.any():
            for reserve in [each[count:] for each in reserves.reserve.values()] or [Linear.of(0)]:
                drawn = (regulation + reserve) * (0.5 / self.discharge_efficiency)
                self.model.require(self._stored - drawn, low=self.min_mwh)
            taken = regulation * (0.5 * self.charge_efficiency)
            self.model.require(self._stored + taken, high=self.max_mwh)

    def _limit_imports(self) -> None:
        for at, step in enumerate(self.problem.steps):
            if (limit_mw := step.case.import_limit_mw) is not None and step.case.interties:
                ties = np.isin(self.problem.units.names, [tie.id for tie in step.case.interties])
                exported_mw = sum(total_mw(tie.export_bid) for tie in step.case.interties)
                over = self._penalty(OVERLOAD_VOLL, np.array([at]))
                imported = self.units.output[ties, at].sum(0)[None]
                self.model.require(imported - over, high=limit_mw + exported_mw)

    def _add_security_constraints(self) -> None:
        """Add the security constraints (D.20.1)."""
        problem = self.problem
        names = [*problem.units.names, *problem.storage.names]
        for at, (step, network) in enumerate(zip(problem.steps, problem.networks, strict=True)):
            for limit in step.case.security_constraints:
                factors, unloaded_mw = network.shift_factors(network.grid.lines(limit.lines))
                of_lines = np.array(list(limit.lines.values()), dtype=float)
                by_node = of_lines @ factors + [limit.nodes.get(node, 0) for node in problem.nodes]
                by_facility = np.array([limit.generators.get(name, 0.0) for name in names])
                when = np.array([at])
                weighted = self._weighted_injection(by_node[None], when) + of_lines @ unloaded_mw
                weighted += (self._injection[: len(names), at] * by_facility).sum(0)
                short = self._penalty(OVERLOAD_VOLL, when)
                self.model.require(weighted + short, low=limit.at_least_mw)

    def _flows_mw(self, solution: Floats) -> dict[DcNetwork, Floats]:
        net_mw = self._node_shares.T @ self._injection.value(solution) - self._load_mw
        return {network: network.flows_mw(net_mw[:, at]) for network, at in self._steps_of.items()}

    def limit_overloaded_lines(self, solution: Floats) -> bool:
        """Add the line limits that a solution violates (D.16.2), and return whether any was new."""
        has_added = False
        for network, flow_mw in self._flows_mw(solution).items():
            share = LOSSY_LINE_SHARE if network.has_losses else 1.0
            low_mw, high_mw = network.low_mw[:, None] * share, network.high_mw[:, None] * share
            unlimited = ~self._limited[network]
            is_over = ((flow_mw > high_mw + 1e-4) | (flow_mw < low_mw - 1e-4)) & unlimited
            if not is_over.any():
                continue
            is_near = (flow_mw > NEARLY_FULL * high_mw) | (flow_mw < NEARLY_FULL * low_mw)
            wanted = is_near & unlimited & is_over.any(axis=1, keepdims=True)
            self._limited[network] |= wanted
            lines, places = np.nonzero(wanted)
            distinct, which = np.unique(lines, return_inverse=True)
            factors, unloaded_mw = network.shift_factors(distinct)
            steps = self._steps_of[network][places]
            over, under = (self._penalty(OVERLOAD_VOLL, steps) for _ in range(2))
            flow = (
                self._weighted_injection(factors[which], steps) + unloaded_mw[which] - over + under
            )
            self.model.require(flow, low=low_mw[lines, 0], high=high_mw[lines, 0])
            self._imbalances.append((over + under, steps))
            has_added = True
        return has_added

    def is_out_of_balance(self, solution: Floats) -> bool:
        """Return whether a step before the look-ahead has a shortage, a surplus or an overload."""
        is_traded = np.array([not step.is_look_ahead for step in self.problem.steps])
        return any((mw.value(solution) > 1e-3)[is_traded[at]].any() for mw, at in self._imbalances)

    def traded_cost(self, solution: Floats) -> float:
        """Return a solution's cost in dollars, excluding the look-ahead and penalties."""
        is_traded = [not step.is_look_ahead for step in self.problem.steps]
        return float((self.model.costs_by_step(solution) * is_traded).sum())

    def losses_mw(self, solution: Floats) -> Floats:
        """Return the losses at a solution's flows, by node and step."""
        losses_mw = np.zeros_like(self._load_mw)
        for network, flow_mw in self._flows_mw(solution).items():
            for place, at in enumerate(self._steps_of[network]):
                losses_mw[:, at] = network.losses_mw(flow_mw[:, place])
        return losses_mw


def _storage_figures(store: Storage) -> tuple[float, ...]:
    """Return the offered MW, the mean prices and the ramp rates, for charging and discharging."""
    charge_mw, discharge_mw = total_mw(store.charge), total_mw(store.discharge)
    up, down = store.ramp_up_mw_per_min, store.ramp_down_mw_per_min
    return (
        charge_mw,
        discharge_mw,
        sum(block.price * block.mw for block in store.charge) / (charge_mw or 1),
        sum(block.price * block.mw for block in store.discharge) / (discharge_mw or 1),
        inf if up is None else up,
        inf if down is None else down,
    )
