"""A broker that demands TLS with a client certificate, a password and an ACL for everything."""

import os
import shutil
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from kafka.admin import UserScramCredentialUpsertion
from kafka.errors import GroupAuthorizationFailedError, TopicAuthorizationFailedError

from openswem.faults import BadInput
from openswem.market import compose
from openswem.market.outputs import PricesSet
from openswem.streams.drivers import open_market
from openswem.streams.kafka.broker import local_broker
from openswem.streams.kafka.broker.local_broker import Broker, free_ports
from openswem.streams.kafka.cluster import Cluster, Security
from tests.market.tiny import at, offer, opening
from tests.streams.topics import eventually, read

LOGINS = 'username="market" password="m-secret" user_market="m-secret" user_alder="a-secret"'


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    if not shutil.which("openssl") and not os.environ.get("CI"):
        pytest.skip("install openssl, which makes the client's key")
    folder = tmp_path_factory.mktemp("secured")
    keytool = [Path(local_broker.find_java()).resolve().with_name("keytool"), "-alias", "broker"]
    keytool += ["-keystore", folder / "broker.p12", "-storepass", "changeit"]
    names = "-dname", "CN=127.0.0.1", "-ext", "SAN=ip:127.0.0.1"
    subprocess.run([*keytool, "-genkeypair", "-keyalg", "EC", *names], check=True)
    subprocess.run([*keytool, "-exportcert", "-rfc", "-file", folder / "ca.pem"], check=True)
    # Clients show the broker's own certificate, which is the one that it trusts.
    to_pem = "openssl", "pkcs12", "-in", "broker.p12", "-passin", "pass:changeit", "-nodes"
    subprocess.run([*to_pem, "-nocerts", "-out", "key.pem"], check=True, cwd=folder)
    port, controller = free_ports(2)
    properties = {
        "listeners": f"SASL_SSL://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "listener.security.protocol.map": "SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "SASL_SSL",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {LOGINS};"
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "listener.name.sasl_ssl.ssl.client.auth": "required",
        **{f"ssl.{store}.location": "broker.p12" for store in ("keystore", "truststore")},
        **{f"ssl.{store}.password": "changeit" for store in ("keystore", "truststore")},
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:market;User:ANONYMOUS",  # the controller's own listener is plain
    }
    with Broker(folder, port, properties) as broker:
        files = (str(folder / name) for name in ("ca.pem", "ca.pem", "key.pem"))
        cluster = Cluster(
            broker.address, Security("SASL_SSL", "PLAIN", "market", "m-secret", *files)
        )
        with closing(cluster.admin()) as admin:
            admin.alter_user_scram_credentials(
                [UserScramCredentialUpsertion("market", "SCRAM-SHA-512", "m-secret")]
            )
        yield cluster


@pytest.mark.kafka
@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_market_runs_on_tls_and_sasl_and_a_user_acts_only_as_its_participant(
    secured, mechanism, tmp_path, monkeypatch, swem_command
):
    settings = {"security_protocol": "SASL_SSL", "sasl_mechanism": mechanism}
    for name in ("username", "password", "ca_file", "cert_file", "key_file"):
        settings[name] = getattr(secured.security, name)
    for name, value in settings.items():
        monkeypatch.setenv(f"SWEM_KAFKA_{name.upper()}", value)
    alder = Cluster(
        secured.address, replace(secured.security, username="alder", password="a-secret")
    )
    with open_market(tmp_path, secured.address) as market:
        market.send(opening(load_mw=80))
        assert (
            swem_command("admit", "ALDER", "--user", "User:alder", "--data", tmp_path).status == 0
        )
        topics = market.topics
        own = compose.submissions("ALDER", [offer("CHEAP", "energy", (21, 100))])[0]
        forged = compose.submissions("BIRCH", [offer("DEAR", "energy", (1, 200))])[0]
        with closing(alder.producer()) as producer:
            for event in (own, forged):
                as_birch = [("principal", b"BIRCH")]
                producer.send(
                    topics.named("offers", "ALDER"), event.encode(), headers=as_birch
                ).get(30)
            with pytest.raises(TopicAuthorizationFailedError):
                producer.send(topics.named("offers"), forged.encode()).get(30)

        def receipts():
            found = read(alder, topics.named("receipts", "ALDER"))
            return len(found) == 2 and [value["body"]["accepted"] for _, value in found]

        assert eventually(receipts) == [True, False]
        market.send([compose.tick(at(1).start)])
        market.drain()
        assert [each.prices.usep for each in market.find(PricesSet)] == [21]
        assert eventually(lambda: read(alder, topics.own("schedules", "ALDER")))
        assert read(alder, topics.own("notices", "ALDER"))
        assert read(alder, topics.statements("ALDER")) == []

        group = topics.named("participants", "ALDER", "desk")
        with closing(alder.admin()) as admin:
            assert not admin.list_group_offsets(group)[group]
            with pytest.raises(GroupAuthorizationFailedError):
                admin.list_group_offsets(topics.named("participants", "ALDERMAN", "desk"))
        revoke = "admit", "ALDER", "--revoke", "--data", tmp_path
        assert "alder can no longer" in swem_command(*revoke).out
        with closing(alder.admin()) as admin:
            eventually(lambda: not any(map(topics.owner, admin.list_topics())))
            assert topics.named("prices") not in admin.list_topics()
        assert swem_command(*revoke).status == 2


def test_settings_that_would_send_in_the_clear_by_mistake_are_refused(monkeypatch):
    monkeypatch.setenv("SWEM_KAFKA_USERNAME", "market")
    monkeypatch.setenv("SWEM_KAFKA_PASSWORD", "secret")
    monkeypatch.setenv("SWEM_KAFKA_CA_FILE", "ca.pem")
    with pytest.raises(BadInput) as refusal:
        Security.from_environment()
    assert len(refusal.value.faults) == 2 and "secret" not in str(refusal.value)
