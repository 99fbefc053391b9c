import os
import signal
import subprocess
import sys
import time
from concurrent.futures import CancelledError
from threading import Event

import pytest

from openswem.faults import BadInput
from openswem.streams.processes import Callback, ProcessPool, Worker, WorkerClosed, WorkerDied

# A script with no `__main__` guard, whose worker reports its id and then sleeps for ten minutes.
UNGUARDED = """
from openswem.streams.processes import Callback, Worker
from tests.streams.test_processes import run
work = "report(os.getpid()); time.sleep(600)"
Worker().call(run, work, Callback(lambda pid: print(pid, flush=True)))
"""


class NeedsTwo(Exception):
    def __init__(self, first, second):
        super().__init__(first + second)


def run(code, report=None):
    exec(code, globals() | {"report": report})


def sum_of_answers(ask, count):
    print("this is not a reply", flush=True)
    return sum(ask(number) for number in range(count))


@pytest.fixture(autouse=True)
def _importable(monkeypatch, pytestconfig):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath), prepend=os.pathsep)


def test_results_callbacks_and_errors_pass_through_one_process():
    with Worker() as worker:
        pid = worker.call(os.getpid)
        assert worker.call(sum_of_answers, Callback(lambda number: number**2), 4) == 14
        with pytest.raises(BadInput) as raised:
            worker.call(run, "raise BadInput(['one', 'two'])")
        assert str(raised.value) == "one\ntwo"
        with pytest.raises(RuntimeError, match="NeedsTwo: 3"):
            worker.call(run, "raise NeedsTwo(1, 2)")
        assert worker.call(os.getpid) == pid != os.getpid()


def test_a_worker_that_dies_or_overruns_is_reported_and_replaced():
    with Worker() as worker:
        with pytest.raises(WorkerDied):
            worker.call(os._exit, 1)
        with pytest.raises(WorkerDied):
            worker.call(time.sleep, 600, timeout_s=0.05)
        assert worker.call(abs, -1) == 1


def test_a_callback_that_raises_ends_the_call_with_its_own_error():
    with Worker() as worker:
        with pytest.raises(ValueError, match="invalid literal"):
            worker.call(run, "report('x')", Callback(int))
        assert worker.call(abs, -1) == 1


def test_closing_a_pool_cancels_running_and_queued_tasks():
    started = Event()
    with ProcessPool(1) as pool:
        work = "report(); time.sleep(600)"
        running = pool.submit(lambda worker: worker.call(run, work, Callback(started.set)))
        queued = pool.submit(lambda worker: worker.call(abs, -1))
        assert started.wait(60)
    with pytest.raises(WorkerClosed):
        running.result(60)
    with pytest.raises(CancelledError):
        queued.result()


def test_a_busy_worker_dies_with_a_parent_that_has_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], **pipes) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.send_signal(signal.SIGKILL)
        # The worker shares the parent's standard error, which ends only when both have gone.
        assert parent.communicate(timeout=60) == (b"", b"")
