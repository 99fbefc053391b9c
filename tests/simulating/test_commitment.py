"""The commitment plan, on fleets whose best schedule can be worked by hand or by enumeration."""

from itertools import groupby, product
from pathlib import Path
from random import Random

import pytest

import swem
from openswem.market.events.fleet import CommitmentPlanned
from openswem.market.outputs import FactAccepted
from openswem.streams.journal.journal_reader import read_journal
from swem.simulating.bidding import cost_bidder
from tests.simulating.fleets import faults_of
from tests.simulating.folders import DAY, demand, market, paid, schedule, useps

FAULTS = Path(__file__).parents[1] / "data" / "faults" / "fleet"
HEADER = "facility,capacity_mw,min_stable_load_mw,variable_cost,start_cost,no_load_cost"
HEADER += ",min_up_hours,min_down_hours,ramp_mw_per_min\n"


def fleet(mid, *mw, **tables):
    """BASE has 100 MW at $10, and PEAK 200 MW at $100. `mid` is the rest of MID's row."""
    units = f"{HEADER}BASE,100,,10,,,,,\nPEAK,200,,100,,,,,\nMID,{mid}\n"
    return swem.simulate(market(**{"units": units, "demand": demand(*mw)} | tables))


def total_cost(done):
    return float(done.profits["cost"].sum())


@pytest.mark.parametrize(
    ("name", "first", "then"),
    [
        ("never-starts", [100, 100, 100], 26),
        ("never-stops", [26], 100),
        ("stays-off-after-an-outage", [100, 300, 300], 100),
    ],
)
def test_a_slow_unit_can_start_and_stop(name, first, then):
    prices = useps(swem.simulate(FAULTS / name))
    assert prices == first + [then] * (len(prices) - len(first))


def test_a_parameter_restores_the_literal_ramp_limits():
    tables = {each.name: each.read_text() for each in (FAULTS / "never-starts").iterdir()}
    tables |= market(units=None, demand=demand(100, 300, 300, 300))
    done = swem.simulate(tables | {"parameters.csv": "name,value\nliteral_ramp_limits,yes"})
    assert useps(done) == [100] * 4
    assert any("CC cannot start or cannot stop" in each for each in done.warnings)


@pytest.mark.parametrize(("start_cost", "mid_mw"), [(3_400, [0, 50, 50, 0]), (3_600, [0] * 4)])
def test_a_unit_starts_only_if_it_saves_its_start_cost(start_cost, mid_mw):
    """In place of PEAK, MID saves 50 MWh at $70, which is $3,500."""
    done = fleet(f"100,50,30,{start_cost},,,,", 40, 150, 150, 40)
    assert schedule(done, "MID") == mid_mw
    assert total_cost(done) == 1_400 + min(1_500 + start_cost, 5_000)


def test_a_unit_that_runs_in_the_first_period_has_already_started():
    done = fleet("100,50,30,1000000,,8,8,", 160, 160, 40)
    assert schedule(done, "MID") == [60, 60, 0]
    assert (useps(done), total_cost(done)) == ([30, 30, 10], 1_200 + 1_800)


def test_it_runs_at_a_loss_to_keep_its_minimum_up_time():
    done = fleet("100,50,30,10,,1.5,,", 40, 190, 60, 60, 60)
    assert schedule(done, "MID") == [0, 90, 50, 50, 0]
    assert useps(done) == [10, 30, 10, 10, 10]


def test_it_stays_on_through_a_dip_that_is_shorter_than_its_minimum_down_time():
    assert schedule(fleet("100,50,30,,,,1,", 190, 60, 190), "MID") == [90, 50, 90]
    assert schedule(fleet("100,50,30,1,,,0.5,", 190, 60, 190), "MID") == [90, 0, 90]


def test_minimum_times_apply_across_midnight():
    days = (
        demand(40, 40, 190, first=46) + demand(60, 60, 60, 60, day="2026-03-03").partition("\n")[2]
    )
    done = fleet("100,50,30,10,,1.5,,", demand=days)
    assert schedule(done, "MID") == [0, 0, 90, 50, 50, 0, 0]
    assert done.sql("FROM gate_closure").is_empty()


def test_a_slow_unit_ramps_ahead_of_a_step_in_demand_and_down_ahead_of_its_stop():
    """It moves 30 MW in a period, of which the plan uses 29.4. Only it can meet the 380 MW."""
    done = fleet("200,20,200,10,1,,,1", 100, 100, 100, 380, 100, 100, 100, 100)
    mid_mw = schedule(done, "MID")
    assert not done.problems and mid_mw[3] == 80 and mid_mw[2] == pytest.approx(50.6)
    assert mid_mw[4:] == [50, 0, 0, 0] or mid_mw[4:] == [50, 20, 0, 0]
    assert done.sql("FROM binding_constraints WHERE violation_mw > 0").is_empty()


