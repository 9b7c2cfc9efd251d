"""A distributed scenario grid for counterparty exposure studies under the LIBOR market model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridlmm.errors import InputError

if TYPE_CHECKING:
    from gridlmm.cli.api import run
    from gridlmm.risk.labelled import difference, exposure, profiles
    from gridlmm.store.opening import open_study

__version__ = "0.1.0"
__all__ = ["InputError", "difference", "exposure", "open_study", "profiles", "run"]

# Imported on first use, so that the command answers --help without loading the numerics.
_HOMES = {
    "difference": "risk.labelled",
    "exposure": "risk.labelled",
    "open_study": "store.opening",
    "profiles": "risk.labelled",
    "run": "cli.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridlmm' has no attribute {name!r}")
    return getattr(import_module(f"gridlmm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
