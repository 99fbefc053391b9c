import json
from datetime import timedelta
from pathlib import Path

import pytest

import swem
from swem.readers.event_files import read_events
from swem.readers.files import Upload
from tests.market import tiny

EXAMPLE = Path(__file__).parents[1] / "examples" / "small-market.jsonl"


def tick(number):
    return {"type": "clock_ticked", "now": tiny.at(number).start - timedelta(minutes=5)}


def trade(client):
    assert all(receipt.accepted for receipt in client.send(tiny.opening()))
    dearer = tiny.offer("DEAR", "energy", (75, 200), trading_date=tiny.DAY, periods=(2,))
    too_much = tiny.offer("DEAR", "energy", (75, 201))
    assert [receipt.accepted for receipt in client.check([too_much, dearer])] == [False, True]
    assert len(client.receipts("BIRCH")) == 1  # the opening offer alone
    assert [receipt.accepted for receipt in client.submit([too_much, dearer])] == [False, True]
    assert client.send([tick(1), tick(2)]) == []
    assert [each.prices.usep for each in client.prices(tiny.DAY)] == [50, 75]
    assert client.now() == tick(2)["now"]


def test_offers_in_and_prices_out(tmp_path):
    with swem.Client(tmp_path, create=True) as client:
        trade(client)


@pytest.mark.kafka
def test_the_same_on_kafka(tmp_path, broker):
    with swem.Client(tmp_path, broker.address) as client:
        trade(client)


def test_an_offer_built_wrongly_is_refused_before_it_is_sent(tmp_path):
    offer = swem.Offer(facility="CHEAP", product="power", kind="standing", pairs=())
    with swem.Client(tmp_path, create=True) as client:
        with pytest.raises(swem.BadInput, match=r"\['CHEAP'\].product: expected one of"):
            client.submit([offer], "ALDER")
        assert client.receipts() == []


def test_the_example_opens_a_market_from_nothing(swem_command, tmp_path):
    receipts = swem_command("send", EXAMPLE, "--data", tmp_path / "new", "--json").json
    assert [each["place"] for each in receipts] == [f"line {n}" for n in range(2, 16)]
    assert swem.missing_offers(tmp_path / "new") == []


def test_json_and_json_lines_give_the_same_bodies():
    items = [json.loads(line) for line in EXAMPLE.read_text().splitlines()]
    bodies = [event.body for event in read_events(EXAMPLE).values()]
    for value, expected in ((items, bodies), (items[2], bodies[2:3])):
        saved = Upload("events.json", json.dumps(value, indent=2).encode("utf-16"))
        assert [event.body for event in read_events(saved).values()] == expected


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_events_may_have_any_line_ending(ending):
    saved = Upload("events.jsonl", EXAMPLE.read_text().replace("\n", ending).encode())
    assert list(read_events(saved)) == [f"line {number}" for number in range(1, 16)]


def test_a_date_in_another_spelling_is_refused_with_the_right_one():
    saved = Upload("events.jsonl", b'{"type": "market_opened", "first_day": "3 Mar 2025"}')
    with pytest.raises(swem.BadInput, match="first_day: expected a date such as 2025-07-02"):
        read_events(saved)


def test_a_file_with_malformed_events_sends_none_and_names_them_all(swem_command, tmp_path):
    first, *_, offers, _ = EXAMPLE.read_text().splitlines()
    lines = [first, '{"type": "market_opend"}', "", json.dumps(json.loads(offers)["body"]), "{"]
    (path := tmp_path / "events.jsonl").write_text("\n".join(lines))
    outcome = swem_command("send", path, "--data", tmp_path / "new")
    assert (outcome.status, (tmp_path / "new").exists()) == (2, False)
    assert "line 2: unknown type 'market_opend' (did you mean 'market_opened'?)" in outcome.err
    assert "line 4: offers and bids need their participant" in outcome.err
    assert "line 5: not valid JSON" in outcome.err


def test_a_rejected_event_exits_2_with_its_reason(swem_command, tmp_path):
    (path := tmp_path / "one.jsonl").write_text(EXAMPLE.read_text().splitlines()[7])
    outcome = swem_command("send", path, "--data", tmp_path / "new")
    assert (outcome.status, "there is no participant ALDER" in outcome.out) == (2, True)
