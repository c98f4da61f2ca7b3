"""Explicit steps of second order: Runge-Kutta-Chebyshev.

The increment u of the state y is built up in stages, by the recurrence

    u_j = a_j u_(j-1) + b_j u_(j-2) + dt [c_j f(y + u_(j-1)) + d_j f(y)].

With s stages a step may be about s^2 times longer than Euler's, so the cost of a run grows as
1 / h per cell rather than 1 / h^2. The shortest steps are Heun's, an average of Euler steps, and
those keep the bounds.
"""

from functools import lru_cache

import numpy as np

from sepmix.continuum.space.volumes import FiniteVolumes, Moment
from sepmix.continuum.time import updates
from sepmix.support.arrays import Floats

MAX_STAGES = 400  # rounding errors grow as the square of this
STAGES_SQUARED = 1.54  # that are needed for each Euler step that a step spans
MAX_STIFFNESS = MAX_STAGES**2 / STAGES_SQUARED - 1  # the longest step, in Euler steps
HEUN = 0  # stands in place of a number of stages


def stages_for(stiffness: float) -> int:
    """For a step that is this many times Euler's."""
    return HEUN if stiffness <= 1 else 1 + int((1 + STAGES_SQUARED * stiffness) ** 0.5)


@lru_cache(maxsize=MAX_STAGES)
def stage_weights(stages: int) -> Floats:
    """For each stage, the row (a, b, c, d) of the recurrence."""
    if stages == HEUN:
        return np.array([[0, 0, 0, 1], [0.5, 0, 0.5, 0]])
    w0 = 1 + 2 / 13 / stages**2  # the shift that damps the stiff modes
    value, slope, curve = np.zeros((3, stages + 1))
    value[:2], slope[1] = (1, w0), 1
    for j in range(2, stages + 1):  # Chebyshev's T_j and two derivatives, at w0
        value[j] = 2 * w0 * value[j - 1] - value[j - 2]
        slope[j] = 2 * w0 * slope[j - 1] - slope[j - 2] + 2 * value[j - 1]
        curve[j] = 2 * w0 * curve[j - 1] - curve[j - 2] + 4 * slope[j - 1]
    w1 = slope[-1] / curve[-1]
    b = curve[2:] / slope[2:] ** 2
    b = np.concatenate([b[:1], b[:1], b])
    push = 2 * w1 * b[2:] / b[1:-1]
    later = [push * w0 / w1, -b[2:] / b[:-2], push, -(1 - b * value)[1:-1] * push]
    return np.vstack([[0, 0, 0, b[1] * w1], np.transpose(later)])


@lru_cache(maxsize=MAX_STAGES)
def quadrature(stages: int) -> Floats:
    """The weight of each stage's slope in the whole step."""
    weights = stage_weights(stages)
    slopes = np.eye(len(weights))
    newer = older = np.zeros(len(weights))
    for (a, b, c, d), slope in zip(weights, slopes, strict=True):
        newer, older = a * newer + b * older + c * slope + d * slopes[0], newer
    return newer


class Chebyshev:
    """A step's increment ends in ``newer``."""

    error_order, safety = 3, 0.8
    damped_growth = None

    def __init__(self, system: FiniteVolumes) -> None:
        self.system = system
        self.newer, self.older = system.new_rows(), system.new_rows()  # u_(j-1) and u_(j-2)
        self.scratch = system.new_moment()
        self.first_stage = system.team.over(range(system.layout.size), updates.first_stage)
        self.stage = system.team.over(range(system.layout.size), updates.chebyshev_stage)
        self.tallies = np.zeros((MAX_STAGES + 1, *self.scratch.tally.shape))

    def stages(self, step: float) -> int:
        return stages_for(step / self.system.euler_step)

    def error(self, now: Moment, then: Moment, step: float) -> Floats:
        """Four fifths of the departure from the trapezoidal rule, as in Sommeijer's RKC."""
        updates.defect(self.newer, step, now.change, then.change, self.older)
        return self.older

    def rounding(self, step: float) -> float:
        return 1e-15 * (10 + step / self.system.euler_step)

    def increment(self, now: Moment, step: float) -> Floats:
        newer, older = self.newer, self.older
        state, change, _ = self.scratch
        first, *later = stage_weights(self.stages(step)).tolist()
        self.first_stage(first[-1] * step, now.state, now.change, newer, older, state)
        self.tallies[0] = now.tally
        for j, (a, b, c, d) in enumerate(later, 1):
            self.system.rate_of_change(state, change, self.tallies[j])
            self.stage(a, b, c * step, d * step, newer, older, change, now.change, state)
            newer, older = older, newer
        self.newer, self.older = newer, older
        return newer

    def crossed(self, now: Moment, then: Moment, step: float, accuracy: float) -> Floats:
        """By the same rule as the densities, so that the throughput matches the change of mass."""
        shares = quadrature(self.stages(step))
        return step * self.tallies[: len(shares)].T.dot(shares).T
