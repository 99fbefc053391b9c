import json
from pathlib import Path

import pytest

import swem
from openswem.market.events.settlement import MetersRead
from openswem.market.outputs import FactAccepted
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import read_journal
from tests.market import tiny

EXAMPLES = Path(__file__).parents[2] / "examples"
HEADER = "facility,product,date,periods,price,mw,capacity_mw,total_load_mw,ramp up,ramp down"


@pytest.fixture
def data(tmp_path):
    with open_market(tmp_path / "data") as market:
        market.send(tiny.opening())
    return tmp_path / "data"


@pytest.fixture
def run(swem_command, data, tmp_path):
    def run(command, rows, *options):
        (path := tmp_path / "file.csv").write_text("\n".join(rows))
        return swem_command(command, path, "--data", data, *options)

    return run


def energy(period, price, facility="CHEAP"):
    return f"{facility},energy,{tiny.DAY},{period},{price},100,100,,50,50"


def price_in(data, period):
    offers = swem.valid_offers(tiny.DAY, period, data)
    return next(offer.pairs[0].price for offer in offers if offer.facility == "CHEAP")


def position(data):
    with read_journal(data) as journal:
        return journal.position


def test_each_offer_gets_its_receipt_beside_its_line(run, data):
    outcome = run("submit", [HEADER, energy(10, 31), "", energy(11, "4500.001")])
    assert outcome.status == 2
    assert "1 of 2 rejected; the others were accepted" in outcome.err
    rejected = next(line for line in outcome.out.splitlines() if line.startswith("line 4"))
    assert "REJECTED" in rejected
    assert "(5.2.4.1)" in rejected
    assert "(5.2.4.2)" in outcome.out
    assert (price_in(data, 10), price_in(data, 11)) == (31, 20)


def test_a_check_gives_the_same_receipts_and_sends_nothing(run, data):
    rows, before = [HEADER, energy(10, 31), energy(11, 9999)], position(data)
    checked = json.loads(run("submit", rows, "--check", "--json").out)
    assert position(data) == before
    sent = json.loads(run("submit", rows, "--json").out)
    assert [r | {"event_id": ""} for r in checked] == [r | {"event_id": ""} for r in sent]


def test_receipts_keep_the_file_s_order_though_bids_travel_apart(run):
    rows = [HEADER, f"MILL,bid,{tiny.DAY},10,900,10,,20,5,5", energy(10, 31, "MILL")]
    receipts = json.loads(run("submit", rows, "--json").out)
    assert [(r["place"], r["service"], r["accepted"]) for r in receipts] == [
        ("line 2", "bid", True),
        ("line 3", "energy", False),
    ]


def test_a_retry_under_its_id_cannot_undo_a_later_offer(run, data):
    for price, options in ((31, ["--id", "mine"]), (32, []), (31, ["--id", "mine"])):
        assert run("submit", [HEADER, energy(10, price)], *options).status == 0
    assert price_in(data, 10) == 32
    assert "already used" in run("submit", [HEADER, energy(10, 33)], "--id", "mine").err


def test_old_receipts_are_said_to_be_old(run, swem_command, data, tmp_path):
    rows, note = [HEADER, energy(10, 9999)], "the original receipts are shown: 1 event"
    assert [note in run("submit", rows, "--id", id).err for id in "aab"] == [False, True, False]
    # A different offer under a used id is not a repeat.
    assert "Sent before" not in run("submit", [HEADER, energy(10, 31)], "--id", "a").err

    body = {"type": "no_load_declared", "account": "FERN", "effective_from": str(tiny.DAY)}
    (path := tmp_path / "event.json").write_text(json.dumps({"id": "a", "body": body}))
    assert [note in swem_command("send", path, "--data", data).err for _ in "12"] == [False, True]


def test_one_sheet_holds_several_companies_offers(run, data):
    rows = [HEADER, energy(10, 31), energy(10, 61, "DEAR"), energy(11, 32)]
    receipts = run("submit", rows, "--json", "--id", "sheet").json
    assert [(r["place"], r["sender"], r["accepted"]) for r in receipts] == [
        ("line 2", "ALDER", True),
        ("line 3", "BIRCH", True),
        ("line 4", "ALDER", True),
    ]
    assert (price_in(data, 10), price_in(data, 11)) == (31, 32)


def test_a_row_is_sent_as_the_participant_that_it_names(run, data):
    rows = [f"participant,{HEADER}", f"ALDER,{energy(10, 31)}", f"CEDAR,{energy(10, 61, 'DEAR')}"]
    before = position(data)
    assert "from 'CEDAR'" in run("submit", rows, "--participant", "ALDER").err
    assert position(data) == before
    receipts = json.loads(run("submit", rows, "--json").out)
    assert [(r["sender"], r["accepted"]) for r in receipts] == [("ALDER", True), ("CEDAR", False)]


def test_a_named_sender_offers_only_its_own_facilities(run):
    rows = [HEADER, energy(10, 31), energy(10, 31, "DEAR")]
    receipts = json.loads(run("submit", rows, "--participant", "BIRCH", "--json").out)
    assert [receipt["accepted"] for receipt in receipts] == [False, True]


def test_an_unreadable_line_stops_the_whole_file(run, data):
    before = position(data)
    outcome = run("submit", [HEADER, energy(10, 31), energy(11, "dear")])
    assert (outcome.status, position(data)) == (2, before)
    assert "line 3: price: 'dear' is not a number" in outcome.err


def test_a_mistyped_directory_starts_no_market(swem_command, tmp_path):
    outcome = swem_command("submit", EXAMPLES / "offers.csv", "--data", tmp_path / "typo")
    assert (outcome.status, (tmp_path / "typo").exists()) == (2, False)


def test_a_name_in_another_letter_case_is_refused_with_the_right_one(run):
    offer = [HEADER, "cheap,energy,2025-03-03,1,20,50,100,,10,10"]
    reading = ["date,period,facility,mwh", "2025-03-01,1,Cheap,49.5"]
    for outcome in (
        run("submit", offer),
        run("submit", offer, "--participant", "ALDER"),
        run("meters", reading),
    ):
        assert outcome.status == 2
        assert "did you mean CHEAP?" in outcome.out + outcome.err


def test_meter_readings_are_sent_whole_or_not_at_all(run, data):
    rows = ["date,period,facility,mwh", "2025-03-01,1,CHEAP,49.5", "2025-03-02,1,GHOST,1"]
    before = position(data)
    outcome = run("meters", rows)
    assert (outcome.status, "there is no facility GHOST" in outcome.err) == (2, True)
    assert run("meters", rows[:2], "--check", "--json").json["sent"] is False
    assert position(data) == before

    assert run("meters", rows[:2], "--verified").status == 0
    with read_journal(data) as journal:
        (accepted,) = journal.outputs(before, [FactAccepted])
    assert isinstance(accepted.body.fact, MetersRead)
    (series,) = accepted.body.fact.series
    assert (series.subject, series.mwh, series.verified) == ("CHEAP", (49.5,), True)
