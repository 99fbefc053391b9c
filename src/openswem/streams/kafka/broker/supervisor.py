"""Run a command, forward SIGTERM to it, and kill it when this process's parent ends.

The Java broker cannot watch its parent's pipe as our own child processes do, so this small process
does that for it.
"""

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
