import shutil
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.faults import BadInput
from swem.readers.tables import ReadOptions
from swem.simulating.simulation import simulate
from swem.studies.calibration import calibrate_market
from tests.studies.emc_files import stack_file, usep_file
from tests.studies.synthetic_emc import FIRST_DAY, demand_and_rusep, usep_table

COLUMNS = "USEP,RUSEP,MAPT,DEMAND,TPC Applied"


def test_the_fitted_slope_is_that_of_the_stack_which_made_the_prices():
    # Prices rise $0.05 a MW, on a stack that outages move by as much as demand does.
    rng = np.random.default_rng(1)
    demand, lost_mw = rng.normal(6500, 400, 14 * 48), rng.normal(0, 400, 14 * 48)
    slopes = calibrate_market(usep_table(demand, 200 + 0.05 * (demand + lost_mw - 6500))).slopes
    less, base, more = slopes.filter(slopes["added_mw"].abs() <= 100).rows(named=True)
    assert (more["central"] - less["central"]) / 200 == pytest.approx(0.05, rel=0.15)
    for name, factor in ("flat", 0.06), ("steep", 4):  # the assumed top of the curve adds a little
        assert (base[name] - less[name]) / 100 == pytest.approx(0.05 * factor, rel=0.2)


def test_a_real_stack_is_moved_to_the_published_price_and_gives_the_slope():
    # It reaches $150 at 6,100 MW, which is 100 MW past the demand.
    steps = [(1, 50, 5900), (1, 100, 200), (1, 150, 100), (1, 900, 200)]
    market = calibrate_market([usep_file(["150,6000"]), stack_file(steps)])
    prices = market.supply.prices(np.array([-201, -1, 0, 99, 100, 301]))
    assert prices[0, 0].tolist() == [50, 100, 150, 150, 900, 4500]
    assert "The slope is a real stack's in 1 of 1 periods." in market.notes


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(-450_000, 450_000), st.integers(30_000, 9_000_000)),
        min_size=1,
        max_size=6,
    )
)
def test_every_offer_is_valid_and_clears_at_the_published_price(rows):
    source = usep_file([f"{cents / 100},{kw / 1000:.3f}" for cents, kw in rows])
    tables = calibrate_market(source, ReadOptions(decimal_mark="point")).tables()
    units = {row["facility"]: row for row in tables["units"].rows(named=True)}
    for name in "offers", "sensitivities/flat/offers", "sensitivities/steep/offers":
        for period, (cents, kw) in enumerate(rows, 1):
            steps = [(units["PLANT"]["price"], units["PLANT"]["capacity_mw"])]
            if tables[name].filter(period=period, facility="PLANT").height:
                steps = []  # a dated offer replaces the standing one
            for facility, _, _, *cells in tables[name].filter(period=period).rows():
                prices, mw = np.reshape([each for each in cells if each is not None], (-1, 2)).T
                assert (np.diff(prices) > 0).all() and (mw > 0).all() and len(mw) <= 10
                assert round(mw.sum(), 1) <= units[facility]["capacity_mw"]
                steps += zip(prices, mw, strict=True)
            prices, mw = np.array(sorted(steps)).T
            assert prices[np.searchsorted(mw.cumsum(), kw / 1000, "right")] == cents / 100


def test_the_thresholds_are_the_published_ones():
    rows = ["1,1,500,6000,No", "1,1,-,6000,No", "1,-,-,6000,-", "1,1,600.5,6000,No"]
    market = calibrate_market(usep_file(rows, COLUMNS, start=46, first_day=date(2024, 5, 15)))
    assert market.thresholds.rows() == [(date(2024, 5, 15), 500), (date(2024, 5, 16), 600.5)]


def test_files_that_start_within_an_episode_are_pointed_out():
    market = calibrate_market(usep_file(["100,100,500,6000,Yes"] * 3, COLUMNS))
    assert "the base's price cap differs from EMC's: 3." in market.notes[-1]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["100,-"], "no period with both a price and a demand"),
        (["100,6000", "4600,6000"], "period 2: no offer can give a price of 4600"),
        (["100,6.5"], "period 1: the demand, 6.5 MW, is under 30 MW"),
    ],
)
def test_refusals(rows, cause):
    with pytest.raises(BadInput, match=cause):
        calibrate_market(usep_file(rows))


