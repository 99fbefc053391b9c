from datetime import date, timedelta
from decimal import Decimal

import msgspec
import pytest
from msgspec.structs import replace

from openswem.engine.case import Line, ReserveClass
from openswem.market import compose
from openswem.market import fold as savepoint
from openswem.market.clearing import clear_request
from openswem.market.events.operation import MarketOpened, PriceRevisionOrdered
from openswem.market.events.pso import RiskGroupSet, UnitStatusChanged
from openswem.market.events.registration import (
    FacilityRegistered,
    ParticipantRegistered,
    ReserveCapability,
)
from openswem.market.events.standing import (
    NetworkDefined,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
    RequirementsSet,
)
from openswem.market.fold import fold
from openswem.market.offers import submissions
from openswem.market.outputs import PricesSet
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.state.market_state import MarketState
from tests.market.tiny import DAY, SINCE, Bench, at, capability, forecast, offer

OFFER = compose.submissions("ALDER", [offer("CHEAP", "energy", (21, 100))], id="mine")[0]


def snapshot(state):
    return msgspec.json.encode(replace(state, position=0, seen={}))


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", ""),
        (b"\xff\xfe{", ""),
        (b"[" * 100_000, "deep"),
        (b'{"id": "x", "sender": "ALDER", "body": {"type": "bribe_offered"}}', "bribe_offered"),
        (OFFER.encode().replace(b'"version":1', b'"version":2'), "version"),
        (OFFER.encode().replace(b'"21"', b'"NaN"'), "price"),
        (OFFER.encode().replace(b'"product"', b'"produce"'), "produce"),
    ],
    ids=range(7),
)
def test_a_malformed_event_is_rejected_and_changes_nothing(payload, cause):
    bench = Bench()
    before = snapshot(bench.state)
    [receipt] = bench.append("offers", payload)
    assert not receipt.accepted and cause in " ".join(map(str, receipt.reasons))
    assert snapshot(bench.state) == before


def test_the_sender_of_a_malformed_event_can_find_its_receipt():
    [receipt] = Bench().append("offers", b'{"id": "x", "sender": "ALDER", "body": 3}')
    assert (receipt.sender, receipt.event_id) == ("ALDER", "x")


def test_an_oversized_event_is_rejected_by_its_size():
    [receipt] = Bench().append("offers", b"", oversized_bytes=9_000_000)
    assert "9,000,000" in receipt.reasons[0].text


def test_an_event_counts_only_on_its_channel_and_from_its_sender():
    bench = Bench()
    tick = compose.tick(at(5).start)
    assert not bench.append("offers", tick.encode())[0].accepted
    assert not bench.append("offers", OFFER.encode(), principal="BIRCH")[0].accepted
    assert bench.append("offers", OFFER.encode(), principal="ALDER")[0].accepted
    assert bench.state.now < at(1).start


def test_a_repeat_cannot_undo_a_later_offer():
    bench = Bench(load_mw=80)
    bench.accept(OFFER)
    bench.submit(offer("CHEAP", "energy", (22, 100)))
    assert bench.send(OFFER) == []
    bench.run_to(at(1))
    assert bench.prices(at(1)).prices.usep == 22


def test_an_id_is_its_senders_own_and_cannot_be_reused():
    bench = Bench()
    bench.accept(
        OFFER, *compose.submissions("BIRCH", [offer("DEAR", "energy", (51, 9))], id="mine")
    )
    other = compose.submissions("ALDER", [offer("CHEAP", "energy", (23, 100))], id="mine")
    assert "already used" in bench.send(*other)[0].reasons[0].text


@pytest.mark.parametrize("most_entries", [3, 5_000])
def test_an_event_that_fails_half_way_changes_nothing(monkeypatch, most_entries):
    monkeypatch.setattr(savepoint, "MAX_ENTRIES", most_entries)
    bench = Bench(load_mw=80)
    bench.run_to(at(2))
    record = submissions.record_offer

    def fail_at_the_second(state, one, *rest):
        record(state, one, *rest)
        assert one.pairs[0].price != 99

    monkeypatch.setattr(submissions, "record_offer", fail_at_the_second)
    for _ in range(2):
        bench.accept(*compose.submissions("ALDER", [offer("CHEAP", "energy", (22, 100))]))
        before = snapshot(bench.state)
        both = [offer("CHEAP", "energy", (price, 100)) for price in (30, 99)]
        [receipt] = bench.send(*compose.submissions("ALDER", both))
        assert not receipt.accepted and "could not handle" in receipt.reasons[0].text
        assert snapshot(bench.state) == before
    bench.run_to(at(3))
    assert bench.prices(at(3)).prices.usep == 22


