import signal
import subprocess
import sys

import pytest

from openswem.streams.kafka.broker.local_broker import free_ports, is_listening
from tests.streams.topics import eventually


@pytest.mark.kafka
def test_the_broker_does_not_outlive_its_command_even_when_that_is_killed(tmp_path, swem_command):
    [port] = free_ports(1)
    command = [sys.executable, "-m", "swem", "broker", "--data", tmp_path, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        try:
            assert f"listening on 127.0.0.1:{port}" in running.stdout.readline()
            second = swem_command("broker", "--data", tmp_path, "--port", free_ports(1)[0])
            assert second.status == 1 and "already running" in second.err
        finally:
            running.send_signal(signal.SIGKILL)
    assert eventually(lambda: not is_listening(f"127.0.0.1:{port}"))


def test_without_java_or_maven_the_command_says_what_to_install(
    tmp_path, monkeypatch, swem_command
):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SWEM_CACHE", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    outcome = swem_command("demo", "--data", tmp_path / "data", "--kafka", "local")
    assert outcome.status == 1 and "needs Java and Maven. Install" in outcome.err


@pytest.mark.parametrize("address", ["nowhere", "host:0", "a b:1"])
def test_a_bad_address_is_bad_input(tmp_path, swem_command, address):
    outcome = swem_command("demo", "--data", tmp_path, "--kafka", address)
    assert outcome.status == 2 and "HOST:PORT" in outcome.err


def test_a_broker_that_is_not_there_is_named_at_once(tmp_path, swem_command):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    outcome = swem_command("demo", "--data", tmp_path, "--kafka", address)
    assert outcome.status == 1 and f"no Kafka broker answers at {address}" in outcome.err
