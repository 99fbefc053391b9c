import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from openswem.decoding import convert
from openswem.engine.case import Case
from openswem.engine.clearing import clear
from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.studies.battery import value_battery
from swem.studies.battery.asset import Battery
from swem.studies.battery.forecast_trading import Offers
from tests.studies.emc_files import stack_file, usep_file
from tests.studies.synthetic_emc import (
    FIRST_DAY,
    demand_and_rusep,
    service_tables,
    table,
    usep_table,
)

SERVICE_MW = ["regulation_mw", "primary_reserve_mw", "contingency_reserve_mw"]


def valued(prices, *others, **options):
    source = usep_file([f"{price},6000" for price in prices], first_day=FIRST_DAY)
    return value_battery([source, *others], **{"mw": 10, "mwh": 10, "efficiency": 1} | options)


def reserve(group, prices):
    rows = [(index, f"MRP,{group}", price) for index, price in enumerate(prices)]
    return table("mrp", "INFORMATION TYPE,RESERVE GROUP,DATE,PERIOD,PRICE", rows)


def regulation(prices):
    rows = [(index, "MFP", price) for index, price in enumerate(prices)]
    return table("mfp", "INFORMATION TYPE,DATE,PERIOD,PRICE", rows)


@pytest.mark.parametrize(
    ("prices", "options", "revenue"),
    [
        ([20, 20, 100, 100], {}, 10 * 80),
        ([100, 100, 20, 20], {}, 0),  # it starts empty
        ([20, 20, 20, 100, 100], {"mwh": 9, "efficiency": 0.81}, 8.1 * 100 - 10 * 20),
        ([20, 100, 20, 90], {"mwh": 5}, 5 * 80 + 5 * 70),
        ([20, 100, 20, 90], {"mwh": 5, "cycles_per_day": 1.5}, 5 * 80 + 2.5 * 70),
        ([20, 100, 20, 90], {"mwh": 5, "wear_cost": 75}, 5 * (80 - 75)),
        ([50, -100], {}, 0),  # it ends empty
        # It buys 5 MWh and must sell the 1.25 left. Running both ways at once would earn double.
        ([-100, -100], {"efficiency": 0.25}, 5 * 100 - 1.25 * 100),
    ],
)
def test_foresight_by_hand(prices, options, revenue):
    assert valued(prices, **options).revenue["foresight"] == pytest.approx(revenue)


def test_wep_files_give_the_usep_that_other_files_lack():
    rows = [(index, "WEP", f"{usep + 9 * index},{usep}") for index, usep in enumerate([20, 100])]
    wep = table("wep", "INFORMATION TYPE,DATE,PERIOD,WEP,USEP", rows)
    assert value_battery(wep, mw=10, mwh=10, efficiency=1).revenue["foresight"] == 5 * 80
    assert valued([30], wep).revenue["foresight"] == 5 * 70


@pytest.mark.parametrize(
    ("service", "mwh", "revenue"),
    [
        (reserve("CONRESA", [0, 8, 0]), 1, 2 * 8 / 2),  # D.19A.3: 1 MWh holds 2 MW for 30 minutes
        (reserve("PRIRESA", [0, 8, 0]), 1, 6 * 8 / 2),  # D.19A.2: or 6 MW for 10
        (reserve("PRIRESA", [0, 8, 0]), 9, 10 * 8 / 2),  # no more than its MW
        (regulation([0, 8, 0]), 1, 1 * 8 / 2),  # D.19A.3 and 4: half full, it has 1 MW each way
    ],
)
def test_reserve_and_regulation_by_hand(service, mwh, revenue):
    found = valued([50, 50, 50], service, mwh=mwh)
    assert found.revenue["foresight"] == pytest.approx(revenue)
    assert "price-taking" in " ".join(found.report().summary)


@pytest.mark.parametrize(
    ("service", "column", "option", "usual_mw"),
    [
        (regulation([8] * 144), "regulation_mw", "regulation_requirement_mw", 117),
        (reserve("PRIRESA", [8] * 144), "primary_reserve_mw", "primary_requirement_mw", 181),
        (
            reserve("CONRESA", [8] * 144),
            "contingency_reserve_mw",
            "contingency_requirement_mw",
            592,
        ),
    ],
)
def test_no_way_sells_more_than_the_market_buys(service, column, option, usual_mw):
    for options, most_mw in ({}, usual_mw), ({option: 30}, 30), ({option: 0}, 0):
        found = valued([50] * 144, service, mw=1000, mwh=4000, slope=0, **options)
        sold = found.periods.group_by("way").agg(pl.max(column))[column]
        assert sold.to_list() == pytest.approx([most_mw] * 3)


