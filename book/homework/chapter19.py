"""Chapter 19: the population of a patch between empty reservoirs."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from homework.marking import Array, mark, recognise

LENGTHS = (4, 6, 2.8)
CELLS = 31
TOLERANCE = 0.004


def length_for(peak: float) -> float:
    """The patch whose steady profile has this peak, with no steps in time.

    rho'' + rho (1 - rho) = 0 keeps rho'^2 / 2 + rho^2 / 2 - rho^3 / 3 constant. The
    length is twice the integral of d rho / rho', in which we put rho = peak sin(angle).
    """

    def integrand(angle: float) -> float:
        s = np.sin(angle)
        return (1 - 2 * peak / 3 * (1 + s + s * s) / (1 + s)) ** -0.5

    return 2 * quad(integrand, 0, np.pi / 2)[0]


def peak_of(length: float) -> float:
    if length <= np.pi:
        return 0.0
    return brentq(lambda peak: length_for(peak) - length, 0, 0.999)


def _hint(length: float, found: Array) -> str:
    mistakes = {
        "Nothing leaves your patch. Its ends are empty reservoirs, and not walls.": 1,
        "Your patch is one cell too long. A reservoir is only half a cell away.": (
            peak_of(length * (1 + 1 / CELLS))
        ),
        "Your population dies out. Does the source add to the density?": 0,
    }
    return recognise(found, mistakes, TOLERANCE) or (
        "Do you run until t = 60, and return the highest density rather than the mean?"
    )


def check(my_peak: Callable[[float], object]) -> None:
    """Compare the answer with the exact profile, for three patches."""
    unbounded = (
        "Are your steps well below h^2 / 2, and has the source its factor 1 - rho?"
    )
    for length in LENGTHS:
        quantity, hint = f"the peak for the length {length}", partial(_hint, length)
        found, expected = my_peak(length), peak_of(length)
        if not mark(quantity, found, expected, TOLERANCE, hint, blown_up=unbounded):
            return