def test_it_plans_round_a_known_outage_and_again_after_a_trip():
    def with_outage(kind):
        outages = f"facility,date,periods,kind\nBASE,{DAY},3-4,{kind}"
        return fleet("100,20,30,10,,,,1", 55, 55, 55, 55, outages=outages)

    known, trip = with_outage("planned"), with_outage("forced")
    assert schedule(known, "MID")[1] > 0 and schedule(known, "PEAK") == [0] * 4
    assert schedule(trip, "MID") == [0, 0, 30, 55] and schedule(trip, "PEAK") == [0, 0, 25, 0]
    assert trip.sql("SELECT cause FROM commitment_plans")["cause"].to_list() == [
        "daily",
        "revision",
    ]


def test_a_unit_is_started_behind_a_full_line():
    units = "facility,node,capacity_mw,min_stable_load_mw,variable_cost,start_cost\n"
    units += "FAR,W,500,,10,\nNEAR,E,100,30,50,900\n"
    network = {
        "nodes": "node,load_share\nW,0\nE,1",
        "lines": "id,from,to,reactance_pu,rating_mw\nL,W,E,0.1,100",
    }
    done = swem.simulate(market(units=units, demand=demand(20, 140), **network))
    assert (schedule(done, "NEAR"), useps(done)) == ([0, 40], [10, 50])
    assert done.congestion_rent["rent"].to_list() == [0, 100 * 40 / 2]


def test_a_unit_is_started_to_give_reserve():
    services = {
        "reserve": "facility,product,max_mw,price\nMID,primary,40,1",
        "requirements": "product,requirement_mw,risk_adjustment,periods\n"
        "primary,,0,\nprimary,30,,2",
    }
    done = fleet("100,50,30,10,,,,", 80, 80, 80, **services)
    assert schedule(done, "MID") == [0, 50, 0] and not done.problems
    assert schedule(done, "MID", "reserve:primary") == [30]
    assert done.profits.filter(facility="MID")["revenue"].to_list() == [0, 250 + 15, 0]


def test_a_battery_is_planned_with_the_fleet():
    """It buys 25 MWh at $10 and gives back 16, in place of PEAK's output at $100."""
    storage = "facility,capacity_mw,energy_mwh,efficiency\nCELL,50,20,0.64"
    units = "facility,capacity_mw,price\nBASE,100,10\nPEAK,200,100"
    done = swem.simulate(market(units=units, storage=storage, demand=demand(40, 160, 100.5)))
    assert schedule(done, "CELL")[0] == -50 and sum(schedule(done, "CELL")[1:]) == 32
    assert useps(done)[:2] == [10, 100]
    assert paid(done, "CELL") == pytest.approx(1_600 - 250, abs=0.01)


def test_a_battery_saves_a_start():
    storage = "facility,capacity_mw,energy_mwh\nCELL,50,50"
    units = f"{HEADER}BASE,100,,10,,,,,\nMID,100,50,30,5000,,,,\n"
    done = swem.simulate(market(units=units, storage=storage, demand=demand(40, 120, 40)))
    assert schedule(done, "MID") == [0, 0, 0] and not done.problems
    assert max(useps(done)) < 11


def test_a_users_own_plan_is_followed_and_the_rest_is_planned():
    plan = f"date,period,MID\n{DAY},1,0\n{DAY},2,1\n{DAY},3,0\n{DAY},4,"
    done = fleet("100,50,30,10,,1,,", 190, 60, 190, 190, commitment=plan)
    assert schedule(done, "MID") == [0, 50, 0, 90]
    assert any("MID on for 0.5 hours" in each for each in done.warnings)


def test_a_written_offer_takes_the_place_of_the_plans():
    offers = f"facility,date,periods,price_1,mw_1\nMID,{DAY},2,70,100"
    done = fleet("100,50,30,10,,,,", 160, 160, 160, offers=offers)
    assert useps(done) == [30, 70, 30]


