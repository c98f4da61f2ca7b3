"""The check of chapter 7's homework: the remainder of two particles."""

from collections.abc import Callable

import numpy as np

import sepmix as sm
from homework.marking import Array, mark, recognise
from sepmix import exact

SIZE = 8
RED_RATE, BLUE_RATE = 1.5, 0.5
TIME = 0.01


def check(my_remainder: Callable[..., object]) -> None:
    """Compare a remainder with the library's, which takes no Euler steps."""
    x_1, x_2, y_1, y_2 = np.indices((SIZE,) * 4)
    apart = (x_1 != y_1) | (x_2 != y_2)
    angle = 2 * np.pi * (np.indices((SIZE, SIZE))[0] + 1) / SIZE
    Q_r, Q_b = 1 + np.sin(angle) / 2, 1 + np.cos(angle) / 2

    def remainder(D_r: float, D_b: float) -> Array:
        model = sm.Model([sm.Species("red", D_r), sm.Species("blue", D_b)])
        joint, (red, blue) = exact.pair_density(model, [Q_r, Q_b], TIME, size=SIZE)
        return joint[x_1, y_1 - x_1, y_2 - x_2] - red[x_1] * blue[y_1]

    expected = remainder(RED_RATE, BLUE_RATE)
    tolerance = 0.02 * np.abs(expected[apart]).max()

    def hint(found: Array) -> str:
        found = found[apart]
        if not found.any():
            return "Your remainder is zero. Are any hops of the real particles blocked?"
        if found.min() > 0:
            return (
                "This looks like a pair density. Subtract that of the free particles."
            )
        mistakes = {
            "The sign is reversed. Subtract the free particles from the real ones.": (
                -expected[apart]
            ),
            "The rates are exchanged. Red hops along the first two axes.": (
                remainder(BLUE_RATE, RED_RATE)[apart]
            ),
            "Your particles are too slow. Each rate has a factor L^2.": (
                remainder(RED_RATE / SIZE**2, BLUE_RATE / SIZE**2)[apart]
            ),
        }
        if known := recognise(found, mistakes, tolerance):
            return known
        if found.mean() < expected[apart].mean() - tolerance:
            return (
                "Probability is being lost. A blocked hop must take none from where it "
                "would have started."
            )
        return "Does each particle hop along its own two axes, at its own rate?"

    found = my_remainder(Q_r.copy(), Q_b.copy(), RED_RATE, BLUE_RATE, TIME)
    big = "Your steps are unstable. Is each of them time / 500 long?"
    mark("the remainder", found, expected, tolerance, hint, blown_up=big, where=apart)
