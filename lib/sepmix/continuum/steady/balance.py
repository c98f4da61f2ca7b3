"""The one test of a steady state: in every cell, what comes in must go out.

A species' *imbalance* in a cell is its rate of change there. It is measured against two sums over
the cell's faces, made from the hop rates P and Q of `space.faces`.

- The *flow* is the sum of |P - Q|, the net fluxes that meet in the cell.
- The *traffic* is the sum of P + Q. It is not zero even in equilibrium, and rounding is a share of
  it.

A cell passes if

    |imbalance| <= TOLERANCE flow + rounding traffic.

Nothing flows in a dead end, and an iteration cannot find a tiny density to all its digits. So a
share of the species' largest flow is added to every cell's, and a share of its peak to every
density.

Events count as flow. Fast ones could then hide a wrong flux, so each mass that they conserve must
pass as well, without them.
"""

import numpy as np

from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place

TOLERANCE = 1e-7
ROUNDING = 1e-14  # for each unit of the energies that are exponentiated, and ten units besides
LEAST_SHARE = 0.01  # of the largest flow, and of the peak density


@in_place
def _add_faces(
    cells: Array,
    stride: int,
    scale: float,
    conductances: Array,
    biases: Floats,
    level: bool,
    density: Floats,
    room: Floats,
    least: float,
    flow: Floats,
    traffic: Floats,
) -> None:
    """Add each cell's two faces along one axis to one species' flow and traffic."""
    for site in range(len(cells)):
        for near in (cells[site] - stride, cells[site]):
            far = near + stride
            up = scale * conductances[near] * (1.0 if level else biases[0, near])
            down = scale * conductances[near] * (1.0 if level else biases[1, near])
            flow[site] += abs(up * density[far] * room[near] - down * density[near] * room[far])
            traffic[site] += up * (density[far] + least) * (room[near] + LEAST_SHARE)
            traffic[site] += down * (density[near] + least) * (room[far] + LEAST_SHARE)


def _allowed_by_hops(system: FiniteVolumes, state: Floats, s: int) -> Floats:
    layout = system.layout
    flow, traffic = np.zeros((2, len(layout.free_cells)))
    fields = state[s], state[-1], LEAST_SHARE * state[s].max()
    for axis in np.flatnonzero(layout.strides):  # along any other, both faces are the same
        geometry = layout.free_cells, layout.strides[axis], layout.scales[axis, s]
        rates = layout.conductances[axis], system.biases[axis, :, s], layout.level[axis]
        _add_faces(*geometry, *rates, *fields, flow, traffic)
    energy = np.abs(layout.landscape.tilted).max()
    return TOLERANCE * (flow + LEAST_SHARE * flow.max()) + ROUNDING * (10 + energy) * traffic


def unbalanced_sites(system: FiniteVolumes, state: Floats, rate: Floats) -> Array:
    """Whether each free site fails the test. ``rate`` is the state's rate of change."""
    cells, landscape = system.layout.free_cells, system.layout.landscape
    imbalance = rate[:-1].take(cells, axis=1)
    allowed = np.array([_allowed_by_hops(system, state, s) for s in range(len(imbalance))])
    passes = (state.take(cells, axis=1) >= 0).all(axis=0)
    if system.reacts:
        padded = state + LEAST_SHARE * state.max(axis=1, keepdims=True)
        frequencies = system.sources.frequencies(padded).take(cells, axis=1)
        reacted = np.abs(landscape.events.changes.T) @ frequencies
        laws = landscape.events.conserved(np.ones(len(frequencies), bool))
        in_total = np.abs(laws) @ (allowed + ROUNDING * reacted)
        passes &= (np.abs(laws @ imbalance) <= in_total).all(axis=0)
        allowed += TOLERANCE * reacted
    passes &= (np.abs(imbalance) <= allowed).all(axis=0)
    return np.logical_not(passes)
