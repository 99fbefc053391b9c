"""Users' own bidders: what they see, what they may offer, and what happens when they fail."""

import runpy
from pathlib import Path

import pytest

import swem
from swem import BadInput, BidderError
from tests.console.serving import serving
from tests.console.test_confidentiality import everything
from tests.simulating.folders import DAY, demand, market, schedule, useps

FLEET = """facility,participant,capacity_mw,variable_cost,fuel,heat_rate_1,mw_1,heat_rate_2,mw_2
TEAK-1,TEAK,100,2,gas,6,60,8,40
PINE-1,PINE,200,50,,,,,
"""
FUELS = "fuel,price\ngas,3\n"


def test_a_bidder_offers_each_period_and_sees_only_what_was_published_before_its_gate():
    views = []

    def bid(view):
        views.append(view)
        return {"PINE-1": [(50 + view.period, 200)]} if view.period % 2 else None

    done = swem.simulate(market(demand=demand(*range(150, 156))), bidders={"PINE": bid})

    assert useps(done) == [51, 50, 53, 50, 55, 50]
    assert [(each.period, each.demand_mw) for each in views] == [(n, 149 + n) for n in range(1, 7)]
    assert [each.prices.height for each in reversed(views)] == [3, 2, 1, 0, 0, 0]
    assert [each.last_usep for each in views] == [None, None, None, 51, 50, 53]
    last = views[-1]
    assert last.prices.drop("status").equals(done.prices.drop("status").head(3))
    assert last.prices.schema == done.prices.schema
    assert set(last.facilities) == set(last.dispatch["facility"]) == {"PINE-1"}
    assert last.facilities["PINE-1"].offers == {"energy": [(50, 200)]}
    assert done.sql("FROM gate_closure").height == 0
    assert swem.audit(done.data).passed


def test_a_view_has_its_own_costs_and_earnings_and_no_warning_of_a_trip():
    views = []
    tables = market(
        units=FLEET,
        fuels=FUELS,
        demand=demand(*[150] * 6),
        outages=f"facility,date,periods,kind\nTEAK-1,{DAY},5-6,forced_outage\n",
        contracts="seller,buyer,mw,kind,price\nTEAK,RETAILER,40,vesting,80\n",
    )
    done = swem.simulate(tables, bidders={"TEAK": views.append})

    unit = views[-1].facilities["TEAK-1"]
    assert (unit.marginal_costs, unit.available_mw) == ([(20, 60), (26, 40)], 100)
    assert views[-1].contracted_mw == 40
    columns = "period", "energy_mwh", "revenue", "cost", "profit"
    assert views[-1].earnings.select(columns).row(0) == (1, 50, 2_500, 1_120, 1_380)
    own = done.profits.filter(facility="TEAK-1").select(columns).head(3)
    assert views[-1].earnings.select(columns).rows() == own.rows()
    assert views[-1].profit_in(views[-1].trading_date, 1) == 1_380 + 20 * (80 - 50)
    assert views[-1].profit_in(views[-1].trading_date, 4) is None


def test_a_bidder_sees_forecast_runs_when_they_are_on():
    views = []
    parameters = "name,value\nshort_term_every_periods,1\nload_sensitivity_mw,100\n"
    tables = market(demand=demand(80, 80, 80, 150), parameters=parameters)
    with swem.open_market(tables, bidders={"TEAK": views.append}) as opened:
        opened.step(2)
    forecast = views[3].forecasts.filter(period=4)
    assert dict(forecast["scenario", "usep"].rows()) == {"low": 20, "normal": 50, "high": 50}
    assert set(views[3].forecast_dispatch["facility"]) == {"TEAK-1"}


def test_a_bidder_offers_storage_reserve_and_regulation():
    tables = market(
        units="facility,participant,capacity_mw,price,risk\nTEAK-1,TEAK,200,20,none\n",
        demand=demand(80, 80),
        storage="facility,participant,capacity_mw,energy_mwh\nCELL,TEAK,10,40\n",
        requirements="product,mw\nprimary,5\nregulation,4\n",
        reserve="facility,product,mw,price\nTEAK-1,primary,10,1\nTEAK-1,regulation,10,1\n",
    )

    def bid(view):
        return {"CELL": [(400, -10)], "TEAK-1": {"primary": [(7, 10)], "regulation": [(8, 10)]}}

    done = swem.simulate(tables, bidders={"TEAK": bid})
    offers = done.sql("SELECT DISTINCT service, price FROM offers WHERE facility = 'TEAK-1'")
    assert dict(offers.rows()) == {"energy": 20, "reserve:primary": 7, "regulation": 8}
    assert schedule(done, "CELL") == [-10, -10]


def test_rejections_reach_the_bidder_and_the_summary():
    told = []

    def bid(view):
        told.append([each.facility for each in view.rejections])
        return {"PINE-1": [(1, 200)], "TEAK-1": [(20 * 1.1, 100)]} if view.period == 1 else None

    done = swem.simulate(market(), bidders={"TEAK": bid})
    assert told == [[], ["PINE-1"], []] and useps(done) == [22, 50, 50]
    assert "TEAK's bidder, for 2026-03-02 period 1: the market rejects PINE-1's" in repr(done)


