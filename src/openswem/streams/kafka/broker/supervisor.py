"""Runs a command, passes SIGTERM on to it, and kills it when this process's parent goes."""

import signal
import subprocess
import sys
from threading import Thread

from openswem.streams.processes import wait_for_parent_to_die


def supervise(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def watch() -> None:
        wait_for_parent_to_die()
        child.kill()

    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    Thread(target=watch, daemon=True).start()
    return child.wait()


if __name__ == "__main__":
    sys.exit(supervise(sys.argv[1:]))
