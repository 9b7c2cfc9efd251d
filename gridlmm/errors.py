"""The errors that gridlmm raises on purpose."""


class InputError(ValueError):
    """A user's mistake. The message names the key, or the file, row and column, and what would be right."""


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that a name in a file cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)
