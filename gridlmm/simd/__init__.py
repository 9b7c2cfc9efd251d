"""Arithmetic on a block of paths at once, for numba kernels."""
