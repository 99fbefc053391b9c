"""Trades the demo's day on Apache Kafka while things break, then checks that nothing was lost.

python -m tests.faults.kafka_day --faults 56 --seed 1
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from datetime import timedelta
from itertools import count, cycle, islice
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from msgspec.structs import replace

import swem
from openswem.market import compose
from openswem.market.events.offers import Pair
from openswem.market.outputs import Receipt, Scheduled
from openswem.streams.chain import Message
from openswem.streams.drivers import open_market
from openswem.streams.kafka.broker import Broker
from openswem.streams.kafka.cluster import Cluster
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.statements import settle_all
from openswem.warehouse.store import Store
from swem.simulating.demo import demo_plan
from swem.simulating.script import script
from tests.faults.held_solve import HeldSolve

MID_SOLVE = "kill_clearing_worker", "kill_market_worker", "kill_broker", "wipe_market_worker"
FAULTS = *MID_SOLVE, "add_or_remove_clearing_worker", "repeat_and_delay_events", "kill_dagster"
SWEM = sys.executable, "-m", "swem"


class Rig:
    """A broker, a market worker and clearing workers, each with a directory of its own."""

    def __init__(self, folder, draw, stack):
        self.folder, self.draw, self.names = folder, draw, count()
        self.broker = stack.enter_context(Broker(folder / "broker"))
        self.market = stack.enter_context(open_market(folder / "client", self.broker.address))
        self.processes, self.sent, self.delayed = [], [], []
        self.held = HeldSolve([])
        stack.callback(lambda: [kill(each) for each in self.processes])
        stack.callback(lambda: self.held.release())
        self.market_worker = self.worker("market", "market")
        self.clearing_workers = [self.worker("clearing")]

    def start(self, *arguments):
        environment = os.environ | {"SWEM_KAFKA_MARKET": self.market.topics.market}
        with (self.folder / "log").open("ab") as log:
            command = [*SWEM, *map(str, arguments)]
            self.processes.append(
                subprocess.Popen(command, env=environment, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def worker(self, role, name=None):
        data = self.folder / (name or f"{role}-{next(self.names)}")
        beat = self.folder / f"beat-{next(self.names)}"
        where = "--kafka", self.broker.address, "--data", data, "--heartbeat", beat
        process = self.start("worker", role, *where)
        while not beat.exists():
            assert process.poll() is None, (self.folder / "log").read_text()
            time.sleep(0.1)
        return process

    def produce(self, events):
        """Straight to the topics, past the client's own check for repeats."""
        with closing(Cluster(self.broker.address).producer()) as producer:
            for event in events:
                producer.send(self.market.topics.named(event.channel), event.encode()).get(60)
        self.sent += events

    def kill_clearing_worker(self):
        self.clearing_workers.remove(solving := self.held.worker or self.clearing_workers[0])
        kill(solving)
        self.held.release()
        self.clearing_workers.append(self.worker("clearing"))

    def kill_market_worker(self):
        kill(self.market_worker)
        self.held.release()
        self.market_worker = self.worker("market", "market")

    def wipe_market_worker(self):
        kill(self.market_worker)
        self.held.release()
        shutil.rmtree(self.folder / "market")
        self.market_worker = self.worker("market", "market")

    def kill_broker(self):
        self.broker.kill()
        self.held.release()
        self.broker.start()

    def add_or_remove_clearing_worker(self):
        if len(self.clearing_workers) > 1:
            self.clearing_workers.pop(0).terminate()
        else:
            self.clearing_workers.append(self.worker("clearing"))

    def repeat_and_delay_events(self):
        self.produce([*self.draw.choices(self.sent, k=8), *self.delayed])
        self.delayed.clear()

    def kill_dagster(self):
        """Once it has begun to write."""
        note = self.folder / "client" / "warehouse" / "progress" / "loaded.json"
        before = note.read_bytes() if note.exists() else b""
        settling = self.start("settle", "--data", self.folder / "client")
        while settling.poll() is None and (note.read_bytes() if note.exists() else b"") == before:
            time.sleep(0.02)
        time.sleep(self.draw.uniform(0, 2))
        kill(settling)


def kill(process):
    process.kill()
    process.wait()


def variation(demo, draw, period):
    """A new price for one unit's second block, so that a lost or repeated offer shows in prices."""
    cold = {each.value.facility for each in demo.facts if hasattr(each.value, "status")}
    offers = (each.value for each in demo.offers if each.value.product == "energy")
    usual = draw.choice([e for e in offers if "CCGT" in e.facility and e.facility not in cold])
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
    for line in script(demo):
        batch.append(line.event)
        if line.event.channel == "clock":
            soon = line.event.body.now + timedelta(minutes=5)
            yield batch, sum(period.start <= soon for period in demo.demand)
            batch = []


def plan_faults(draw, fault_count):
    """The faults of each period. One that needs a solve in progress has it to itself, and leads."""
    plan, free = defaultdict(list), draw.sample(range(1, 48), 47)
    for kind in islice(cycle(FAULTS), fault_count):
        if kind in MID_SOLVE:
            plan[free.pop()].insert(0, kind)
        else:
            plan[draw.randint(1, 47)].append(kind)
    return plan


def trade_through_faults(folder, fault_count, seed):
    """Counts the faults by kind, and those seen to strike mid-solve. Raises if anything is lost."""
    draw, demo = Random(seed), demo_plan(seed=seed).market
    periods = list(demo.demand)
    plan, struck, mid_solve = plan_faults(draw, fault_count), Counter(), 0
    with ExitStack() as stack:
        rig = Rig(folder, draw, stack)
        market, done = rig.market, 0
        for events, started in batches(demo):
            kinds = plan.pop(started, [])
            if holding := bool(kinds) and kinds[0] in MID_SOLVE:
                rig.held = HeldSolve(rig.clearing_workers)
            market.send(events)
            rig.sent += events
            mid_solve += holding and rig.held.wait()
            if done < started < 47:
                # Both this offer and the period's solve are in flight when the fault strikes.
                offer = variation(demo, draw, periods[started + 1])
                (rig.delayed.extend if draw.random() < 0.2 else rig.produce)([offer])
            for kind in kinds:
                getattr(rig, kind)()
                struck[kind] += 1
            done = started
            market.drain()
        # Once this is journalled, so is every offer that went before it on the topic.
        market.send([*rig.delayed, variation(demo, draw, periods[0])])
        check(rig, demo)
    return struck, mid_solve


def check(rig, demo):
    market = rig.market
    receipts = Counter((each.sender, each.event_id, each.item) for each in market.find(Receipt))
    assert set(receipts.values()) == {1}, "an event took effect twice"
    answered = {(sender, name) for sender, name, _ in receipts}
    lost = [
        each.id
        for each in rig.sent
        if each.channel != "clock" and (each.sender, each.id) not in answered
    ]
    assert not lost, f"acknowledged, but not in the journal: {lost}"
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
    parser.add_argument("--faults", type=int, default=56, choices=range(81), metavar="0..80")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="Work in this new folder, and leave it.")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        struck, mid_solve = trade_through_faults(
            arguments.keep or Path(scratch), arguments.faults, arguments.seed
        )
    print(f"Nothing lost in {struck.total()} faults, {mid_solve} in mid-solve: {dict(struck)}")
