"""The gridlmm page of the dashboard, served by the scheduler: progress by point, and EPE as it converges."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Scheduler, SchedulerPlugin
from tornado import web

from gridlmm.grid.worker import BOARD_TOPIC

_CURVES_KEPT, _CURVES_SHOWN = 256, 8
_FEWEST_BATCHES = 4  # for a standard error


class _LiveEpe:
    """One point's EPE on one netting set, with each chunk as a batch of paths."""

    def __init__(self, times: np.ndarray) -> None:
        self.times, self.paths, self.batches = times, 0, 0
        self.total, self.squares = np.zeros((2, len(times)))

    def add(self, paths: int, total: np.ndarray) -> None:
        self.paths, self.batches = self.paths + paths, self.batches + 1
        self.total += total
        self.squares += total**2 / paths

    def view(self) -> dict[str, Any]:
        epe, stderr = self.total / self.paths, None
        if self.batches >= _FEWEST_BATCHES:
            between = np.maximum(self.squares - self.paths * epe**2, 0)
            stderr = np.nan_to_num(np.sqrt(between / (self.batches - 1) / self.paths)).tolist()
        return {"paths": self.paths, "times": self.times.tolist(), "epe": np.nan_to_num(epe).tolist(), "stderr": stderr}


class Board(SchedulerPlugin):
    """One launch's state. It lives on the scheduler for as long as the launch, or its client, does."""

    def __init__(self, launch: str, client: str, store: str, swept: Mapping[str, Sequence[str]], points: int) -> None:
        self.name, self.launch, self.client = f"gridlmm-{launch}", launch, client
        self.store, self.swept, self.percent = store, swept, bytes(points)
        self.stages: dict[str, Any] = {}
        self.curves: dict[tuple[int, str], _LiveEpe] = {}

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        root = scheduler.http_application
        if not any(application.settings.get("gridlmm") for application in root.applications):
            page = web.Application([(r".*/gridlmm(\.json)?", _Page, {"scheduler": scheduler})], gridlmm=True)
            root.applications.insert(0, page)
        link_from_dask_pages(scheduler)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != BOARD_TOPIC or msg["launch"] != self.launch:
            return
        self.percent, self.stages = msg.get("percent", self.percent), msg.get("stages", self.stages)
        for parameter, netting_set, paths, times, total in msg.get("curves", ()):
            key = parameter, netting_set
            self.curves[key] = self.curves.pop(key) if key in self.curves else _LiveEpe(np.frombuffer(times, "<f4"))
            self.curves[key].add(paths, np.frombuffer(total, "<f4").astype(float))
        while len(self.curves) > _CURVES_KEPT:
            del self.curves[next(iter(self.curves))]

    def view(self, known: str) -> dict[str, Any]:
        """`known` is the launch whose labels the browser has already."""
        latest = sorted(list(self.curves)[-_CURVES_SHOWN:])
        return {
            "launch": self.launch,
            "store": self.store,
            "swept": None if known == self.launch else self.swept,
            "percent": list(self.percent),
            "stages": self.stages,
            "curves": [{"point": key[0], "netting_set": key[1], **self.curves[key].view()} for key in latest],
        }


class _Page(web.RequestHandler):
    def initialize(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler

    def get(self, state: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        if not state:
            self.write(Path(__file__).with_name("board.html").read_bytes())
            return
        boards = [plugin for plugin in self.scheduler.plugins.values() if isinstance(plugin, Board)]
        self.write(boards[-1].view(self.get_argument("known", "")) if boards else {})


def link_from_dask_pages(scheduler: Scheduler) -> None:
    """Add the page to the menu of Dask's own, if those are loaded."""
    with suppress(AttributeError, KeyError, TypeError):
        pages = sys.modules["distributed.dashboard.scheduler"].template_variables(scheduler)["pages"]
        if "gridlmm" not in pages:
            pages.insert(1, "gridlmm")
