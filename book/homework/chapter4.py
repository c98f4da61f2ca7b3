"""Chapter 4: the constant alpha on the triangular lattice."""

from collections.abc import Callable

import numpy as np

import sepmix as sm
from homework.marking import Array, mark, recognise

# The exact correlation factor of a tracer on the nearly full lattice, 0.56006.
FACTOR = (np.pi + 6 * np.sqrt(3)) / (11 * np.pi - 6 * np.sqrt(3))
ALPHA = (1 / FACTOR - 1) / 2
# Between opposite neighbours of a site, if every bond is a unit resistor.
RESISTANCE = 8 / 3 - 4 * np.sqrt(3) / np.pi
SIZE, TOLERANCE = 120, 5e-4


def _hint(found: Array) -> str:
    def alpha_from(beta: float) -> float:
        return -beta / (1 + beta)

    beta = -ALPHA / (1 + ALPHA)
    mistakes = {
        "This is beta. Return alpha = -beta / (1 + beta).": beta,
        "This is minus beta. Return alpha = -beta / (1 + beta).": -beta,
        "Your beta has the wrong sign. It should be negative.": alpha_from(-beta),
        "Your source has only two sites. All six neighbours are sources, each as "
        "strong as its horizontal position.": alpha_from(-RESISTANCE / 2),
        "Your beta is twice too large. The Laplacian sums over all six steps.": (
            alpha_from(2 * beta)
        ),
        "Your beta is half what it should be. The source sums over all six steps.": (
            alpha_from(beta / 2)
        ),
        "This is the square lattice's alpha. Add the steps (-1, 1) and (1, -1).": (
            sm.alpha(2)
        ),
    }
    return recognise(found, mistakes, 2 * TOLERANCE) or (
        "Divide the source's transform by the Laplacian's, transform back at the site "
        "(1, 0), and average over all size^2 wave vectors."
    )


def check(my_alpha: Callable[[int], object]) -> None:
    """Compare the answer with the alpha for which 1 / (1 + 2 alpha) is that factor."""
    blown_up = "Leave out the wave vector zero, where the quotient is 0 / 0."
    mark("alpha", my_alpha(SIZE), ALPHA, TOLERANCE, _hint, blown_up=blown_up)
