"""The checker's own model of the network, and of where the facilities connect to it.

`Topology` holds what depends only on the case: islands, impedances, ratings and loss curves.
`NetworkFlows` adds a result's flows and losses. `normalise_case` puts the facilities in the form
that the rest of the checker expects. None of this uses the engine's `grid.py`, by design.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache

import numpy as np
from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Line, Load, Storage, total_mw
from openswem.engine.checker.terms import MW_TOLERANCE
from openswem.engine.numerics import Floats
from openswem.engine.result import Result

BASE_MVA = 100

REVERSE, FORWARD, CURVE = LINE_CLAUSES = ("D.16.2.1", "D.16.2.2", "D.16.3.1")


def topology_of(case: Case) -> "Topology":
    parameters = case.parameters
    extra = parameters.additional_loss_points if case.relax_line_limits else None
    return _cached_topology(case.nodes, case.lines, parameters.loss_points, extra)


class Topology:
    """A case's nodes and lines as arrays. It is cached across periods, so it is never changed."""

    def __init__(
        self, nodes: tuple[str, ...], lines: tuple[Line, ...], usual_points: int, extra: int | None
    ) -> None:
        self.node_index = index = {node: n for n, node in enumerate(nodes)}
        self.line_index = {line.id: k for k, line in enumerate(lines)}
        start, end = [index[k.from_node] for k in lines], [index[k.to_node] for k in lines]
        self.start, self.end = np.array(start, dtype=np.intp), np.array(end, dtype=np.intp)
        self.tree = SpanningTree(len(nodes), start, end)
        self.island = np.array(self.tree.root, dtype=np.intp)
        self.joins = self.start != self.end  # a line to itself carries and loses nothing

        r, x = floats([k.resistance_pu for k in lines]), floats([k.reactance_pu for k in lines])
        self.impedance = np.divide(r * r + x * x, x, out=np.zeros(len(x)), where=x != 0)
        self.shift = np.radians([line.phase_shift_deg for line in lines]) * (x != 0)
        self.fixed_loss = floats([line.fixed_loss_mw for line in lines])

        forward = floats([math.inf if k.rating_mw is None else k.rating_mw for k in lines])
        reverse = floats(
            [-1 if k.reverse_rating_mw is None else k.reverse_rating_mw for k in lines]
        )
        reverse = np.where(reverse < 0, forward, reverse)
        self.reach = np.maximum(forward, reverse)  # the last loss point; infinite if there is none
        self.segments = floats([line.loss_points or usual_points for line in lines]) - 1
        self.resistance = np.maximum(r, 0.0) * np.isfinite(self.reach)
        if extra is not None:  # D.16.4
            self.reach = self.reach * (1 + extra / self.segments)
            self.segments += extra
            forward = reverse = np.full(len(lines), math.inf)
        self.forward, self.reverse = forward, reverse

        self.first_mw, self.last_mw = -self.reach, self.reach.copy()  # the ends of each curve
        stretch = 1 + (extra or 0) / (usual_points - 1)
        self.own_curves = {
            k: _own_loss_points(line, stretch) for k, line in enumerate(lines) if line.loss_curve
        }
        for k, (flows, _) in self.own_curves.items():
            self.first_mw[k], self.last_mw[k] = flows[0], flows[-1]
        self.is_lossless = not (self.own_curves or self.resistance.any() or self.fixed_loss.any())

    def island_of(self, node: str) -> int:
        return self.tree.root[self.node_index[node]]

    def loss_and_slope(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return each line's loss and marginal loss, interpolated between its loss points."""
        if self.is_lossless:
            return np.zeros(len(flow)), np.zeros(len(flow))
        reach = np.where(np.isfinite(self.reach), self.reach, 0.0)
        clipped, width = np.minimum(np.maximum(flow, -reach), reach), 2 * reach / self.segments
        passed = np.divide(clipped + reach, width, out=np.zeros(len(flow)), where=width > 0)
        left = np.minimum(np.floor(passed), self.segments - 1) * width - reach
        slope = self.resistance * (2 * left + width) / BASE_MVA
        loss = self.resistance * left**2 / BASE_MVA + slope * (clipped - left)
        for k, (flows, losses) in self.own_curves.items():
            j = min(max(int(flows.searchsorted(flow[k])), 1), len(flows) - 1)
            slope[k] = (losses[j] - losses[j - 1]) / (flows[j] - flows[j - 1])
            loss[k] = np.interp(flow[k], flows, losses)
        return self.fixed_loss + loss, slope


_cached_topology = lru_cache(maxsize=4)(Topology)


class SpanningTree:
    """A breadth-first spanning tree of each island."""

    def __init__(self, node_count: int, start: list[int], end: list[int]) -> None:
        neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(node_count)]
        for line, (one, other) in enumerate(zip(start, end, strict=True)):
            neighbours[one].append((other, line, 1))
            neighbours[other].append((one, line, -1))
        self.root = root = [-1] * node_count
        self.steps: list[tuple[int, int, int, int]] = []  # from, to, line, direction
        for first in range(node_count):
            if root[first] < 0:
                root[first], queue = first, [first]
                for node in queue:
                    for other, line, direction in neighbours[node]:
                        if root[other] < 0:
                            root[other] = first
                            queue.append(other)
                            self.steps.append((node, other, line, direction))

    def angles(self, drop: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Return each node's angle and its error bound, from the angle drop along each line."""
        drops, errors = drop.tolist(), error.tolist()
        angle, error_bound = [0.0] * len(self.root), [0.0] * len(self.root)
        for node, other, line, direction in self.steps:
            angle[other] = angle[node] - direction * drops[line]
            error_bound[other] = error_bound[node] + errors[line]
        return floats(angle), floats(error_bound)


def floats(values: object) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _own_loss_points(line: Line, stretch: float) -> tuple[Floats, Floats]:
    """Return a line's own loss points, extended to its rating and then stretched (D.16.4.4)."""
    points = {point.flow_mw: point.loss_mw for point in line.loss_curve}
    if min(points) >= 0:
        points = {0.0: 0.0} | points | {-flow: loss for flow, loss in points.items()}
    flows, losses = floats(sorted(points.items())).T.copy()
    rating = 0.0 if line.rating_mw is None else max(line.rating_mw, line.reverse_rating_mw or 0.0)
    for end, inner, farthest in (0, 1, min(flows[0], -rating)), (-1, -2, max(flows[-1], rating)):
        slope = (losses[end] - losses[inner]) / (flows[end] - flows[inner])
        losses[end] += slope * (farthest * stretch - flows[end])
        flows[end] = farthest * stretch
    return flows, losses


def normalise_case(case: Case, *, all_units: bool = False) -> Case:
    """Return the case with storage among the generators and empty bids removed.

    Only the connected units of a multi-unit facility are kept, unless `all_units` is set.
    """
    if not (case.loads or case.storage or any(each.units for each in case.generators)):
        return case
    loads = tuple(load if total_mw(load.bid) else replace(load, bid=()) for load in case.loads)
    case = replace(
        case, loads=loads, generators=(*case.generators, *map(_storage_as_generator, case.storage))
    )
    if all_units or not any(each.units for each in case.generators):
        return case
    topology = topology_of(case)
    roots = {topology.island_of(node) for node in _consuming_nodes(case)}
    supplied = {node for node in case.nodes if topology.island_of(node) in roots}
    return replace(
        case, generators=tuple(_keep_connected_units(each, supplied) for each in case.generators)
    )


def reserve_providers(case: Case) -> tuple[Generator | Load, ...]:
    """Return the facilities that may offer reserve."""
    return *case.generators, *case.loads


def nodes_in_use(case: Case) -> Iterator[str]:
    """Yield the nodes with an offer, a bid or load. An island has prices only if it has one."""
    yield from (node for node, mw in case.load_mw.items() if mw)
    yield from _consuming_nodes(case, forecast=False)
    for generator in case.generators:
        if generator.min_output_mw or total_mw(generator.energy):
            yield from (generator.node,) if generator.node else generator.node_shares()
    yield from (tie.node for tie in case.interties if total_mw(tie.import_offer))


def _consuming_nodes(case: Case, *, forecast: bool = True) -> Iterator[str]:
    if forecast:
        yield from (node for node, mw in case.load_mw.items() if mw > 0)
    for generator in case.generators:
        if generator.min_output_mw < 0:
            yield from generator.node_shares()
    for load in case.loads:
        if load.bid:
            yield from load.node_shares()
    yield from (tie.node for tie in case.interties if total_mw(tie.export_bid))
    for line in case.dc_lines:
        yield from (line.from_node, line.to_node)


def _storage_as_generator(storage: Storage) -> Generator:
    """Return storage as one supply curve, which first gives up charging and then discharges."""
    return Generator(
        id=storage.id,
        node=storage.node,
        energy=storage.charge + storage.discharge,
        min_output_mw=-total_mw(storage.charge),
        constant_cost=-sum(block.price * block.mw for block in storage.charge),
        start_mw=storage.start_mw,
        prior_schedule_mw=storage.prior_schedule_mw,
        ramp_up_mw_per_min=storage.ramp_up_mw_per_min,
        ramp_down_mw_per_min=storage.ramp_down_mw_per_min,
        risk=storage.risk,
        reserve=storage.reserve,
        regulation=storage.regulation,
    )


def _keep_connected_units(generator: Generator, supplied: set[str]) -> Generator:
    """D.24.1.2: keep the connected units. If there are none, keep all, so that it has a node."""
    if not generator.units:
        return generator
    units = tuple(unit for unit in generator.units if unit.proportion)
    return replace(generator, units=tuple(each for each in units if each.node in supplied) or units)


class NetworkFlows:
    """A result's flows and losses on its case's AC lines, as arrays in the case's order.

    DC links are left out, because their flows are decisions and do not follow from angles.
    """

    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result = case, result
        self.topology = topology = topology_of(case)
        self.flow = floats([result.flows_mw[name] for name in topology.line_index])
        self.loss = self.by_line(result.line_losses_mw)
        in_use = np.zeros(len(case.nodes), dtype=bool)
        in_use[topology.island[[topology.node_index[node] for node in nodes_in_use(case)]]] = True
        self.live = in_use[topology.island]
        self.energised = self.live[topology.start] & topology.joins
        # The ends of the loss curves in the last solve, which D.22.6 may have narrowed.
        self.first_mw, self.last_mw = topology.first_mw.copy(), topology.last_mw.copy()
        for name, ends in result.loss_correction.curve_ends_mw.items():
            k = topology.line_index[name]
            self.first_mw[k], self.last_mw[k] = ends

    @cached_property
    def curves_are_known(self) -> bool:
        """False if D.22.6 narrowed the loss curves but the result was stored without them."""
        correction = self.result.loss_correction
        if correction.solves == 1 or correction.curve_ends_mw:
            return True
        reach = np.maximum(self.last_mw - self.flow, self.flow - self.first_mw)
        # If every curve lies within SysError of its flow, none can have been narrowed.
        return bool((reach[np.isfinite(reach)] <= correction.error_mw + MW_TOLERANCE).all())

    def is_short(self, node: str) -> bool:
        """Return whether load is shed anywhere on the node's island."""
        return self.topology.island_of(node) in self._short_islands

    @cached_property
    def _short_islands(self) -> set[int]:
        return set(map(self.topology.island_of, self.result.node_shortfall_mw))

    def by_line(self, values: Mapping[str, float]) -> Floats:
        return _to_array(values, self.topology.line_index)

    def by_node(self, values: Mapping[str, float | None]) -> Floats:
        return _to_array(values, self.topology.node_index)

    def at_ends(self, at_start: Floats, at_end: Floats) -> Floats:
        """Return, for each node, the sum over the lines that start or end there."""
        topology, count = self.topology, len(self.live)
        return floats(
            np.bincount(topology.start, at_start, count) + np.bincount(topology.end, at_end, count)
        )

    def loss_and_slope(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return the loss and marginal loss on each line's full curve; zero if it is dead."""
        loss, slope = self.topology.loss_and_slope(flow)
        return loss * self.energised, slope * self.energised

    def slopes(self, bound_tolerance_mw: float = MW_TOLERANCE) -> tuple[Floats, Floats]:
        """Return the marginal losses just below and just above each flow, staying on the curve."""
        inset = np.minimum(bound_tolerance_mw, (self.last_mw - self.first_mw) / 2)
        low, high = self.first_mw + inset, self.last_mw - inset
        below, above = (
            np.clip(self.flow + step, low, high)
            for step in (-bound_tolerance_mw, bound_tolerance_mw)
        )
        return self.loss_and_slope(below)[1], self.loss_and_slope(above)[1]

    @cached_property
    def min_loss(self) -> Floats:
        """The physical loss, which lies on the curve. Past either end, a curve is flat."""
        return self.loss_and_slope(self._flow_on_curve)[0]

    @cached_property
    def max_loss(self) -> tuple[Floats, Floats]:
        """The loss and slope on the chord between a curve's ends: the most that D.16.3 allows."""
        first, last = (
            np.where(np.isfinite(end), end, 0.0) for end in (self.first_mw, self.last_mw)
        )
        at_first, at_last = self.loss_and_slope(first)[0], self.loss_and_slope(last)[0]
        slope = np.divide(
            at_last - at_first, last - first, out=np.zeros(len(first)), where=last > first
        )
        return at_first + slope * (self._flow_on_curve - first), slope

    @cached_property
    def _flow_on_curve(self) -> Floats:
        return np.clip(self.flow, self.first_mw, self.last_mw)


def node_purchases(case: Case, result: Result) -> dict[str, float]:
    """Return the load forecast at each node, less the bids there that did not clear."""
    bought = dict(case.load_mw)
    for load in case.loads:
        if load.bid:
            parts = result.spread_purchase_mw.get(load.id)
            for node, share in load.node_shares().items():
                mw = parts[node] if parts else result.purchase_mw[load.id]
                bought[node] = bought.get(node, 0.0) - share * total_mw(load.bid) + mw
    return bought


def _to_array(values: Mapping[str, float | None], index: Mapping[str, int]) -> Floats:
    """Return the values in the order of `index`, with zero for any that is missing."""
    if not values:
        return np.zeros(len(index))
    return floats([values.get(name) or 0.0 for name in index])
