"""The command that finishes a stopped run, as it can be pasted into a shell."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from gridlmm.cli.compose import Composer
from gridlmm.store.credentials import is_secret, leaves

_OPTIONS = "output.storage_options"
_FROM_THE_ENVIRONMENT = re.compile(r"\$\{oc\.env:\w+\}")
_SOUNDS_SECRET = re.compile(r"secret|token|passw|access_key|credential", re.IGNORECASE)


def resume_advice(composer: Composer, flags: Sequence[str], texts: Sequence[str], location: str) -> str:
    """`flags` and `texts` are the command's options and overrides. Credentials are named, and left out."""
    kept, withheld = [], []
    for text, override in zip(texts, composer.parse(texts), strict=True):
        key = override.key_or_group
        if key in ("resume", "output.path"):
            continue
        if key == "output" or key.startswith(_OPTIONS):
            for leaf, value in leaves(override.value(), key):
                if (
                    leaf.startswith(_OPTIONS)
                    and is_secret(leaf, value)
                    and not _FROM_THE_ENVIRONMENT.fullmatch(str(value))
                ):
                    withheld.append(leaf)
                elif leaf != "output.path":
                    kept.append(f"++{leaf}={_as_override(value)}")
        elif key.startswith("cluster") and "prologue" in text and _SOUNDS_SECRET.search(text):
            withheld.append(key)
        else:
            kept.append(text)
    words = [*_program(), *flags, *kept, f"output.path={_as_override(location)}", "resume=true"]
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
