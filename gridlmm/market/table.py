"""The one table reader."""

from gridlmm.market.options import ReadOptions

__all__ = ["ReadOptions"]
