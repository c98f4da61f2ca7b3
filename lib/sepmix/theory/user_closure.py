"""A closure that is the user's own function, and the checks on what it returns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sepmix.support import checks, foreign
from sepmix.support.arrays import Array, Floats
from sepmix.theory.closures import Definition
from sepmix.theory.self_consistent import pairs_of

UserClosure = Callable[[Floats, Floats], ArrayLike]


def label(function: UserClosure) -> str:
    """What a result records in place of the function. No built-in closure has such a name."""
    return f"user: {getattr(function, '__name__', type(function).__name__)}"


def _matrices(returned: ArrayLike, count: int, points: int) -> Floats:
    name = "what closure returns"
    values = foreign.numbers_of(name, returned)
    if any(axis.labels for axis in foreign.axes_of(name, returned)):
        raise ValueError(f"{name} has labels; return a plain array, in the order of the densities")
    if values.shape not in [(count, count), (count, count, 1), (count, count, points)]:
        raise ValueError(
            f"closure returned the shape {values.shape} for densities of shape {(count, points)}; "
            f"it must return {(count, count, points)}, a matrix of couplings for each point"
        )
    return np.broadcast_to(values.reshape(count, count, -1), (count, count, points))


def _couplings(function: UserClosure, densities: Floats, rates: Floats) -> Floats:
    matrices = _matrices(function(densities.copy(), rates.copy()), *densities.shape)
    pairs = pairs_of(len(rates))
    moving = (rates[pairs].sum(axis=1) > 0)[:, None]  # two fixed species need no coupling
    lower, upper = (np.where(moving, matrices[a, b], 0.0) for a, b in (pairs.T, pairs.T[::-1]))

    def first(faulty: Array) -> str:
        pair, point = np.argwhere(faulty)[0]
        a, b = pairs[pair]
        return (
            f"k[{a}, {b}] = {lower[pair, point]} and k[{b}, {a}] = {upper[pair, point]} "
            f"at the densities {densities[:, point].tolist()}"
        )

    if (faulty := ~(np.isfinite(lower) & np.isfinite(upper))).any():
        raise ValueError(
            f"closure returned NaN or infinity: {first(faulty)}; it must be finite also where a "
            "species is absent or the lattice is full"
        )
    scale = np.abs(lower) + 1e-6 / rates.max()
    if (faulty := np.abs(lower - upper) > checks.SINGLE_ROUNDING * scale).any():
        raise ValueError(f"closure must return symmetric couplings, but gave {first(faulty)}")
    return (lower + upper) / 2


def definition(function: UserClosure, rates: Floats, unit: float) -> Definition:
    """The function is given the true rates, and its couplings are then put in the ``unit``."""

    def fill(densities: Floats, out: Floats) -> None:
        # On an empty lattice the couplings have no effect, and a formula may well divide by zero.
        occupied = densities.sum(axis=0) > 0
        out.fill(0)
        if occupied.any():
            out[:, occupied] = unit * _couplings(function, densities[:, occupied], rates)

    return Definition(fill, can_be_indefinite=True)
