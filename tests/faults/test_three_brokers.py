from contextlib import ExitStack, closing

import pytest

from openswem.market import compose
from openswem.market.outputs import PricesSet
from openswem.streams.drivers import open_market
from openswem.streams.kafka.broker.local_broker import HOST, Broker, free_ports
from openswem.streams.kafka.cluster import Cluster
from tests.market.tiny import at, offer, opening


def three_brokers(folder):
    ports = free_ports(6)
    voters = ",".join(f"{node}@127.0.0.1:{ports[3 + node]}" for node in range(3))
    for node in range(3):
        properties = {
            "node.id": node,
            "listeners": f"PLAINTEXT://{HOST}:{ports[node]},CONTROLLER://{HOST}:{ports[3 + node]}",
            "controller.quorum.voters": voters,
            "offsets.topic.replication.factor": 3,
            "transaction.state.log.replication.factor": 3,
            "transaction.state.log.min.isr": 2,
            "log.flush.interval.messages": 2**62,
        }
        yield Broker(
            folder / str(node), ports[node], properties, cluster_id="OpenSWEMthreeBrokers0A"
        )


@pytest.mark.kafka
def test_the_market_trades_on_when_the_journals_leader_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEM_KAFKA_REPLICATION", "3")
    with ExitStack() as stack:
        brokers = list(three_brokers(tmp_path))
        for broker in brokers:
            stack.callback(broker.kill)
            broker.start(wait=False)
        for broker in brokers:
            broker.wait_until_listening()
        cluster = Cluster(",".join(broker.address for broker in brokers))
        market = stack.enter_context(open_market(tmp_path / "data", cluster.address))
        dearer = compose.submissions("BIRCH", [offer("DEAR", "energy", (70, 200))])
        market.send([*opening(), compose.tick(at(1).start), *dearer])

        with closing(cluster.admin()) as admin:
            [partition] = admin.describe_topics([market.topics.journal])[0]["partitions"]
        assert len(partition["replica_nodes"]) == 3
        brokers[partition["leader_id"]].kill()

        market.drain()
        market.send([compose.tick(at(2).start)])
        market.drain()
        assert [each.prices.usep for each in market.find(PricesSet)] == [50, 70]
