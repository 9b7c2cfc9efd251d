"""Dask's scheduler and worker, with no port open that was not asked for, and no cost for an unwatched dashboard."""

import asyncio
import importlib
import logging
from collections.abc import Iterator
from typing import Any

from distributed import Scheduler, Worker
from distributed.utils import DequeHandler
from tornado import web

from gridlmm.errors import InputError
from gridlmm.grid.board import link_from_dask_pages
from gridlmm.process_wide import passing_over, shared_by_threads

LOOPBACK = "127.0.0.1"


class _Unlogged:
    """Dask leaves a handler on its logger until the server is garbage. `quiet_dask` gives it nothing to keep."""

    def _setup_logging(self, *loggers: logging.Logger) -> None:
        self._deque_handler = DequeHandler(n=1)


class LeanWorker(_Unlogged, Worker):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Dask opens this port even without a dashboard."""


class LeanScheduler(_Unlogged, Scheduler):
    """Serves Dask's dashboard at `dashboard_address`, if any. Bokeh loads slowly, so it waits for a visit."""

    def __init__(self, **options: Any) -> None:
        super().__init__(dashboard=False, **options)

    def start_http_server(self, routes: Any, dashboard_address: str | None, *arguments: Any, **options: Any) -> None:
        if dashboard_address is None:
            return
        try:
            with passing_over(r"Port \d+ is already in use"):
                super().start_http_server(routes, dashboard_address, *arguments, **options)  # type: ignore[no-untyped-call]
        except OSError as error:
            raise InputError(
                f"cluster.dashboard={dashboard_address} cannot be used: {error.strerror}. "
                f"Name an address of this host, such as {LOOPBACK}:8787, or null."
            ) from None
        self.http_application.add_application(web.Application([(r".*", _FirstVisit, {"scheduler": self})]))


class _FirstVisit(web.RequestHandler):
    def initialize(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler

    async def get(self) -> None:
        pages = await asyncio.to_thread(importlib.import_module, "distributed.dashboard.scheduler")
        root = self.scheduler.http_application
        if self.application in root.applications:
            root.applications.remove(self.application)
            pages.connect(root, self.scheduler.http_server, self.scheduler)
            link_from_dask_pages(self.scheduler)
        self.redirect("/" + str(self.request.uri).lstrip("/\\"))


@shared_by_threads
def quiet_dask() -> Iterator[None]:
    """Dask logs every fault with a traceback, and gridlmm reports the one that matters."""
    loggers = [logging.getLogger(name) for name in ("distributed", "dask_jobqueue", "bokeh", "tornado", "asyncio")]
    loggers += [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        if logger.getEffectiveLevel() > logging.DEBUG:
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
