"""Loaded by each process of a test: journals the files that are put in place, and holds up or dies at chosen ones.

It also refuses any address but loopback, so that no test can pass by listening or reaching further.
"""

import contextlib
import os
import re
import signal
import sys
import time

GATE = os.environ["GRIDLMM_TEST_GATE"]


def _chosen(rule, path):
    with contextlib.suppress(FileNotFoundError), open(f"{GATE}/{rule}") as file:
        return re.search(file.read(), path)


def _note(name, line):
    with open(f"{GATE}/{name}", "a") as file:
        file.write(f"{line}\n")


def _watch(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(address := arguments[1], tuple):
        if address[0] not in ("127.0.0.1", "::1", "localhost"):
            _note("strays", f"{event} {address}")
            raise PermissionError(f"{address} is not on loopback")
    elif event == "os.rename" and ".zarr/" in (path := os.fspath(arguments[1])):
        if _chosen("die", path):
            os.kill(os.getpid(), signal.SIGKILL)
        if _chosen("hold", path):
            _note("held", os.getpid())
            while _chosen("hold", path):
                time.sleep(0.01)
        _note("journal", path)


sys.addaudithook(_watch)
