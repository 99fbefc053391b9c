"""The strategies `markup` and `strategic`, and the measures of market power, against hand sums."""

import json
import random
from pathlib import Path

import pytest

import swem
from swem.simulating.bidding import best_response as game
from swem.simulating.bidding.best_response import Auction, Owner, Step, Withholding
from tests.simulating.folders import DAY, demand, market, schedule, useps

UNITS = """facility,participant,capacity_mw,variable_cost
TEAK-1,TEAK,200,20
TEAK-2,TEAK,100,20
PINE-1,PINE,100,30
ELM-1,ELM,100,60
OAK-1,OAK,200,100
"""


def strategic(*mw, owners=("TEAK",), **tables):
    participants = "participant,strategy\n" + "".join(f"{each},strategic\n" for each in owners)
    tables = {"units": UNITS, "demand": demand(*mw), "participants": participants} | tables
    return swem.simulate(market(**tables))


def output(done, *facilities):
    return [sum(each) for each in zip(*(schedule(done, name) for name in facilities), strict=True)]


def test_a_markup_raises_offers_and_is_measured_against_cost():
    participants = "participant,strategy,markup\nTEAK,markup,25%\nPINE,Markup,0.1\nELM,,\n"
    done = swem.simulate(market(units=UNITS, demand=demand(250, 350), participants=participants))
    assert useps(done) == [25, 33]
    assert done.markups["benchmark_usep", "markup"].rows() == [(20, 5), (30, 3)]
    found = swem.market_power(done.data)
    assert found.markup == pytest.approx((250 * 25 + 350 * 33) / (250 * 20 + 350 * 30) - 1)


def test_a_strategic_owner_sells_where_its_margin_times_its_residual_demand_is_greatest():
    # 90 MW: $10 on 90 MW. 250 MW: $40 on 150 MW beats $10 on 250 and $80 on 50.
    # 350 MW: $80 on 150 MW beats $40 on 250. 450 MW: it is pivotal, for 50 MW.
    done = strategic(90, 250, 350, 450)
    assert useps(done) == [30, 60, 100, 4_500]
    assert output(done, "TEAK-1", "TEAK-2") == [90, 150, 150, 50]
    assert done.markups["benchmark_usep"].to_list() == [20, 20, 30, 60]
    assert "see their rivals' offers" in repr(done) and not done.problems


@pytest.mark.parametrize("terms", ["vesting,70", "bilateral,"])
def test_contracts_take_away_the_gain(terms):
    # Profit is P (q - F) - 20 q. At $60 that is 6,000 - 60 F, at $30 it is 2,500 - 30 F, and at
    # cost it is -20 F. So it switches at 116.7 MW, and has nothing to gain at 250 MW.
    rows = "".join(f"TEAK,RETAILER,{n},{mw},{terms}\n" for n, mw in enumerate((116, 117, 250), 1))
    done = strategic(250, 250, 250, contracts="seller,buyer,periods,mw,kind,price\n" + rows)
    assert useps(done) == [60, 30, 20]


def test_a_price_cap_in_force_makes_withholding_not_worth_it():
    # Capped at $200, the pivotal 50 MW earn $180 each, which is less than $80 on 250 MW.
    period = {"trading_date": DAY, "number": 2}
    body = {"type": "price_cap_ordered", "first": period, "price": "200"}
    done = strategic(450, 450, events__jsonl=json.dumps({"id": "cap", "sender": "x", "body": body}))
    assert useps(done) == [4_500, 100]


def test_it_counts_a_unit_with_a_fixed_offer_and_leaves_out_what_is_unavailable():
    # With 100 MW of its own at $0 beneath, $100 on 150 MW beats $60 on 250: 14,000 to 12,000.
    units = UNITS.replace("variable_cost", "variable_cost,price") + "TEAK-3,TEAK,100,,0\n"
    outages = f"facility,date,periods\nOAK-1,{DAY},2\n"
    done = strategic(350, 350, units=units, outages=outages)
    assert useps(done) == [100, 4_500] and schedule(done, "TEAK-3") == [100, 100]


def test_two_owners_converge_where_neither_gains_alone():
    # PINE goes first, and sells 50 MW at $60. TEAK then sells 200 MW at $100. That leaves PINE
    # $70 on 50 MW, or $30 on 100 MW, so it stays.
    done = strategic(350, owners=("PINE", "TEAK"))
    assert useps(done) == [100] and schedule(done, "PINE-1") == [50] and not done.problems


def test_the_report_says_when_owners_did_not_converge(monkeypatch):
    monkeypatch.setattr(game, "MAX_ROUNDS", 1)
    done = strategic(350, owners=("PINE", "TEAK"))
    assert "did not converge in 1 period, first in 2026-03-02 period 1" in repr(done)
    assert not done.failed


@pytest.mark.parametrize("seed", range(100))
def test_no_output_and_price_beats_the_best_response(seed):
    chance = random.Random(seed)

    def steps(count):
        return sorted(
            Step(chance.randint(1, 12) * 10, chance.randint(1, 20) / 10) for _ in range(count)
        )

    rivals = steps(4)
    owner = Owner(steps(3), steps(chance.randint(0, 1)), chance.choice([0, 0, 1.5, 4]))
    auction = Auction(chance.randint(100, 900) / 100, 200, chance.choice([200, 75]), ())
    best = game.profit(auction, rivals, owner, game.best_response(auction, rivals, owner))
    prices = {step.price for step in (*rivals, *owner.fixed)} | {200}
    for tenths in range(round(10 * sum(step.mw for step in owner.costs)) + 1):
        for price in prices:
            choice = Withholding(tenths / 10, price)
            if game.clearing_price(auction, rivals, owner, choice)[0] == price:
                assert game.profit(auction, rivals, owner, choice) <= best + 0.02


@pytest.mark.parametrize(
    ("row", "found", "text"),
    [
        ("TEAK,markup,", "faults", "needs a markup"),
        ("TEAK,cost,0.2", "faults", "no use unless the strategy is markup"),
        ("TEAK,cournot,", "faults", "strategic"),
        ("TEAK,markup,20", "warnings", "21 times cost"),
        ("TEEK,strategic,", "warnings", "TEEK has no unit with costs"),
    ],
)
def test_a_strategy_that_cannot_be_meant_is_named(row, found, text):
    tables = market(units=UNITS, participants=f"participant,strategy,markup\n{row}\n")
    assert text in "\n".join(getattr(swem.check_market(tables), found))


def test_the_residual_supply_index_and_the_hhi_need_no_costs():
    outages = f"facility,date,periods\nTEAK-1,{DAY},3\n"
    done = swem.simulate(market(demand=demand(80, 125, 160), outages=outages))
    assert done.market_power.filter(participant="PINE")["rsi"].to_list() == [1.25, 0.8, 0]
    found = swem.market_power(done.data)
    assert dict(found.owners["participant", "pivotal_periods"].rows()) == {"PINE": 2, "TEAK": 0}
    assert found.periods["hhi"].to_list() == [5_555.56, 5_555.56, 10_000]
    assert found.markup is None and "PINE was pivotal in 2 periods" in repr(found)


def test_the_worked_study_is_a_sound_folder():
    found = swem.check_market(Path(__file__).parents[2] / "examples" / "markets" / "market-power")
    assert not found.faults and not found.warnings