def test_in_the_market_regulation_lowers_its_own_price():
    # Each MW takes 2.3% off the price. 10 MW sell at 8 x e^-0.23, and a large battery stops at
    # 1 / 0.023 MW, where the price is 8 / e.
    options = {"mw": [10, 200], "mwh": None, "hours": 2, "slope": 0, "service_slope": 1}
    found = valued([50, 50, 50], regulation([0, 8, 0]), **options)
    assert found.sizes["mwh"].to_list() == [20, 400]
    assert found.sizes["foresight"].to_list() == [10 * 8 / 2, 117 * 8 / 2]
    earned = [10 * 8 * np.exp(-0.23) / 2, 8 / np.e / 0.023 / 2]
    assert found.sizes["in_market"].to_list() == pytest.approx(earned, abs=0.01)
    assert found.per_mw["foresight"].to_list() == [4, 2.34]
    assert found.report().charts[-1].title == "Revenue per MW against size"


def test_in_the_market_it_holds_back_where_it_would_spoil_its_price():
    # It can buy 6 MW at $20 and sell 6 MW at $100. Any more and all of it clears at $60.
    steps = [(1, 20, 6006.5), (1, 60, 100), (2, 60, 5993.5), (2, 100, 100)]
    files = [usep_file(["20,6000", "100,6000"]), stack_file(steps)]
    revenue = value_battery(files, mw=10, mwh=10, efficiency=1).revenue
    assert (revenue["foresight"], revenue["in_market"]) == (5 * 80, 3 * 80)
    assert value_battery(files, mw=10, mwh=10, efficiency=1, slope=0).revenue["in_market"] == 400


def test_a_battery_that_prevents_a_cap_episode_is_said_to():
    # The first $1,100 takes MAP to 120.83 and starts a cap of 120. Selling at 1,000 would not.
    rows = ["100,100"] * 47 + ["1100,1100"] + ["100,100"] * 47 + ["120,1100"]
    prices = usep_file([f"{row},120,6000" for row in rows], "USEP,RUSEP,MAPT,DEMAND")
    stacks = stack_file([(48, 1000, 5999.9), (48, 1100, 100)])
    found = value_battery([prices, stacks], mw=10, mwh=5, efficiency=1)
    assert "changes a cap episode" in found.notes[-1]
    assert found.revenue["in_market"] > found.revenue["foresight"]


def test_prices_alone_are_enough():
    found = value_battery(
        usep_file(([50] * 24 + [150] * 24) * 2, "USEP"), mw=1, mwh=1, efficiency=1
    )
    assert (found.revenue["foresight"], found.revenue["forecast"]) == (200, 100)
    assert "no demand" in found.notes[0]


def test_a_battery_too_large_for_its_market_still_earns_what_a_smaller_one_does():
    steps = [(1, 20, 6110), (1, 60, 9000), (2, 60, 5890), (2, 100, 9000)]
    files = [usep_file(["20,6000", "100,6000"]), stack_file(steps)]
    sizes = value_battery(files, mw=[100, 5000], mwh=5000, efficiency=1).sizes
    assert sizes["in_market"].to_list() == [50 * 80] * 2


def test_forecast_learns_a_day_that_repeats():
    day = ["50,5000"] * 24 + ["150,7000"] * 24
    revenue = value_battery(usep_file(day * 4), mw=10, mwh=10, efficiency=0.81).revenue
    daily = 10 * 0.9 * 150 - 10 / 0.9 * 50
    assert revenue["foresight"] == pytest.approx(4 * daily, abs=0.01)
    assert revenue["forecast"] == pytest.approx(3 * daily, rel=0.01)  # it waits out the first


