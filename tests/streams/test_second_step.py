"""What the drivers owe to events that come again, late, or while the clock stands still."""

from datetime import timedelta

import msgspec
import pytest
from msgspec.structs import replace

import swem
from openswem.market import clearing, compose
from openswem.market.events.operation import Corrections, PriceRevisionOrdered, PricesQuestioned
from openswem.market.events.standing import VestingPriceSet
from openswem.market.outputs import PricesSet, PriceStatusSet, Scheduled
from openswem.streams import embedded
from openswem.streams.audit.journal_audit import audit_journal
from openswem.streams.drivers import open_market
from openswem.streams.journal import entries, recorder
from openswem.streams.journal.entries import Message
from swem.operating import market_clock
from tests.market.tiny import DAY, at, offer, opening

LOWER = PriceRevisionOrdered(period=at(1), reason="x", corrections=Corrections(demand_mw=80.0))
LATER = at(1, days=20).start


@pytest.fixture
def market(tmp_path):
    with open_market(tmp_path, workers=0) as market:
        market.send(opening())
        yield market


def dear(price, id=None):
    return compose.submissions("BIRCH", [offer("DEAR", "energy", (price, 200))], id=id)[0]


def useps(market):
    return [each.prices.usep for each in market.find(PricesSet)]


def standing_price(market):
    offers = swem.valid_offers(DAY + timedelta(days=500), 1, market.data)
    return next(each.pairs[0].price for each in offers if each.facility == "DEAR")


@pytest.mark.parametrize("in_one_batch", [False, True])
def test_an_id_is_remembered_after_the_state_has_let_it_go(tmp_path, in_one_batch):
    first = dear(61, id="once")
    respelt = Message("offers", msgspec.json.format(first.encode()))
    a_year_on = [compose.tick(at(1, days=days).start) for days in (1, 365)]
    messages = [*map(Message.of, [*opening()[:-1], first, dear(62), *a_year_on]), respelt]
    with open_market(tmp_path, workers=0) as market:
        for batch in [messages] if in_one_batch else [[each] for each in messages]:
            market.append(batch)
        assert market.state().seen == {} and standing_price(market) == 62
        assert "already used" in str(market.send([dear(63, id="once")])[0].reasons)
        assert audit_journal(market, workers=0).passed


def test_a_sender_on_another_channel_cannot_use_up_an_id(market):
    theirs = dear(61, id="wanted")
    price = VestingPriceSet(effective_from=DAY, price=1)
    assert market.send([compose.event(price, sender="BIRCH", id=theirs.id)])[0].accepted
    assert not market.send([theirs], principal="ALDER")[0].accepted
    assert market.send([theirs], principal="BIRCH")[0].accepted


def test_a_rejected_event_takes_effect_once_its_cause_has_gone(market):
    early = [compose.event(PricesQuestioned(period=at(1), reason="x"), id="doubt")]
    assert not market.feed(early)[0].accepted
    position = market.position
    assert not market.feed(early)[0].accepted and market.position == position
    market.feed([compose.tick(at(1).start)])
    assert market.feed(early)[0].accepted
    market.feed([compose.tick(at(2).start)])
    position = market.position
    assert market.feed(early)[0].accepted and market.position == position


@pytest.mark.parametrize("driver", ["feed", "play", "simulated", "wall"])
def test_every_driver_clears_an_ordered_rerun_before_prices_are_final(market, driver, monkeypatch):
    market.feed([compose.tick(at(48).start)])
    market.send([compose.event(LOWER)])
    monkeypatch.setattr(market_clock, "wall_time", lambda: LATER)
    monkeypatch.setattr(market_clock, "_update_warehouse", lambda _: None)
    if driver in ("feed", "play"):
        getattr(market, driver)([compose.tick(LATER)])
    else:
        start = LATER if driver == "simulated" else None
        pace = market_clock.ClockConfig(start and 1e9, start, until=LATER, catch_up=True)
        market_clock.operate(market.data, None, pace, print)
    assert market.find(PricesSet, period=at(1))[-1].prices.usep == 20
    assert market.find(PriceStatusSet, period=at(1))[-1].status == "final"


@pytest.mark.parametrize(("wall", "expected"), [(True, [50, 50, 70]), (False, [70, 70, 70])])
def test_an_offer_that_arrives_while_the_clock_is_stopped(market, monkeypatch, wall, expected):
    market.send([compose.tick(at(1).start - timedelta(hours=1), wall=wall)])
    monkeypatch.setattr(recorder, "wall_time", lambda: at(2).start)
    market.feed([dear(70), compose.tick(at(3).start, wall=wall)])
    monkeypatch.undo()
    assert useps(market) == expected
    assert audit_journal(market, workers=0).passed
    market.database.rows("UPDATE entries SET received_at = '2025-03-02T20:00:00+08:00'")
    assert "altered" in audit_journal(market, workers=0).faults[0]


def test_a_schedule_found_at_the_time_limit_is_dispatched_and_provisional(market, monkeypatch):
    clear = clearing.clear
    with monkeypatch.context() as patch:
        patch.setattr(
            clearing, "clear", lambda case, **_: replace(clear(case), status="time_limit", gap=9.0)
        )
        market.feed([compose.tick(at(1).start)])
    assert market.find(Scheduled)[0].result.energy_mw == {"CHEAP": 100, "DEAR": 50}
    assert (useps(market), market.find(PriceStatusSet)[0].status) == ([50], "provisional")
    assert audit_journal(market, workers=0).passed


def test_play_goes_on_from_where_it_was_cut_short(tmp_path, monkeypatch):
    events = [*opening(), compose.tick(at(2).start), dear(61, "a"), compose.tick(at(4).start)]

    def cut_short():
        yield from events[:-1]
        raise KeyboardInterrupt

    monkeypatch.setattr(embedded, "COMMIT_EVERY_S", 0.001)
    with open_market(tmp_path, workers=0) as market:
        with pytest.raises(KeyboardInterrupt):
            market.play(cut_short())
        assert all(each.accepted for each in market.play(events))
        assert useps(market) == [50, 50, 61, 61] and market.position == len(events) + 4


def test_a_result_is_stored_once_and_reads_back_whole(market):
    market.feed([compose.tick(at(1).start)])
    [row] = market.output_rows(0, [Scheduled])
    stored = market.database.value("SELECT json FROM outputs WHERE type = 'scheduled'")
    assert b'"usep"' in row.json and b'"usep"' not in entries.decompress(stored)
    lookalike = entries.compress(b"{}")
    market.send_bytes(Message("offers", lookalike))
    assert list(market.entries())[-1].payload == lookalike
