"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with Numba, without the GIL, and cache the machine code on disk where possible.

    There is no fast-math, so a seed gives the same trajectory on every processor. Numba keys
    its cache on one source file: a compiled function must call only those of its own module.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)
