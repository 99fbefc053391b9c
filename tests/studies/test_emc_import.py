import os
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal
from itertools import permutations

import polars as pl
import pytest

from openswem.faults import BadInput, CannotProceed
from openswem.warehouse import emc_store
from swem.readers.emc.merging import read_demand, read_emc
from swem.readers.files import Upload
from swem.studies.emc_data import import_emc
from tests.readers.workbooks import zipped
from tests.studies.emc_files import FIRST_DAY, stack_file, usep_file


def stored(data):
    return emc_store.read_imported(data, emc_store.USEP)


@pytest.mark.parametrize(
    ("header", "row", "kind", "column"),
    [
        ("PRICE TYPE,DATE,PERIOD,PRICE ($/MWh),DEMAND (MW)", "USEP,{},7,1", "usep", "usep"),
        ("INFORMATION TYPE,DATE,PERIOD,PRICE ($/MWh)", "USEP,{},7", "usep", "usep"),
        ("INFORMATION TYPE,DATE,PERIOD,PRICE ($/MWh)", "MFP,{},7", "mfp", "price"),
        ("DATE,PERIOD,RESERVE GROUP,PRICE ($/MWh)", "{},PRIRESA,7", "mrp", "price"),
        ("DATE,PERIOD,WEP ($/MWh),USEP ($/MWh)", "{},7,6", "wep", "wep"),
        ("DATE,PERIOD,RUSEP,MAPT", "{},7,500", "usep", "rusep"),
    ],
)
def test_the_kind_comes_from_the_content(header, row, kind, column):
    text = f"{header}\n{row.format('01 Dec 2021,1')}"
    (found,) = read_emc(Upload("misleading-name-WEP.csv", text.encode()))
    assert (found.kind.name, found.frame[column].item()) == (kind, 7)


@pytest.mark.parametrize(
    ("title", "product"),
    [
        ("Delayed Offer Stacks_PrimaryReserve", "primary reserve"),
        ("Offer stack: contingency reserve", "contingency reserve"),
        ("Delayed Offer Stacks_Regulation", "regulation"),
        ("Delayed Offer Stacks_Energy (all rights reserved)", "energy"),
    ],
)
def test_a_stack_s_product_comes_from_its_title(title, product):
    assert read_emc(stack_file([(1, 5, 5)], title))[0].frame["product"].item() == product


def test_rows_of_another_type_are_not_taken_for_these():
    text = b"INFORMATION TYPE,DATE,PERIOD,PRICE\nMFP,01 Dec 2021,1,7\nVCRP,01 Dec 2021,2,7"
    with pytest.raises(BadInput, match="line 3: the type is 'VCRP'"):
        read_emc(Upload("f.csv", text))


def test_order_and_overlap_make_no_difference(tmp_path):
    files = [
        usep_file(["100,6000"] * 96, first_day=date(2024, 5, 31)),
        usep_file(["100,-,100"] * 48, "USEP,DEMAND,RUSEP", first_day=date(2024, 6, 1)),
        usep_file(["90,5000"] * 48, first_day=date(2024, 6, 2)),
    ]
    for number, order in enumerate(permutations(files)):
        found = import_emc([*order, order[0]], tmp_path / str(number))
        frame = stored(tmp_path / str(number))
        assert frame.equals(stored(tmp_path / "0"))
        assert (found.files["new_rows"].sum(), found.conflicts.height, found.gaps.height) == (
            144,
            0,
            0,
        )
    assert (frame["demand_mw"].null_count(), frame["rusep"].count()) == (0, 48)


def test_a_revised_value_wins_and_the_old_one_is_reported_and_kept(tmp_path):
    import_emc(usep_file(["100,6000", "110,6000"]), tmp_path)
    found = import_emc(usep_file(["100.00,6000", "115,6000"]), tmp_path)
    change = "2024-05-13 2", "usep", "110.0000", "115.0000"
    assert found.conflicts.rows() == [("usep.csv", *change)]
    assert stored(tmp_path)["usep"].to_list() == [100, 115]
    assert pl.read_parquet(tmp_path / "emc" / "replaced").rows() == [change]


def test_gaps_within_and_between_files_are_reported(tmp_path):
    files = [usep_file(["1,1"] * 10, start=2), usep_file(["1,1"] * 40, start=50)]
    day, following = FIRST_DAY, date(2024, 5, 14)
    assert import_emc(files, tmp_path).gaps.drop("kind", "series").rows() == [
        (day, 1, day, 2, 2),
        (day, 13, following, 2, 38),
        (following, 43, following, 48, 6),
    ]


def test_one_period_with_two_prices_is_damage():
    text = usep_file(["1,1", "2,2"]).data + b"\nUSEP,13-May-2024,1,1,1\nUSEP,13-May-2024,2,3,2"
    with pytest.raises(BadInput) as refused:
        read_emc(Upload("f.csv", text))
    assert refused.value.faults == (
        "f.csv: line 5: has the same trading_date, period as line 3, but other values",
    )


