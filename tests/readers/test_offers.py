from datetime import date
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from openswem.faults import BadInput
from openswem.market.events.offers import Offer, Pair
from openswem.market.records import WEEKDAYS
from swem.readers.files import Upload
from swem.readers.offer_files import read_offers
from swem.readers.writing import offers_csv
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


def test_a_ramp_rate_per_hour():
    found = read_offers(Path(__file__).parents[1] / "data/files/offers_ramp_per_hour.csv")
    assert found.offers[0].ramp_up_mw_per_min == Decimal("0.15")
    assert found.summary == (
        "1 offer for 1 facility; 1 standing; total 360 MW; "
        "converted from Ramp up (MW/h) in MW/h, Ramp down (MW/h) in MW/h"
    )


def test_one_sheet_may_hold_several_companies():
    rows = [f"{who},G{n},energy,all,all,1,2" for n, who in enumerate(["A", "B", ""])]
    found = read("\n".join(["participant,facility,product,weekdays,periods,price,mw", *rows]))
    assert (found.participants, found.participant) == (("A", "B", None), None)


def test_one_of_them_may_be_called_total():
    header = "participant,facility,product,date,weekdays,periods,price,mw"
    found = read(f"{header}\nA,G1,energy,2024-05-14,,1,1,2\nTotal,G2,energy,,all,1,1,2")
    assert (found.participants, found.notes) == (("A", "Total"), ())


def test_two_offers_for_one_period_are_refused_unless_they_are_the_same():
    text = "facility,product,weekdays,periods,price_1,mw_1\nG1,energy,all,1-20,1,2\n"
    with pytest.raises(BadInput, match=r"line 3: offers G1's energy for period 20 .* as line 2"):
        read(text + "G1,energy,sun,20-48,3,2")
    found = read(text + "G1,energy,all,1-20,1,2\nG1,energy,all,21-48,3,2")
    assert found.places == ("line 2", "line 4")
    assert found.notes == ("line 3 repeats line 2 exactly, and was read once",)


@pytest.mark.parametrize("heading", ["price_21", "prcie_2", "Ramp upp", "quantty 2"])
def test_a_heading_that_is_nearly_known_is_refused(heading):
    with pytest.raises(BadInput, match=f"line 1: column '{heading}'"):
        read(f"facility,product,weekdays,periods,price_1,mw_1,{heading}\nG1,energy,all,1,1,2,3")


TERMS = "Participant,Type,Unit,Day or Date,Period,Ramp Up,Ramp Down,Capacity"
BATTERY = "40,-10," + "0,0," * 4 + "200,8," + "0,0," * 4
MANUAL = f"ACME,EGO,B1,Mon,17,5,6,10,{BATTERY}4711\n\nACME,EGO,G1,14-May-2024,18,2,3,300,90,300"


@pytest.mark.parametrize(
    "header",
    [
        TERMS + "".join(f",Price {n},Quantity {n}" for n in range(1, 11)) + ",External Reference\n",
        TERMS + "".join(f",Band {n} Price,Band {n} Quantity" for n in range(1, 11)) + ",Ref\n",
        TERMS + ",Price ($/MWh),Quantity (MW)" * 10 + ",Reference\n",
        "\n",
        "Our offers for next week\n",
    ],
)
def test_the_market_manual_s_layout(header):
    found = read(header + MANUAL)
    battery, generator = found.offers
    assert (battery.kind, battery.weekdays, battery.periods) == ("standing", ("mon",), (17,))
    assert (len(battery.pairs), battery.pairs[0], battery.pairs[5]) == (
        10,
        Pair(40, -10),
        Pair(200, 8),
    )
    assert (battery.ramp_up_mw_per_min, battery.ramp_down_mw_per_min) == (5, 6)
    assert (generator.kind, generator.trading_date) == ("variation", date(2024, 5, 14))
    assert (generator.capacity_mw, generator.pairs) == (300, (Pair(90, 300),))
    assert (found.participant, found.places) == ("ACME", ("line 2", "line 4"))
    assert "Ref" in found.notes[0]


def test_a_folder_s_offers_need_only_a_facility_and_pairs():
    (offer,) = read_offers(Upload("f", b"facility,price,mw\nL1,9,2"), usual_product="bid").offers
    assert (offer.product, offer.kind, len(offer.periods)) == ("bid", "standing", 48)
    assert read_offers(Upload("f", b"facility,price,mw\n"), usual_product="bid").offers == ()


AMOUNTS = st.decimals(-5000, 5000, places=3)
NAMES = st.sampled_from(
    ["G1", "NA", "=1+1", "-A", "@x", 'a,"b"', "电厂", "Total", "Sum", "# 1", "MW"]
)
TERMS_OF_ANY_OFFER = {
    "facility": NAMES,
    "product": st.sampled_from(["energy", "reserve", "regulation", "bid"]),
    "reserve_class": st.sampled_from([None, "primary", "Fast"]),
    "periods": st.sets(st.integers(1, 48), min_size=1).map(lambda each: tuple(sorted(each))),
    "pairs": st.lists(st.builds(Pair, AMOUNTS, AMOUNTS), min_size=1, max_size=10).map(tuple),
    "capacity_mw": st.none() | AMOUNTS,
    "ramp_up_mw_per_min": st.none() | AMOUNTS,
    "proportion": st.none() | AMOUNTS,
}
DAYS = st.dates(date(2020, 1, 1), date(2030, 1, 1))
OFFERS = st.builds(
    Offer, kind=st.just("variation"), trading_date=DAYS, **TERMS_OF_ANY_OFFER
) | st.builds(
    Offer,
    kind=st.just("standing"),
    weekdays=st.sampled_from([None, WEEKDAYS, ("mon", "sun")]),
    effective_from=st.none() | DAYS,
    **TERMS_OF_ANY_OFFER,
)


@settings(max_examples=40, phases=[Phase.generate])
@given(
    st.lists(st.tuples(OFFERS, NAMES), min_size=1, max_size=3, unique_by=lambda o: o[0].facility)
)
def test_written_offers_read_back(sent):
    offers, senders = zip(*sent, strict=True)
    found = read(offers_csv(offers, senders))
    assert (found.offers, found.participants) == (offers, senders)
