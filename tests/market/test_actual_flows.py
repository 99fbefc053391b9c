"""10.2.5A: in a re-run, a line can carry at least what it did carry, either way."""

from openswem.engine.case import Case, Line
from openswem.market.events.pso import LineFlowsReported
from openswem.market.pricing.revision import Rerun, apply_line_flows
from tests.market.tiny import at


def test_an_actual_flow_raises_each_rating_and_lowers_none():
    ends = {"from_node": "A", "to_node": "B", "reactance_pu": 0.1}
    lines = tuple(Line(id=name, **ends, rating_mw=100, reverse_rating_mw=60) for name in "LM")
    case = Case(format=1, nodes=("A", "B"), lines=lines, load_mw={}, generators=())
    report = LineFlowsReported(period=at(1), load_shed=False, max_flow_mw={"L": 80})
    widened = apply_line_flows(Rerun(case, "corrected_inputs", 0, 0), report).case.lines
    assert [(each.rating_mw, each.reverse_rating_mw) for each in widened] == [(100, 80), (100, 60)]
