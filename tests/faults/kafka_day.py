"""Trades the demo's day on Apache Kafka while things break, then checks that nothing was lost.

python -m tests.faults.kafka_day --faults 200 --seed 1
"""

import argparse
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from datetime import timedelta
from itertools import cycle, islice
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from msgspec.structs import replace

import swem
from openswem.market import compose, queries
from openswem.market.events.offers import Pair
from openswem.market.outputs import Receipt, Scheduled
from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import Message
from openswem.streams.kafka import output_topics
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.clients.cluster_queries import ask_table
from openswem.streams.kafka.transport import JournalKey
from openswem.streams.kafka.workers import offer_table
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import settle_all
from openswem.warehouse.store import Store
from swem.simulating.demo import load_demo
from swem.simulating.feed import build_feed
from tests.faults.held_solve import HeldSolve
from tests.faults.rig import TIMEOUT_S, Rig
from tests.streams.topics import changelog, eventually, read, records

KILLS = "kill_clearing_worker", "kill_market_worker", "kill_broker", "wipe_market_worker"
LONG = "pause_broker", "stop_broker", "pause_worker", "partition"
BRIEF = "pause_broker_briefly", "pause_worker_briefly", "partition_briefly"
LOSSES = "lose_input_topic", "lose_output_topic", "lose_request_topic", "lose_journal_topic"
OTHERS = "add_or_remove_clearing_worker", "repeat_and_delay_events", "kill_dagster"
CLIENTS = (
    "kill_market_worker_in_a_transaction",
    "lose_input_topic_to_a_producer",
    "admit_and_offer_just_before_a_tick",
    "send_a_tick_from_the_future",
)
MID_SOLVE = *KILLS, *LONG, *BRIEF, *LOSSES[:3]
_QUICK = *5 * BRIEF, *4 * OTHERS[1:2]  # so they strike more often
FAULTS = *KILLS, *LONG, *LOSSES, *OTHERS, *CLIENTS, *_QUICK


def variation(demo, draw, period):
    """A new price for one unit's second block, so that a lost or repeated offer shows in prices."""
    cold = {each.value.facility for each in demo.facts if hasattr(each.value, "status")}
    offers = (each.value for each in demo.offers if each.value.product == "energy")
    usual = draw.choice([e for e in offers if len(e.pairs) > 2 and e.facility not in cold])
    dearer = Pair(usual.pairs[-1].price + draw.randrange(1, 500), usual.pairs[1].mw)
    offer = replace(
        usual,
        pairs=(usual.pairs[0], *usual.pairs[2:], dearer),
        kind="variation",
        trading_date=period.trading_date,
        periods=(period.number,),
    )
    owner = demo.owner(usual.facility, period.trading_date)
    return compose.submissions(owner, [offer], id=f"variation-{period.index}")[0]


def batches(demo):
    """The demo's events up to each tick, and how many real-time runs that tick has started."""
    batch = []
    for event in build_feed(demo).events():
        batch.append(event)
        if event.channel == "clock":
            soon = event.body.now + timedelta(minutes=5)
            yield batch, sum(period.start <= soon for period in demo.demand)
            batch = []


def plan_faults(draw, kinds):
    """The faults of each period. One that is best struck in mid-solve leads."""
    plan, periods = defaultdict(list), cycle(draw.sample(range(1, 48), 47))
    for kind in sorted(draw.sample(kinds, len(kinds)), key=lambda kind: kind not in MID_SOLVE):
        plan[next(periods)].append(kind)
    return plan


def trade_through_faults(folder, kinds, seed, say=lambda _: None, timeout_s=TIMEOUT_S):
    """Counts the faults by kind, and those seen to strike mid-solve. Raises if anything is lost."""
    draw, demo = Random(seed), load_demo(seed=seed).market
    periods = list(demo.demand)
    plan, struck, mid_solve = plan_faults(draw, kinds), Counter(), 0
    with ExitStack() as stack:
        owners = Counter(demo.owner(each.value.facility, demo.days[0]) for each in demo.offers)
        rig = Rig(folder, draw, stack, timeout_s, [name for name, _ in owners.most_common(2)])
        market, done = rig.market, 0
        for events, started in batches(demo):
            kinds = plan.pop(started, [])
            if holding := bool(kinds) and kinds[0] in MID_SOLVE:
                rig.held = HeldSolve(rig.clearing_workers)
            market.send(events, timeout_s=300)
            rig.sent += events
            mid_solve += holding and rig.held.wait()
            if done < started < 47:
                # Both this offer and the period's solve are in flight when the fault strikes.
                offer = variation(demo, draw, periods[started + 1])
                (rig.delayed.extend if draw.random() < 0.2 else rig.produce)([offer])
            for kind in kinds:  # each strikes while the market is recovering from the last
                say(f"period {started}: {kind}")
                getattr(rig, kind)()
                rig.held = HeldSolve([])
                struck[kind] += 1
            done = started
            while market.pending():
                rig.require_running()
                market.work(1)
        rig.produce(rig.delayed)
        rig.wait_for_receipts()
        rig.wait_until_healthy()
        check_topics(rig, periods)
        check_order(rig)
        check_own_schedules(rig, demo)
        check(rig, demo)
    return struck, mid_solve


