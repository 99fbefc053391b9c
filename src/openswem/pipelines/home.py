"""DATA/dagster, where Dagster keeps its history of runs."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import dagster as dg

from openswem.pipelines.dead_runs import fail_dead_runs
from openswem.warehouse.files import write_atomically
from openswem.warehouse.store import Store

SETTINGS = """\
telemetry:
  enabled: false
compute_logs:  # capturing output starts processes that would outlive a kill
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
concurrency:
  runs:
    max_concurrent_runs: 2
"""


def open_instance(data: Path) -> dg.DagsterInstance:
    home = data.resolve() / "dagster"
    with Store(data).lock("dagster"):
        if not (home / "dagster.yaml").exists():
            write_atomically(home / "dagster.yaml", SETTINGS.encode(), private=True)
        if not (home / ".ready").exists():
            # A process killed while it made these tables would leave them unusable.
            for database in home.rglob("*.db*"):
                database.unlink()
        instance = dg.DagsterInstance.from_config(str(home))
        (home / ".ready").touch()
    fail_dead_runs(Store(data), instance)
    return instance


def serve_ui(data: Path, host: str, port: int) -> int:
    """Runs Dagster's UI and daemon until they end, and returns their exit status."""
    open_instance(data).dispose()
    folder = data.resolve()
    command = [sys.executable, "-m", "dagster", "dev", "--host", host, "--port", str(port)]
    command += ["--module-name", "openswem.pipelines.definitions"]
    environment = os.environ | {"DAGSTER_HOME": str(folder / "dagster"), "SWEM_DATA": str(folder)}
    with subprocess.Popen(command, env=environment, cwd=folder / "dagster") as process:
        previous = signal.signal(signal.SIGTERM, lambda *_: process.send_signal(signal.SIGINT))
        try:
            return process.wait()
        except KeyboardInterrupt:
            process.send_signal(signal.SIGINT)
            return process.wait()
        finally:
            signal.signal(signal.SIGTERM, previous)
