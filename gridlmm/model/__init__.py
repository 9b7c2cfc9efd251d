"""The model, its random draws and its evolver."""

from gridlmm.model.lmm import Model

__all__ = ["Model"]