@pytest.mark.parametrize("first_changed", [3 * 48 - 1, 3 * 48, 3 * 48 + 30])
def test_later_prices_and_demand_do_not_change_earlier_decisions(first_changed, monkeypatch):
    offers, priced = [], Offers.offer_at

    def recorded(*arguments):
        offers[-1].append(priced(*arguments))
        return offers[-1][-1]

    monkeypatch.setattr(Offers, "offer_at", recorded)

    def decisions(demand, rusep):
        offers.append([np.zeros(10)] * 50)  # it first offers for period 3 of the second day
        files = [usep_table(demand, rusep), *service_tables(rusep)]
        found = value_battery(files, mw=50, mwh=100, efficiency=0.9, cycles_per_day=1)
        return found.periods.filter(way="forecast").select("energy_mw", *SERVICE_MW)

    demand, rusep = demand_and_rusep(5)
    later = np.arange(len(rusep)) >= first_changed
    one, other = decisions(demand, rusep), decisions(demand + 300 * later, rusep + 200 * later)
    assert one.head(first_changed).equals(other.head(first_changed))
    assert one["energy_mw"].head(first_changed).abs().sum() > 0
    assert not one.equals(other)
    # The gate for that period, and for the next two, closed before its price was known.
    assert np.array_equal(*(each[: first_changed + 3] for each in offers))
    assert [len(each) for each in offers] == [len(rusep)] * 2


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0.5, 40, 900]),
    st.sampled_from([0.2, 2, 60]),
    st.sampled_from([0.6, 0.9, 1]),
    st.sampled_from([None, 0.4]),
    st.booleans(),
)
def test_every_way_keeps_the_limits_and_none_beats_foresight(seed, mw, hours, trip, cycles, sells):
    rng, mwh, e = np.random.default_rng(seed), mw * hours, trip**0.5
    demand, rusep = demand_and_rusep(4, seed)
    rusep = np.where(rng.random(len(rusep)) < 0.04, -40, rusep).clip(max=450)
    lines = usep_table(demand, rusep).data.splitlines()
    kept = [line for number, line in enumerate(lines) if number < 2 or rng.random() > 0.03]
    files = [Upload("usep.csv", b"\n".join(kept)), *service_tables(rusep) * sells]
    found = value_battery(
        files, mw=mw, mwh=mwh, efficiency=trip, cycles_per_day=cycles, wear_cost=3
    )
    assert found.revenue["foresight"] == max(found.revenue.values())
    for _, way in found.periods.group_by("way"):
        x, reg, pri, con = way.select("energy_mw", *SERVICE_MW).to_numpy().T
        dis, ch = x.clip(min=0), (-x).clip(min=0)
        stored = np.r_[0, np.cumsum(e * ch / 2 - dis / e / 2)]
        out, slack = stored[:-1], 1e-5 * mw
        assert way["stored_mwh"].to_numpy() == pytest.approx(stored[1:], abs=slack)
        assert stored[-1] == pytest.approx(0, abs=slack)
        excesses = [
            (dis + reg + pri / 3 + 2 * con / 3) / e - e * ch - 2 * out,
            (dis + reg + pri) / e - e * ch - 6 * out,
            (dis + reg + con) / e - e * ch - 2 * out,
            e * (ch + reg) - dis / e - 2 * (mwh - out),
            x + reg + np.maximum(pri, con) - mw,
            reg - x - mw,
            -np.minimum.reduce([reg, pri, con]),
            np.max([reg - 117, pri - 181, con - 592], axis=0),
        ]
        assert np.max(excesses) <= slack
        assert (dis / e / 2).reshape(-1, 48).sum(axis=1).max() <= (cycles or 1e9) * mwh + slack
        assert way.filter(pl.col("usep").is_null())["energy_mw"].abs().sum() == 0


def test_months_cycles_and_the_ten_best_days():
    # Day n has one spread, of $n, on 5 MWh. The files run from 3 June to 2 July.
    prices = [price for n in range(1, 31) for price in [50, 50 + n] + [50.2] * 46]
    found = valued(prices, mwh=5, wear_cost=0.5)
    best = found.totals.row(0, named=True)
    assert (best["energy"], best["wear"], best["cycles"]) == (5 * 465, -75, 30)
    assert best["share_of_ten_best_days"] == pytest.approx((255 - 5) / (465 - 15), abs=1e-4)
    assert found.months.filter(way="foresight")["energy"].to_list() == [5 * 406, 5 * 59]
    assert found.report().charts[1].title == "The week from 2024-06-26"
    with pytest.raises(BadInput, match="not in the files"):
        found.report(week="2024-08-01")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"efficiency": 90}, "for 90%, write 0.9"),
        ({"efficiency": float("nan")}, "the efficiency"),
        ({"mw": 0, "mwh": -1}, "the power .* got 0\nthe energy .* got -1"),
        ({"mw": "ten"}, "a number or a list"),
        ({"mw": []}, "1 to 25 sizes"),
        ({"mw": range(1, 27)}, "1 to 25 sizes"),
        ({"cycles_per_day": 365}, "48 a day"),
        ({"wear_cost": -1}, "the wear cost"),
        ({"reserve_group": "F"}, "one of A, B"),
        ({"slope": -1}, "the slope"),
        ({"service_slope": float("nan")}, "the slope"),
        ({"primary_requirement_mw": -1}, "primary reserve requirement must be at least 0 MW"),
        ({"hours": 2}, "either mwh or hours"),
    ],
)
def test_senseless_options_are_refused(options, cause):
    with pytest.raises(BadInput, match=cause):
        valued([1, 2], **options)


