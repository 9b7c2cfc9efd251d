"""The model, its random draws and its evolver."""

from typing import TYPE_CHECKING, Any

from gridlmm.model.lmm import Model

if TYPE_CHECKING:
    from gridlmm.model.evolver import simulate_forwards

__all__ = ["Model", "simulate_forwards"]


def __getattr__(name: str) -> Any:
    # Calibration and input checks need the model but not numba, which is slow to import.
    if name == "simulate_forwards":
        from gridlmm.model.evolver import simulate_forwards

        return simulate_forwards
    raise AttributeError(name)
