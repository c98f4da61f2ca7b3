"""The derivative of each face's flux in the contents of its two cells.

Mean field's part is exact. What a closure adds to it is found by differences. The vacancies count
as a variable of their own, and each variable is nudged by a share of itself, so that a density of
1e-30 beside one of order 1 keeps its digits.
"""

from typing import NamedTuple

import numpy as np

from sepmix.continuum.space import bends
from sepmix.continuum.space.bends import FAR, NEAR
from sepmix.continuum.space.fluxes import Run
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place

NUDGE = 1e-7  # relative to the density
LEAST_NUDGE = 1e-200
UNRESOLVED = 1e-15  # a nudge below this share of a species' hops is lost in their rounding
AMPLE_ROOM = 0.01  # a density of vacancies that no such nudge disturbs


class Nudge(NamedTuple):
    row: int
    amounts: Floats  # by cell
    state: Floats  # with them added


@in_place
def _mean_field_slopes(
    state: Floats, stride: int, biases: Floats, level: bool, conductances: Array, out: Floats
) -> None:
    """Of P - Q = up far near_room - down near far_room. All other slopes are zero."""
    near_room, far_room = state[-1], state[-1, stride:]
    for s in range(len(state) - 1):
        near, far, up, down = state[s], state[s, stride:], biases[0, s], biases[1, s]
        by_near, by_near_room = out[NEAR, s, s], out[NEAR, s, -1]
        by_far, by_far_room = out[FAR, s, s], out[FAR, s, -1]
        for i in range(len(far)):
            weight = conductances[i] * (1.0 if level else up[i])
            by_far[i], by_near_room[i] = weight * near_room[i], weight * far[i]
        for i in range(len(far)):
            weight = conductances[i] * (1.0 if level else down[i])
            by_near[i], by_far_room[i] = -weight * far_room[i], -weight * near[i]


@in_place
def _add_differences(
    flux: Floats,
    hops: Floats,
    drags: Floats,
    nudges: Floats,
    conductances: Array,
    row: int,
    start: int,
    out: Floats,
) -> None:
    """Add the slope of the drag, flux - (P - Q), which was ``drags`` before this row was nudged.

    A trace of one species moves the flux of another by less than its rounding. That rounding,
    divided by a tiny nudge, would be a huge slope, and would fake modes that grow. So such a slope
    counts as zero, which does no harm: it only ever multiplies a change of the trace.
    """
    for s in range(len(flux)):
        slope, now, p, q, before = out[s, row, start:], flux[s], hops[0, s], hops[1, s], drags[s]
        has_mean_field_part = row == s or row == len(flux)  # noqa: SIM109
        for i in range(len(now)):
            difference = conductances[i] * (now[i] - (p[i] - q[i]) - before[i]) / nudges[i]
            if has_mean_field_part:
                slope[i] += difference
            else:
                slope[i] = difference if nudges[i] > UNRESOLVED * (p[i] + q[i]) else 0.0


@in_place
def _tally(
    faces: Array, starts: Array, strides: Array, slopes: Floats, change: Floats, tally: Floats
) -> None:
    for end in range(len(starts) - 1):
        axis = end // 2
        for s in range(tally.shape[1]):
            total = 0.0
            for row in range(len(change)):
                for k in range(starts[end], starts[end + 1]):
                    total += slopes[axis, NEAR, s, row, faces[k]] * change[row, faces[k]]
                    far = faces[k] + strides[axis]
                    total += slopes[axis, FAR, s, row, faces[k]] * change[row, far]
            tally[axis, s, end % 2] = total


class Slopes:
    """``values`` has the axes (kept axis, near or far cell, species of flux, row, face).

    They are complete in the rows of the given ``species``, by default those that can change.
    """

    def __init__(self, system: FiniteVolumes, species: Array | None = None) -> None:
        self.system, layout, count = system, system.layout, len(system.closure.rates)
        self.values = np.zeros((len(layout.axes), 2, count, count + 1, layout.size))
        varied = np.flatnonzero(layout.landscape.changing) if species is None else species
        self.species = varied.tolist()
        self.seams = [(axis, *layout.end_faces[axis]) for axis in np.flatnonzero(system.periodic)]

    def update(self, state: Floats) -> None:
        system, layout = self.system, self.system.layout
        system.update_biases(state)
        for axis, bent in layout.bent.items():  # their slopes in the other species are sums
            self.values[axis][..., bent.cells] = 0
        for axis, stride in enumerate(layout.strides.tolist()):
            geometry = stride, system.biases[axis], layout.level[axis], layout.conductances[axis]
            _mean_field_slopes(state, *geometry, self.values[axis])
        if system.closure.couples:
            nudges = self._nudges(state)
            system.fluxes.for_each_run(lambda run: self._add_closure(run, state, nudges))
            for axis, low, high in self.seams:  # its two copies are one face
                self.values[axis][..., low] = self.values[axis][..., high]
        for axis, bent in layout.bent.items():
            bends.add_slopes(bent, state, layout.conductances[axis], self.values[axis])

    def _nudges(self, state: Floats) -> list[Nudge]:
        """The rows add up to 1, so only differences between their slopes are ever used.

        So where there is room everywhere, a species is nudged at the expense of the vacancies, and
        those need no nudge of their own.
        """
        has_room, vacancy = (
            state[-1].take(self.system.layout.free_cells).min() > AMPLE_ROOM,
            len(state) - 1,
        )
        nudges = []
        for row in self.species if has_room else [*self.species, vacancy]:
            amounts, nudged = NUDGE * state[row] + LEAST_NUDGE, state.copy()
            nudged[row] += amounts
            if has_room:
                nudged[vacancy] -= amounts
            nudges.append(Nudge(row, amounts, nudged))
        return nudges

    def _add_closure(self, run: Run, state: Floats, nudges: list[Nudge]) -> None:
        layout, start = self.system.layout, run.start
        conductances, stride = layout.conductances[run.axis, start:], layout.strides[run.axis]
        flux = np.zeros(run.densities.shape)
        run.write(state, state, flux, 0)
        drags = flux - (run.hops[0] - run.hops[1])
        for row, amounts, nudged in nudges:
            for side, pair in [(NEAR, (nudged, state)), (FAR, (state, nudged))]:
                run.write(*pair, flux, 0)
                sizes, out = amounts[start + side * stride :], self.values[run.axis, side]
                _add_differences(flux, run.hops, drags, sizes, conductances, row, start, out)

    def at_ends(self, change: Floats) -> Floats:
        """What a small change of the state does to its tally."""
        tally, layout = self.system.new_tally(), self.system.layout
        _tally(layout.ends.faces, layout.ends.starts, layout.strides, self.values, change, tally)
        return tally
