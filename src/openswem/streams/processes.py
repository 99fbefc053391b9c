"""Child processes that end with their parent, even if it is killed outright.

A child's standard input is a pipe that only the parent holds, so it closes when the parent dies.
"""

import os
import subprocess
import sys
from threading import Thread
from typing import Any

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start(module: str, *arguments: object, **options: Any) -> "subprocess.Popen[bytes]":
    """Runs a module of ours afresh, so the parent's script needs no `__main__` guard."""
    if os.name == "posix":
        options["process_group"] = 0  # Ctrl-C is for the parent, which stops children in order
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    environment = _ONE_THREAD | dict(os.environ)
    return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **options)


def stop(child: "subprocess.Popen[bytes]", grace_s: float = 0) -> None:
    if grace_s:
        child.terminate()
        try:
            child.wait(grace_s)
        except subprocess.TimeoutExpired:
            child.kill()
    else:
        child.kill()
    child.wait()
    for pipe in (child.stdin, child.stdout):
        try:
            if pipe:
                pipe.close()
        except OSError:
            continue  # bytes that the child never read


def wait_for_parent_to_die() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass


def die_with_parent() -> None:
    def watch() -> None:
        wait_for_parent_to_die()
        os._exit(1)

    Thread(target=watch, daemon=True).start()
