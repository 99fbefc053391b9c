"""Places a network's nodes on a plane, because a case has no coordinates.

Distances on the page follow the number of lines between nodes. The method is stress majorisation
from a pivot MDS start (Gansner, Koren and North 2004; Brandes and Pich 2006). It uses no randomness
and ignores the order of its input, so a network always has the same picture.
"""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

Points = NDArray[np.complex128]  # x + iy
Hops = NDArray[np.float64]  # the number of lines from each pivot node to each node

MAX_PAIRS = 1_000_000  # Above 1,000 nodes, only the distances to some pivots are kept.
ROUNDS = 60
CLOSEST = 0.1
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@lru_cache(maxsize=8)
def lay_out(
    nodes: frozenset[str], links: frozenset[tuple[str, str]]
) -> Mapping[str, tuple[float, float]]:
    """Return each node's x and y, in units of about one line's length. The long side is along x."""
    names = sorted(nodes)
    if len(names) < 3:
        return {name: (float(place), 0.0) for place, name in enumerate(names)}
    graph = _joined_graph(names, links)
    pivots = np.linspace(0, len(names) - 1, min(len(names), MAX_PAIRS // len(names)), dtype=int)
    hops = shortest_path(graph, directed=False, indices=pivots)
    points = _uncrowd(_upright(_relax(_first_guess(hops), pivots, hops, graph)))
    return {
        name: (round(point.real, 3), round(point.imag, 3))
        for name, point in zip(names, points.tolist(), strict=True)
    }


def _joined_graph(names: list[str], links: frozenset[tuple[str, str]]) -> "csr_array[np.float64]":
    """Build the network's graph, with each island tied to the first by a link of double length."""
    place = {name: index for index, name in enumerate(names)}
    lengths = {(place[start], place[end]): 1.0 for start, end in links if start != end}

    def matrix() -> "csr_array[np.float64]":
        both_ways = lengths | {(end, start): each for (start, end), each in lengths.items()}
        ends = np.array(list(both_ways), dtype=int).reshape(-1, 2)
        values = np.array(list(both_ways.values()), dtype=np.float64)
        return csr_array((values, (ends[:, 0], ends[:, 1])), shape=(len(names), len(names)))

    _, islands = connected_components(matrix(), directed=False)
    first, *others = np.unique(islands, return_index=True)[1].tolist()
    lengths.update({(first, other): 2.0 for other in others})
    return matrix()


def _first_guess(hops: Hops) -> Points:
    """Place the nodes by pivot multidimensional scaling."""
    squares = hops[:: max(1, len(hops) // 50)] ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    _, scales, axes = np.linalg.svd(centred, full_matrices=False)
    x, y = axes[:2] * np.sqrt(scales[:2, None])
    points = _upright(x + 1j * y)
    # The leaves of one node start at the same point, and need a nudge to separate.
    nudge = 0.2 * np.exp(1j * GOLDEN_ANGLE * np.arange(len(x)))
    guess: Points = points * hops.max() / np.ptp(points.real) + nudge
    return guess


def _relax(
    points: Points, pivots: NDArray[np.int_], hops: Hops, graph: "csr_array[np.float64]"
) -> Points:
    """Move each node, in rounds, to the weighted mean of the places that its distances ask for."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    pushes = (weights * hops).astype(np.float32)
    edges = graph.tocoo()
    total = weights.sum(0) + np.bincount(edges.row, minlength=len(points))
    for _ in range(ROUNDS):
        single = points.astype(np.complex64)
        apart = single - single[pivots, None]
        apart *= pushes / (np.abs(apart) + 1e-6)
        moved = points[pivots].real @ weights + 1j * (points[pivots].imag @ weights) + apart.sum(0)
        along = points[edges.row] - points[edges.col]
        np.add.at(moved, edges.row, points[edges.col] + edges.data * along / (abs(along) + 1e-6))
        points = 0.2 * points + 0.8 * moved / total  # a full step would oscillate
    return points


def _upright(points: Points) -> Points:
    """Rotate the points to lie along x, and mirror them by a fixed rule, as SVD's signs vary."""
    points = points - points.mean()
    points = points * np.exp(-0.5j * np.angle((points**2).sum()))
    order = np.arange(len(points)) ** 2
    x, y = (axis if axis @ order >= 0 else -axis for axis in (points.real, points.imag))
    return np.asarray(x + 1j * y, dtype=np.complex128)


def _uncrowd(points: Points) -> Points:
    """Spread nodes that ended at the same point along a spiral around it."""
    seen: Counter[complex] = Counter()
    spread = points.copy()
    for index, spot in enumerate(np.round(points / CLOSEST).tolist()):
        spread[index] += CLOSEST * np.sqrt(seen[spot]) * np.exp(1j * GOLDEN_ANGLE * seen[spot])
        seen[spot] += 1
    return spread
