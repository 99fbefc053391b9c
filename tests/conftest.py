import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from openswem.streams.kafka.broker.local_broker import Broker, missing_requirements
from swem.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("SWEM_KAFKA_PARTITIONS", "4")  # a broker takes a while to make each
os.environ.setdefault("SWEM_AUDIT_PULP_SECONDS", "0.2")  # dozens of tests end with an audit


@pytest.fixture(scope="session")
def cases():
    return Path(__file__).parent / "data" / "cases"


@pytest.fixture(scope="session")
def reference_data():
    """The folder that holds `emc/` and `pglib/`, which the project may not ship."""
    folder = os.environ.get("SWEM_REFERENCE_DATA")
    if not folder or not all((Path(folder) / name).is_dir() for name in ("emc", "pglib")):
        pytest.skip("set SWEM_REFERENCE_DATA to a folder that holds emc/ and pglib/")
    return Path(folder).resolve()


def pytest_collection_modifyitems(items):
    """The files that use Kafka take longest, so they start first and none is left to run alone."""
    slow = {item.path for item in items if item.get_closest_marker("kafka")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("kafka") and (problem := missing_requirements()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A real Apache Kafka, for tests marked `kafka`. Each market on it has topics of its own."""
    with Broker(tmp_path_factory.mktemp("kafka")) as running:
        yield running


@pytest.fixture(scope="session")
def demo_data(tmp_path_factory):
    """A finished `swem demo`, made once for all the test processes. Copy it before changing it."""
    base = tmp_path_factory.getbasetemp()
    data = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "demo-data"
    with FileLock(f"{data}.lock"):
        if not data.exists():
            command = [sys.executable, "-m", "swem", "demo", "--data", data]
            subprocess.run(command, check=True, capture_output=True)
    return data


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def swem_command(capfd):
    """Runs `swem ARGUMENTS...` in this process."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capfd.readouterr())

    return run
