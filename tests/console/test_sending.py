import io

import pytest
import xlsxwriter

from tests.console.story import DAY, TODAY

HEADER = "facility,product,trading_date,periods,capacity_mw,ramp_up,ramp_down,price,mw"
GOOD = "CHEAP,energy,2025-03-18,20,100,5,5,25.00,100"
TOO_DEAR = "CHEAP,energy,2025-03-18,21,100,5,5,9999,100"
NOT_OURS = "DEAR,energy,2025-03-18,20,100,5,5,25,100"
PERIOD_2 = {"trading_date": str(TODAY), "number": 2}


def table(*rows):
    return "\n".join((HEADER, *rows))


def price_offered(site, who="ALDER"):
    return site.rows("offers", who, trading_date=TODAY, period=20)[0]["price"]


def test_each_fault_stands_beside_its_row(own_site):
    receipts = own_site.post("offers", "ALDER", table(TOO_DEAR, GOOD, NOT_OURS)).json()["receipts"]
    assert [(each["place"], each["accepted"]) for each in receipts] == [
        ("line 2", False),
        ("line 3", True),
        ("line 4", False),
    ]
    assert "9999" in receipts[0]["reasons"][0]
    assert receipts[2]["reasons"] == [
        "ALDER has no facility DEAR registered on 2025-03-18 (5.5.1.3)"
    ]
    assert (price_offered(own_site), price_offered(own_site, "BIRCH")) == (25, 777.77)


def test_bids_among_offers_keep_their_places(site):
    header = "facility,product,weekdays,periods,total_load,ramp_up,ramp_down,price,mw"
    rows = "MILL,bid,all,all,20,5,5,900,20", "MILL,regulation,all,all,,,,1,1"
    answer = site.post("offers", "CEDAR", "\n".join((header, *rows)), check=True).json()
    verdicts = [(each["service"], each["accepted"]) for each in answer["receipts"]]
    assert verdicts == [("bid", True), ("regulation", False)]


def test_a_workbook_and_pasted_cells_read_like_csv(site):
    book = io.BytesIO()
    with xlsxwriter.Workbook(book) as workbook:
        sheet = workbook.add_worksheet()
        for number, line in enumerate((HEADER, GOOD)):
            sheet.write_row(number, 0, line.split(","))
    for body in (book.getvalue(), table(GOOD).replace(",", "\t"), table(GOOD).encode("utf-16")):
        (receipt,) = site.post("offers", "ALDER", body, check=True).json()["receipts"]
        assert (receipt["accepted"], receipt["offer"]["pairs"]) == (
            True,
            [{"price": 25, "mw": 100}],
        )


@pytest.mark.parametrize(
    ("path", "who", "body", "status", "said"),
    [
        ("offers", "ALDER", table(GOOD, GOOD.replace("25.00", "cheap")), 422, "line 3"),
        ("offers", "ALDER", f"participant,{HEADER}\nBIRCH,{NOT_OURS}", 403, "only its own"),
        ("offers", "ALDER", b"", 422, "empty"),
        ("offers", "ALDER", '[{"a":' * 10_000, 422, "deep"),
        ("pso-events", "pso", [{"type": "prices_confirmed", "period": PERIOD_2}], 422, "type"),
        ("operator-events", "operator", [{"type": "clock_ticked"}], 422, "type"),
        ("operator-events", "operator", [{"type": "period_cleared"}], 422, "type"),
        ("meter-readings", "metering", [{"type": "offers_submitted"}], 422, "type"),
    ],
    ids=range(8),
)
def test_a_bad_body_is_refused_whole(site, path, who, body, status, said):
    position = site.served.journal.position
    response = site.post(path, who, body)
    assert (response.status_code, site.served.journal.position) == (status, position)
    assert said in response.text


def test_a_check_sends_nothing(site):
    answer = site.post("offers", "ALDER", table(GOOD), check=True).json()
    assert (answer["sent"], answer["receipts"][0]["accepted"]) == (False, True)
    assert price_offered(site) == 20


def test_a_retry_with_its_key_does_not_undo_a_later_offer(own_site):
    key = {"Idempotency-Key": "morning"}
    first = own_site.post("offers", "ALDER", table(GOOD), key).json()
    own_site.post("offers", "ALDER", table(GOOD.replace("25.00", "26")))
    assert own_site.post("offers", "ALDER", table(GOOD), key).json() == first
    assert price_offered(own_site) == 26
    reused = own_site.post("offers", "ALDER", table(GOOD, TOO_DEAR), key).json()["receipts"]
    assert [each["reasons"] for each in reused] == [
        ["its id was already used for another event"]
    ] * 2


def test_the_journal_shows_whose_token_sent_an_event(own_site):
    outage = {"type": "unit_status_changed", "status": "planned_outage", "first": PERIOD_2}
    events = [outage | {"facility": name} for name in ("CHEAP", "NOWHERE")]
    receipts = own_site.post("pso-events", "pso", events).json()["receipts"]
    assert [each["reasons"] for each in receipts] == [[], ["there is no facility NOWHERE"]]
    token_id = own_site.get("me", "pso").json()["token_id"]
    assert own_site.rows("journal", "operator")[0]["principal"] == f"pso:{token_id}"


def test_a_late_reading_gives_a_new_statement(own_site):
    reading = f"trading_date,period,facility,mwh\n{DAY},1,CHEAP,41"
    assert own_site.post("meter-readings", "metering", reading).json()["receipts"][0]["accepted"]
    latest = own_site.rows("statements", "ALDER")[0]
    assert (latest["kind"], latest["change"]) == ("resettlement", 23)  # 1 MWh more, at $23


def test_a_revision_is_cleared_with_no_other_process_running(own_site):
    order = {"type": "price_revision_ordered", "period": PERIOD_2, "reason": "too high"}
    own_site.post("operator-events", "operator", [order | {"corrections": {"demand_mw": 60}}])
    own_site.wait_for(lambda: own_site.rows("prices", revised=True))
    # CHEAP alone serves 60 MW, at its $20 and $3 of reserve.
    summary = own_site.get(f"periods/{TODAY}/2").json()
    assert [each["usep"] for each in summary["versions"]] == [50, 23]
    # Only the real-time schedule was dispatched, though it is paid the new price.
    (dispatched,) = own_site.rows(f"periods/{TODAY}/2/dispatch", "ALDER")
    assert (dispatched["kind"], dispatched["mw"], summary["run_kind"]) == ("real_time", 80, "rerun")
    assert "never dispatched" in own_site.get(f"periods/{TODAY}/2/explanation").text
    for version, mw in ((1, 80), (2, 60)):
        assert own_site.rows(f"periods/{TODAY}/2/dispatch", "ALDER", version=version)[0]["mw"] == mw


def test_a_check_of_events_says_what_would_happen_and_sends_nothing(site):
    position, confirmed = (
        site.served.journal.position,
        {"type": "prices_confirmed", "period": PERIOD_2},
    )
    answer = site.post("operator-events", "operator", [confirmed] * 2, check=True).json()
    assert [each["accepted"] for each in answer["receipts"]] == [True, False]  # final by then
    assert "2025-03-18 period 2 become final, at a USEP of $50.00" in answer["effects"][0]
    assert (answer["sent"], site.served.journal.position) == (False, position)
    assert site.rows("prices", status="provisional")[0]["period"] == 2
