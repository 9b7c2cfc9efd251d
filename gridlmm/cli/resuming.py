"""The command that finishes a stopped run, as it can be pasted into a shell."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from gridlmm.cli.overrides import holds_secret, parse
from gridlmm.cli.run_folder import RunFolder
from gridlmm.credentials import is_secret, leaves

_OPTIONS = "output.storage_options"
_INTERPOLATION = re.compile(r"\$\{(oc\.env:)?[\w.]+\}")


@dataclass
class Command:
    """`flags` and `texts` are its options and overrides. `folder` is known once those are composed."""

    flags: Sequence[str] = ()
    texts: Sequence[str] = ()
    folder: RunFolder | None = None

    def resume_advice(self, location: str) -> str:
        """Credentials are named, and left out."""
        kept, withheld, pinned = [], [], {"output.path": location, "resume": True}
        if self.folder and self.folder.holds_results:
            pinned = {self.folder.key: self.folder.location} | pinned  # its name may hold the time
        for text, override in zip(self.texts, parse(self.texts), strict=True):
            if (key := override.key_or_group) in pinned:
                continue
            if key == "output" or key.startswith(_OPTIONS):
                for leaf, value in leaves(override.value(), key):
                    if (
                        leaf.startswith(_OPTIONS)
                        and is_secret(leaf, value)
                        and not _INTERPOLATION.fullmatch(str(value))
                    ):
                        withheld.append(leaf)
                    elif leaf not in pinned:
                        kept.append(f"++{leaf}={_as_override(value)}")
            elif holds_secret(override, self.folder.hidden if self.folder else ()):
                withheld.append(key)
            else:
                kept.append(text)
        words = [*_program(), *self.flags, *kept, *(f"{key}={_as_override(value)}" for key, value in pinned.items())]
        note = f" Add {', '.join(withheld)} again, left out here as secret." if withheld else ""
        return f"What was done is kept.{note} To resume:\n{shlex.join(words)}"


def _program() -> list[str]:
    script = sys.argv[0]
    if not os.path.basename(script).startswith("gridlmm"):
        return [sys.executable, "-m", "gridlmm"]
    on_path = shutil.which("gridlmm")
    return ["gridlmm" if on_path and os.path.realpath(on_path) == os.path.realpath(script) else script]


def _as_override(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if re.fullmatch(r"(/|[a-z0-9]+://)[\w./:-]*", value, re.ASCII):
        return value
    return QuotedString(value, Quote.double).with_quotes()
