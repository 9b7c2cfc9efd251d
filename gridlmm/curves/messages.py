"""Wording that the messages about market data share."""

from collections.abc import Sequence


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:120] for item in items[:most]) + more
