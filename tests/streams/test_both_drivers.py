"""What every driver must do. Each test runs embedded and on Apache Kafka, on a shared market."""

from datetime import timedelta
from decimal import Decimal

import pytest

from openswem.market import compose
from openswem.market.events.envelope import MAX_EVENT_BYTES
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.outputs import PricesSet
from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import Message
from openswem.streams.journal.working_state import wall_time
from tests.market.tiny import DAY, at, offer, opening


@pytest.fixture(scope="module", params=["embedded", pytest.param("kafka", marks=pytest.mark.kafka)])
def market(request, tmp_path_factory):
    kafka = request.getfixturevalue("broker").address if request.param == "kafka" else None
    with open_market(tmp_path_factory.mktemp("market"), kafka) as market:
        assert all(receipt.accepted for receipt in market.send(opening()))
        yield market


def next_price(market, *events):
    period = market.state().next_period
    market.send([*events, compose.tick(period.start)])
    market.drain()
    return market.find(PricesSet, period=period)[-1].prices.usep


def dear(market, price, id=None):
    when = {"trading_date": DAY, "periods": (market.state().next_period.number,)}
    return compose.submissions("BIRCH", [offer("DEAR", "energy", (price, 200), **when)], id=id)


def test_events_on_different_channels_keep_their_order(market):
    assert next_price(market, *dear(market, 61)) == 61
    assert next_price(market) == 50


def test_an_event_sent_again_gets_its_first_receipts_and_no_second_effect(market):
    first = dear(market, 62, id="again")
    receipts = market.send(first)
    market.send(dear(market, 63))
    assert market.send(first) == receipts
    assert next_price(market) == 63


@pytest.mark.parametrize(
    "payload",
    [b"", b"\xff\x00", b'{"id": "x"}', b"[" * 99_999, b" " * (MAX_EVENT_BYTES + 1)],
    ids=len,
)
def test_bad_bytes_are_recorded_and_stop_nothing(market, payload):
    [receipt] = market.send_bytes(Message("offers", payload))
    assert not receipt.accepted and receipt.reasons
    assert next_price(market) == 50


def test_a_gateway_cannot_be_used_to_act_as_another(market):
    [receipt] = market.send(dear(market, 64), principal="ALDER")
    assert not receipt.accepted
    assert next_price(market) == 50


def test_on_the_wall_clock_an_offer_is_stamped_as_it_arrives(market):
    now = market.state().now
    market.send([compose.tick(now, wall=True)])
    sent_at = wall_time()
    [receipt] = market.send(dear(market, 65))
    stamp = [each for each in market.entries() if each.channel == "offers"][-1].received_at
    market.send([compose.tick(now + timedelta(seconds=1))])
    assert not receipt.accepted  # its day is long past
    assert timedelta(seconds=-1) < stamp - sent_at < timedelta(minutes=2)


def test_a_revision_is_cleared_and_recorded(market):
    next_price(market)
    lower = Corrections(demand_mw=80.0)
    market.send([compose.event(PriceRevisionOrdered(period=at(1), reason="x", corrections=lower))])
    market.drain()
    assert market.find(PricesSet, period=at(1))[-1].prices.usep == Decimal(20)
