from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

import swem
from openswem.faults import BadInput
from openswem.warehouse import emc_store
from swem.readers.emc.merging import latest_forecasts
from swem.readers.files import Upload
from tests.readers.workbooks import workbook, zipped
from tests.studies.emc_files import FIRST_DAY, stack_file, usep_file

FILES = Path(__file__).parents[1] / "data" / "files"


def test_a_mix_of_downloads_with_a_gap_an_overlap_and_a_revision():
    packed = zipped({"a.csv": usep_file(["100.1,6000"] * 40).data})
    later = usep_file(["100.1,6000", "130,6000", "90,5000"], start=38)
    found = swem.read_emc([Upload("may.zip", packed), stack_file([(1, 10, 5)]), later])
    assert found.usep["usep"].to_list()[38:] == [100.1, 130, 90]
    assert found.usep["timestamp"][1] == datetime(2024, 5, 12, 16, 30, tzinfo=UTC)
    assert found.usep["timestamp"].dtype.time_zone == "Asia/Singapore"
    assert found.gaps.filter(kind="usep").rows() == [
        ("usep", None, FIRST_DAY, 42, FIRST_DAY, 48, 7)
    ]
    assert found.overlaps.rows() == [("usep.csv", "usep", 2, 1)]
    assert found.revisions.select("row", "old", "new").rows() == [
        ("2024-05-13 40", "100.1000", "130.0000")
    ]
    assert (list(found.frames), found.wep.height) == (["usep", "offer_stacks"], 0)
    assert found.plot().data


@pytest.mark.parametrize("order", [1, -1])
def test_a_forecast_never_replaces_a_price(order, tmp_path):
    files = [FILES / "usep_final.csv", FILES / "usep_rt48.csv"][::order]
    swem.import_emc(files, tmp_path)
    for found in (swem.read_emc(files), swem.read_emc(data=tmp_path)):
        assert found.usep.select("period", "usep").rows() == [(21, 140), (22, 145)]
        assert found.forecasts.select("period", "usep").rows() == [(21, 140), (22, 900)]
        assert f"{found.forecasts['issued'][0]:%F %T%z}" == "2026-02-09 10:01:30+0800"
    with pytest.raises(BadInput, match="holds forecasts, not final prices"):
        swem.replay_price_cap(FILES / "usep_rt48.csv")


def test_each_issue_of_a_forecast_is_kept():
    first = (FILES / "usep_rt48.csv").read_bytes()
    second = first.replace(b"10:01:30", b"10:31:30").replace(b"900.00", b"150.00")
    found = swem.read_emc([Upload("b", second), Upload("a", first)])
    assert (found.forecasts.height, found.revisions.height) == (4, 0)
    assert latest_forecasts(found.forecasts)["usep"].to_list() == [140, 150]


def test_metered_generation_and_the_reference_price():
    found = swem.read_emc([FILES / "metered_generation.csv", FILES / "mfp_reference.csv"])
    assert found.generation.select("facility_type", "gross_mwh", "net_mwh").rows() == [
        ("CCGT/COGEN/TRIGEN", 3300, 3100),
        ("IGS", 200, 90),
    ]
    assert found.mfp.select("price", "reference_price").rows() == [(32, 300)]


def test_months_stored_without_a_reference_price_still_open(tmp_path):
    (folder := tmp_path / "emc" / "mfp").mkdir(parents=True)
    schema = {"trading_date": pl.Date, "period": pl.Int32, "price": emc_store.AMOUNT}
    for day in (date(2026, 1, 9), date(2026, 2, 9)):
        old = pl.DataFrame([(day, 1, Decimal(7))], schema, orient="row")
        old.write_parquet(folder / f"{day:%Y-%m}.parquet")
    swem.import_emc(FILES / "mfp_reference.csv", tmp_path)
    rows = swem.sql("SELECT price, reference_price FROM emc_mfp ORDER BY ALL", data=tmp_path).rows()
    assert rows == [(7, None), (7, None), (32, 300)]


