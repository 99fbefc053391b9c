"""Which nodes are joined, and which of a facility's units are connected."""

import numpy as np
from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Line
from openswem.engine.numerics import Indices, indices


def line_ends(node_number: dict[str, int], lines: tuple[Line, ...]) -> tuple[Indices, Indices]:
    start = indices(node_number[line.from_node] for line in lines)
    return start, indices(node_number[line.to_node] for line in lines)


def find_islands(node_count: int, start: Indices, end: Indices) -> Indices:
    """For each node, the first node that it is connected to."""
    root = np.arange(node_count)
    while (root[start] != root[end]).any():
        low, high = np.minimum(root[start], root[end]), np.maximum(root[start], root[end])
        np.minimum.at(root, high, low)
        while (root != root[root]).any():
            root = root[root]
    return root


def with_connected_units(case: Case) -> Case:
    """D.24.1.2: a facility is its connected units, unless it has none.

    A unit is connected if something in its island can take energy.
    """
    if not any(generator.units for generator in case.generators):
        return case
    number = {node: number for number, node in enumerate(case.nodes)}
    roots = find_islands(len(number), *line_ends(number, case.lines))
    island = dict(zip(case.nodes, roots.tolist(), strict=True))
    taking = {island[node] for node in _takers(case)}

    def connected(generator: Generator) -> Generator:
        units = [unit for unit in generator.units if unit.proportion]
        units = [unit for unit in units if island[unit.node] in taking] or units
        return replace(generator, units=tuple(units))

    return replace(case, generators=tuple(map(connected, case.generators)))


def _takers(case: Case) -> set[str]:
    nodes = {node for node, mw in case.load_mw.items() if mw > 0}
    nodes.update(node for load in case.loads if load.bid for node in load.node_shares())
    nodes.update(intertie.node for intertie in case.interties if intertie.export_bid)
    nodes.update(node for s in case.suppliers() if s.min_output_mw < 0 for node in s.node_shares())
    nodes.update(node for line in case.dc_lines for node in (line.from_node, line.to_node))
    return nodes
