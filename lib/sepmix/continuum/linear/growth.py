"""Finding a mode that grows, from solves with a matrix that is already prepared.

If J has the eigenvalue lambda, then shift (shift - J)^-1 has the eigenvalue

    theta = shift / (shift - lambda).

Modes that decay have theta in the disc of radius 1/2 about 1/2, and diffusion puts them on or near
its real diameter. A mode that grows lies outside the disc. If its rate is within a few times the
shift, it lies well apart from the others, and a few steps of Arnoldi's method find it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sepmix.support.arrays import Floats

ARNOLDI_STEPS = 16
NEUTRAL = 1e-4  # a theta this near the disc is taken to be on it, as that of a conserved mass is
CONVERGED = 0.3  # the largest residual of a growing mode, as a share of its distance from the disc


class Growth(NamedTuple):
    rate: complex  # lambda, or 0 if no mode was seen to grow
    mode: Floats


def fastest_growth(solve: Callable[[Floats], Floats], shift: float, start: Floats) -> Growth:
    """The growing mode with the largest |lambda|. ``solve`` applies (shift - J)^-1."""
    if not start.any():
        return Growth(0, start)
    steps = min(ARNOLDI_STEPS, len(start))
    basis, hessenberg = np.zeros((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        vector = solve(shift * basis[k])
        if not np.abs(vector).max() < 1e100:  # a density of 0 can have an infinite slope
            return Growth(0, start)
        for _ in range(2):  # the second pass removes what rounding has left
            overlaps = basis[: k + 1] @ vector
            vector -= overlaps @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        if not hessenberg[k + 1, k] > 1e-12:  # the basis already spans all that can be reached
            break
        basis[k + 1] = vector / hessenberg[k + 1, k]

    thetas, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    distances = np.abs(thetas - 0.5) - 0.5
    residuals = np.abs(hessenberg[k + 1, k] * vectors[-1])
    growing = np.flatnonzero((distances > NEUTRAL) & (residuals < CONVERGED * distances))
    if not len(growing):
        return Growth(0, start)
    rates = shift * (1 - 1 / thetas[growing])
    fastest = np.abs(rates).argmax()
    weights = vectors[:, growing[fastest]]
    return Growth(complex(rates[fastest]), (weights.real + weights.imag) @ basis[: k + 1])
