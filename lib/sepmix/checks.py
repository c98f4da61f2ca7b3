"""Checks on arguments. Each raises a ValueError that names the argument and the remedy."""

import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]

ROUNDING = 1e-12  # densities such as 0.1 + 0.2 + 0.7 may pass 1 by this much


def integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def dimension(dim: Any) -> int:
    if isinstance(dim, numbers.Integral) and dim == 1:
        raise ValueError(
            "dim must be at least 2, since particles on a line cannot pass each other. "
            "For a problem that depends on x alone, keep dim=2 and give solve size=(400, 1)"
        )
    return integer("dim", dim, 2)


def finite(name: str, value: Any) -> Floats:
    """Return a new float array."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO":
            raise TypeError
        array = raw.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number or a regular array of them, not {value!r:.60}"
        ) from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; give finite numbers")
    return array


def number(name: str, value: Any, *, positive: bool = False) -> float:
    array = finite(name, value)
    if array.ndim or array < 0 or (positive and array == 0):
        raise ValueError(f"{name} must be one number {'>' if positive else '>='} 0, not {value!r}")
    return float(array)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, options))}")
    return value


def fraction(name: str, value: ArrayLike) -> Floats:
    array = finite(name, value)
    if array.size and (array.min() < 0 or array.max() > 1 + ROUNDING):
        raise ValueError(
            f"{name} must lie in [0, 1], as a share of the sites, "
            f"but runs from {array.min():.6g} to {array.max():.6g}"
        )
    return array


def densities(name: str, value: ArrayLike, species: int) -> Floats:
    array = fraction(name, value)
    if array.ndim == 0 or len(array) != species:
        raise ValueError(
            f"{name} has shape {array.shape}; its first axis must have one entry "
            f"for each of the {species} species"
        )
    if array.size and (total := array.sum(axis=0).max()) > 1 + ROUNDING:
        raise ValueError(
            f"{name} must sum to at most 1 over the species, but the sum reaches {total:.6g}; "
            "lower them, since a site holds one particle at most"
        )
    return array


def diffusivities(value: ArrayLike) -> Floats:
    array = finite("diffusivities", value)
    if array.ndim != 1 or not array.size or array.min() < 0:
        raise ValueError(f"diffusivities must list one number >= 0 per species, not {value!r}")
    return array


def times(value: ArrayLike) -> Floats:
    array = np.atleast_1d(finite("times", value))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"times must be a list of one or more numbers, not shape {array.shape}")
    if array.min() < 0 or (np.diff(array) < 0).any():
        raise ValueError("times must be >= 0 and in increasing order")
    return array


def memory(needed: float, remedy: str) -> None:
    """Refuse a request that needs more bytes than this machine, or its container, has."""
    limit = math.inf
    if hasattr(os, "sysconf"):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        limit = min(limit, int(text))
    if needed > limit:
        raise ValueError(
            f"this needs about {needed / 2**30:.3g} GiB of memory and the limit here is "
            f"{limit / 2**30:.3g} GiB; {remedy}"
        )
