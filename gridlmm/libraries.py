"""Libraries that few runs need and that take long to load. Each is named at the top of the file that uses it."""

from importlib import import_module
from typing import Any


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._module_name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)  # pickle and inspect look for these, and must not load the library
        return getattr(import_module(self._module_name), attribute)


def on_first_use(name: str) -> Any:
    """The module `name`, loaded when one of its attributes is first read, as SciPy loads its own subpackages."""
    return _OnFirstUse(name)
