"""Changes to the whole process, made so that runs in several threads leave it as they found it."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import wraps
from typing import Any


def shared_by_threads(change: Callable[[], Iterator[None]]) -> Callable[[], AbstractContextManager[None]]:
    """As `contextmanager`, but the first thread to enter makes the change, and the last to leave undoes it."""
    undo, counting, users = ExitStack(), threading.Lock(), 0

    @contextmanager
    @wraps(change)
    def shared() -> Iterator[None]:
        nonlocal users
        with counting:
            if not users:
                undo.enter_context(contextmanager(change)())
            users += 1
        try:
            yield
        finally:
            with counting:
                users -= 1
                if not users:
                    undo.close()

    return shared


@contextmanager
def passing_over(message: str = "", *, category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    """Ignore these warnings. `warnings.catch_warnings` would put back a list that another thread has changed."""
    rule = "ignore", re.compile(message), category, re.compile(module), 0
    filters: Any = warnings.filters
    filters.insert(0, rule)
    try:
        yield
    finally:
        # Another thread may have put a copy of the list in its place.
        for each in {id(filters): filters, id(warnings.filters): warnings.filters}.values():
            with suppress(ValueError):
                each.remove(rule)
