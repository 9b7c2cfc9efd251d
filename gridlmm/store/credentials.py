"""Which storage options may be shown. Whatever is not known to be harmless counts as a credential."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

_HARMLESS = {
    *("endpoint_url", "region_name", "profile", "project", "verify", "addressing_style", "signature_version"),
    *("ServerSideEncryption", "StorageClass", "ACL"),
    *("connect_timeout", "read_timeout", "max_attempts", "total_max_attempts", "mode", "max_pool_connections"),
}
_IN_THE_ENVIRONMENT = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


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


def redacted(text: str, options: Mapping[str, Any]) -> str:
    secrets = [str(value) for key, value in leaves(options, "") if is_secret(key, value)]
    secrets += [os.environ.get(name, "") for name in _IN_THE_ENVIRONMENT]
    # A library may quote an endpoint's user and password without the rest of it.
    secrets += [secret.partition("://")[2].rpartition("@")[0] for secret in secrets]
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***") if len(secret) > 3 else text
    return text
