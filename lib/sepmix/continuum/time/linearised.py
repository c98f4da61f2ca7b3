"""Chebyshev steps whose stages follow the linearised PDE.

Within one step, f(y + u) = f(y) + J u + O(u^2). Dropping the last term changes the step by
O(dt^3), which is the order of its error anyway, and the same estimate covers both. A stage is then
a product with stored slopes, in place of the closure with its logarithms and roots. That pays once
a step has some tens of stages, as on a fine grid.

A stage's time goes into reading the slopes, so they are kept in single precision. The flux that
leaves one cell is still exactly that which enters the next.
"""

import numpy as np

from sepmix.continuum.space import stencils
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.slopes import FAR, NEAR, Slopes
from sepmix.continuum.space.volumes import FiniteVolumes, Moment
from sepmix.continuum.time.chebyshev import Recurrence, stage_weights
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place

BLOCK = 2048  # cells at a time, so that their sums stay in the cache
STEEPEST = 1e30  # a slope in a density of 0 is infinite, and must still give 0 for no change


def _by_flux(slopes: Array) -> Array:
    """A view in which the axis, the side and the species of the flux are one index."""
    return slopes.reshape(-1, *slopes.shape[-2:])


@in_place
def _reduce(start: int, stop: int, slopes: Floats, out: Array) -> None:
    """A particle that is added also takes a vacancy away."""
    for k in range(len(out)):
        for b in range(out.shape[1]):
            own, room, reduced = slopes[k, b, start:stop], slopes[k, -1, start:], out[k, b, start:]
            for i in range(len(own)):
                reduced[i] = min(max(own[i] - room[i], -STEEPEST), STEEPEST)


@in_place
def _stage(
    start: int,
    stop: int,
    strides: Array,
    scales: Floats,
    slopes: Array,
    reactions: Floats,
    weights: tuple[float, float, float, float],
    change: Floats,
    newer: Floats,
    older: Floats,
) -> None:
    """older = a newer + b older + c (change + J newer) + d change, for each species.

    J u is the divergence of the fluxes near u_i + far u_(i+1), plus the conversions. Those are
    added in the pass over the first axis, which saves a pass of their own.
    """
    a, b, c, d = weights
    for first in range(start, stop, BLOCK):
        for s in range(len(reactions)):
            out, new = older[s, first : min(first + BLOCK, stop)], newer[s, first:]
            rate = change[s, first:]
            for i in range(len(out)):
                out[i] = a * new[i] + b * out[i] + (c + d) * rate[i]
            for t in range(len(reactions)):
                u1, converting = newer[t, first:], c * reactions[s, t]
                for axis in range(len(strides)):
                    before, scale = first - strides[axis], c * scales[axis, s]
                    u0, u2 = newer[t, before:], newer[t, first + strides[axis] :]
                    near, far = slopes[axis, NEAR, s, t], slopes[axis, FAR, s, t]
                    near0, near1 = near[before:], near[first:]
                    far0, far1 = far[before:], far[first:]
                    for i in range(len(out)):
                        behind = near0[i] * u0[i] + far0[i] * u1[i]
                        ahead = near1[i] * u1[i] + far1[i] * u2[i]
                        out[i] += scale * (ahead - behind) + converting * u1[i]
                    converting = 0.0


class Linearised(Recurrence):
    """Each stage multiplies an increment by the slopes at the start of the step."""

    def __init__(self, system: FiniteVolumes, conservation: Conservation) -> None:
        super().__init__(system)
        layout = system.layout
        count = len(system.closure.rates)
        self.conservation = conservation
        self.slopes = Slopes(system)
        self.reduced = np.zeros((len(layout.axes), 2, count, count, layout.size), np.float32)
        self.constants = (
            layout.strides,
            layout.scales,
            self.reduced,
            layout.landscape.reactions.copy(),
        )
        self.reduce = system.team.over(range(layout.size), _reduce)
        self.stage = system.team.over(layout.span, _stage)

    def increment(self, now: Moment, step: float) -> Floats:
        self.slopes.update(now.state)
        self.reduce(_by_flux(self.slopes.values), _by_flux(self.reduced))
        newer, older = self.newer, self.older
        newer.fill(0)
        older.fill(0)
        for a, b, c, d in stage_weights(self.stages(step)).tolist():
            self.stage(*self.constants, (a, b, c * step, d * step), now.change, newer, older)
            newer, older = older, newer
            stencils.fill_ghosts(newer, *self.system.layout.ghosts)
        newer[-1] = -newer[:-1].sum(axis=0)
        self.newer, self.older = newer, older
        return newer

    def crossed(self, now: Moment, then: Moment, step: float, accuracy: float) -> Floats:
        """By the trapezoidal rule, and then matched to the change of mass."""
        return self.conservation.balance(step * (now.tally + then.tally) / 2, self.newer, accuracy)
