from math import dist, isfinite
from random import Random
from statistics import median

import pytest

from swem.reports.network_layout import lay_out


def laid_out(nodes, links):
    return lay_out.__wrapped__(frozenset(nodes), frozenset(links))


def meshed_with_spurs(hubs, spurs):
    draw = Random(1)
    ring = [(f"H{at}", f"H{(at + step) % hubs}") for at in range(hubs) for step in (1, 3)]
    links = [*ring, *((f"H{draw.randrange(hubs)}", f"S{at}") for at in range(spurs))]
    return sorted({node for link in links for node in link}), links


def test_a_chain_is_drawn_straight_and_in_order():
    points = laid_out("abcde", zip("abcd", "bcde", strict=True))
    assert [x for x, _ in points.values()] == pytest.approx([-2, -1, 0, 1, 2], abs=0.05)


def test_the_picture_does_not_depend_on_order_or_direction():
    nodes, links = meshed_with_spurs(12, 30)
    assert laid_out(nodes, links) == laid_out(nodes[::-1], [link[::-1] for link in links[::-1]])


@pytest.mark.parametrize(("hubs", "spurs"), [(60, 840), (200, 1_300)])
def test_a_large_network_keeps_neighbours_close_and_nodes_apart(hubs, spurs):
    nodes, links = meshed_with_spurs(hubs, spurs)
    points = laid_out(nodes, links)
    width = max(x for x, _ in points.values()) - min(x for x, _ in points.values())
    assert median(dist(points[start], points[end]) for start, end in links) < width / 8
    assert len(set(points.values())) == len(nodes)


@pytest.mark.parametrize(
    ("nodes", "links"),
    [("", []), ("a", []), ("ab", ["ab"]), ("abc", []), ("abcde", ["ab", "ba", "cc", "de"])],
)
def test_islands_loops_and_tiny_networks_each_get_a_place(nodes, links):
    points = laid_out(nodes, map(tuple, links))
    assert len(set(points.values())) == len(nodes)
    assert all(isfinite(x + y) for x, y in points.values())
