"""Offers through the market worker, against the same messages through a bare Faust pass-through.

    python -m benchmarks.offers_on_kafka [--messages 20000]

Each message is one seven-pair offer. They wait on the topic while the worker is paused, and the
time runs from its waking until the last receipt, or copy, is committed to Kafka.
"""

import argparse
import asyncio
import signal
import subprocess
import sys
import time
from contextlib import closing
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from kafka import TopicPartition
from msgspec.structs import replace

from openswem.market import compose
from openswem.market.events.operation import MarketOpened
from openswem.market.outputs import Receipt
from openswem.streams.drivers import open_market
from openswem.streams.kafka.broker.local_broker import Broker
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.workers.faust_app import HealthMonitor, make_app
from swem.readers.folder.model import MarketFolder
from swem.simulating.demo import load_demo
from swem.simulating.feed import build_feed


async def pass_through(address: str, folder: Path) -> None:
    topics = Topics("bare")
    app = make_app("bare", Cluster(address), folder)
    copies = app.topic(topics.named("receipts"))

    @app.agent(app.topic(topics.named("offers")))
    async def copy(stream):
        async for payload in stream:
            await copies.send(value=payload)

    await HealthMonitor(app, Cluster(address), {}, folder / "beat").run()


def offers(demo: MarketFolder, count: int) -> list[bytes]:
    day = demo.days[0]
    usual = [each.value for each in demo.offers if len(each.value.pairs) == 7]
    messages = []
    for number in range(count):
        offer = usual[number % len(usual)]
        offer = replace(offer, kind="variation", trading_date=day, periods=(number % 48 + 1,))
        messages.append(compose.submissions(demo.owner(offer.facility, day), [offer])[0].encode())
    return messages


def rate(
    cluster: Cluster, topics: Topics, worker: subprocess.Popen, messages: list[bytes]
) -> float:
    out = TopicPartition(topics.named("receipts"), 0)
    with closing(cluster.producer(linger_ms=50)) as producer, closing(cluster.consumer()) as reader:
        before = reader.end_offsets([out])[out]
        worker.send_signal(signal.SIGSTOP)
        for message in messages:
            producer.send(topics.named("offers"), message)
        producer.flush()
        worker.send_signal(signal.SIGCONT)
        started = time.perf_counter()
        while (done := reader.end_offsets([out])[out] - before) < len(messages):
            time.sleep(0.02)
        return min(done, len(messages)) / (time.perf_counter() - started)


def started(command: list[object], beat: Path) -> subprocess.Popen:
    process = subprocess.Popen([sys.executable, "-m", *map(str, command)])
    while not beat.exists() and process.poll() is None:
        time.sleep(0.1)
    time.sleep(3)  # for its first rebalance
    return process


def compare(folder: Path, count: int) -> None:
    with (
        Broker(folder / "broker") as broker,
        open_market(folder / "data", broker.address) as market,
    ):
        cluster, bare = Cluster(broker.address), Topics("bare")
        bare.create(cluster)
        where = "--kafka", broker.address, "--data", market.data, "--heartbeat", folder / "ours"
        ours = started(["swem", "worker", "market", *where], folder / "ours")
        theirs = started([__spec__.name, "--bare", broker.address, folder], folder / "beat")
        try:
            demo = load_demo().market
            events = build_feed(demo).events()
            market.send(takewhile(lambda each: not isinstance(each.body, MarketOpened), events))
            for _ in range(3):
                messages = offers(demo, count)
                plain, full = (
                    rate(cluster, bare, theirs, messages),
                    rate(cluster, market.topics, ours, messages),
                )
                print(
                    f"bare {plain:,.0f}/s, market {full:,.0f}/s: {full / plain:.2f} of it",
                    flush=True,
                )
                time.sleep(2)
            market.refresh()
            assert all(receipt.accepted for receipt in market.find(Receipt))
        finally:
            ours.kill()
            theirs.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=20_000)
    parser.add_argument("--bare", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.bare:
        asyncio.run(pass_through(arguments.bare[0], Path(arguments.bare[1])))
    else:
        with TemporaryDirectory() as scratch:
            compare(Path(scratch), arguments.messages)
