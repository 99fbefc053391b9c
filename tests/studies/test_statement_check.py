"""FERN takes 65 MWh a period at $50, for two days. The second has no readings yet."""

import csv
from datetime import timedelta

import pytest

from openswem.faults import BadInput
from swem.operating.warehouse import settle_due, statement, statements
from swem.studies.statement_check import check_statement
from tests.market.tiny import DAY, Bench
from tests.studies.markets import saved
from tests.warehouse.books import BALANCED, end_of, meters


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    bench = Bench(days=3)
    bench.tick(end_of(DAY + timedelta(days=2)))
    bench.accept(meters(**BALANCED), meters(DAY + timedelta(days=2), **BALANCED))
    folder, steps = saved(bench, tmp_path_factory.mktemp("market")), []
    settle_due(folder, lambda *step: steps.append(step))
    assert steps == sorted(steps) and steps[-1] == (1_000, 1_000)
    return folder


@pytest.fixture
def checked(data, tmp_path):
    def check(text, *days, account="FERN", **options):
        (file := tmp_path / "theirs.csv").write_text(text, "utf-8")
        return check_statement(account, file, *days, data=data, **options)

    return check


def test_our_own_file_agrees_and_each_altered_line_is_listed(data, checked):
    text = statement("FERN", "3 Mar 2025", data).csv()
    assert checked(text).differences.is_empty()
    heading, first, second, _, *rest = text.splitlines()
    altered = first.replace("-65.0", "-66.0").replace("-3250.00", "-3300.00")
    extra = second.replace("energy_debit", "Late fee")
    found = checked("\n".join([heading, altered, second, extra, *rest])).differences
    assert found.select("period", "charge", "difference", "why").rows() == [
        (1, "energy_debit", -50, "the quantity differs"),
        (2, "late_fee", -3250, "only in the file"),
        (3, "energy_debit", 3250, "not in the file"),
    ]


@pytest.mark.parametrize(
    "columns",
    [
        "Quantity (kWh),Price (cents/kWh),Amount\n65000,5",
        "Quantity,Unit,Rate ($/kWh),Amount\n65000,kWh,0.05",
        "Quantity,Unit,Price,Amount\n65,MWh,50",
    ],
)
def test_their_quantities_and_prices_are_converted(checked, columns):
    text = "date,period,charge," + columns.replace("\n", "\n2025-03-03,1,energy_debit,") + ",-3251"
    first = checked(text).differences.row(0, named=True)
    assert (first["their_quantity"], first["their_price"]) == (65, 50)
    assert first["why"] == "the amount differs"


def test_rows_for_one_line_are_added_and_noted(checked):
    found = checked(
        "charge,quantity,unit,amount\nenergy debit,0.5,share,-6e3\nenergy debit,,,-15e4", DAY
    )
    assert found.differences.is_empty()
    assert "Rows added to an earlier one for the same line: 1." in found.notes


def test_our_lines_are_summed_to_the_files_detail(checked):
    totals = 'Charge;Amount ($)\nEnergy Debit;"-156.000,01"\n'
    assert checked(totals, DAY).differences["difference"].cast(float).to_list() == [-0.01]
    assert checked(totals, DAY, tolerance=0.01).differences.is_empty()
    by_day = "date,account,amount\n2025-03-03,FERN,156000\n2025-03-05,FERN,156000\n2025-03-05,X,1\n"
    said = " ".join(checked(by_day).report().summary)
    assert "--reverse-signs" in said and "1 row of other accounts" in said
    assert checked(by_day, reverse_signs=True).differences.is_empty()


@pytest.mark.parametrize(
    ("text", "days", "fault"),
    [
        ("charge,amount\nheur,1\n", (), "no dates"),
        ("date,amount\n2025-03-05,1\n", (DAY,), "the file is for 2025-03-05"),
        ("date,amount\n2025-03-04,1\n", (), "2025-03-04 has no statement"),
        ("account,amount\nfern,1\n", (DAY,), "no line for FERN"),
        ("period,amount\n1,5\n49,x\n", (DAY,), "line 3"),
        ("quantity (kVA),amount\n1,5\n", (DAY,), "an unknown unit"),
        ("quantity,unit,amount\n1,therms,5\n", (DAY,), "'therms' is not a unit"),
        ("version,amount\n1,5\n2,5\n", (DAY,), "line 3: is of another version .* line 2"),
        ("kind,amount\npreliminary,5\nfinal,5\n", (DAY,), "another version"),
    ],
)
def test_bad_files(checked, text, days, fault):
    with pytest.raises(BadInput, match=fault):
        checked(text, *days)


def test_a_range_totals_its_days_and_names_those_left_out(data, swem_command):
    found = statements("FERN", "2025-03-01", "2025-03-31", data)
    assert found.totals().rows() == [("energy_debit", -65 * 96, 50, -312_000)]
    arguments = "statement", "FERN", "--date", DAY, "--to-date", "2025-03-05", "--data", data
    assert "not settled: 2025-03-04" in swem_command(*arguments).out
    assert swem_command(*arguments, "--json").json["total"] == -312_000
    assert len(swem_command(*arguments, "--format", "csv").out.splitlines()) == 97
    with pytest.raises(BadInput, match="no account fern"):
        statements("fern", DAY, DAY, data)


def test_command(data, swem_command, tmp_path):
    (file := tmp_path / "theirs.csv").write_text("date,charge,amount\n2025-03-03,energy_debit,-1\n")
    arguments = "statement", "FERN", "--against", file, "--data", data
    assert "1 of 1 line differ" in swem_command(*arguments, "--html", tmp_path / "a.html").out
    assert swem_command(*arguments, "--json").json["differences"][0]["ours"] == -156_000
    [row] = csv.DictReader(swem_command(*arguments, "--format", "csv").out.splitlines())
    assert row["difference"] == "155999.00" and (tmp_path / "a.html").exists()
    assert swem_command("statement", "FERN", "--data", data).status == 2
