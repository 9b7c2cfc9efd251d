"""Decorators for compiled code. None of it allocates, so numba's reference counting is left out."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from gridlmm.simd.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile an entry point: called from Python, cached on disk, and run without the GIL."""
    compiled = numba.njit(nogil=True, **_COMMON)(function)
    compiled._cache = KernelCache(function.__name__)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_COMMON)(function))


def inline(function: Function) -> Function:
    """Compile a small function into its callers, so that its lanes stay in registers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_COMMON)(function))