def test_a_run_stops_where_a_bidder_raises_and_is_resumed_there(tmp_path):
    tables, asked = market(demand=demand(*[150] * 8)), []

    def broken(view):
        return {"PINE-1": [(60 + 0 / (6 - view.period), 200)]}

    def mended(view):
        asked.append(view.period)
        return {"PINE-1": [(70, 200)]}

    with pytest.raises(BidderError, match=r"2026-03-02 period 6, PINE's.*ZeroDivision") as stopped:
        swem.simulate(tables, tmp_path, bidders={"PINE": broken})
    assert isinstance(stopped.value.__cause__, ZeroDivisionError)
    assert useps(swem.open_market(tmp_path)) == [60] * 3

    done = swem.simulate(tables, tmp_path, bidders={"PINE": mended})
    assert asked == [6, 7, 8] and useps(done) == [60] * 5 + [70] * 3
    assert useps(swem.simulate(tables, tmp_path, bidders={"PINE": mended})) == [70] * 8


def test_a_step_asks_again_only_the_bidder_that_failed():
    asked, answers = [], iter([None, "cheap", None, None])

    def flaky(view):
        return next(answers)

    with swem.open_market(market(), bidders={"PINE": asked.append, "TEAK": flaky}) as opened:
        with pytest.raises(BidderError, match="period 2, TEAK's bidder gave an answer that is not"):
            opened.step()
        opened.step(3)
    assert [each.period for each in asked] == [1, 2, 3]


class Climber:
    def __init__(self):
        self.price = 50

    def bid(self, view):
        self.price += 1
        return {"PINE-1": [(self.price, 200)]}


def test_each_scenario_and_sample_has_a_fresh_bidder(tmp_path):
    tables = market(
        demand=demand(150, 150),
        scenarios__json='{"hot": {"demand_change_mw": 30}}',
        parameters="name,value\ndraws,1\nforced_outage_rate,0\n",
    )
    climber = Climber()
    done = swem.simulate(tables, tmp_path, bidders={"PINE": climber})
    assert climber.price == 52
    assert done.comparison.runs["mean_usep"].to_list() == [51.5] * 4


def test_a_resumed_run_warns_that_its_scenarios_copied_a_bidder_with_a_past(tmp_path):
    tables = market(demand=demand(150, 150), scenarios__json='{"hot": {"demand_change_mw": 30}}')
    with pytest.raises(BidderError, match="there is no service 'reg'; this market has energy"):
        swem.simulate(tables, tmp_path, bidders={"PINE": lambda _: {"PINE-1": {"reg": []}}})
    told = repr(swem.simulate(tables, tmp_path, bidders={"PINE": Climber()}))
    assert "copied the bidder of PINE in its state at that point" in told
    assert "bidders made offers for PINE" in told


def test_a_view_shows_a_scenarios_demand_and_outages():
    views = []
    hot = '{"hot": {"demand_change_mw": 30, "facilities_out": ["TEAK-1"]}}'
    tables, bidders = market(scenarios__json=hot, demand=demand(80, 150)), {"TEAK": views.append}
    with swem.open_market(tables, scenario="hot", bidders=bidders) as opened:
        opened.step()
    assert views[0].demand_ahead_mw == [110, 180]
    assert views[0].facilities["TEAK-1"].available_mw == 0


def test_bidders_are_checked_before_anything_is_stored(tmp_path):
    with pytest.raises(BadInput, match=r"(?s)did you mean TEAK.*PINE needs an instance"):
        swem.simulate(market(), tmp_path / "data", bidders={"teak": print, "PINE": Climber})
    assert not (tmp_path / "data").exists()


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_environment_passes_pettingzoos_api_test_and_rewards_profit():
    from pettingzoo.test import parallel_api_test

    env = swem.market_env(market(units=FLEET, fuels=FUELS, demand=demand(150, 150)), max_markup=100)
    parallel_api_test(env, num_cycles=3)

    env.reset()
    _, rewards, _, ended, _ = env.step({"PINE": [0.25], "TEAK": [0.0]})
    assert rewards == {"PINE": 25 * 25, "TEAK": 50 * 75 - 1_120} and not any(ended.values())
    _, rewards, _, ended, _ = env.step({"PINE": [0.5]})
    assert rewards["PINE"] == 25 * 50 and all(ended.values()) and not env.agents
    env.close()


def test_no_route_of_the_console_tells_a_rival_of_costs_plans_or_strategies(tmp_path):
    units = "facility,participant,capacity_mw,variable_cost,start_cost\n"
    units += "A-1,ALDER,100,20,\nB-1,BIRCH,100,30,\nB-2,BIRCH,100,613.37,8642\n"
    participants = "participant,strategy,markup\nBIRCH,markup,0.4321\n"
    tables = market(units=units, participants=participants, demand=demand(150, day="2025-03-03"))
    swem.simulate(tables, tmp_path)
    secrets = "613.37", "8642", "0.4321", "must_run_mw"
    with serving(tmp_path) as site:
        seen = everything(site, "ALDER", days=["2025-03-03"])
        assert not [each for each in secrets if each in seen]
        entries = range(1, site.served.market.position + 1)
        seen = "".join(site.get(f"journal/{n}", "operator").text for n in entries)
        assert all(each in seen for each in secrets)


def test_the_example_agent_learns_the_highest_price_that_undercuts_its_rival(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples" / "learn_to_bid.py")
    assert "Episode 3: $6,000 a period\nIt has learnt to ask $80/MWh." in capsys.readouterr().out


def test_changing_a_view_does_not_change_the_market():
    reserve = "facility,product,max_mw,price\nTEAK-1,primary,20,5\n"
    with swem.open_market(market(reserve=reserve)) as opened:
        unit = opened.view("TEAK").facilities["TEAK-1"]
        unit.capability.reserve.clear()
        unit.offers.clear()
        unit = opened.view("TEAK").facilities["TEAK-1"]
        assert list(unit.capability.reserve) == ["primary"]
        assert unit.offers["energy"] == [(20, 100)]
