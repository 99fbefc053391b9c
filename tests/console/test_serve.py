"""`swem serve` itself."""

import re
import shutil
import signal
import subprocess
import sys

import httpx
import uvicorn

from openswem.streams.drivers import open_market
from swem.console.server import listen
from swem.console.tokens import TokenStore
from tests.console.serving import serving
from tests.console.test_access import RULES, call


def test_it_serves_on_this_machine_until_it_is_stopped(told, tmp_path):
    data = shutil.copytree(told, tmp_path / "data")
    command = [sys.executable, "-m", "swem", "serve", "--data", data, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stderr.readline())[0]
            health = httpx.get(f"{address}/healthz", timeout=60, trust_env=False)
            assert health.json()["status"] == "ok"
            server.send_signal(signal.SIGTERM)
            assert "Traceback" not in server.stderr.read()
            assert server.wait(30) == 0
        finally:
            server.kill()


def test_a_directory_without_a_market_gets_a_clear_message(swem_command, tmp_path):
    missing = swem_command("serve", "--data", tmp_path / "typo")
    assert (missing.status, "swem demo" in missing.err) == (2, True)
    unnamed = swem_command("serve", "--data", tmp_path / "typo", "--kafka", "127.0.0.1:9092")
    assert (unnamed.status, "SWEM_KAFKA_MARKET" in unnamed.err) == (2, True)
    assert not (tmp_path / "typo").exists()


def test_an_empty_directory_is_served_with_a_link_and_any_other_is_refused(
    swem_command, tmp_path, monkeypatch
):
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    served = swem_command("serve", "--data", tmp_path, "--port", 0)
    address, secret = re.search(r"(\S+)/#/sign-in\?token=(\S+)", served.err).groups()
    assert (f"at {address} " in served.err, TokenStore(tmp_path).verify(secret).role) == (
        True,
        "operator",
    )
    (tmp_path / "emc").mkdir()
    assert "token=" not in swem_command("serve", "--data", tmp_path, "--port", 0).err
    (tmp_path / "emc").rename(tmp_path / "holiday photos")
    assert swem_command("serve", "--data", tmp_path, "--port", 0).status == 2


def test_a_port_in_use_gets_a_clear_message(swem_command, told):
    with listen("127.0.0.1", 0) as taken:
        outcome = swem_command("serve", "--data", told, "--port", taken.getsockname()[1])
    assert (outcome.status, "in use" in outcome.err) == (1, True)


def test_a_market_that_has_not_opened_breaks_no_route(tmp_path):
    open_market(tmp_path, workers=0).close()
    with serving(tmp_path) as site:
        assert site.get("status").json()["phase"] == "not_open"
        for route, (callers, *_) in RULES.items():
            absent = "periods" in route or route.endswith("/statement")
            assert call(site, route, callers[-1]).status_code == (404 if absent else 200), route
