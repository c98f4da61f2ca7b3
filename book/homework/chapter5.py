"""Chapter 5: the correlation factor, from the walks of single vacancies."""

from collections.abc import Callable
from functools import partial

import numpy as np

import sepmix as sm
from homework.marking import Array, mark, recognise

# Four standard errors of 20,000 walks, and the effect of ending them at 200 steps.
TOLERANCE = 0.025
RETURNED = {
    2: 0.62,
    3: 0.32,
}  # the share of the vacancies that are back within 200 steps


def _factor(beta: float) -> float:
    return (1 + beta) / (1 - beta)


def _hint(dim: int, found: Array) -> str:
    beta = -sm.alpha(dim) / (1 + sm.alpha(dim))
    mistakes = {
        "This looks like beta. Return the correlation factor that it gives.": beta,
        "Do you average only over the vacancies that came back? The rest count as 0.": (
            _factor(beta / RETURNED[dim])
        ),
        "Do you count only the next hop? Sum the geometric series of all later hops.": (
            1 + 2 * beta
        ),
    }
    if dim == 3:
        mistakes["This is the square lattice's factor. Does your walk use dim?"] = 1 / (
            np.pi - 1
        )
    if found > 1:
        return (
            "A factor above 1 means that your beta is positive. The vacancy starts on "
            "the tracer's left, and the tracer hops to the site from which it arrives."
        )
    return recognise(found, mistakes, TOLERANCE) or (
        "Does each walk stop at its first visit to the origin, and does each later hop "
        "count twice in the squared displacement?"
    )


def check(my_factor: Callable[[int], object]) -> None:
    """Compare the answer with 1 / (1 + 2 alpha), in three and in two dimensions."""
    for dim in (3, 2):  # in two dimensions, two of the mistakes give the same number
        expected = 1 / (1 + 2 * sm.alpha(dim))
        quantity = f"the factor in {dim} dimensions"
        if not mark(quantity, my_factor(dim), expected, TOLERANCE, partial(_hint, dim)):
            return
