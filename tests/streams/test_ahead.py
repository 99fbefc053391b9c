from pathlib import Path
from time import sleep

import msgspec
import polars as pl

from openswem.engine.clearing import clear
from openswem.market.outputs import Scheduled
from openswem.streams import lookahead
from openswem.streams.embedded import EmbeddedMarket
from swem.simulating.checking import load_market
from swem.simulating.feed import build_feed

SMALL = Path(__file__).parents[1] / "data" / "markets" / "small"


def test_a_helpers_answers_are_used_and_change_no_result(tmp_path, monkeypatch):
    market = load_market(SMALL).market
    events, alone, solve = list(build_feed(market).events()), [], lookahead.solve

    def slowly(request, solver):
        """The market keeps to its first day until the helper has taken the second."""
        while not alone and not helped.__self__._answers:
            sleep(0.01)
        alone.append(request.period)
        return solve(request, solver)

    monkeypatch.setattr(lookahead, "solve", slowly)
    with (
        lookahead.solving_ahead(events, market.days, 1) as helped,
        EmbeddedMarket(tmp_path, 0, helped) as opened,
    ):
        opened.play(events)
        schedules = opened.find(Scheduled)
    assert 48 <= len(alone) < 72
    right = pl.read_csv(SMALL.with_name("small-usep.csv"))["usep"].to_list()
    assert [each.result.usep for each in schedules] == right
    for each in schedules[48:]:
        assert msgspec.json.encode(each.result) == msgspec.json.encode(clear(each.case))
