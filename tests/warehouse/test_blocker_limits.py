"""The exact limits at which readings block a day, from "Blocked days" in docs/settlement.md.

Periods 46 to 48 are traded. CHEAP (100 MW) is scheduled for 50 MWh and DEAR (200 MW) for 25.
"""

from dataclasses import replace
from decimal import Decimal

import polars as pl
import pytest

from openswem.warehouse import tables
from openswem.warehouse.settlement.blockers import find_blockers
from openswem.warehouse.settlement.quantities import measure_quantities
from openswem.warehouse.settlement.settling import inputs_at
from tests.market.tiny import DAY
from tests.warehouse.books import BALANCED
from tests.warehouse.test_estimated_readings import battery, market, traded

ACCOUNTS = "FERN", "CEDAR", "GONE"


def inputs_of(bench, folder):
    facts = traded(bench, folder).update()
    return inputs_at(facts, DAY, facts.loaded.position)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return inputs_of(market(), tmp_path_factory.mktemp("day"))


@pytest.fixture(scope="module")
def charging(tmp_path_factory):
    """Demand is 30 MWh, and CELL charges 10 MWh more."""
    bench = market(*battery(100, 0.0), loads_mw=[60] * 5)
    return inputs_of(bench, tmp_path_factory.mktemp("charging"))


def blocked(inputs, readings=None, verified=(), periods=(46,), usual=BALANCED):
    """Send the readings for each of the periods, and return each subject's problem."""
    rows = [
        (DAY, 0, number, kind, name, Decimal(str(mwh)), name in verified)
        for number in periods
        for name, mwh in (usual | (readings or {})).items()
        for kind in ["withdrawal" if name in ACCOUNTS else "injection"]
    ]
    inputs = replace(inputs, meters=tables.METERS.frame(rows))
    return dict(find_blockers(inputs, measure_quantities(inputs))["subject", "problem"].rows())


def is_implausible(inputs, name, mwh, why):
    return why in blocked(inputs, {name: mwh}, usual={}).get(name, "")


def changed(inputs, table, **columns):
    return replace(inputs, **{table: getattr(inputs, table).with_columns(**columns)})


@pytest.mark.parametrize(
    ("name", "limit", "beyond", "why"),
    [
        ("CHEAP", 61, 61.001, "above the facility's capacity"),  # 1.2 × 50 + 1
        ("CHEAP", -6, -6.001, "far below zero"),  # 0.1 × 50 + 1
        ("FERN", 113.5, 113.501, "peak load"),  # 1.5 × 75 + 1
        ("FERN", 0, -0.001, "is negative"),
        ("MILL", 0, 0.001, "not registered to inject"),
    ],
)
def test_a_reading_is_implausible_only_beyond_its_limit(day, name, limit, beyond, why):
    assert not is_implausible(day, name, limit, "MWh is")
    assert is_implausible(day, name, beyond, why)


def test_solar_and_charging_raise_the_peak_load(day, charging):
    for inputs, limit in (changed(day, "prices", solar_mw=20.0), 128.5), (charging, 61):
        assert not is_implausible(inputs, "FERN", limit, "peak load")
        assert is_implausible(inputs, "FERN", limit + 0.001, "peak load")


def test_a_battery_may_draw_by_its_capability_or_by_its_schedule(charging):
    idle = replace(charging, dispatch=charging.dispatch.filter(pl.col("facility") != "CELL"))
    for inputs in idle, changed(charging, "facilities", intake_mw=0.0):
        assert not is_implausible(inputs, "CELL", -13, "far below zero")  # 1.2 × 10 + 1
        assert is_implausible(inputs, "CELL", -13.001, "far below zero")


def test_a_facility_with_no_capability_is_held_only_to_the_peak_load(day):
    unknown = changed(day, "facilities", capacity_mw=pl.lit(None, pl.Float64))
    assert not is_implausible(unknown, "DEAR", -113.5, "MWh is")
    assert is_implausible(unknown, "DEAR", -113.501, "peak load")


def test_a_reading_in_a_period_that_was_not_traded_is_not_checked(day):
    assert blocked(day, {"CHEAP": 999}, periods=(1,)) == {}


@pytest.mark.parametrize(
    ("losses_mw", "surplus_mw", "limit", "beyond"),
    [
        (0.0, 0.0, 60.25, 60.24),  # 5% of 75, and 1 MWh
        (0.0, 0.0, 70, 70.01),  # 5% of 80, and 1 MWh
        (20.0, 0.0, 50.25, 50.24),
        (20.0, 0.0, 59.75, 59.76),
        (0.0, 20.0, 50.25, 50.24),
        (0.0, 20.0, 70, 70.01),
    ],
)
def test_meters_balance_to_within_a_twentieth_and_one_mwh(
    day, losses_mw, surplus_mw, limit, beyond
):
    planned = changed(day, "results", losses_mw=losses_mw, energy_surplus_mw=surplus_mw)
    assert blocked(planned, {"FERN": limit}, periods=(46, 47, 48)) == {}
    [problem] = blocked(planned, {"FERN": beyond}, periods=(46, 47, 48)).values()
    assert f"{beyond + 10:g} MWh withdrawn against 75 injected" in problem
    assert f"scheduled losses of {losses_mw / 2:g}:" in problem


def test_a_units_own_consumption_does_not_narrow_the_tolerance(day):
    assert blocked(day, {"DEAR": -5, "FERN": 31.5}) == {}  # 45 - 41.5 is 5% of 50, and 1 MWh


