"""A market on Apache Kafka, and the ways in which it can be broken."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from datetime import timedelta
from itertools import count
from unittest.mock import patch

from kafka import KafkaProducer

from openswem.market import compose
from openswem.market.events.offers import Offer
from openswem.market.outputs import Receipt
from openswem.streams.drivers import open_market
from openswem.streams.journal.working_state import wall_time
from openswem.streams.kafka.broker.local_broker import HOST, Broker, free_ports
from openswem.streams.kafka.clients.access import admit
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import OWN_TOPICS
from tests.faults.held_solve import HeldSolve
from tests.faults.proxy import Proxy
from tests.streams.topics import eventually

SWEM = sys.executable, "-m", "swem"
TIMEOUT_S = 6
STALE_AFTER_S = 6
ROLES = "market", "clearing"


class Rig:
    """Each kind of worker reaches the broker through a proxy. Nobody restarts one that exits."""

    def __init__(self, folder, draw, stack, timeout_s=TIMEOUT_S, admitted=()):
        self.folder, self.draw, self.names, self.admitted = folder, draw, count(), admitted
        # Past every limit that follows from the time-out, of which the longest is twice it:
        # 13 s for one of 6 s, and 128 s for the default of 60 s.
        self.outage_s = 2 * timeout_s + max(timeout_s // 7, 1)
        settings = {"TIMEOUT": str(timeout_s), "OWN_WORKERS": "false", "PARTITIONS": "4"}
        environment = {f"SWEM_KAFKA_{name}": value for name, value in settings.items()}
        stack.enter_context(patch.dict(os.environ, environment))
        self.broker = self._broker_behind_proxies(stack)
        self.cluster = Cluster(self.broker.address, timeout_s=60)
        self.market = stack.enter_context(open_market(folder / "client", self.broker.address))
        self.market.topics.create(self.cluster)
        for participant in admitted:
            admit(self.cluster, self.market.topics, participant, None)
        self.processes, self.beats, self.sent, self.delayed = [], {}, [], []
        self.refused = []  # events that must never reach the journal
        self.held = HeldSolve([])
        stack.callback(lambda: [kill(each) for each in self.processes])
        stack.callback(lambda: self.held.release())
        self.market_worker = self.worker("market")
        self.clearing_workers = [self.worker("clearing")]

    def _broker_behind_proxies(self, stack):
        port, controller, *ports = free_ports(2 + len(ROLES))
        self.proxies = {role: Proxy(each) for role, each in zip(ROLES, ports, strict=True)}
        for proxy in self.proxies.values():
            stack.callback(proxy.close)
        bound = dict(zip(("PLAINTEXT", "CONTROLLER", *ROLES), (port, controller, *ports)))  # noqa: B905
        told = {"PLAINTEXT": f"{HOST}:{port}"} | {n: p.address for n, p in self.proxies.items()}
        properties = {
            "listeners": ",".join(f"{n.upper()}://{HOST}:{each}" for n, each in bound.items()),
            "advertised.listeners": ",".join(f"{n.upper()}://{each}" for n, each in told.items()),
            "listener.security.protocol.map": ",".join(f"{n.upper()}:PLAINTEXT" for n in bound),
            "controller.quorum.voters": f"1@{HOST}:{controller}",
            "auto.create.topics.enable": "true",  # Kafka's default
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1_000,
        }
        return stack.enter_context(Broker(self.folder / "broker", port, properties))

    @property
    def workers(self):
        return [self.market_worker, *self.clearing_workers]

    def start(self, *arguments):
        environment = os.environ | {"SWEM_KAFKA_MARKET": self.market.topics.market}
        with (self.folder / "log").open("ab") as log:
            command = [*SWEM, *map(str, arguments)]
            self.processes.append(
                subprocess.Popen(command, env=environment, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def worker(self, role):
        data = self.folder / (role if role == "market" else f"{role}-{next(self.names)}")
        beat = self.folder / f"beat-{next(self.names)}"
        where = "--kafka", self.proxies[role].address, "--data", data, "--heartbeat", beat
        self.beats[process := self.start("worker", role, *where)] = beat
        self.wait_until_healthy([process])
        return process

    def silent_for_s(self, worker):
        beat = self.beats[worker]
        return time.time() - (beat.stat().st_mtime if beat.exists() else 0)

    def require_running(self, workers=None):
        for each in workers or self.workers:
            assert each.poll() is None, (self.folder / "log").read_text()[-4_000:]

    def wait_until_healthy(self, workers=None):
        since = time.time()

        def has_beaten():
            self.require_running(workers)
            silent_s = map(self.silent_for_s, workers or self.workers)
            return max(silent_s) < time.time() - since

        eventually(has_beaten, 180)

    def produce(self, events):
        """Straight to the topics, past the client's own check for repeats."""
        with closing(self.cluster.producer()) as producer:
            for event in events:
                is_own = event.channel == "offers" and event.sender in self.admitted
                topic = self.market.topics.named(event.channel, *[event.sender] * is_own)
                producer.send(topic, event.encode()).get(60)
        self.sent += events

    @contextmanager
    def _outage(self, cut_off, is_long):
        """The held solve ends as it begins, so that its result is on its way through it."""
        self.held.release()
        time.sleep(self.draw.uniform(0, 0.12))
        yield
        time.sleep(self.outage_s if is_long else self.draw.uniform(0.2, TIMEOUT_S / 2))
        for worker in cut_off if is_long else ():
            assert self.silent_for_s(worker) > STALE_AFTER_S, "a health check hid an outage"

    def kill_clearing_worker(self):
        self.clearing_workers.remove(solving := self.held.worker or self.clearing_workers[0])
        kill(solving)
        self.held.release()
        self.clearing_workers.append(self.worker("clearing"))

    def kill_market_worker(self):
        kill(self.market_worker)
        self.held.release()
        self.market_worker = self.worker("market")

    def wipe_market_worker(self):
        kill(self.market_worker)
        self.held.release()
        shutil.rmtree(self.folder / "market")
        self.market_worker = self.worker("market")

    def kill_broker(self):
        self.broker.kill()
        self.held.release()
        self.broker.start()

    def stop_broker(self):
        with self._outage(self.workers, is_long=True):
            self.broker.kill()
        self.broker.start()

    def pause_broker(self, is_long=True):
        try:
            with self._outage(self.workers, is_long):
                self.broker.send_signal(signal.SIGSTOP)
        finally:
            self.broker.send_signal(signal.SIGCONT)

    def pause_broker_briefly(self):
        self.pause_broker(is_long=False)

    def pause_worker(self, is_long=True):
        worker = self.draw.choice(self.workers)
        with self._outage([worker], is_long):
            worker.send_signal(signal.SIGSTOP)
        worker.send_signal(signal.SIGCONT)

    def pause_worker_briefly(self):
        self.pause_worker(is_long=False)

    def partition(self, is_long=True):
        """Of one kind of worker from the broker: silent both ways or one way, or refused."""
        role, how = self.draw.choice(ROLES), self.draw.choice(("both", "replies", "cut"))
        proxy = self.proxies[role]
        with self._outage(self.workers[:1] if role == "market" else self.workers[1:], is_long):
            proxy.cut() if how == "cut" else proxy.hold(only_replies=how == "replies")
        if self.draw.random() < 0.5:
            proxy.cut()
        proxy.heal()

    def partition_briefly(self):
        self.partition(is_long=False)

    def lose_input_topic(self):
        """Of a participant's offers, only a receipt is a promise. So they are waited for."""
        self.wait_for_receipts()
        self._delete(self.draw.choice(("offers", "clock", "results")))

    def lose_input_topic_to_a_producer(self):
        """A client of Kafka's defaults has the broker make it again, with a week's retention."""
        self.wait_for_receipts()
        self.market_worker.send_signal(signal.SIGSTOP)
        self._delete(name := self.draw.choice(("offers", f"offers.{self.admitted[0]}")))
        with closing(KafkaProducer(bootstrap_servers=self.broker.address)) as producer:
            producer.partitions_for(self.market.topics.named(name))
        self.market_worker.send_signal(signal.SIGCONT)

    def kill_market_worker_in_a_transaction(self):
        """A participant's, which ends only after the restart. An aborted event must never count."""
        sender = self.admitted[0]
        topic = self.market.topics.named("offers", sender)
        empty = [Offer(facility="NONE", product="energy", kind="standing", pairs=())]
        kept, aborted = (compose.submissions(sender, empty)[0] for _ in range(2))
        name = f"{sender}-{next(self.names)}"
        with closing(self.cluster.producer(transactional_id=name)) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            producer.send(topic, aborted.encode()).get(60)
            producer.abort_transaction()
            producer.begin_transaction()
            producer.send(topic, kept.encode()).get(60)
            time.sleep(0.5)  # for a worker that reads uncommitted records to take it
            self.kill_market_worker()
            producer.commit_transaction()
        self.sent.append(kept)
        self.refused.append(aborted)

    def admit_and_offer_just_before_a_tick(self):
        """Faust does not read the new topics. `check_order` finds an offer that is overtaken."""
        offers = [each for each in self.sent if each.channel == "offers"]
        newcomers = sorted({each.sender for each in offers} - set(self.admitted))
        sender = self.draw.choice(newcomers or self.admitted)
        admit(self.cluster, self.market.topics, sender, None)
        self.admitted = [*self.admitted, sender]
        tick = compose.tick(self.market.state().now + timedelta(microseconds=next(self.names)))
        self.produce([next(each for each in offers if each.sender == sender), tick])

    def send_a_tick_from_the_future(self):
        tick = compose.tick(wall_time() + timedelta(hours=13), wall=True)
        [receipt] = self.market.send([tick], timeout_s=300)
        assert "is in the future" in receipt.reasons[0].text

    def lose_output_topic(self):
        own = [f"{kind}.{each}" for kind in OWN_TOPICS for each in self.admitted]
        shared = "receipts", "schedules", "prices", "facts", "valid-offers"
        self._delete(self.draw.choice((*own, *shared)))

    def lose_request_topic(self):
        self._delete("requests.real-time")

    def lose_journal_topic(self):
        """The operator's part is to migrate from the market worker's directory."""
        self.wait_for_receipts()
        self.market_worker.terminate()
        self.market_worker.wait()
        copy = "--kafka", self.broker.address, "--data", self.folder / "market"
        with open_market(self.folder / "market", self.broker.address) as market:
            market.refresh()
        self._delete("journal")
        assert self.start("migrate", *copy).wait() == 0, (self.folder / "log").read_text()[-2_000:]
        self.market_worker = self.worker("market")

    def wait_for_receipts(self):
        def are_in():
            self.require_running()
            self.market.refresh()
            return not self.unanswered()

        eventually(are_in, 180)

    def unanswered(self):
        answered = {(each.sender, each.event_id) for each in self.market.find(Receipt)}
        sent = (each for each in self.sent if each.channel != "clock")
        return [each.id for each in sent if (each.sender, each.id) not in answered]

    def _delete(self, name):
        with closing(self.cluster.admin()) as admin:
            topic = self.market.topics.named(name)
            eventually(lambda: topic in admin.list_topics())
            admin.delete_topics([topic])
        self.held.release()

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
