"""Compiled kernels on disk, keyed by the sources of all kernels.

numba's own cache misses an edit to a callee in another file, and wants a writable package folder.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

log = logging.getLogger(__name__)

_DIGEST_BYTES = 32


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"gridlmm.simd.compile" in source or path.parent.name == "simd":
            digest.update(source)
    return digest.hexdigest()[:20]


@cache
def cache_folder() -> Path | None:
    """The first usable one of NUMBA_CACHE_DIR, the user's cache folder and a temporary folder."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    for parent in (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        tempfile.gettempdir(),
    ):
        if not parent:
            continue
        folder = Path(parent, f"gridlmm-{user}")
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The files hold machine code, so a folder that someone else made is not trusted.
            if folder.stat().st_uid == user and os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _announce_compiling() -> None:
    log.info("Compiling kernels for this CPU. Each is compiled once, in some seconds.")


def _digest(path: Path, pickled: bytes) -> bytes:
    """Damaged machine code may crash, or may just compute something else. So may another kernel's."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + pickled).digest()


class KernelCache(NullCache):  # type: ignore[misc]
    """One file to each signature and CPU, written atomically, so that workers can share the folder."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode()).hexdigest()[:20]
        return folder and folder / _sources_digest() / f"{self._name}-{key}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if path := self._path(sig, target_context.codegen()):
            with contextlib.suppress(OSError):
                data = path.read_bytes()
                pickled = data[_DIGEST_BYTES:]
                if data[:_DIGEST_BYTES] == _digest(path, pickled):
                    return CompileResult._rebuild(target_context, *pickle.loads(pickled))
                log.info("%s is damaged, and is compiled again.", path)
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if path := self._path(sig, cres.codegen):
            with contextlib.suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                pickled = serialize.dumps(cres._reduce())
                with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                    draft.write(_digest(path, pickled) + pickled)
                os.replace(draft.name, path)
