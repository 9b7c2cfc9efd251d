"""Which settings may be shown. A storage option that is not known to be harmless counts as a credential."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_HARMLESS = {
    *("endpoint_url", "region_name", "profile", "project", "verify", "addressing_style", "signature_version"),
    *("ServerSideEncryption", "StorageClass", "ACL"),
    *("connect_timeout", "read_timeout", "max_attempts", "total_max_attempts", "mode", "max_pool_connections"),
}
_IN_THE_ENVIRONMENT = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_CONFIDENTIAL = r"\b(storage_opt|directive|prolog)\w*"  # however a user spells their ends
_SOUNDS_SECRET = re.compile(r"secret|token|passw|access.key|api.?key|credential", re.IGNORECASE)
# It looks ahead for the value, which may hold more of them, as in --export=A=1,B=2.
_ASSIGNMENT = re.compile(r"""([\w-]+)=(?=("[^"]*"|'[^']*'|[^\s,;]+))""")


def leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Each dotted key below `key`, with its value."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from leaves(inner, f"{key}.{name}")
    else:
        yield key, value


def is_secret(key: str, value: Any) -> bool:
    if value is None or isinstance(value, bool):
        return False
    return key.rpartition(".")[2] not in _HARMLESS or "@" in str(value)


def is_confidential(text: str) -> bool:
    """Whether a key, or an override, is of those whose values are never shown."""
    key = re.split(r"[=:\s]", text)[0]
    return bool(
        re.search(_CONFIDENTIAL, key) or _SOUNDS_SECRET.search(key) or re.search(rf"{_CONFIDENTIAL}'?\s*:", text)
    )


def secrets_in_lines(lines: Iterable[str]) -> list[str]:
    """What shell lines or sbatch's options give to variables, and to options that sound secret."""
    values = []
    for line in lines:
        for name, value in _ASSIGNMENT.findall(line):
            if not name.startswith("-") or _SOUNDS_SECRET.search(name):
                values.append(value.strip("\"'"))
    return values


def secrets_in_options(options: Any) -> list[str]:
    secrets = [str(value) for key, value in leaves(options, "") if is_secret(key, value)]
    secrets += [os.environ.get(name, "") for name in _IN_THE_ENVIRONMENT]
    # A library may quote an endpoint's user and password without the rest of it.
    return secrets + [secret.partition("://")[2].rpartition("@")[0] for secret in secrets]


def without(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***") if len(secret) > 3 else text
    return text


def redacted(text: str, options: Mapping[str, Any]) -> str:
    return without(text, secrets_in_options(options))
