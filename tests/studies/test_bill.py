from datetime import date
from decimal import Decimal

import polars as pl
import pytest

import swem
from openswem.faults import BadInput
from swem.readers.files import Upload
from tests.readers.workbooks import zipped
from tests.studies.emc_files import usep_file


def file(*lines, name="meters.csv"):
    return Upload(name, "\n".join(lines).encode())


# Friday night, Saturday night, and Saturday morning.
WEP = file(
    "INFORMATION TYPE,DATE,PERIOD,WEP ($/MWh),USEP ($/MWh),HEUR ($/MWh),PSO Fees ($/MWh)",
    "WEP,31 May 2024,48,99.20,100.00,-1.00,0.2043",
    "WEP,01 Jun 2024,1,-9.80,-10.00,0.00,0.2043",
    "WEP,01 Jun 2024,15,1002.20,1000.00,2.00,0.2043",
    name="wep.csv",
)
READINGS = ["2024-05-31,48,2000", "2024-06-01,1,1000", "2024-06-01,15,500"]
METERS = file("date,period,kWh", *READINGS)


def test_total_components_months_and_the_dearest():
    bill = swem.bill(METERS, WEP)
    assert (bill.total, bill.mwh, bill.basis) == (Decimal("689.70"), Decimal("3.5"), "WEP")
    assert dict(bill.components.select("component", "amount").rows()) == {
        "usep": 690,
        "heur": -1,
        "pso_fees": Decimal("0.72"),
        "other": Decimal("-0.02"),
    }
    assert bill.months.select("month", "cost").rows() == [
        ("2024-05", Decimal("198.40")),
        ("2024-06", Decimal("491.30")),
    ]
    assert bill.dearest.select("period", "cost").rows() == [(15, 501.1), (48, 198.4), (1, -9.8)]
    assert bill.plot().data


def test_the_total_is_rounded_once():
    meters = file("date,period,Reading (Wh)", *(f"2024-05-13,{p},40" for p in range(1, 49)))
    bill = swem.bill(meters, usep_file(["100,6000"] * 48))  # 0.4 cents in each period
    assert (bill.total, bill.complete) == (Decimal("0.19"), True)
    assert "priced at USEP, the energy price alone" in bill.summary()[1]


@pytest.mark.parametrize(
    ("tariff", "total"),
    [
        (200, 700),
        ("20 cents/kWh", 700),
        ("$0.2/kWh", 700),
        (swem.Tariff(300, off_peak=100), 450),
        (swem.Tariff(300, 100, "07:00-23:00", "mon-fri"), 350),
        (swem.Tariff(300, 100, "11pm-12am; 1", "fri"), 750),
    ],
)
def test_against_a_tariff(tariff, total):
    bill = swem.bill(METERS, WEP, tariff=tariff)
    assert bill.tariff_total == total
    assert bill.months["saving"].sum() == total - Decimal("689.70")


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ((0.29,), "needs its unit"),
        (("29 kWh",), "is not a price"),
        (("29,9 c/kWh",), "decimal comma"),
        (("nan",), "is not a price"),
        ((-100,), "below zero"),
        ((300, None, "08:00-20:00"), "need an off-peak price"),
        ((300, 100, "noon"), "the peak hours: 'noon'"),
    ],
)
def test_a_tariff_that_is_not_clear_is_refused(terms, cause):
    with pytest.raises(BadInput, match=cause):
        swem.Tariff(*terms)


def test_a_reading_without_a_price_and_the_reverse_are_named():
    meters = file("date,period,kWh", *READINGS[:2], "2024-06-01,2,700", "2024-06-01,3,800")
    bill = swem.bill(meters, WEP, tariff=100)
    assert (bill.total, bill.tariff_total, bill.complete) == (Decimal("188.60"), 300, False)
    assert bill.unpriced.rows() == [(None, date(2024, 6, 1), 2, date(2024, 6, 1), 3, 2, 1.5)]
    assert bill.summary()[1:3] == [
        "INCOMPLETE: the total leaves out 1.500 MWh, in 2 readings with no price: "
        "2024-06-01 period 2 to 3.",
        "Not billed: 1 period with a price and no reading: 2024-06-01 period 15.",
    ]


@pytest.mark.parametrize("meter", ["M1", "M2"])
def test_readings_that_make_no_whole_half_hour_leave_the_bill_incomplete(meter):
    """The second day has a lone quarter hour, or only one of two meters."""
    whole = [f"2024-05-13,{n},A,{m},1" for n in range(1, 97) for m in ("M1", "M2")]
    more = ["2024-05-14,1,A,M1,1"]
    if meter == "M2":
        more = [f"2024-05-{d},{n},A,{m},1" for d, m in ((14, "M1"), (15, "M2")) for n in (1, 2)]
        more += ["2024-05-15,3,A,M1,1", "2024-05-15,4,A,M1,1"]
    meters = file("date,period,account,meter,kWh", *whole, *more)
    bill = swem.bill(meters, usep_file(["100,6000"] * 96))
    assert (bill.total, bill.left_out) == (Decimal("19.20"), (date(2024, 5, 14),))
    assert not bill.complete and "INCOMPLETE: the total leaves out readings" in str(bill)


