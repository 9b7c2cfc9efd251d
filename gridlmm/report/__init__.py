"""From a store to tables, plots and a page."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridlmm.report.plots import (
        plot_audit,
        plot_fan,
        plot_fit,
        plot_prices,
        plot_profiles,
        plot_seeds,
        plot_sweep,
        summary_table,
    )

__all__ = [
    "plot_audit",
    "plot_fan",
    "plot_fit",
    "plot_prices",
    "plot_profiles",
    "plot_seeds",
    "plot_sweep",
    "summary_table",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the terminal's table does not wait for matplotlib.
    if name not in __all__:
        raise AttributeError(f"module 'gridlmm.report' has no attribute {name!r}")
    return getattr(import_module("gridlmm.report.plots"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
