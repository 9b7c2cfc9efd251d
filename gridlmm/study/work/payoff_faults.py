"""An error in a user's own payoff, told by its file and line."""

import traceback
from typing import Any

from gridlmm.errors import InputError
from gridlmm.products.path_dependent import Payoff


def payoff_fault(error: Exception) -> InputError | None:
    """Where in a user's own payoff `error` arose, if it did."""
    frames = list(traceback.walk_tb(error.__traceback__))
    for place, (frame, _) in enumerate(frames):
        payoff: Any = frame.f_locals.get("self")
        if isinstance(payoff, Payoff) and not frame.f_globals.get("__name__", "").startswith("gridlmm."):
            # Code that travels by value may have lost its file's name.
            code, file = frame.f_code, frame.f_globals.get("__file__") or frame.f_code.co_filename
            line = [line for each, line in frames[place:] if each.f_globals is frame.f_globals][-1]
            return InputError(f"{file}, line {line}: {type(payoff).__name__}.{code.co_name} raised {error!r}.")
    return None