@pytest.mark.parametrize(
    ("readings", "verified", "named"),
    [
        ({"DEAR": 50, "CHEAP": 56.3}, "DEAR", []),  # 6.3 MWh is left, and 6.315 allowed
        ({"DEAR": 50, "CHEAP": 56.4}, "DEAR", ["CHEAP"]),
        ({"DEAR": 0, "CHEAP": 45.25}, "DEAR", []),
        ({"DEAR": 0, "CHEAP": 45.2}, "DEAR", ["CHEAP"]),
        ({"DEAR": 30, "CHEAP": 60}, "", ["CHEAP"]),
        ({"DEAR": 15, "CHEAP": 45}, "", ["DEAR"]),
        ({"FERN": 81, "CEDAR": 19}, "CEDAR", []),  # 25 MWh too much, and 6 allowed
        ({"FERN": 81.1, "CEDAR": 18.9}, "CEDAR", ["FERN"]),
        ({"DEAR": 31, "FERN": 61}, "", ["DEAR"]),  # DEAR explains 6 MWh of 10
        ({"DEAR": 30, "FERN": 60}, "", ["CEDAR"]),  # and here only half
    ],
)
def test_a_verified_reading_excuses_only_what_it_can_explain(day, readings, verified, named):
    assert list(blocked(day, readings, [verified])) == named


@pytest.mark.parametrize(
    ("fern", "cedar", "named", "ending"),
    [
        (65, 20, "CEDAR", "20 MWh, which may be in MW"),
        (74.9, 100, "CEDAR", "100 MWh, which may be in kWh"),
        (65, 100, "CEDAR", "100 MWh, which may be ten times too large"),
        (65, 1, "CEDAR", "1 MWh, which may be ten times too small"),
        (85, 10, "FERN", "its withdrawal of 85 MWh"),
        (30, 25, "CEDAR", "its withdrawal of 25 MWh"),
        (80, 70, "withdrawals", "may be in MW"),
    ],
)
def test_an_imbalance_names_a_common_mistake_if_one_fits(day, fern, cedar, named, ending):
    [(subject, problem)] = blocked(day, {"FERN": fern, "CEDAR": cedar}).items()
    assert subject == named and problem.endswith(ending)


@pytest.mark.parametrize(
    ("mwh", "is_blocked"), [(40.26, False), (40.24, True), (113.5, False), (113.51, True)]
)
def test_a_days_injection_must_be_55_to_150_percent_of_its_schedule(day, mwh, is_blocked):
    """75 MWh is scheduled in each period, and each period has 1 MWh of slack."""
    scaled = {"CHEAP": 20, "DEAR": round(mwh - 20, 2), "FERN": round(mwh - 10, 2)}
    assert list(blocked(day, scaled, periods=(46, 47, 48))) == ["meters"] * is_blocked


def test_the_scale_of_the_meters_counts_charging_by_its_size(charging):
    """40 + 10 MWh is scheduled and 24 + 12 metered, though the net is only 12 against 30."""
    readings = {"CHEAP": 24, "DEAR": 0, "CELL": -12, "FERN": 12, "CEDAR": 0}
    assert blocked(charging, readings, periods=(46, 47, 48)) == {}


def test_every_quantity_needs_a_registered_party_unless_it_is_zero(day):
    def sold(mwh):
        row = DAY, 0, 46, "bilateral", "B", "ALDER", "GONE", Decimal(mwh), None
        return replace(day, contracts=tables.CONTRACTS.frame([row]))

    assert blocked(sold(0), {"GONE": 0}) == {}
    assert "has a contract" in blocked(sold(1))["GONE"]
    assert "has a withdrawal" in blocked(day, {"GONE": 1})["GONE"]
    unlisted = replace(day, facilities=day.facilities.filter(pl.col("facility") != "DEAR"))
    assert list(blocked(unlisted, usual={})) == ["DEAR"]


def test_a_period_needs_prices(day):
    unpriced = replace(day, prices=day.prices.filter(pl.col("period") != 47))
    assert blocked(unpriced) == {"prices": "it has no prices"}


def test_the_peak_load_is_that_of_the_busiest_period(charging):
    is_lower = pl.col("period") == 47
    halved = pl.when(is_lower, facility="CELL").then(-10.0).otherwise("mw")
    quiet = changed(charging, "prices", demand_mw=pl.when(is_lower).then(9.0).otherwise(60.0))
    assert not is_implausible(changed(quiet, "dispatch", mw=halved), "FERN", 61, "peak load")


def test_a_period_with_no_schedule_has_no_losses_and_the_nearest_periods_demand(day):
    """Period 48 has only an instruction for 100 MW, which is over half of period 47's demand."""
    ran = pl.col("period") < 48
    inputs = replace(
        changed(day, "prices", demand_mw=pl.Series([1_000.0, 150.0, None])),
        results=day.results.filter(ran),
        dispatch=day.dispatch.filter(ran),
        instructions=tables.INSTRUCTIONS.frame([(DAY, 0, 48, "DEAR", "energy", 100.0)]),
    )
    assert blocked(inputs, usual={}) == {}
    assert blocked(inputs, periods=(48,), usual={"CHEAP": 1, "DEAR": 1}) == {}
    for mwh in 60.25, 70:
        assert blocked(inputs, {"FERN": mwh}, periods=(48,)) == {}


def test_a_facility_with_no_schedule_counts_as_scheduled_for_zero(day):
    inputs = replace(day, dispatch=day.dispatch.filter(pl.col("facility") != "DEAR"))
    assert blocked(inputs, {"FERN": 40})["DEAR"].endswith("25 MWh, scheduled as 0")
