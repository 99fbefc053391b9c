from datetime import date
from decimal import Decimal

import msgspec
import pytest

from openswem.faults import BadInput
from openswem.market.events.offers import Offer, Pair
from swem.readers.files import Upload
from swem.readers.offers import read_offers
from tests.readers.workbooks import workbook

VARIATION = Offer(
    facility="G1",
    product="energy",
    kind="variation",
    trading_date=date(2024, 5, 14),
    periods=(17, 18),
    capacity_mw=Decimal(300),
    pairs=(Pair(Decimal("-10.5"), Decimal(100)), Pair(Decimal("1200.1"), Decimal("50.5"))),
)
HEADINGS = ["Facility", "Product", "Date", "Periods", "Capacity (MW)"]
PAIRS = ["Price 1 ($/MWh)", "Quantity 1 (MW)", "Price 2 ($/MWh)", "Quantity 2 (MW)"]
FORMS = {
    "row an offer": ",".join(HEADINGS + PAIRS)
    + '\nG1,Energy,14-May-24,08:00-09:00,300,-10.50,100,"1,200.10",50.5',
    "row a pair": "facility;product;date;period;capacity_mw;price;mw\n"
    "G1;energy;14.05.2024;17-18;300;-10,5;100\nG1;energy;14.05.2024;17-18;;1200,1;50,5",
    "json list": msgspec.json.encode([VARIATION]).decode(),
    "json object": msgspec.json.encode({"offers": [VARIATION]}).decode(),
}


def read(text):
    return read_offers(Upload("pasted", text.encode()))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_offer(form):
    assert read(FORMS[form]).offers == (VARIATION,)


def test_a_workbook_gives_the_same_offer_and_its_row():
    row = ["G1", "energy", date(2024, 5, 14), "17, 18", 300, -10.5, 100, 1200.1, 50.5]
    found = read_offers(Upload("offers.xlsx", workbook(Tuesday=[["Draft"], HEADINGS + PAIRS, row])))
    assert (found.offers, found.places) == ((VARIATION,), ("sheet 'Tuesday' row 3",))


def test_pairs_of_one_offer_need_not_be_on_neighbouring_rows():
    rows = [f"G1,regulation,all,{period},{price},5" for price in (1, 2) for period in (1, 2)]
    found = read("\n".join(["facility,product,weekdays,period,price,mw", *rows]))
    assert [(o.periods, len(o.pairs)) for o in found.offers] == [((1,), 2), ((2,), 2)]
    assert found.places == ("line 2", "line 3")


def test_a_standing_reserve_offer():
    text = "participant,facility,product,weekdays,periods,price_1,mw_1,price_2,mw_2,Remarks\n"
    found = read(text + "ACME,G1,Primary reserve,Fri-Mon,all,1,2")
    (offer,) = found.offers
    assert (offer.kind, offer.service) == ("standing", "reserve:primary")
    assert (offer.weekdays, len(offer.periods)) == (("mon", "fri", "sat", "sun"), 48)
    assert (found.participant, found.notes) == ("ACME", ("ignored columns: 'Remarks'",))


def test_an_offer_that_breaks_the_rules_is_passed_on_as_written():
    header = "facility,product,weekdays,periods,price_1,mw_1,price_2,mw_2\n"
    (offer,) = read(header + "G1,energy,all,1,99999.999,-5.55,1,1").offers
    assert offer.pairs == (Pair(Decimal("99999.999"), Decimal("-5.55")), Pair(1, 1))


def test_every_row_that_cannot_be_read_is_named():
    rows = [
        "participant,facility,product,date,periods,capacity_mw,price,mw",
        "A,G1,energy,2024-05-14,1,300,1,1",
        "A,G1,energy,2024-05-14,1,310,2,1",
        "A,G1,energy,,1,300,1,1",
        "A,G1,energy,2024-05-14,2,300,1,",
        "A,G1,energy,2024-05-14,3,300,,",
        "B,G1,energy,2024-05-14,1,300,1,1",
        "A,G1,power,2024-05-14,50,300,1,1",
    ]
    with pytest.raises(BadInput) as refused:
        read("\n".join(rows))
    causes = [
        "line 3: capacity_mw differs from that of the same offer on line 2",
        "line 4: give either a date, for a variation, or weekdays",
        "line 5: price and mw go together",
        "line 6: has no price and quantity",
        "line 7: is from 'B', but the same offer on line 2 is not",
        "line 8: product: 'power' is not one of: energy,",
        "line 8: periods: '50' is not a list of periods",
    ]
    for fault, cause in zip(refused.value.faults, causes, strict=True):
        assert fault.startswith(f"pasted: {cause}")
