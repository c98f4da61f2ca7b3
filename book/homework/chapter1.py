"""The check of chapter 1: the master equation of one red and one blue particle."""

from collections.abc import Callable
from functools import partial

import numpy as np

import sepmix as sm
from homework.marking import Array, mark, recognise
from sepmix import exact

SIZE = 3
EARLY, LATE = 0.05, 5.0
TOLERANCE = 1e-3
# No symmetry of the lattice preserves these, so a mix-up of the axes shows.
POTENTIALS = np.array(
    [
        [[0.0, 1.0, 0.5], [-1.0, 0.2, 1.5], [0.7, -0.5, 0.0]],
        [[0.5, -1.0, 0.0], [-1.5, 1.0, 0.3], [0.0, 0.4, -0.8]],
    ]
)
LEAKS = (
    "The chances must add up to 1. Does the diagonal hold minus the total rate of "
    "leaving, and does the matrix act on the probabilities from the correct side?"
)


def _set_up(potentials: Array, blues: int = 1) -> tuple[sm.Model, Array]:
    red = sm.Species("red", potential=potentials[0])
    blue = sm.Species("blue", potential=potentials[1])
    start = np.zeros((2, SIZE, SIZE))
    start[0, 0, 0] = 1
    start[1, 1, 0] = blues
    return sm.Model([red, blue]), start


def _chances(potentials: Array, time: float, blues: int = 1) -> Array:
    return exact.master_equation(*_set_up(potentials, blues), [time], size=SIZE)[0, 0]


def _hint(time: float, found: Array) -> str:
    if abs(found.sum() - 1) > TOLERANCE:
        return LEAKS
    mistakes = {
        "Your particles prefer to hop uphill. Look at the sign in the exponent.": (
            _chances(-POTENTIALS, time)
        ),
        "Your potentials act twice too strongly. The exponent is divided by 2.": (
            _chances(2 * POTENTIALS, time)
        ),
        "Your particles are nine times too slow. Each rate has a factor 1 / h^2.": (
            _chances(POTENTIALS, time / SIZE**2)
        ),
        "Red moves as if it were alone. It cannot hop onto blue's site.": (
            _chances(POTENTIALS, time, blues=0)
        ),
    }
    return recognise(found, mistakes, TOLERANCE) or (
        "Look at the start, each colour's potential, and the hops across the edges."
    )


def check(my_chances: Callable[[Array, float], object]) -> None:
    """Compare with the Gibbs measure at a late time, and the library at an early."""
    gibbs = exact.gibbs_density(*_set_up(POTENTIALS), size=SIZE)[0]
    for quantity, time, expected in [
        ("the equilibrium", LATE, gibbs),
        (f"the distribution at t = {EARLY}", EARLY, _chances(POTENTIALS, EARLY)),
    ]:
        found, hint = my_chances(POTENTIALS.copy(), time), partial(_hint, time)
        if not mark(quantity, found, expected, TOLERANCE, hint, blown_up=LEAKS):
            return
