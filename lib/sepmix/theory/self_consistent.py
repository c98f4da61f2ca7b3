"""Couplings that solve the pair formula self-consistently, given each pair's strength.

The strength is 2 alpha in the closure "self-consistent", and depends on the state in "accurate".
Two species have a closed form. More need the iteration in `pair_formula`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place
from sepmix.theory.pair_formula import solve_couplings

# Writes one value per (pair, point) into its second argument, from densities (species, point).
Fill = Callable[[Floats, Floats], None]

MOST_SPECIES, MOST_SECONDS = 32, 60  # one state of that many takes a second or two


def seconds_per_point(count: int) -> float:
    """Nominal, from a good first guess, for the linear systems with a row for each pair."""
    return 3.5e-10 * (count * (count - 1) / 2) ** 3


def too_many_species(count: int, reason: str) -> ValueError:
    return ValueError(
        f"the cost of this closure grows as the sixth power of the {count} species, and {reason}; "
        "merge species with similar rates, or use closure='low-regularised'"
    )


def pairs_of(count: int) -> Array:
    """The pairs (a, b) of species with a > b, in the order in which couplings are stored."""
    return np.column_stack(np.tril_indices(count, -1))


@in_place
def _two_species(densities: Floats, first: float, second: float, couplings: Floats) -> None:
    """Overwrite each strength with its coupling, the smaller root of a quadratic.

    This form of the root cannot cancel, or take the square root of a negative number.
    """
    xs, ys = densities[0], densities[1]
    for i in range(len(couplings)):
        x, y, strength = xs[i], ys[i], couplings[i]
        trace, blocking = first * (1 - y) + second * (1 - x), strength * (first * y + second * x)
        discriminant = (trace - blocking) ** 2 + 4 * strength * abs(x + y) * first * second
        couplings[i] = 2 * strength / (trace + blocking + np.sqrt(discriminant))


def strength_of(densities: ArrayLike, rates: ArrayLike, coupling: ArrayLike) -> Floats:
    """The strength at which two species have this coupling: S = (T - k U) / (1 / k - W)."""
    (x, y), (first, second), k = np.asarray(densities), np.asarray(rates), np.asarray(coupling)
    bond = first * y + second * x
    spread = first**2 * y + second**2 * x - bond**2
    return (first + second - bond - k * spread) / (1 / k - bond)


def self_consistent(rates: Floats, fill_strengths: Fill) -> Fill:
    """The function that writes the couplings for these rates."""
    if len(rates) > MOST_SPECIES:
        raise too_many_species(len(rates), f"the limit is {MOST_SPECIES}")
    pairs = pairs_of(len(rates))
    representable = np.where(rates > 1e-100 * rates.max(), rates, 0.0)  # squares must not underflow

    def closed_form(densities: Floats, out: Floats) -> None:
        fill_strengths(densities, out)
        _two_species(densities, rates[0], rates[1], out[0])

    def iterated(densities: Floats, out: Floats) -> None:
        if (seconds := out.shape[1] * seconds_per_point(len(rates))) > MOST_SECONDS:
            reason = f"{out.shape[1]:,} states would take {seconds / 60:,.0f} minutes or more"
            raise too_many_species(len(rates), reason)
        strengths = np.empty_like(out)
        fill_strengths(densities, strengths)
        if not solve_couplings(densities, representable, pairs, strengths, out):
            raise ValueError(
                f"the self-consistent couplings did not converge at diffusivities in the ratios "
                f"{(rates / rates.max()).tolist()}; merge the species that barely move into one"
            )

    return closed_form if len(rates) == 2 else iterated