def test_a_folder_with_a_zip_and_a_damaged_file(tmp_path, swem_command):
    (folder := tmp_path / "downloads").mkdir()
    packed = {
        "../2024/USEP_May.csv": usep_file(["100,6000"] * 48).data,
        "stack.csv": stack_file([(1, 10, 5)]).data,
        "__MACOSX/._stack.csv": b"\0\5",
    }
    (folder / "2024.zip").write_bytes(zipped(packed))
    (folder / "README.md").write_text("Not a table")
    (folder / "bad.csv").write_bytes(usep_file(["1,1", "x,1", "1,1"], start=48).data)
    outcome = swem_command(
        "import", folder, "--data", tmp_path / "data", "--html", tmp_path / "r.html"
    )
    assert outcome.status == 2
    assert "bad.csv: line 3: USEP ($/MWh): 'x' is not a number" in outcome.err
    assert "offer_stacks" in outcome.out
    assert stored(tmp_path / "data")["trading_date"].to_list() == [FIRST_DAY] * 48
    assert {path.name for path in tmp_path.iterdir()} == {"downloads", "data", "r.html"}


def test_a_zip_with_a_damaged_member_is_refused_whole(tmp_path):
    files = {"a.csv": usep_file(["1,1"]).data, "b.csv": usep_file(["777,1"], start=1).data}
    damaged = zipped(files, zipfile.ZIP_STORED).replace(b"777", b"778")
    (fault,) = import_emc(Upload("2024.zip", damaged), tmp_path).refused
    assert fault.startswith("2024.zip: 'b.csv' is damaged")
    assert stored(tmp_path).is_empty()


def test_sql_finds_imports_in_a_directory_that_holds_nothing_else(tmp_path, swem_command):
    data = tmp_path / "it's [new]"
    import_emc(usep_file(["100.25,6000.125"]), data)
    query = "SELECT trading_date, period, usep, demand_mw, (SELECT count(*) FROM emc_wep) AS weps"
    assert swem_command("sql", f"{query} FROM emc_usep", "--data", data, "--json").json == [
        {
            "trading_date": "2024-05-13",
            "period": 1,
            "usep": 100.25,
            "demand_mw": 6000.125,
            "weps": 0,
        }
    ]


def test_a_full_disk_stores_nothing_of_a_file(tmp_path, monkeypatch):
    import_emc(usep_file(["1,1"]), tmp_path)
    calls = []

    def fsync(_):
        calls.append(None)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        import_emc(usep_file(["2,2"] * 96, first_day=date(2024, 5, 31)), tmp_path)
    assert stored(tmp_path).height == 1
    assert not list(tmp_path.rglob("*.draft"))


def test_imports_at_the_same_time_lose_nothing(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: import_emc(usep_file(["1,1"], start=n), tmp_path), range(8)))
    assert stored(tmp_path).height == 8


def test_a_later_format_is_refused(tmp_path):
    import_emc(usep_file(["1,1"]), tmp_path)
    (tmp_path / "emc" / "FORMAT").write_text("2")
    for attempt in (emc_store.emc_views, lambda data: import_emc(usep_file(["1,1"]), data)):
        with pytest.raises(CannotProceed, match="upgrade OpenSWEM"):
            attempt(tmp_path)


def test_a_day_s_demand_is_whole_or_refused():
    source = usep_file([f"1,{6000 + n}.125" for n in range(94)])
    assert read_demand(source, FIRST_DAY)[47] == Decimal("6047.125")
    with pytest.raises(BadInput, match="2024-05-14 in period 47, 48"):
        read_demand(source, date(2024, 5, 14))
    with pytest.raises(BadInput, match="runs from 2024-05-13 to 2024-05-14"):
        read_demand(source, date(2024, 6, 1))


def test_emc_s_own_files(reference_data, tmp_path):
    found = import_emc(reference_data / "emc", tmp_path)
    assert [fault.split(": ")[1] for fault in found.refused] == ["line 316", "line 987"]
    months = stored(tmp_path).group_by(pl.col("trading_date").dt.strftime("%Y-%m"))
    means = {month: (len(rows), round(rows["usep"].mean(), 4)) for (month,), rows in months}
    assert "2023-01" not in means
    assert means["2010-01"] == (1488, 171.3473)
    assert means["2013-02"] == (1344, 166.3549)
    assert means["2021-12"] == (1488, 475.0626)
    assert means["2023-07"] == (1488, 167.4859)
    assert means["2023-11"] == (48, 196.0792)
    wep = emc_store.read_imported(tmp_path, emc_store.WEP).drop("trading_date", "period")
    assert (wep["wep"] - wep.drop("wep").sum_horizontal()).abs().max() <= Decimal("0.02")
    stacks = emc_store.read_imported(tmp_path, emc_store.OFFER_STACKS)
    assert stacks["period"].rle().struct.field("len").to_list() == [109, 118, 116]
    assert set(found.files["kind"]) == {"usep", "wep", "mrp", "mfp", "capacity", "offer_stacks"}