def test_a_price_with_commitment_data_is_taken_as_a_cost():
    units = "facility,capacity_mw,price,min_stable_load_mw,start_cost\n"
    units += "BASE,100,10,,\nPEAK,200,100,,\nMID,100,30,50,3600\n"
    done = swem.simulate(market(units=units, demand=demand(40, 150, 150, 40)))
    assert schedule(done, "MID") == [0] * 4
    assert any("price of MID is taken as a variable cost" in each for each in done.notes)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_fleet_costs_the_least_of_all_its_commitments(seed):
    draw, periods = Random(seed), 6
    load_mw = [draw.randrange(20, 280) + 0.5 for _ in range(periods)]
    # The minimum load, the price, the start and no-load costs, and the periods up and down.
    ranges = (20, 50), (20, 60), (0, 1500), (0, 400), (1, 4), (1, 4)
    units = [[draw.randrange(*each) for each in ranges] for _ in range(2)]

    def allowed(unit):
        for on in product((0, 1), repeat=periods):
            spells = [(state, len(list(each))) for state, each in groupby(on)][1:-1]
            if all(length >= unit[5 - state] for state, length in spells):
                yield on

    def cost(commitment):
        total = 0.0
        for at, mw in enumerate(load_mw):
            running = sorted(
                (u for u, on in zip(units, commitment, strict=True) if on[at]), key=lambda u: u[1]
            )
            if (mw := mw - sum(unit[0] for unit in running)) < 0:
                return float("inf")
            for least_mw, price, _, no_load, *_ in running:
                mw -= (more_mw := min(mw, 100 - least_mw))
                total += ((least_mw + more_mw) * price + no_load) / 2
            total += mw * 100 / 2
        for unit, on in zip(units, commitment, strict=True):
            total += unit[2] * sum(on[at] > on[at - 1] for at in range(1, periods))
        return total

    rows = "".join(
        f"U{n},100,{','.join(map(str, unit[:4]))},{unit[4] / 2},{unit[5] / 2},\n"
        for n, unit in enumerate(units)
    )
    done = swem.simulate(
        market(units=f"{HEADER}PEAK,400,,100,,,,,\n{rows}", demand=demand(*load_mw))
    )
    assert total_cost(done) == pytest.approx(
        min(map(cost, product(*map(allowed, units)))), abs=0.05
    )


@pytest.mark.parametrize("seed", [1, 2, 58])
def test_any_fleet_keeps_its_minimum_times_and_ramps_and_is_never_short(seed):
    assert faults_of(seed) == []


def test_working_ahead_and_resuming_change_no_event(tmp_path, monkeypatch):
    days = demand(40, 190, 60, first=46) + demand(60, 190, 60, day="2026-03-03").partition("\n")[2]
    tables = market(units=f"{HEADER}BASE,100,,10,,,,,\nMID,100,50,30,10,,1.5,,\n", demand=days)

    def sent(name, workers):
        with read_journal(swem.simulate(tables, tmp_path / name, workers=workers).data) as journal:
            plans = [e for e in journal.find(FactAccepted) if isinstance(e.fact, CommitmentPlanned)]
            assert len(plans) == 2
            return [each.payload for each in journal.entries() if each.channel != "results"]

    alone = sent("alone", 1)
    assert sent("ahead", 2) == alone

    def interrupted(state, day):
        if day.day == 3:
            raise RuntimeError("between the plan and its offers")
        return variations(state, day)

    variations = cost_bidder._variations
    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(cost_bidder, "_variations", interrupted)
        sent("resumed", 1)
    assert sent("resumed", 1) == alone
    assert not swem.audit(tmp_path / "resumed").faults


def test_a_planned_battery_gives_reserve_at_its_opportunity_cost():
    """A MW held back is replaced at $200, in place of energy that the battery values at little."""
    tables = {
        "units": "facility,capacity_mw,variable_cost,risk\nA,300,20,none\nC,300,200,none",
        "storage": "facility,capacity_mw,energy_mwh,soc,risk\nCELL,50,100,0.5,none",
        "reserve": "facility,product,max_mw,price\nCELL,contingency,50,1",
        "requirements": "product,requirement_mw\ncontingency,30",
    }
    done = swem.simulate(market(demand=demand(250, 250, 340, 340), **tables))
    price = done.sql("SELECT price FROM reserve_prices WHERE period = 3").item()
    assert float(price) == pytest.approx(200 - 20 + 1, abs=0.05)


def test_a_large_fleet_can_start_units_on_the_half_hour():
    units = HEADER + "".join(f"G{n},100,60,{20 + 5 * n},500,,1,1,\n" for n in range(13))
    done = swem.simulate(market(units=units, demand=demand(290, 290, 290, 550, 550, 550)))
    assert not done.problems and useps(done)[:3] == [30] * 3


def test_a_unit_that_is_declared_off_weighs_its_start():
    units = "facility,capacity_mw,variable_cost,min_stable_load_mw,start_cost,start_mw\n"
    units += "OFF,200,20,80,50000,0\nON,200,40,80,3000,150"
    assert useps(swem.simulate(market(units=units, demand=demand(150, 150)))) == [40, 40]


def test_a_unit_starts_a_period_before_it_must_regulate():
    services = {
        "reserve": "facility,product,max_mw,price\nMID,regulation,20,5",
        "requirements": "product,requirement_mw,periods\nregulation,20,3",
    }
    done = fleet("100,50,30,10,,,,", 80, 80, 80, **services)
    assert schedule(done, "MID") == [0, 50, 70] and not done.problems