def test_reserve_prices_that_it_cannot_use_are_refused():
    with pytest.raises(BadInput, match="no price of PRIRESA or CONRESA on the days"):
        valued([1, 2], reserve("CONRESB", [1, 1]))


def test_the_command(swem_command, tmp_path):
    (path := tmp_path / "usep.csv").write_bytes(usep_file(["20,6000", "100,6000"]).data)
    command = "battery", path, "--efficiency", 1, "--mwh", 5, "--mw"
    found = swem_command(*command, "10,4", "--json").json
    assert list(found["revenue"]) == ["foresight", "forecast", "in_market"]
    assert [(each["mw"], each["foresight"]) for each in found["sizes"]] == [(10, 400), (4, 160)]
    sized = swem_command("battery", path, "--efficiency", 1, "--mw", 4, "--hours", 2, "--json")
    assert sized.json["per_mw"][0]["foresight"] == 40
    printed = swem_command(*command, 10, "--html", tmp_path / "page.html").out
    assert "foresight: $400 in 1.0 cycles" in printed
    assert "calibrated" in printed
    refused = swem_command(*command, "1,000")
    assert (refused.status, "'1,000' is not a size" in refused.err) == (2, True)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_its_limits_are_the_engine_s(seed):
    """Cleared beside a unit that sets every price, it gains the most that its own rows allow."""
    rng = np.random.default_rng(seed)
    battery = Battery(10, rng.choice([2, 5, 20]).item(), 0.81)
    share, (price, *service_prices) = rng.random(), rng.integers(1, 40, 4).tolist()

    def offering(mw, low_mw, regulation_price, *reserve_prices):
        classes = zip(("primary", "contingency"), reserve_prices, strict=True)
        blocks = [{"price": regulation_price, "mw": mw}]
        return {
            "node": "bus",
            "risk": "none",
            "reserve": {name: {"blocks": [{"price": p, "mw": mw}]} for name, p in classes},
            "regulation": {"blocks": blocks, "min_mw": low_mw, "max_mw": mw},
        }

    unit = {"id": "unit", "energy": [{"price": price, "mw": 5000}]}
    storage = {"id": "battery", "energy_mwh": battery.mwh, "state_of_charge": share}
    storage |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    storage |= {"charge": [{"price": 15, "mw": 10}], "discharge": [{"price": 25, "mw": 10}]}
    case = {
        "format": 1,
        "nodes": ["bus"],
        "load_mw": {"bus": 1000},
        "generators": [unit | offering(5000, 0, *service_prices)],
        "storage": [storage | offering(10, -10, 0, 0, 0)],
        "reserve_classes": {name: {"minimum_risk_mw": 100} for name in ("primary", "contingency")},
        "regulation": {"requirement_mw": 100},
    }
    result = clear(convert(case, Case))
    mw = result.energy_mw["battery"]
    sellers = result.regulation, result.reserve["primary"], result.reserve["contingency"]
    gains = [price - 25, 15 - price, 0, *service_prices]
    cleared = [max(mw, 0), max(-mw, 0), 0, *(each.scheduled_mw["battery"] for each in sellers)]
    stored = (share * battery.mwh,) * 2
    most = max(
        -linprog(
            np.negative(gains),
            battery.limits[:, :-1],
            battery.limits[:, -1],
            bounds=[(0, sold), (0, 10 - sold), stored, *[(0, 10)] * 3],
        ).fun
        for sold in (0, 10)
    )
    assert np.dot(gains, cleared) == pytest.approx(most, abs=0.1)
