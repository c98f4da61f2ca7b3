r"""The closures: one small definition each, in one table.

Every closure is mean field less one term per pair of species,

    M = (1 - rho) [diag(D rho) - sum_{a > b} k_ab rho_a rho_b u u^T],   u = D_a e_a - D_b e_b,

so it is symmetric and obeys the sum rule, and differs from the others only in the couplings k.
A definition takes the rates and the dimension, and says how to find those.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from sepmix.support import checks
from sepmix.support.arrays import Floats
from sepmix.theory.coefficients import stored
from sepmix.theory.diffusion import composite_curvature
from sepmix.theory.green import alpha
from sepmix.theory.self_consistent import Fill, pairs_of, self_consistent
from sepmix.theory.strength_table import StrengthTable
from sepmix.theory.strengths import accurate_strengths
from sepmix.theory.validity import caution


class Definition(NamedTuple):
    """What a closure must say about itself.

    Attributes:
        fill: Writes k, with axes (pair, point), for densities with axes (species, point).
            The array may hold the k of a nearby state, as a first guess. None is mean field.
        can_be_indefinite: Whether the solver must check that M is positive semi-definite.
        caution: Gives a warning for densities at which the closure is not to be trusted.
        is_iterated: Whether it solves the pair formula, whose cost grows steeply with the species.
    """

    fill: Fill | None
    can_be_indefinite: bool = False
    caution: Callable[[Floats], str | None] = lambda densities: None
    is_iterated: bool = False


def _equal(rates: Floats) -> bool:
    return bool(np.ptp(rates) <= checks.ROUNDING * rates.max())


def _dilute_couplings(rates: Floats, dim: int) -> Floats:
    """2 alpha / (D_a + D_b), and 0 for two fixed species."""
    sums = rates[pairs_of(len(rates))].sum(axis=1, keepdims=True)
    return np.divide(2 * alpha(dim), sums, out=np.zeros_like(sums), where=sums > 0)


def _of_total_density(coupling: Callable[[Floats], Floats]) -> Definition:
    return Definition(lambda densities, out: np.copyto(out, coupling(densities.sum(axis=0))))


def _mean_field(rates: Floats, dim: int) -> Definition:
    return Definition(None)


def _low(rates: Floats, dim: int) -> Definition:
    couplings = _dilute_couplings(rates, dim)
    safe = _equal(rates) or 2 * alpha(dim) <= 1
    safe |= len(rates) == 2 and bool(couplings.max() * rates.max() <= 1)
    return Definition(lambda densities, out: np.copyto(out, couplings), can_be_indefinite=not safe)


def _low_regularised(rates: Floats, dim: int) -> Definition:
    couplings = _dilute_couplings(rates, dim)
    return _of_total_density(lambda total: couplings * (1 - total))


def _composite(rates: Floats, dim: int) -> Definition:
    if not _equal(rates):
        raise ValueError(
            f"closure='composite' needs equal diffusivities, not some that differ by "
            f"{np.ptp(rates) / rates.max():.2g} of the largest; use 'accurate'"
        )
    slope, curvature = alpha(dim), composite_curvature(dim)
    return _of_total_density(lambda total: (slope - curvature * total) / rates[0])


def _self_consistent(rates: Floats, dim: int) -> Definition:
    strength = 2 * alpha(dim)
    return Definition(
        self_consistent(rates, lambda densities, out: out.fill(strength)), is_iterated=True
    )


@cache
def _stored_table(dim: int) -> StrengthTable:
    return StrengthTable(stored(dim))


def _accurate(rates: Floats, dim: int) -> Definition:
    escape = np.array(stored(dim)["escape"])
    if _equal(rates):  # the solution is then Quastel's matrix, and needs no iteration
        return _of_total_density(lambda total: 1 / ((polyval(total, escape) + total) * rates[0]))
    strengths = accurate_strengths(rates, escape, _stored_table(dim), stored(dim)["obstruction"])
    return Definition(
        self_consistent(rates, strengths), caution=partial(caution, rates, dim), is_iterated=True
    )


DEFINITIONS: dict[str, Callable[[Floats, int], Definition]] = {
    "mean-field": _mean_field,
    "low": _low,
    "low-regularised": _low_regularised,
    "composite": _composite,
    "self-consistent": _self_consistent,
    "accurate": _accurate,
}
CLOSURES = tuple(DEFINITIONS)
