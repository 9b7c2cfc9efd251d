"""Numbers and users' names as text."""

from collections.abc import Sequence

import numpy as np

from gridlmm.errors import printable


def one_line(text: object) -> str:
    return printable(str(text)).replace("\n", " ")


def value_text(value: object) -> str:
    """A swept value. Whole numbers such as seeds get no separators."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:,.12g}" if isinstance(value, float) else one_line(value)


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def amounts(values: np.ndarray, digits: int = 3) -> list[str]:
    """To about `digits` significant digits of the largest, and at least to whole units."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    decimals = min(max(digits - 1 - int(np.floor(np.log10(largest))), 0), 8) if largest else 0
    return ["-" if np.isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values.tolist()]


def amount(value: float) -> str:
    return amounts(np.array([value]))[0]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, with each column flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