def test_only_the_first_answer_counts():
    bench = Bench()
    bench.send(compose.tick(at(1).start))
    [request] = bench.state.pending.values()
    bench.send(clear_request(request), clear_request(request))
    assert len(bench.of(PricesSet)) == 1


def facility(**fields):
    usual = {"facility": "NEW", "participant": "ALDER", "kind": "generator", "node": "CITY"}
    return FacilityRegistered(effective_from=SINCE, **usual | fields)


LOOP = Line(id="L", from_node="CITY", to_node="MOON", reactance_pu=0.1)
UNKNOWN_GROUP = {"contingency": ReserveCapability(max_mw=Decimal(5), group="Z")}


@pytest.mark.parametrize(
    ("fact", "cause"),
    [
        (facility(participant="NOBODY"), "no participant NOBODY"),
        (facility(node="MOON"), "no node MOON"),
        (facility(account="BIRCH"), "no account BIRCH"),
        (facility(node=None), "either node or node_shares"),
        (facility(facility="MILL", participant="CEDAR"), "registered as load"),
        (capability("CHEAP", 100, reserve=UNKNOWN_GROUP), "Z"),
        (capability("CHEAP", -1), "max_mw"),
        (NetworkDefined(effective_from=DAY, nodes=("CITY",)), "PORT is in use"),
        (NetworkDefined(effective_from=DAY, nodes=("PORT", "CITY"), lines=(LOOP,)), "MOON"),
        (RequirementsSet(effective_from=DAY, reserve_classes={"third": ReserveClass()}), "third"),
        (ParticipationFactorsSet(effective_from=DAY, factors={"CITY": 0.9}), "sum to 0.9"),
        (PriceCapThresholdSet(effective_from=date(9999, 1, 1), price=Decimal(1)), "outside"),
        (
            UnitStatusChanged(facility="DEAR", status="in_service", first=at(2), last=at(1)),
            "before",
        ),
        (RiskGroupSet(group="g", risk_type=1, members=("DEAR", "MILL"), first=at(1)), "MILL"),
        (
            ParticipantRegistered(
                effective_from=DAY, participant="X", name="X", role="trader", accounts=("FERN",)
            ),
            "another participant",
        ),
    ],
)
def test_data_that_would_spoil_the_market_is_rejected(fact, cause):
    bench = Bench()
    bench.accept(
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()})
    )
    before = snapshot(bench.state)
    [receipt] = bench.send(fact)
    assert not receipt.accepted and cause in " ".join(map(str, receipt.reasons))
    assert snapshot(bench.state) == before


def test_a_snapshot_at_any_position_leads_to_the_same_outputs():
    timetable = Timetable(short_term_every_periods=48, pre_dispatch_every_periods=0)
    bench = Bench(load_mw=[80, 320, 150], parameters=MarketParameters(timetable=timetable))
    bench.accept(PriceCapThresholdSet(effective_from=SINCE, price=Decimal(100)))
    bench.tick(at(1).start - timedelta(minutes=34))
    bench.run_to(at(4))
    bench.accept(OFFER, PriceRevisionOrdered(period=at(2), reason="shortfall"), OFFER)
    bench.tick(at(1, days=9).start)

    state, outputs = MarketState(), []
    for entry in bench.entries:
        stored = msgspec.json.encode(state)
        state = msgspec.json.decode(stored, type=MarketState)
        outputs += fold(state, entry)
    assert outputs == bench.outputs


def test_the_state_stops_growing():
    bench = Bench(load_mw=80)
    bench.accept(MarketOpened(first_day=DAY))
    reply, sizes = None, {}

    def same_answer(request):
        nonlocal reply
        reply = reply or clear_request(request).body
        return compose.event(replace(reply, request=request.id))

    bench.solve = same_answer
    for days in range(1, 61):
        day = DAY + timedelta(days=days)
        bench.accept(forecast(80, day))
        bench.submit(offer("CHEAP", "energy", (21, 100), trading_date=day))
        bench.tick(at(1, days=days).start)
        sizes[days] = len(msgspec.json.encode(bench.state))
    assert sizes[60] < 1.02 * sizes[40]
