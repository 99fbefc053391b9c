"""Forms of a folder's tables that once gave a wrong number, or were refused for no good cause."""

import pytest

import swem
from swem.readers.files import Upload
from swem.readers.folder.assembly import read_market
from swem.readers.folder.model import Findings
from swem.readers.folder.sources import find_tables
from tests.readers.workbooks import workbook
from tests.simulating.folders import UNITS, market, paid, useps

ACROSS_MIDNIGHT = "date,period,demand_mw\n12/03/2026,48,90\n13/03/2026,1,90\n"


def simulate(tmp_path, **tables):
    return swem.simulate(market(**tables), data=tmp_path / "data")


def test_demand_settles_the_order_of_dates_unless_a_table_proves_its_own(tmp_path):
    offers = "facility,date,price_1,mw_1\nTEAK-1,03/13/2026,25,100\n"
    outages = "facility,date\nTEAK-1,12/03/2026\n"
    assert useps(simulate(tmp_path, demand=ACROSS_MIDNIGHT, outages=outages, offers=offers)) == [
        50,
        25,
    ]


def test_a_gap_in_solar_is_refused_by_its_line(tmp_path):
    demand = "date,period,demand_mw,solar_mw\n2026-03-02,24,150,60\n2026-03-02,25,150,\n"
    with pytest.raises(swem.BadInput, match="line 3: solar_mw: '' is a gap"):
        simulate(tmp_path, demand=demand)


def test_each_facility_may_read_below_zero_by_a_share_of_its_own_peak(tmp_path):
    rows = [("PINE-1", 200), ("PINE-1", -3), ("TEAK-1", 100), ("TEAK-1", -3)]
    text = "".join(f"2026-03-02,{at % 2 + 1},{name},{mw}\n" for at, (name, mw) in enumerate(rows))
    with pytest.raises(swem.BadInput, match=r"^[^\n]*line 5: mw: '-3' is negative$"):
        simulate(tmp_path, availability="date,period,facility,mw\n" + text)


def test_a_load_with_no_price_pays_for_its_total(tmp_path):
    """15 MWh at $20, $50 and $50."""
    units = UNITS.replace("price", "price,kind,total_load_mw") + "L,MILL,20,,load,30\n"
    assert paid(simulate(tmp_path, units=units), "MILL") == -1_800


def test_a_buyers_standing_offer_is_sent_as_the_buyer(tmp_path):
    sale = (
        '{"type": "facility_registered", "effective_from": "2026-03-13", "facility": "TEAK-1",'
        ' "participant": "PINE", "kind": "generator", "node": "SYSTEM"}'
    )
    offers = "facility,effective_from,price_1,mw_1\nTEAK-1,2026-03-13,30,100\n"
    done = simulate(tmp_path, demand=ACROSS_MIDNIGHT, offers=offers, events__jsonl=sale)
    assert useps(done) == [20, 30]


def test_a_requirement_has_a_window_as_an_outage_does():
    text = "product,mw,start,end\nregulation,5,,\nregulation,9,2026-03-12 23:30,2026-03-13 00:00\n"
    tables = find_tables(market(demand=ACROSS_MIDNIGHT, requirements=text), None, Findings()).tables
    [day] = (each.value for each in read_market(tables, None)[0].facts)
    assert (day.trading_date.day, day.series["regulation"][-2:]) == (12, (None, 9))


def test_a_tables_workbook_may_have_a_sheet_of_notes():
    book = Upload("outages.xlsx", workbook(Notes=[["Made up"]], Out=[["facility"], ["TEAK-1"]]))
    found = find_tables({"outages.xlsx": book}, None, findings := Findings())
    assert [each.name for each in found.tables["outages"]] == ["Out"]
    assert findings.notes == ["outages.xlsx: skipped sheet 'Notes'"]