def test_a_withheld_rusep_is_not_a_missing_schedule():
    rows = ["100,100,500", "100,-,-", "100,100,-"]
    usep = swem.read_emc(usep_file(rows, "USEP,RUSEP,MAPT")).usep
    assert usep.select("rusep_withheld", "no_schedule").rows() == [
        (False, False),
        (True, False),
        (False, True),
    ]


def test_a_later_stack_replaces_the_whole_of_a_period_s(tmp_path):
    files = [stack_file([(1, 10, 5), (1, 20, 5), (2, 10, 5)]), stack_file([(1, 10, 5), (1, 25, 5)])]
    swem.import_emc(files, tmp_path)
    for found in (swem.read_emc(files), swem.read_emc(data=tmp_path)):
        assert found.offer_stacks.select("period", "price").rows() == [(1, 10), (1, 25), (2, 10)]


def test_one_file_never_revises_itself():
    one, other = ([["date", "period", "usep"], ["2024-05-13", 1, price]] for price in (1, 2))
    with pytest.raises(BadInput, match=r"sheet 'B' row 2: has the same .* as sheet 'A' row 2"):
        swem.read_emc(Upload("f.xlsx", workbook(A=one, B=other)))
    joined = (
        stack_file([(1, 1, 1)]).data
        + b"\n"
        + stack_file([(1, 2, 1)], "Offer Stacks_Regulation").data
    )
    with pytest.raises(BadInput, match="line 5: begins the stack of another product"):
        swem.read_emc(Upload("f.csv", joined))


def test_our_publications_read_back_to_the_market_s_own_figures(demo_data):
    found = swem.read_emc(demo_data / "publications")
    for frame, columns, query in [
        (found.usep, ["usep", "rusep"], "SELECT usep, rusep FROM prices ORDER BY period"),
        (found.mfp, ["price"], "SELECT regulation_price FROM prices ORDER BY period"),
        (found.mep, ["mep"], "SELECT mep FROM facility_prices ORDER BY period, facility"),
    ]:
        assert frame.select(columns).rows() == [
            tuple(map(float, row)) for row in swem.sql(query, data=demo_data).rows()
        ]
    assert {"wep", "mrp", "generation", "schedules", "reserve_schedules"} < found.frames.keys()


def test_our_forecast_files_are_forecasts():
    header = "trading_date,period,run_id,kind,scenario,load_mw,usep,estimated_heur\n"
    rows = [
        "2024-05-13,1,outlook-2024-05-12-01,outlook,normal,6000,700,0",
        "2024-05-13,1,short_term-2024-05-12-47-high,short_term,high,6150,900,0",
        "2024-05-13,1,short_term-2024-05-12-47-normal,short_term,normal,6000,800,0",
    ]
    found = swem.read_emc(
        [usep_file(["100,6000"]), Upload("f", (header + "\n".join(rows)).encode())]
    )
    assert (found.usep["usep"].item(), found.forecasts.height) == (100, 3)
    assert latest_forecasts(found.forecasts)["usep"].item() == 800


def test_what_the_command_writes_reads_back(tmp_path, swem_command):
    files = [*FILES.glob("usep_*"), *FILES.glob("mfp_*"), *FILES.glob("metered_*")]
    files.append(Path(__file__).parents[2] / "examples" / "emc")
    told = swem_command("tidy", *files, "--json", "--csv", tmp_path).json
    assert told["mfp"][0]["timestamp"] == "2026-02-09T10:00:00+08:00"
    for kind, frame in swem.read_emc(files).frames.items():
        assert swem.read_emc(tmp_path / f"{kind}.csv").frames[kind].equals(frame)


def test_a_year_of_emc_s_own(reference_data):
    found = swem.read_emc(next((reference_data / "emc").glob("USEP_from_*.zip")))
    assert (found.usep.height, found.gaps.height, found.notes) == (17_520, 0, ())
    assert found.usep["timestamp"].diff().dt.total_minutes().drop_nulls().unique().to_list() == [30]
