"""Compiled loops that turn fluxes into a rate of change.

Fields are rows of flat arrays, as `layout` describes. A *tally* is the flux summed over each end,
with the axes (kept axis, species, end). Loops go over slices from index 0, which lets them be
vectorised.
"""

import numpy as np

from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place

BLOCK = 2048  # cells at a time, so that their sums over the axes and species stay in the cache


@in_place
def fill_ghosts(change: Floats, copies: Array, originals: Array, constant: Array) -> None:
    for row in range(len(change)):
        for k in range(len(copies)):
            change[row, copies[k]] = change[row, originals[k]]
        for k in range(len(constant)):
            change[row, constant[k]] = 0.0


@in_place
def mean_field_divergence(
    start: int,
    stop: int,
    strides: Array,
    biases: Floats,
    level: Array,
    scales: Floats,
    state: Floats,
    out: Floats,
) -> None:
    """The divergence of the flux P - Q in a range of cells, as if every conductance were 1."""
    for first in range(start, stop, BLOCK):
        vacated = out[-1, first : min(first + BLOCK, stop)]
        for s in range(len(state) - 1):
            change = out[s, first:]
            for axis in range(len(strides)):
                before, after, scale = first - strides[axis], first + strides[axis], scales[axis, s]
                room0, room1, room2 = state[-1, before:], state[-1, first:], state[-1, after:]
                rho0, rho1, rho2 = state[s, before:], state[s, first:], state[s, after:]
                if level[axis]:
                    for i in range(len(vacated)):
                        behind = rho1[i] * room0[i] - rho0[i] * room1[i]
                        ahead = rho2[i] * room1[i] - rho1[i] * room2[i]
                        change[i] = (change[i] if axis else 0.0) + scale * (ahead - behind)
                    continue
                up0, up1 = biases[axis, 0, s, before:], biases[axis, 0, s, first:]
                down0, down1 = biases[axis, 1, s, before:], biases[axis, 1, s, first:]
                for i in range(len(vacated)):
                    behind = rho1[i] * room0[i] * up0[i] - rho0[i] * room1[i] * down0[i]
                    ahead = rho2[i] * room1[i] * up1[i] - rho1[i] * room2[i] * down1[i]
                    change[i] = (change[i] if axis else 0.0) + scale * (ahead - behind)
            for i in range(len(vacated)):
                vacated[i] = (vacated[i] if s else 0.0) - change[i]


@in_place
def mean_field_ends(
    faces: Array,
    starts: Array,
    conductances: Floats,
    strides: Array,
    biases: Floats,
    level: Array,
    scales: Floats,
    state: Floats,
    out: Floats,
    tally: Floats,
) -> None:
    """Tally mean field's flux, and correct ``out`` where an end's conductance is not 1."""
    for end in range(len(starts) - 1):
        axis, side = end // 2, end % 2
        for s in range(len(state) - 1):
            total = 0.0
            for k in range(starts[end], starts[end + 1]):
                near, far = np.uint64(faces[k]), np.uint64(faces[k] + strides[axis])
                p, q = state[s, far] * state[-1, near], state[s, near] * state[-1, far]
                if not level[axis]:
                    p, q = p * biases[axis, 0, s, near], q * biases[axis, 1, s, near]
                total += conductances[k] * (p - q)
                if conductances[k] != 1 and p != q:
                    gain = (conductances[k] - 1) * scales[axis, s] * (p - q if side else q - p)
                    out[s, near if side else far] += gain
                    out[-1, near if side else far] -= gain
            tally[axis, s, side] = total


@in_place
def finish_ends(
    faces: Array, starts: Array, conductances: Floats, periodic: Array, flux: Floats, tally: Floats
) -> None:
    """Multiply the fluxes at the ends by their conductances, and tally them.

    The two ends of a periodic axis are one face. Couplings that are found by iteration can differ
    slightly between its two copies, so both get the same flux.
    """
    for axis in range(len(flux)):
        length = starts[2 * axis + 1] - starts[2 * axis]
        for s in range(flux.shape[1]):
            low_total = high_total = 0.0
            for k in range(starts[2 * axis], starts[2 * axis + 1]):
                high = flux[axis, s, faces[k + length]] * conductances[k + length]
                low = high if periodic[axis] else flux[axis, s, faces[k]] * conductances[k]
                flux[axis, s, faces[k]], flux[axis, s, faces[k + length]] = low, high
                low_total, high_total = low_total + low, high_total + high
            tally[axis, s, 0], tally[axis, s, 1] = low_total, high_total


@in_place
def divergence(
    start: int, stop: int, strides: Array, scales: Floats, flux: Floats, out: Floats
) -> None:
    """The divergence of given fluxes in a range of cells."""
    for first in range(start, stop, BLOCK):
        vacated = out[-1, first : min(first + BLOCK, stop)]
        for s in range(len(out) - 1):
            change = out[s, first:]
            for axis in range(len(strides)):
                behind, ahead = flux[axis, s, first - strides[axis] :], flux[axis, s, first:]
                scale = scales[axis, s]
                for i in range(len(vacated)):
                    change[i] = (change[i] if axis else 0.0) + scale * (ahead[i] - behind[i])
            for i in range(len(vacated)):
                vacated[i] = (vacated[i] if s else 0.0) - change[i]
