"""docker-compose.yml without Docker: each service's own command and health check, run locally."""

import os
import re
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from datetime import timedelta
from graphlib import TopologicalSorter
from pathlib import Path

import httpx
import msgspec
import pytest
import yaml

from openswem.streams.kafka.broker.local_broker import free_ports
from swem.console.tokens import TokenStore
from swem.operating.client import Client
from swem.operating.market_clock import wall_time
from tests.market import tiny

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PATIENCE_S = 240


def test_every_service_is_checked_and_reachable_only_from_this_machine():
    for service in SERVICES.values():
        assert service["healthcheck"]["test"] and service["logging"]["options"]["max-size"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_the_image_is_given_all_that_the_package_needs_and_does_not_run_as_root():
    dockerfile = (ROOT / "Dockerfile").read_text()
    copied = {
        n for line in re.findall(r"^COPY ([^-].*) \S+$", dockerfile, re.M) for n in line.split()
    }
    allowed = set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = {Path(name).parts[0] for name in (project["readme"], *project["license-files"])}
    assert needed <= copied == allowed
    assert re.search(r"^USER swem$", dockerfile, re.M)


class LocalService:
    """Only addresses, ports and paths differ from the container's."""

    def __init__(self, name, folder, broker):
        self.name, self.service, self.log = name, SERVICES[name], folder / f"{name}.log"
        ports = {port.rpartition(":")[2] for port in self.service.get("ports", ())}
        self.swaps = {
            "kafka:9092": broker.address,
            "/data": folder / "data",
            "/tmp/heartbeat": folder / f"{name}.heartbeat",
            "0.0.0.0": "127.0.0.1",
            **dict(zip(ports, free_ports(len(ports)), strict=True)),
        }
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "no_proxy": "127.0.0.1",
            **{key: self.local(value) for key, value in self.service["environment"].items()},
        }
        with self.log.open("wb") as log:
            command = map(self.local, self.service["command"])
            self.process = subprocess.Popen(
                list(command), env=self.environment, cwd=folder, stdout=log, stderr=log
            )

    def local(self, text):
        return re.sub("|".join(map(re.escape, self.swaps)), lambda m: str(self.swaps[m[0]]), text)

    def is_healthy(self):
        assert self.process.poll() is None, self.log.read_text()
        kind, *words = map(self.local, self.service["healthcheck"]["test"])
        command = ["sh", "-c", *words] if kind == "CMD-SHELL" else words
        return subprocess.run(command, env=self.environment, capture_output=True).returncode == 0


def stop(services):
    for each in services:
        each.process.terminate()
    try:
        for each in services:
            each.process.wait(60)
    finally:
        for each in services:
            each.process.kill()


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.25)


@pytest.mark.kafka
def test_the_services_start_in_order_and_trade_on_the_wall_clock(broker, tmp_path):
    order = TopologicalSorter({name: each.get("depends_on", ()) for name, each in SERVICES.items()})
    order.prepare()
    running = []
    with ExitStack() as stack:
        stack.callback(stop, running)
        while order.is_active():
            names = order.get_ready()
            for name in set(names) - {"kafka"}:
                running.append(LocalService(name, tmp_path, broker))
            for service in running:
                wait_for(service.is_healthy, service.name)
            order.done(*names)

        # With the longest lead, the next period's run is due within a minute.
        timetable = msgspec.structs.replace(tiny.NO_FORECASTS, real_time_lead_min=29)
        parameters = tiny.MarketParameters(timetable=timetable)
        today = wall_time().date()
        _, *opening = tiny.opening(days=2, first_day=today, parameters=parameters)
        with Client(tmp_path / "data") as client:
            wait_for(client.now, "the first tick")
            assert all(receipt.accepted for receipt in client.send(opening))
            client.send([{"type": "clock_ticked", "now": client.now() + timedelta(seconds=1)}])

            def prices():
                return client.prices(today) + client.prices(today + timedelta(days=1))

            wait_for(prices, "a price")
            assert prices()[0].prices.usep == 50  # 150 MW: CHEAP's 100, and DEAR's at $50
        assert all(service.is_healthy() for service in running)
        assert not list((tmp_path / "data").glob("faust/*.log"))  # no client started a worker
        check_that_an_operator_is_told({each.name: each for each in running}, tmp_path / "data")


def check_that_an_operator_is_told(services, data):
    def reasons():
        return " ".join(console.get("/readyz").json()["reasons"])

    address = services["console"].local("http://127.0.0.1:8000")
    token = TokenStore(data).issue("participant", "BIRCH")[1]
    with httpx.Client(base_url=address, timeout=60, trust_env=False) as console:
        wait_for(lambda: console.get("/readyz").status_code == 200, "readiness")
        assert 'swem_workers{role="clearing"} 1.0' in console.get("/metrics").text
        for name in ("market", "clearing", "clock"):
            services[name].process.kill()
        wait_for(lambda: "No market worker" in reasons() and "No clearing" in reasons(), "a reason")
        assert console.get("/readyz").status_code == 503
        offers = msgspec.json.encode([tiny.offer("DEAR", "energy", (70, 200))])
        headers = {"Authorization": f"Bearer {token}"}
        refusal = console.post("/api/v1/offers", content=offers, headers=headers)
        assert refusal.status_code == 503 and "nothing was sent" in refusal.json()["detail"]