def test_the_base_run_gives_back_every_price_and_says_that_it_is_calibrated():
    rows = [
        "-4500,-4500,500,5600.123,No",
        "-31.07,-31.07,500,5700,No",
        "0,0,500,5800,No",
        "4500,4500,500,7400.049,No",
        "4500,4500,500,7400,No",  # MAP is now 893.79
        "500,1234.56,500,7300,Yes",
        "321.09,-,-,7000,-",
        "222.22,222.22,-,6900,Yes",
    ]
    tables = calibrate_market(usep_file(rows, COLUMNS)).tables()
    run = simulate({name: tables[name] for name in ("units", "demand", "offers", "parameters")})
    ruseps = [-4500, -31.07, 0, 4500, 4500, 1234.56, 321.09, 222.22]
    assert run.prices["rusep"].cast(float).to_list() == ruseps
    assert run.prices["usep"].cast(float).to_list() == [*ruseps[:5], 500, *ruseps[6:]]
    assert run.prices["tpc_active"].to_list() == [False] * 5 + [True] * 3
    assert run.report().summary[0].startswith("This market is calibrated")


def test_the_scenarios_by_hand(swem_command, tmp_path):
    # Two periods around 13:00 on one stack, which rises $10 each 100 MW. They clear at 200 and 300.
    steps = [(p, 10 * n, 100 if n else 4050) for p in (26, 27) for n in range(51)]
    prices = usep_file(["200,6000", "300,7000"], start=25)
    for file in prices, stack_file(steps):
        (tmp_path / file.name).write_bytes(file.data)
    folder = tmp_path / "market"
    made = swem_command("init", folder, "--from-emc", tmp_path / "usep.csv", tmp_path / "stack.csv")
    assert made.out.startswith("This market is calibrated")
    shutil.rmtree(folder / "sensitivities" / "steep")
    compared = simulate(folder, workers=1).comparison
    changes = compared.ranges.filter(measure="mean_usep").select(
        "scenario", "change", "low", "high"
    )
    assert changes.rows()[1:] == [
        ("600 MW more plant", -30, -30, 0),  # offered at $205, it runs in the dearer period only
        ("600 MW less plant", 60, 0, 60),
        ("1000 MW more solar", -100, -100, -10),
        ("200 MW of demand bids", -2.5, -2.5, 0),  # bid at $295
        ("A cap at 500", 0, 0, 0),
    ]
    less_plant = compared.summary.row(2, named=True)
    assert less_plant["paid_by_load_change"] == 60 * (6000 + 7000) / 2
    assert compared.report().summary[0].startswith("This market is calibrated")


def fortnight(odd=None, level=1.0):
    """`odd` is the demand and price of 13:30 on the eighth day."""
    demand, rusep = demand_and_rusep(9)
    rusep = rusep * level
    if odd:
        demand[7 * 48 + 27], rusep[7 * 48 + 27] = odd
    return calibrate_market(usep_table(demand, rusep))


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        ((1053, -4499.99), "demand and price"),
        ((300, 150), "demand"),
        ((70_000, 150), "demand"),
        ((7000, -4500), "price"),
        ((7000, 4500), "price"),
    ],
)
def test_one_odd_period_is_listed_and_moves_no_answer(odd, reason):
    clean, market = fortnight(), fortnight(odd)
    assert clean.set_aside.is_empty()
    assert market.set_aside.rows() == [(date(2024, 6, 10), 28, *odd, reason)]
    assert "2024-06-10 period 28" in " ".join(market.report().summary)
    assert market.slopes.to_numpy() == pytest.approx(clean.slopes.to_numpy(), rel=0.03)
    assert "600 MW less plant" in market.tables()["scenarios.json"]
    before, after = (each.trip("2024-06-11", 28, 300)["change"] for each in (clean, market))
    assert after.to_list() == pytest.approx(before.to_list(), rel=0.05)


@pytest.mark.parametrize("odd", [(0, 150), (7000, 99_999)])
def test_an_impossible_period_is_left_out_and_named(odd):
    assert "The first is 2024-06-10 period 28." in " ".join(fortnight(odd).notes)


def test_an_outlier_keeps_its_price_in_a_scenario_and_starts_no_trip():
    market = fortnight((7000, 4400))
    tables = market.tables()
    offers = tables["sensitivities/steep/offers"].filter(date=date(2024, 6, 10), period=28)
    assert offers["price_1"].to_list() == [4400] * 3 and offers["price_2"].count() == 0
    assert tables["parameters"]["value"][0].endswith("price in scenarios: 1.")
    before, at = (market.trip("2024-06-10", period, 300)["change"][1] for period in (27, 28))
    assert at == pytest.approx(before, rel=0.05)


def test_a_spike_that_is_under_way_may_pass():
    market = calibrate_market(usep_file(["100,6000"] * 140 + ["900,6000"] * 4))
    day_later = market.trip("2024-05-15", 48, 300).row(-1, named=True)
    assert day_later["low"] == pytest.approx(205 - 900, abs=5)  # back to twice the median
    assert day_later["high"] > 0