def test_usep_is_used_only_where_there_is_no_wep():
    meters = file("date,period,kWh", *READINGS, "2024-06-01,2,1000")
    usep = usep_file(["-10,1", "50,1"], first_day=date(2024, 6, 1))
    bill = swem.bill(meters, [usep, WEP])
    assert (bill.total, bill.basis) == (Decimal("739.70"), "WEP and USEP")
    assert swem.bill(meters, [usep, WEP], basis="usep").total == 740
    assert swem.bill(meters, [usep, WEP], basis="wep").unpriced["mwh"].item() == 1


def test_accounts_are_summed_or_chosen_and_exports_left_out():
    rows = ["2024-05-31,48,A,1,5", "2024-05-31,48,B,2,0", "2024-05-31,48,Total,3,5"]
    meters = file("date,period,account,Import (MWh),Export (MWh)", *rows)
    bill = swem.bill(meters, WEP)
    assert bill.accounts["cost"].to_list() == [Decimal("99.20"), Decimal("198.40")]
    assert "Readings of injection are not part of this bill." in bill.notes
    assert swem.bill(meters, WEP, account="B").total == Decimal("198.40")
    with pytest.raises(BadInput, match=r"no readings of account 'b' \(did you mean B"):
        swem.bill(meters, WEP, account="b")


def test_readings_as_monthly_files_or_a_frame_and_prices_as_imported(tmp_path):
    months = {f"{n}.csv": file("date,period,kWh", row).data for n, row in enumerate(READINGS)}
    frame = pl.read_csv(METERS.data)
    swem.import_emc(WEP, tmp_path)
    assert swem.bill(Upload("m.zip", zipped(months)), WEP).total == Decimal("689.70")
    assert swem.bill(frame, data=tmp_path).total == Decimal("689.70")


def test_what_is_said_of_the_readings_is_not_applied_to_the_prices():
    meters = file("date,period,usage", "2024-05-31,23,4000")
    spelling = swem.ReadOptions(unit="kWh", interval=60, first_period=0)
    assert swem.bill(meters, WEP, spelling=spelling).total == Decimal("198.40")


@pytest.mark.parametrize(
    ("meters", "cause"),
    [
        (file("date,period,reading", *READINGS), "'reading' has no unit: give --unit"),
        (file("date,period,kWh", "2020-01-01,1,1"), "the readings are for 2020-01-01, and the pr"),
        (file("date,period,facility,mwh", "2024-05-31,48,G1,1"), "none of the readings is of cons"),
        (
            file("date,account,48 (MWh)", "2024-05-31,A,1", "2024-05-31,Total,3"),
            "looks like a total",
        ),
        (file("date,48,Total (kWh)", "2024-05-31,1,1"), "mentions kWh: give --unit"),
        (file("Contract (kW): 500", "date,48", "2024-05-31,1"), "mentions kW: give --unit"),
        (file("date,48", "2024-05-31,1", name="usage_kwh.csv"), "mentions kWh: give --unit"),
        (WEP, "the header lacks mwh"),
    ],
)
def test_refusals(meters, cause):
    with pytest.raises(BadInput, match=cause):
        swem.bill(meters, WEP)


def test_the_command(tmp_path, swem_command):
    for each in (METERS, WEP):
        (tmp_path / each.name).write_bytes(each.data)
    arguments = "bill", tmp_path / "meters.csv", tmp_path / "wep.csv", "--partial"
    told = swem_command(*arguments, "--json", "--tariff", 300, "--off-peak", 100).json
    assert (told["total"], told["components"]["usep"], told["tariff"]["total"]) == (689.7, 690, 450)
    shown = swem_command(*arguments, "--html", tmp_path / "bill.html")
    assert shown.out.startswith("$689.70 for 3.500 MWh at WEP, or 197.06 $/MWh")
    assert swem_command(*arguments, "--off-peak", 100).status == 2


def test_a_flat_load_pays_the_mean_of_emc_s_prices(reference_data):
    days = [f"2021-12-{day:02}" + ",1" * 48 for day in range(1, 32)]
    meters = file("In MWh", "date," + ",".join(map(str, range(1, 49))), *days)
    bill = swem.bill(meters, reference_data / "emc" / "WEP_Dec-2021.csv")
    assert round(bill.components["amount"][0] / 1488, 4) == Decimal("475.0626")
    assert abs(bill.components["amount"][-1]) < 1488 * Decimal("0.02") and bill.complete


@pytest.mark.parametrize("hours", ["22:00-06:00", "10pm-6am", "45-12"])
def test_peak_hours_may_cross_midnight(hours):
    tariff = swem.Tariff(300, off_peak=100, peak_hours=hours, peak_days="mon-fri")
    peak = [period for period in range(1, 49) if tariff.band("2024-05-17", period) == "peak"]
    assert peak == [*range(1, 13), 45, 46, 47, 48]
    assert tariff.band("2024-05-18", 1) == "off-peak"  # a Saturday


def test_bare_numbers_across_midnight_could_be_hours():
    with pytest.raises(BadInput, match="could be hours or periods"):
        swem.Tariff(300, off_peak=100, peak_hours="22-6")