def check_topics(rig, periods):
    """The outputs are the journal's, and the table and its changelog are the fold's view."""
    market, topics = rig.market, rig.market.topics
    market.refresh()
    assert output_topics.differences(market, rig.cluster, topics) == []
    state = market.state()
    for period in periods[0], rig.draw.choice(periods), periods[-1] + 1:
        expected = queries.valid_offers(state, period)
        assert expected and ask_table(rig.cluster, topics, period, 60) == expected
    rows = {name.encode(): offer_table.row_of(state, name) for name in state.offers}

    def is_level():
        logged = changelog(rig.cluster, topics.valid_offers)
        return all(offer_table.is_same(row, logged.get(name)) for name, row in rows.items())

    eventually(is_level)


def check_order(rig):
    """No record is journalled twice, and no tick before an offer that reached the broker first."""
    topics = rig.market.topics
    with closing(ClusterAdmin(rig.cluster)) as admin:
        ids = admin.ids()
    arrivals = {
        (ids[topic], each.offset): each.timestamp
        for topic in ids
        if (topics.source(topic) or [None])[0] in ("offers", "clock")
        for each in records(rig.cluster, topic)
        if each.timestamp_type == 1  # the broker's
    }
    labels = [
        JournalKey.read(each.key, each.offset) for each in records(rig.cluster, topics.journal)
    ]
    sources = [((each.source_id, each.source[2]), each.channel) for each in labels if each.source]
    assert len(set(sources)) == len(sources), "a record was journalled twice"
    payloads = {each.payload for each in rig.market.entries()}
    assert not payloads & {each.encode() for each in rig.refused}, "an aborted event was journalled"
    latest_tick = 0
    for source, channel in sources:
        if channel == "clock":
            latest_tick = arrivals.get(source, latest_tick)
        else:
            assert arrivals.get(source, latest_tick) >= latest_tick, "a tick overtook an offer"


def check_own_schedules(rig, demo):
    """Each participant's topic has the energy of its own facilities, and of no other."""
    cleared = [each for each in rig.market.find(Scheduled) if each.run.kind == "real_time"]
    for name in rig.admitted:
        runs = read(rig.cluster, rig.market.topics.own("schedules", name))
        told = {
            (row["period"], row["facility"]): row["mw"]
            for _, run in runs
            for period in run["body"]["periods"]
            for row in period["schedules"]
            if (row["kind"], row["service"]) == ("real_time", "energy")
        }
        assert told == {
            (each.period.number, facility): mw
            for each in cleared
            for facility, mw in (each.result.energy_mw | each.result.import_mw).items()
            if demo.owner(facility, each.period.trading_date) == name
        }


def check(rig, demo):
    market = rig.market
    receipts = Counter((each.sender, each.event_id, each.item) for each in market.find(Receipt))
    assert set(receipts.values()) == {1}, "an event took effect twice"
    assert not rig.unanswered(), "acknowledged, but not in the journal"
    real_time = [each.period for each in market.find(Scheduled) if each.run.kind == "real_time"]
    assert real_time == list(demo.demand)

    calm = rig.folder / "undisturbed"
    with open_market(calm, workers=0) as replay:
        for entry in market.entries():
            if entry.channel != "results":
                replay.append([Message(entry.channel, entry.payload, entry.principal)])
                replay.drain()
        load(Store(calm), replay)
    settle_all(Facts(Store(calm)))
    swem.settle(market.data)
    for view in ("prices", "statement_lines"):
        ours, theirs = (swem.sql(f"FROM {view} ORDER BY ALL", data) for data in (market.data, calm))
        assert ours.height and ours.equals(theirs), f"{view} differ"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--kinds", nargs="+", default=FAULTS, choices=FAULTS, metavar="KIND")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--timeout", type=int, default=TIMEOUT_S, help="SWEM_KAFKA_TIMEOUT")
    parser.add_argument("--keep", type=Path, help="Work in this new folder, and leave it.")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        struck, mid_solve = trade_through_faults(
            arguments.keep or Path(scratch),
            list(islice(cycle(arguments.kinds), arguments.faults)),
            arguments.seed,
            lambda line: print(time.strftime("%H:%M:%S"), line, flush=True),
            arguments.timeout,
        )
    print(f"Nothing lost in {struck.total()} faults, {mid_solve} in mid-solve: {dict(struck)}")