def test_a_period_too_small_for_the_starter_plant_still_clears_at_its_price():
    tables = calibrate_market(usep_file(["100,6000", "-20,300", "110,6100"])).tables()
    run = simulate({name: tables[name] for name in ("units", "demand", "offers", "parameters")})
    assert run.prices["rusep"].cast(float).to_list() == [100, -20, 110]


def test_less_demand_in_a_very_low_period_does_not_reach_the_price_floor():
    tables = calibrate_market(usep_file(["100,6000", "90,1000", "110,6100"])).tables()
    tables["demand"] = tables["demand"].with_columns(pl.col("demand_mw") - 800)
    run = simulate({name: tables[name] for name in ("units", "demand", "offers", "parameters")})
    assert 0 <= run.prices["rusep"][1] < 90


def test_a_trip_in_a_steady_market_by_hand():
    # A loss of 5% of demand, at the least volatility, has median odds of e^-2.48 x 0.015 / 0.04,
    # which is a share of 0.03045. The price's asinh(100 / 10) is 2.9982 and the limit's is 6.8024,
    # so it rises by 0.017 + 0.03045 x 3.7872 = 0.1323, to 10 x sinh(3.1305) = 114.21.
    trip = calibrate_market(usep_file(["100,6000"] * 144)).trip("2024-05-15", 40, mw=300)
    assert trip["periods_after"].to_list() == list(range(1, 49))
    assert trip["median"][1] == pytest.approx(14.21, abs=0.02)
    assert trip["low"][0] == 0  # four trips in ten miss the next period's run
    assert trip["change"][47] == pytest.approx(100.5 * 0.017, abs=0.03)


def test_a_trip_fades_and_grows_with_the_loss_and_the_price_level():
    market = fortnight()
    none, small, large = (market.trip("2024-06-11", 28, mw) for mw in (0, 150, 400))
    assert none["change"].abs().max() == 0
    assert (small["change"] < large["change"]).all() and (small["high"] < large["high"]).all()
    assert large["change"][1:].is_sorted(descending=True)
    assert large["change"][1] > 10 * large["change"][47]
    assert large["change"][1] > large["median"][1] > large["low"][1]
    assert fortnight(level=2).trip("2024-06-11", 28, 400)["change"][1] > large["change"][1]


def test_a_trip_reads_nothing_that_came_after_it():
    demand, rusep = demand_and_rusep(14)
    end = 9 * 48 + 26  # a real outage starts in the next period
    whole, cut = (calibrate_market(usep_table(demand[:n], rusep[:n])) for n in (None, end))
    day = FIRST_DAY + timedelta(9)
    assert whole.trip(day, 26, 300).equals(cut.trip(day, 26, 300))


def test_a_trip_stays_under_a_price_cap_that_is_in_force():
    rows = ["450,450,500,6000,Yes", "500,900,500,6000,Yes"] * 60
    market = calibrate_market(usep_file(rows, COLUMNS))
    assert (
        market.trip("2024-05-15", 1, 600).select(pl.max("change", "high")).max_horizontal()[0] == 50
    )
    assert market.trip("2024-05-15", 2, 600)["change"].max() == 0


def test_a_planned_outage_by_hand():
    # On a stack that rises $1 a MW, 500 MW counts as 0.06 x 500, and at most as half of it.
    steps = [(1, 100 + n, 1 if n else 6000) for n in range(300)]
    market = calibrate_market([usep_file(["100,5999.5"]), stack_file(steps)])
    assert market.planned(500).rows() == [(500, 30, 0, 250)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("2024-05-14", 1, 300), "no price and demand for 2024-05-14 period 1; they run from"),
        (("2024-05-13", 2, 300), "no price and demand for 2024-05-13 period 2"),
        (("2024-05-13", 1.5, 300), "period must be a whole number"),
        (("2024-05-13", 1, -1), "mw must be a number from 0"),
        (("2024-05-13", 1, float("nan")), "mw must be a number from 0"),
        (("2024-05-13", 1, "300"), "mw must be a number from 0"),
        (("2024-05-13", 1, 300_000), "typical demand of 6,000 MW"),
    ],
)
def test_trips_that_are_refused(arguments, cause):
    with pytest.raises(BadInput, match=cause):
        calibrate_market(usep_file(["100,6000"])).trip(*arguments)


def test_the_trip_command_gives_both_answers_and_its_record(swem_command, tmp_path):
    file = usep_file(["200,6000"] * 48)
    (path := tmp_path / file.name).write_bytes(file.data)
    asked = "trip", path, "--date", "2024-05-13", "--period", 1, "--mw", 900
    found = swem_command(*asked, "--json", "--html", tmp_path / "trip.html")
    assert len(found.json["trip"]) == 48 and found.json["planned"][0]["mw"] == 900
    said = " ".join(swem_command(*asked).out.split())
    for words in "75 real trips", "an extrapolation", "below 150 $/MWh", "Add earlier days":
        assert words in said
