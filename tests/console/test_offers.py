"""A participant's offers: held, downloaded, too late for a run, and after a sale."""

import csv
import io
from datetime import timedelta

from openswem.market import compose
from openswem.market.events.registration import FacilityRegistered
from openswem.market.periods import moment_of
from tests.console import story
from tests.console.story import SPARE, TODAY, tiny
from tests.console.test_confidentiality import everything
from tests.console.test_sending import GOOD, price_offered, table

TOMORROW = TODAY + timedelta(days=1)


def test_the_offers_held_go_out_and_come_back_unchanged(own_site):
    held = own_site.rows("offer-book", "BIRCH")
    assert [(each["facility"], each["kind"]) for each in held] == [
        (SPARE, "variation"),
        (SPARE, "standing"),
        ("DEAR", "standing"),
    ]
    answer = own_site.post("offers", "BIRCH", own_site.get("offer-file", "BIRCH").content).json()
    assert [each["accepted"] for each in answer["receipts"]] == [True] * 3
    assert own_site.rows("offer-book", "BIRCH") == held


def test_a_day_s_file_is_edited_into_variations(own_site):
    own_site.post("offers", "ALDER", table(GOOD))  # period 20, at $25
    text = own_site.get("offer-file", "ALDER", trading_date=TODAY).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["periods"] for row in rows] == ["5 to 19; 21 to 48", "20"]
    own_site.post("offers", "ALDER", text.replace("25.00", "26.50"))
    assert price_offered(own_site) == 26.5
    assert own_site.rows("offers", "ALDER", trading_date=TOMORROW, period=20)[0]["price"] == 20


def test_a_variation_that_missed_the_run_is_flagged(own_site):
    # Period 4's run was due at 01:25, which it now is, and the period begins at 01:30.
    (receipt,) = own_site.post("offers", "ALDER", table(GOOD.replace(",20,", ",4,"))).json()[
        "receipts"
    ]
    assert any("missed the real-time run" in note for note in receipt["notes"])
    assert any(each["kind"] == "missed_run" for each in own_site.rows("tasks", "ALDER"))
    for _ in ("before the period begins", "and after"):
        rows = own_site.rows("offers", "ALDER", trading_date=TODAY, period=4, with_missed=True)
        assert [(row["price"], row["missed_run"]) for row in rows] == [(20, False), (25, True)]
        assert own_site.rows("offers", "ALDER", trading_date=TODAY, period=4) == rows[:1]
        story.accept(own_site.served.market, compose.tick(moment_of(TODAY, 2)))


def test_a_future_owner_reads_none_of_the_seller_s_offers(own_site):
    ahead = tiny.offer(SPARE, "energy", (777.77, 10), trading_date=TOMORROW)
    sale = FacilityRegistered(
        effective_from=TOMORROW, facility=SPARE, participant="ALDER", kind="generator", node="CITY"
    )
    story.accept(own_site.served.market, *story.offers("BIRCH", ahead), sale)
    assert "777.77" not in everything(own_site, "ALDER", days=[TOMORROW])
    own = tiny.offer(SPARE, "energy", (666.66, 10), trading_date=TOMORROW)
    story.accept(own_site.served.market, *story.offers("ALDER", own))
    rows = own_site.rows("offers", "ALDER", trading_date=TOMORROW, period=1, with_missed=True)
    assert [row["price"] for row in rows] == [666.66, 20]
    assert "666.66" not in everything(own_site, "BIRCH", days=[TOMORROW])


def test_a_sheet_with_another_company_s_row_is_refused_whole(site):
    sheet = table(GOOD, GOOD.replace("CHEAP", "DEAR")).splitlines()
    named = [
        f"{who},{row}" for who, row in zip(("participant", "ALDER", "BIRCH"), sheet, strict=True)
    ]
    assert site.post("offers", "ALDER", "\n".join(named)).status_code == 403


def test_the_query_settles_what_a_table_leaves_open(site):
    sheet = table(GOOD.replace("2025-03-18", "04/05/2025"))
    assert "ambiguous" in site.post("offers", "ALDER", sheet, check=True).text
    (receipt,) = site.post("offers", "ALDER", sheet, check=True, date_order="dmy").json()[
        "receipts"
    ]
    assert receipt["offer"]["trading_date"] == "2025-05-04"


def test_polling_shows_the_caller_s_own_submission(own_site):
    before = own_site.get("status", "ALDER").json()["revision"]
    own_site.post("offers", "ALDER", table(GOOD))
    own_site.wait_for(lambda: own_site.get("status", "ALDER").json()["revision"] != before)
