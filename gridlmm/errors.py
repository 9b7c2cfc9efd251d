"""The errors that gridlmm raises on purpose."""


class InputError(ValueError):
    """A user's mistake. The message names the key, or the file, row and column, and what would be right."""
