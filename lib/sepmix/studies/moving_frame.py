"""A travelling wave as a steady state in its own frame, apart from the PDE solver.

For densities rho(x - c t), one integration of the PDE gives

    J - c rho - integral of K rho dx = constant,

where J is the current and K rho the source, which is linear. Newton's method solves this at the
grid's points, with central differences in J.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.optimize import approx_fprime

from sepmix.model.description import Model, extents
from sepmix.model.events import Events
from sepmix.model.landscape import forces_of
from sepmix.support import checks
from sepmix.support.arrays import Floats
from sepmix.theory.transport import mobility


def wave_speed(model: Model, closure: str, guess: Floats, speed: float, own_share: float) -> float:
    """The speed of the wave near ``guess``, which has the axes (species, x).

    The integral up to a point counts ``own_share`` of that point's cell. A half is the trapezoid
    rule, of second order. Anything else is of first order.
    """
    spacing, forces = extents(model)[0] / guess.shape[1], forces_of(model)[:, :1]
    reactions = Events.of(model, checks.finite).jacobian(np.zeros(len(guess)))

    def gradient(fields: Floats) -> Floats:
        return (np.roll(fields, -1, axis=1) - np.roll(fields, 1, axis=1)) / (2 * spacing)

    def residual(unknowns: Floats) -> Floats:
        rho, c = unknowns[:-1].reshape(guess.shape), unknowns[-1]
        slopes, sources = gradient(rho), spacing * reactions @ rho
        pushes = forces - slopes / rho - slopes.sum(axis=0) / (1 - rho.sum(axis=0))
        currents = np.einsum("abx,bx->ax", mobility(rho, model.diffusivities, closure), pushes)
        constants = currents - c * rho - sources.cumsum(axis=1) + (1 - own_share) * sources
        shift = np.vdot(rho - guess, gradient(guess))  # fixes the wave's position
        return np.concatenate([np.diff(constants).ravel(), (rho - guess).mean(axis=1), [shift]])

    unknowns = np.append(guess, speed)
    for _ in range(5):
        factors = lu_factor(approx_fprime(unknowns, residual))
        for _ in range(8):  # the Jacobian is dear, and changes little
            step = lu_solve(factors, residual(unknowns))
            unknowns -= step
            if np.abs(step).max() < 1e-9:
                return float(unknowns[-1])
    raise RuntimeError("no travelling wave was found near this guess")
