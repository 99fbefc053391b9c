from collections import Counter
from datetime import timedelta

import pytest
from msgspec.structs import replace

from openswem.market import compose
from openswem.market.clearing import clear_request, failure_event
from openswem.market.events.operation import AdvisoryCancelled, CommunicationsWarned
from openswem.market.events.pso import DispatchInstructed
from openswem.market.outputs import (
    Advisory,
    AdvisoryWithdrawn,
    PricesSet,
    RunEnded,
    RunStarted,
    Scheduled,
)
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.periods import moment_of
from openswem.market.timetable import forecasts_due
from tests.market.tiny import DAY, Bench, at, forecast, offer

SHORT_TERM_ONLY = MarketParameters(
    timetable=Timetable(pre_dispatch_every_periods=0, outlook_every_days=0), load_sensitivity_mw=60
)
STOPPED = DispatchInstructed(period=at(48, days=-1), facility="CHEAP", energy_mw=0.0)


def before(period, minutes):
    return period.start - timedelta(minutes=minutes)


@pytest.mark.parametrize(
    ("kind", "now", "horizon"),
    [
        ("short_term", before(at(21), 34), (at(21), at(32))),
        ("short_term", before(at(21), 35), (at(20), at(31))),
        # Released at 11:45, before noon; at 13:45, after it; and at 23:45 on the eve.
        ("pre_dispatch", before(at(25), 135), (at(25), at(48))),
        ("pre_dispatch", before(at(29), 135), (at(29), at(48, days=1))),
        ("pre_dispatch", before(at(1), 135), (at(1), at(48))),
        ("outlook", moment_of(DAY, 2), (at(1, days=1), at(48, days=6))),
        ("outlook", moment_of(DAY, 1), None),
    ],
)
def test_horizons(kind, now, horizon):
    assert forecasts_due(Timetable(), now).get(kind) == horizon


def test_a_day_on_the_full_timetable():
    answers = {}

    def remembering(request):
        """The same case gives the same result, and this day has only a few."""
        key = repr(request.case), request.run.kind == "real_time"
        if key not in answers:
            answers[key] = clear_request(request).body
        return compose.event(replace(answers[key], request=request.id))

    bench = Bench(days=8, parameters=MarketParameters(), solve=remembering)
    for minute in range(-179, 24 * 60):
        bench.tick(moment_of(DAY) + timedelta(minutes=minute))

    today = [
        (output.body.run, output.at)
        for output in bench.outputs
        if isinstance(output.body, RunStarted) and output.at.date() == DAY
    ]
    assert Counter((run.kind, run.scenario) for run, _ in today) == {
        ("real_time", "normal"): 48,
        ("short_term", "low"): 48,
        ("short_term", "normal"): 48,
        ("short_term", "high"): 48,
        ("pre_dispatch", "normal"): 12,
        ("outlook", "normal"): 1,
    }
    leads = {(run.kind, (run.first.start - start) // timedelta(minutes=1)) for run, start in today}
    assert leads == {
        ("real_time", 5),
        ("short_term", 34),
        ("pre_dispatch", 135),
        ("outlook", 22 * 60),
    }
    assert {(each.status, each.late) for each in bench.of(RunEnded)} == {("complete", False)}
    lengths = Counter(each.run for each in bench.of(Scheduled))
    assert {lengths[run] for run, _ in today if run.kind == "short_term"} == {12}
    assert {lengths[run] for run, _ in today if run.kind == "outlook"} == {288}
    pre_dispatch = sorted(lengths[run] for run, _ in today if run.kind == "pre_dispatch")
    assert pre_dispatch == list(range(24, 69, 4))  # 12 to 34 hours


def test_each_scenario_has_its_load_and_chains_its_own_loading():
    bench = Bench(parameters=SHORT_TERM_ONLY)
    bench.submit(offer("CHEAP", "energy", (20, 100), ramp_up_mw_per_min=1))
    bench.accept(STOPPED)
    bench.tick(before(at(1), 34))

    def path(scenario):
        found = [each for each in bench.of(Scheduled) if each.run.id.endswith(f"03-01-{scenario}")]
        return found[0].demand_mw, [each.result.energy_mw["CHEAP"] for each in found[:4]]

    assert path("low") == (90, [30, 60, 90, 90])
    assert path("normal") == (150, [30, 60, 90, 100])
    assert path("high") == (210, [30, 60, 90, 100])


def test_real_time_does_not_wait_for_a_forecast():
    bench = Bench(parameters=SHORT_TERM_ONLY)
    bench.send(compose.tick(before(at(1), 30)), compose.tick(before(at(1), 5)))
    [urgent] = [each for each in bench.state.pending.values() if each.urgent]
    bench.send(clear_request(urgent))
    assert bench.prices(at(1)).prices.usep == 50
    assert len(bench.state.pending) == 3


def test_real_time_starts_from_a_forecast_when_the_last_run_failed():
    def real_time_fails_once(request):
        failing = request.run.kind in ("real_time", "rerun") and request.period == at(1)
        return failure_event(request, "down") if failing else clear_request(request)

    bench = Bench(parameters=SHORT_TERM_ONLY, solve=real_time_fails_once)
    bench.submit(offer("CHEAP", "energy", (20, 100), ramp_up_mw_per_min=1))
    bench.accept(STOPPED)
    bench.tick(before(at(1), 34))
    bench.run_to(at(2))
    [second] = [each for each in bench.of(Scheduled) if each.run.kind == "real_time"]
    assert second.result.energy_mw["CHEAP"] == 60


def test_a_forecast_ends_where_the_load_forecast_does():
    bench = Bench(load_mw=[150] * 5, parameters=SHORT_TERM_ONLY)
    bench.tick(before(at(1), 34))
    assert {(each.status, each.reason) for each in bench.of(RunEnded)} == {
        ("partial", f"no load forecast covers {at(6)}")
    }
    assert not bench.of(PricesSet)


def test_a_shortfall_advisory_remains_until_no_scenario_shows_it():
    bench = Bench(load_mw=[150, 150, 150, 260] + [150] * 44, parameters=SHORT_TERM_ONLY)
    bench.tick(before(at(1), 34))  # only the high scenario, 320 MW, is above the 300 on offer
    [advisory] = bench.of(Advisory)
    assert (advisory.kind, advisory.first) == ("energy_shortfall", at(4))
    assert "20.0 MW" in advisory.text

    bench.tick(before(at(2), 34))
    assert bench.of(Advisory) == [advisory] and not bench.of(AdvisoryWithdrawn)
    bench.accept(forecast(150))
    bench.tick(before(at(3), 34))
    assert bench.of(AdvisoryWithdrawn) == [AdvisoryWithdrawn(id=advisory.id)]


def test_the_operator_withdraws_a_communications_warning_once():
    bench = Bench()
    bench.accept(CommunicationsWarned(first=at(1), text="slow links"))
    [advisory] = bench.of(Advisory)
    receipts = bench.send(*[AdvisoryCancelled(advisory=advisory.id)] * 2)
    assert [each.accepted for each in receipts] == [True, False]
    assert not bench.state.advisories
