"""Checks on arguments. Each raises a ValueError that names the argument and the remedy."""

import itertools
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepmix.support import foreign, matching
from sepmix.support.arrays import Array, Floats
from sepmix.support.messages import apart

ROUNDING = 1e-12  # densities such as 0.1 + 0.2 + 0.7 may pass 1 by this much
SINGLE_ROUNDING = 1e-6  # a setting given in single precision may miss its value by this share


def path(name: str, value: Any) -> Path:
    """With a leading ~ replaced by the home folder, as a shell would."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be a string or a Path, not {value!r}")
    return Path(os.path.expanduser(value))


def integer(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)
    if not whole or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def dimension(dim: Any) -> int:
    if isinstance(dim, numbers.Integral) and dim == 1:
        raise ValueError(
            "dim must be at least 2, since particles on a line cannot pass each other. "
            "For a problem that depends on x alone, keep dim=2 and give solve size=(400, 1)"
        )
    return integer("dim", dim, 2)


def require_finite(name: str, array: Array, where: str = "") -> None:
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} holds NaN or infinity, or is masked{where}; give finite numbers, "
            "such as with .filled(0) or .fillna(0)"
        )


def finite(name: str, value: Any) -> Floats:
    """Return a new float array. Labels are left to the caller, who knows what they should be."""
    array = foreign.numbers_of(name, value).astype(float)
    require_finite(name, array)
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


def rounding(value: Any) -> float:
    """How far rounding may have moved a density, at the coarsest precision that it was given in."""
    if isinstance(value, list | tuple):
        return max(
            (rounding(entry) for entry in value if type(entry) is not float), default=ROUNDING
        )
    dtype = np.asarray(value).dtype
    return max(ROUNDING, 2 * float(np.finfo(dtype).eps)) if dtype.kind == "f" else ROUNDING


def fraction(name: str, value: ArrayLike, slack: float | None = None) -> Floats:
    """Numbers in [0, 1]. Those that only rounding has put outside are brought back."""
    array = finite(name, value)
    slack = slack or rounding(value)
    if array.size and (array.min() < -slack or array.max() > 1 + slack):
        worst = apart(array.min(), 0) if array.min() < -slack else apart(array.max(), 1)
        raise ValueError(
            f"{name} must lie in [0, 1], as a share of the sites, but reaches {worst[0]}"
        )
    return np.clip(array, 0, 1, out=array)


def densities(name: str, value: ArrayLike, species: int, slack: float | None = None) -> Floats:
    """Fractions that sum to at most 1. A sum that only rounding has raised is scaled back."""
    array = fraction(name, value, slack)
    if axis := foreign.species_axis(foreign.axes_of(name, value)):
        array = np.moveaxis(array, axis, 0)
    if array.ndim == 0 or len(array) != species:
        raise ValueError(
            f"{name} has shape {array.shape}; its first axis must have one entry "
            f"for each of the {species} species"
        )
    total = array.sum(axis=0)
    if array.size and total.max() > 1 + ROUNDING:
        if total.max() > 1 + (slack or rounding(value)):
            raise ValueError(
                f"{name} must sum to at most 1 over the species, but the sum reaches "
                f"{apart(total.max(), 1)[0]}; lower them, since a site holds one particle at most"
            )
        array /= np.maximum(total, 1)
    return array


def diffusivities(value: ArrayLike) -> Floats:
    array = finite("diffusivities", value)
    if array.ndim != 1 or not array.size or array.min() < 0:
        raise ValueError(f"diffusivities must list one number >= 0 per species, not {value!r}")
    return array


def same_species(**arguments: Any) -> None:
    """For a call without a model, whose arguments and result share one order of the species."""
    found = {name: foreign.species_of(name, value) for name, value in arguments.items()}
    labelled = {name: labels for name, labels in found.items() if labels}
    pairs = itertools.combinations(labelled.values(), 2)
    if not all(matching.in_one_order(*pair) for pair in pairs):
        listed = " and ".join(f"{name} has {labels}" for name, labels in labelled.items())
        raise ValueError(
            f"the species differ, or may: {listed}; give them the same species in the same order, "
            "which the result then follows, or give plain lists"
        )


def times(value: ArrayLike) -> Floats:
    if np.isposinf(foreign.numbers_of("times", value)).any():
        raise ValueError(
            "times must be finite; for the state after an infinite time, use steady_state"
        )
    array = np.atleast_1d(finite("times", value))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"times must be a list of one or more numbers, not shape {array.shape}")
    if array.min() < 0 or (np.diff(array) < 0).any():
        raise ValueError("times must be >= 0 and in increasing order")
    return array
