import csv
from datetime import timedelta
from decimal import Decimal

import pytest

import swem
from openswem.engine.case import EffectivenessBlock, ReserveClass, ReserveGroup
from openswem.market.events.registration import FacilityRegistered, ReserveCapability
from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.events.standing import RequirementsSet
from openswem.market.periods import moment_of
from openswem.warehouse import tables
from openswem.warehouse.publications import from_schedules, from_settlement, is_unpublished, publish
from tests.market.tiny import DAY, SINCE, Bench, at, capability, offer
from tests.warehouse.books import Books, business_day, end_of, meters


def market():
    """An embedded unit declares 40 MW for a site that takes 14 MWh, and 16 in period 1."""
    bench = Bench()
    blocks = (EffectivenessBlock(effectiveness=0.9, mw=500),)
    bench.accept(
        RequirementsSet(
            effective_from=SINCE,
            reserve_classes={"contingency": ReserveClass()},
            reserve_groups=(
                ReserveGroup(id="CONRESA", reserve_class="contingency", blocks=blocks),
            ),
        ),
        capability(
            "MILL",
            20,
            reserve={"contingency": ReserveCapability(max_mw=Decimal(200), group="CONRESA")},
        ),
        FacilityRegistered(
            effective_from=SINCE,
            facility="SITE",
            participant="CEDAR",
            kind="generator",
            node="CITY",
            embedded=True,
            generation_type="COGEN",
        ),
        capability("SITE", 50),
    )
    bench.submit(offer("SITE", "energy", (-4750, 40), (50, 10)), sender="CEDAR")
    bench.submit(offer("MILL", "reserve", (4.5, 200), reserve_class="contingency"))
    bench.run_to(at(1))
    bench.submit(offer("DEAR", "energy", (50, 190), trading_date=DAY, periods=(2,)))
    bench.tick(end_of())
    site = MeterSeries(
        quantity="associated_load", subject="CEDAR", mwh=(Decimal(16), *[Decimal(14)] * 47)
    )
    bench.accept(
        meters(CHEAP=50, DEAR=5, SITE=20, FERN=61, CEDAR=14),
        MetersRead(trading_date=DAY, series=(site,)),
    )
    return bench


def published(books):
    facts = books.update()
    for catalogue in (from_schedules, from_settlement):
        publish(facts, DAY, catalogue)
        assert not is_unpublished(facts, DAY, catalogue)
    return {
        path.name.removesuffix("_03-Mar-2025.csv"): path for path in books.data.glob("*/*/*.csv")
    }


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    books = Books(market(), tmp_path_factory.mktemp("published"))
    books.bench.tick(moment_of(DAY + timedelta(days=28)))
    return published(books)


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


def test_each_is_released_on_its_date_and_not_before(tmp_path):
    books = Books(market(), tmp_path)
    known = set(published(books))
    assert known == {
        "USEP",
        "MRP",
        "MFP",
        "MEP",
        "RealTime",
        "RealTimeReserve",
        "IntertieLimits",
        "ViolationCosts",
        "MarketNetworkNodes",
    }
    stacks = {"DelayedOfferStacks_Energy", "DelayedOfferStacks_ContingencyReserve"}
    for moment, due in (
        (moment_of(DAY + timedelta(days=1)), {"GateClosure"}),
        (business_day(6), {"WEP", "DeclaredQuantities"}),
        (business_day(10, hour=0), {"GenerationByType"}),
        (moment_of(DAY + timedelta(days=28)), stacks),
    ):
        books.bench.tick(moment - timedelta(minutes=1))
        assert set(published(books)) == known
        books.bench.tick(moment)
        known |= due
        assert set(published(books)) == known


def test_a_day_s_files_are_made_without_reading_the_days_long_before_it(tmp_path):
    books = Books(market(), tmp_path)
    store = books.update().store
    for table in (tables.PRICES, tables.RESULTS, tables.RUNS):
        store.path(table, DAY - timedelta(days=7)).write_text("not Parquet")
    assert len(rows(published(books)["USEP"])) == 1 + 48


def test_the_price_file_reads_like_emcs(files):
    assert files["USEP"].read_bytes().split(b"\r\n")[1] == (
        b'"USEP","03-Mar-2025","1","50.00","0.00","150.000","0.000","0.000","50.00","50.00","-","No"'
    )
    assert rows(files["MRP"])[1] == ["MRP", "CONRESA", "03 Mar 2025", "1", "4.50"]


@pytest.mark.parametrize(
    ("name", "emc_file"),
    [
        ("USEP", "USEP_Aug-2023.csv"),
        ("MRP", "MRP_Dec-2021.csv"),
        ("MFP", "MFP_Dec-2021.csv"),
        ("WEP", "WEP_Dec-2021.csv"),
        ("DelayedOfferStacks_Energy", "DelayedOfferStacks_Energy_01-Jan-2023_P1-P3.csv"),
    ],
)
def test_the_columns_are_emcs(files, reference_data, name, emc_file):
    heading = 3 if "Stacks" in name else 1
    assert rows(files[name])[:heading] == rows(reference_data / "emc" / emc_file)[:heading]


def test_our_files_import_like_emcs(files, tmp_path):
    names = "USEP", "MRP", "MFP", "WEP", "DelayedOfferStacks_Energy"
    swem.import_emc([files[name] for name in names], tmp_path)
    assert swem.sql("SELECT count(*), max(usep) FROM emc_usep", tmp_path).row(0) == (48, 50)


def test_offer_stacks_sum_each_price_and_weigh_reserve_by_effectiveness(files):
    assert [row[2:] for row in rows(files["DelayedOfferStacks_Energy"])[3:6]] == [
        ["-4750.00", "40.000"],
        ["20.00", "100.000"],
        ["50.00", "210.000"],
    ]
    assert rows(files["DelayedOfferStacks_ContingencyReserve"])[3][2:] == ["4.50", "180.000"]


def test_an_embedded_groups_net_injection_leaves_out_its_own_load(files):
    found = [
        (row[2], Decimal(row[3]), Decimal(row[4])) for row in rows(files["GenerationByType"])[1:3]
    ]
    assert found == [("COGEN", 20, 4), ("OTHER", 55, 55)]


def test_a_declared_quantity_over_5_mwh_above_the_load_is_a_breach(files):
    found = [(Decimal(row[5]), row[6]) for row in rows(files["DeclaredQuantities"])[1:3]]
    assert found == [(4, "false"), (6, "true")]


def test_limits_violation_costs_and_market_nodes_are_published(files):
    assert rows(files["IntertieLimits"])[1] == ["2025-03-03", "", ""]
    assert ["2025-03-03", "line", "1", "11000.00"] in rows(files["ViolationCosts"])  # 2.2 VoLL
    assert [row[2] for row in rows(files["MarketNetworkNodes"])[1:]] == ["CHEAP", "DEAR", "SITE"]


def test_reports_for_the_panel_are_kept_from_the_public(files):
    private = {name for name, path in files.items() if path.parts[-3] == "surveillance"}
    assert private == {"GateClosure", "DeclaredQuantities"}
    for name in files.keys() - private - {"MEP", "MarketNetworkNodes"}:
        assert not any(word in files[name].read_text() for word in ("CHEAP", "DEAR", "ALDER"))
