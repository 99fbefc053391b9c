"""Start child processes that end with their parent, and call functions in them.

`start` runs a module in a new interpreter, so a user's script needs no `__main__` guard. The
child's standard input is a pipe that only the parent holds, so the child sees it close even when
the parent is killed. `Worker` calls functions in one such child, and `ProcessPool` shares several
workers among queued tasks.

The usual libraries do not fit. `multiprocessing` and Pebble need the guard unless they fork, which
is unsafe with threads. A busy loky worker outlives its parent, and cannot be killed alone.
"""

import gc
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import LifoQueue, SimpleQueue
from threading import Lock, Thread, Timer
from typing import IO, Any, NamedTuple, Self, TypeVar

from openswem.faults import CannotProceed
from openswem.threads import GC_THRESHOLD

T = TypeVar("T")

_SINGLE_THREADED = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_SIZE_BYTES = 8  # Each message on a pipe starts with its length.


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start(module: str, *arguments: object, **options: Any) -> "subprocess.Popen[bytes]":
    """Run `python -m module` as a child process. `options` are passed to `Popen`."""
    if os.name == "posix":
        # Ctrl-C then reaches only the parent, which stops its children in order.
        options["process_group"] = 0
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    environment = _SINGLE_THREADED | dict(os.environ)
    return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **options)


def stop(child: "subprocess.Popen[bytes]", grace_s: float = 0) -> None:
    """Kill a child and close its pipes. With `grace_s`, send SIGTERM first and wait that long."""
    if grace_s:
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            child.wait(grace_s)
    child.kill()
    child.wait()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):  # Closing flushes bytes that the child never read.
            pipe.close()


def wait_for_parent_to_die() -> None:
    """Block a child until its parent has ended or has closed the child's standard input."""
    while os.read(sys.stdin.fileno(), 1024):
        pass


def die_with_parent() -> None:
    """Make this child process exit as soon as its parent ends."""

    def watch() -> None:
        wait_for_parent_to_die()
        os._exit(1)

    Thread(target=watch, daemon=True).start()


class WorkerDied(CannotProceed):
    """A worker's process crashed, was killed or reached the time limit of its call."""


class WorkerClosed(CannotProceed):
    """A worker was closed before its call finished."""


class Callback(NamedTuple):
    """An argument of `Worker.call` that stays in the parent, such as a progress function.

    The child receives a function that calls this one, with positional arguments, and returns its
    result.
    """

    function: Callable[..., object]


class Worker:
    """A child process that runs one function call at a time.

    The process starts at the first call, and a new one replaces it if it dies. `niceness` lowers
    its priority, and `quiet` discards what it prints.
    """

    def __init__(self, niceness: int = 0, *, quiet: bool = False) -> None:
        self._niceness, self._stderr = niceness, subprocess.DEVNULL if quiet else None
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self._lock = Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(
        self, function: Callable[..., T], *arguments: object, timeout_s: float | None = None
    ) -> T:
        """Call a top-level function in the child, and return its result or raise its exception.

        The arguments and the result are pickled. The child is killed after `timeout_s` seconds,
        or if a `Callback` raises.
        """
        callbacks = {i: e.function for i, e in enumerate(arguments) if isinstance(e, Callback)}
        plain = [None if i in callbacks else each for i, each in enumerate(arguments)]
        request = pickle.dumps((function, plain, list(callbacks)))
        process = self._running_process()
        watchdog = Timer(timeout_s or 0, process.kill)
        watchdog.daemon = True
        try:
            if timeout_s is not None:
                watchdog.start()
            kind, value = self._exchange(process, request)
            while kind == "callback":
                index, values = value
                kind, value = self._exchange(process, pickle.dumps(callbacks[index](*values)))
        except BaseException:
            stop(process)  # It may be in the middle of the call, so it cannot take another.
            raise
        finally:
            watchdog.cancel()
        if kind == "error":
            raise value
        result: T = value
        return result

    def close(self) -> None:
        """Kill the child. Any thread may do this to cancel a call, which raises `WorkerClosed`."""
        with self._lock:
            self._is_closed = True
            if self._process:
                stop(self._process)

    def _running_process(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            self._require_open()
            if self._process is None or self._process.poll() is not None:
                if self._process:
                    stop(self._process)
                self._process = start(
                    __name__, self._niceness, stdout=subprocess.PIPE, stderr=self._stderr
                )
            return self._process

    def _exchange(self, process: "subprocess.Popen[bytes]", message: bytes) -> Any:
        assert process.stdin and process.stdout
        try:
            _write(process.stdin, message)
            reply = _read(process.stdout)
        except (EOFError, OSError, ValueError):  # ValueError: another thread closed the pipe.
            self._require_open()
            raise WorkerDied("a worker process died or reached its time limit") from None
        return pickle.loads(reply)

    def _require_open(self) -> None:
        if self._is_closed:
            raise WorkerClosed("the worker process has been stopped")


class ProcessPool:
    """A queue of tasks and the `size` workers that serve it, each started when first needed."""

    def __init__(self, size: int, niceness: int = 0, *, quiet: bool = False) -> None:
        self._workers = [Worker(niceness, quiet=quiet) for _ in range(size)]
        # Last in, first out: a worker that is already running is preferred to a new one.
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def submit(self, task: Callable[[Worker], T]) -> Future[T]:
        """Queue a task, which will run on a thread of this process with a worker to itself."""
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        """Cancel the queued tasks and kill the workers."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _run(self, task: Callable[[Worker], T]) -> T:
        worker = self._idle.get()
        try:
            return task(worker)
        finally:
            self._idle.put(worker)


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_SIZE_BYTES) + message)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(_SIZE_BYTES))
    message = pipe.read(size)
    if not size or len(message) < size:
        raise EOFError
    return message


class _Child:
    """The other end of a `Worker`, which runs in the child process."""

    def __init__(self) -> None:
        self._replies = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # Anything that a solver prints must not be mistaken for a reply.
        self._requests: SimpleQueue[bytes] = SimpleQueue()
        self._lock = Lock()  # The function may use its callbacks from several threads.
        self._calls_done = 0
        Thread(target=self._listen, daemon=True).start()

    def serve(self) -> None:
        while True:
            request = self._requests.get()
            try:
                function, arguments, callbacks = pickle.loads(request)
                for index in callbacks:
                    arguments[index] = partial(self._call_back, self._calls_done, index)
                reply = pickle.dumps(("result", function(*arguments)))
            except Exception as error:
                reply = _pickle_error(error)
            with self._lock:
                self._calls_done += 1
                _write(self._replies, reply)

    def _call_back(self, call: int, index: int, *values: object) -> object:
        with self._lock:
            if call != self._calls_done:
                raise RuntimeError("a callback was used after its call had returned")
            _write(self._replies, pickle.dumps(("callback", (index, values))))
            return pickle.loads(self._requests.get())

    def _listen(self) -> None:
        """Read requests on a separate thread, so that the parent's death ends even a long call."""
        try:
            with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
                while True:
                    self._requests.put(_read(pipe))
        finally:
            os._exit(0)


def _pickle_error(error: Exception) -> bytes:
    """Pickle an exception with its traceback, or only the traceback if it cannot be unpickled."""
    details = f"In the worker process:\n{''.join(traceback.format_exception(error))}"
    error.add_note(details)
    try:
        pickle.loads(reply := pickle.dumps(("error", error)))
    except Exception:
        return pickle.dumps(("error", RuntimeError(details)))
    return reply


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(int(sys.argv[1]))
    gc.set_threshold(GC_THRESHOLD)
    _Child().serve()
