"""The client's side of the gridlmm page: put it on the scheduler, and tell it how far each point is."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from distributed import Client

from gridlmm.grid.board import Board
from gridlmm.grid.worker import BOARD_TOPIC, LaunchIdentity
from gridlmm.store.claim import REPLACEMENT
from gridlmm.study.planning.units import WorkUnit
from gridlmm.study.sweep import Sweep, label_text

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 0.5


class Reporter:
    """A unit's cost counts for each point that it works for. Units not in `units` were done by an earlier launch."""

    def __init__(
        self, client: Client | None, launch: str, points: int, planned: Sequence[WorkUnit], units: Sequence[WorkUnit]
    ) -> None:
        self._client, self._launch, self._points = client, launch, points
        self._reported, self._changed = time.monotonic(), True
        # Thousands of units share one list of thousands of points, so costs are kept by list.
        lists = {id(unit.parameters): unit.parameters for unit in planned}
        self._places = {key: place for place, key in enumerate(lists)}
        self._lists = np.repeat(np.arange(len(lists)), [len(each) for each in lists.values()])
        self._members = np.array([point for each in lists.values() for point in each], np.int64)
        self._totals, self._left = self._by_point(self._costs(planned)), self._costs(units)
        self._stages = {unit.stage: [0, 0] for unit in planned}
        for unit in planned:
            self._stages[unit.stage][0] += 1
            self._stages[unit.stage][1] += 1
        for unit in units:
            self._stages[unit.stage][0] -= 1

    def _costs(self, units: Sequence[WorkUnit]) -> np.ndarray:
        places = [self._places[id(unit.parameters)] for unit in units]
        return np.bincount(places, [unit.seconds for unit in units], len(self._places))

    def _by_point(self, costs: np.ndarray) -> np.ndarray:
        return np.bincount(self._members, costs[self._lists], self._points)

    def finished(self, unit: WorkUnit) -> None:
        self._left[self._places[id(unit.parameters)]] -= unit.seconds
        self._stages[unit.stage][0] += 1
        self._changed = True

    def refresh(self) -> None:
        if not self._client or not self._changed or time.monotonic() - self._reported < _SECONDS_BETWEEN_REPORTS:
            return
        self._reported, self._changed = time.monotonic(), False
        shares = 1 - self._by_point(self._left) / np.maximum(self._totals, 1e-300)
        percent = np.clip(100 * shares + 1e-6, 0, 100).astype(np.uint8).tobytes()
        with suppress(Exception):  # a lost scheduler is reported elsewhere
            self._client.log_event(BOARD_TOPIC, {"launch": self._launch, "percent": percent, "stages": self._stages})


@contextmanager
def reporting(
    client: Client, identity: LaunchIdentity, sweep: Sweep, planned: Sequence[WorkUnit], units: Sequence[WorkUnit]
) -> Iterator[Reporter]:
    """Log the dashboard's address. The page rests on Dask's internals, so a run goes on without it."""
    link, board = "", None
    try:
        link = client.dashboard_link or ""
        if link:
            swept = {key: [label_text(value) for value in values] for key, values in sweep.swept.items()}
            store = identity.folder.location.removesuffix(f"/{REPLACEMENT}")
            board = Board(identity.name, str(client.id), store, swept, len(sweep.points))
            client.register_plugin(board)
    except Exception as error:
        log.debug("The dashboard has no gridlmm page: %r", error)
        board = None
    if link:
        page = board and link.endswith("/status")
        log.info("Dashboard: %s%s", link, f" and {link.removesuffix('status')}gridlmm" if page else "")
    try:
        yield Reporter(client if board else None, identity.name, len(sweep.points), planned, units)
    finally:
        if board and client.status == "running":
            with suppress(Exception):
                client.unregister_scheduler_plugin(board.name)
