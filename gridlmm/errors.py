"""The errors that gridlmm raises on purpose, and wording that its messages share."""

import re
import shlex
from collections.abc import Sequence


class InputError(ValueError):
    """A user's mistake. The message names the key, or the file, row and column, and what would be right."""


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that a name in a file cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:120] for item in items[:most]) + more


def override(key: str, value: str | Sequence[str]) -> str:
    """A key and its value as they can be pasted into a shell, quoted for that and for Hydra."""

    def quoted(text: str) -> str:
        plain = re.fullmatch(r"[A-Za-z][\w-]*", text, re.ASCII) and text.lower() not in (
            "null",
            "true",
            "false",
            "inf",
            "nan",
        )
        return text if plain or text.isdecimal() else '"' + text.replace('"', '\\"') + '"'

    return shlex.quote(f"{key}={quoted(value) if isinstance(value, str) else '[' + ','.join(map(quoted, value)) + ']'}")
