"""Chapter 6: the current that a travelling potential pumps."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_bvp

from homework.marking import Array, mark, recognise

AMPLITUDE, SPEED = 2, 5
DENSITIES = (0.2, 0.5, 0.8)
TOLERANCE = 0.01


def wave_current(phi: float, exclusion: bool = True) -> float:
    """The mean current of the periodic profile that travels with the potential.

    In the frame of the wave the current, J - SPEED rho, is an unknown constant. That
    is an ordinary differential equation for rho, with no steps in time.
    """

    def slopes(x: Array, state: Array, constant: Array) -> Array:
        rho, _amount = state
        force = -2 * np.pi * AMPLITUDE * np.cos(2 * np.pi * x)
        mobility = rho * (1 - rho) if exclusion else rho
        return np.array([mobility * force - SPEED * rho - constant, rho])

    def ends(left: Array, right: Array, _constant: Array) -> Array:
        """The density is periodic, and its integral runs from 0 to phi."""
        return np.array([right[0] - left[0], left[1], right[1] - phi])

    x = np.linspace(0, 1, 50)
    uniform = np.array([np.full_like(x, phi), phi * x])
    wave = solve_bvp(slopes, ends, x, uniform, p=[-SPEED * phi], tol=1e-6)
    return float(wave.p[0] + SPEED * phi)


def _hint(phi: float, found: Array) -> str:
    mistakes = {
        "Nothing is pumped. Does the potential move at every step?": 0,
        "The sign is reversed. Both the wave and a positive J go to the right.": (
            -wave_current(phi)
        ),
        "Your particles do not exclude each other. The mobility is rho (1 - rho).": (
            wave_current(phi, exclusion=False)
        ),
    }
    return recognise(found, mistakes, TOLERANCE) or (
        "Do the current and the step each have one factor 1 / h, and do you return the "
        "mean over the faces at the last step?"
    )


def check(my_current: Callable[[float], object]) -> None:
    """Compare the answer with the travelling wave, at three densities."""
    unstable = (
        "Your steps are unstable. Are they well below h^2 / 2, and does a cell gain "
        "the current on its left and lose the one on its right?"
    )
    for phi in DENSITIES:
        quantity, hint = f"the current at the density {phi}", partial(_hint, phi)
        found, expected = my_current(phi), wave_current(phi)
        if not mark(quantity, found, expected, TOLERANCE, hint, blown_up=unstable):
            return
