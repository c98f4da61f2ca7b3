"""The hop rates on a face along which the energy E is no gentle straight line.

They are exp(E_far) / W towards the near site, and exp(E_near) / W back, with the *resistance*

    W = <e^E> e e'  +  c e^E_near f e'  +  c' e^E_far e f'  +  e^(E_near + E_far) <e^-E> f f'.

Here <> is a mean along the bond. The filled and empty shares of the near site are f and e, and
those of the far one have a prime. For one species, the first term makes a steady flux exact at low
density. The last does so on a nearly full lattice, where a well is a barrier to the vacancies. With
c + c' = 2, it is also exact near equilibrium at any density, and how the 2 is shared makes it exact
for a uniform drift. W divides both rates, so it changes neither an equilibrium nor a bound.

In a mixture, another species counts as filling a site as far as its own energy has the same shape,
which is its *likeness*, and otherwise as a vacancy. Fixed species count as neither.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, logsumexp, softmax

from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place, subroutine

UP, DOWN, EMPTY, NEAR_FULL, FAR_FULL, FULL = range(6)  # the two exponentials, and the terms of W
NEAR, FAR = 0, 1

# Lower limits on W. Without them a step would make the equations as stiff as exp(its height).
THINNEST = 1 / 32  # the share of a bond that lies on either level of a step
LEAST_C = 1 / 8  # on the low side, in units of exp(rise / 2)
LEAST_TERM, LARGEST_LOGARITHM = 1e-8, 200
NO_ROOM = 1e-15  # in a solid, or a site that fixed particles fill


class BentFaces(NamedTuple):
    """Those along one axis of a layout, for compiled loops."""

    cells: Array  # the near cell of each, in increasing order
    rows: Array  # its place in the next two
    resistances: Floats  # (row, species, UP to FULL)
    likeness: Floats  # (row, species, row of a state)
    moves: Floats  # by row of a state: 1, or 0 for a fixed species
    stride: int

    def within(self, start: int, stop: int) -> "BentFaces":
        part = slice(*np.searchsorted(self.cells, [start, stop]))
        return self._replace(cells=self.cells[part], rows=self.rows[part])


def _mean_and_place(heights: Floats, rises: Floats) -> tuple[Floats, Floats]:
    """log <e^E>, and the mean share of its integral that lies behind a point on the bond."""
    count = heights.shape[-1]
    slopes = np.abs(np.median(np.diff(heights), axis=-1))
    midpoint_error = slopes / 2 + np.log(exprel(-slopes))  # so that a straight line is exact
    logarithms = logsumexp(heights, axis=-1) - np.log(count) + midpoint_error
    least = np.maximum(rises, 0) - np.log(np.maximum(1 / THINNEST, np.abs(rises)))
    behind = softmax(heights, axis=-1) @ (1 - (np.arange(count) + 0.5) / count)
    return np.maximum(logarithms, least), behind


def resistances_of(rises: Floats, heights: Floats) -> Floats:
    """From each bond's rise, and its heights above the near site at evenly spread points."""
    dilute, behind = _mean_and_place(heights, rises)
    crowded, vacancies_behind = _mean_and_place(-heights, -rises)
    far_share = behind + 1 - vacancies_behind
    near_full = np.maximum(np.log(2 - far_share), np.log(LEAST_C) + rises / 2)
    far_full = np.maximum(np.log(far_share), np.log(LEAST_C) - rises / 2) + rises
    logarithms = np.stack([rises, 0 * rises, dilute, near_full, far_full, crowded + rises], -1)
    terms = np.exp(np.minimum(logarithms - np.maximum(rises, 0)[..., None], LARGEST_LOGARITHM))
    terms[..., EMPTY:] = np.maximum(terms[..., EMPTY:], LEAST_TERM)
    return terms


def likeness_of(rises: Floats, heights: Floats) -> Floats:
    """The projection of each species' energy on each other's. The vacancies have none."""
    shapes = np.dstack([0 * rises, heights, rises])
    shapes -= shapes.mean(axis=-1, keepdims=True)
    overlaps = shapes @ shapes.swapaxes(1, 2)
    own = np.einsum("fss->fs", overlaps)[..., None]
    return np.pad((overlaps / np.maximum(own, 1e-20)).clip(0, 1), [(0, 0), (0, 0), (0, 1)])


def write_fastest(bent: BentFaces, biases: Floats) -> None:
    """The largest slopes of the hop rates, which are those of an empty or a full lattice."""
    terms = bent.resistances[bent.rows].T
    biases[:, :, bent.cells] = terms[:EMPTY] / np.minimum(terms[EMPTY], terms[FULL])


@subroutine
def _shares(state: Floats, cell: int, likeness: Floats, moves: Floats) -> tuple[float, ...]:
    """f, e and the room that they share. Each keeps its digits, however small it is."""
    filled = empty = 0.0
    for row in range(len(moves)):
        density = max(state[row, cell], 0.0)  # it is negative only in a trial step
        filled += likeness[row] * density
        empty += (moves[row] - likeness[row]) * density
    room = filled + empty
    return (filled / room, empty / room, room) if room > NO_ROOM else (0.0, 1.0, 1.0)


@in_place
def write_biases(bent: BentFaces, near_state: Floats, far_state: Floats, biases: Floats) -> None:
    for k in range(len(bent.cells)):
        cell, row = bent.cells[k], bent.rows[k]
        for s in range(len(bent.moves) - 1):
            w, likeness = bent.resistances[row, s], bent.likeness[row, s]
            f, e, _ = _shares(near_state, cell, likeness, bent.moves)
            far_f, far_e, _ = _shares(far_state, cell + bent.stride, likeness, bent.moves)
            if_empty = w[EMPTY] * far_e + w[FAR_FULL] * far_f
            if_full = w[NEAR_FULL] * far_e + w[FULL] * far_f
            resistance = e * if_empty + f * if_full
            biases[UP, s, cell], biases[DOWN, s, cell] = w[UP] / resistance, w[DOWN] / resistance


@in_place
def add_slopes(bent: BentFaces, state: Floats, conductances: Array, out: Floats) -> None:
    """Add to the slopes of P - Q the part that comes from W, which is -(P - Q) dW / W."""
    for k in range(len(bent.cells)):
        near, far, row = bent.cells[k], bent.cells[k] + bent.stride, bent.rows[k]
        for s in range(len(bent.moves) - 1):
            w, likeness = bent.resistances[row, s], bent.likeness[row, s]
            f, e, room = _shares(state, near, likeness, bent.moves)
            far_f, far_e, far_room = _shares(state, far, likeness, bent.moves)
            if_empty = w[EMPTY] * far_e + w[FAR_FULL] * far_f
            if_full = w[NEAR_FULL] * far_e + w[FULL] * far_f
            resistance = e * if_empty + f * if_full
            by_near = (if_full - if_empty) / resistance / room
            by_far = e * (w[FAR_FULL] - w[EMPTY]) + f * (w[FULL] - w[NEAR_FULL])
            by_far = by_far / resistance / far_room
            p, q = state[s, far] * state[-1, near], state[s, near] * state[-1, far]
            flux = conductances[near] * (w[UP] * p - w[DOWN] * q) / resistance
            for other in range(len(bent.moves)):
                like, unlike = likeness[other], bent.moves[other] - likeness[other]
                out[NEAR, s, other, near] -= flux * by_near * (like * e - unlike * f)
                out[FAR, s, other, near] -= flux * by_far * (like * far_e - unlike * far_f)
