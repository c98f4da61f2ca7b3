"""The linearised PDE and its noise, in one state.

Both act on *weights*, with the axes (cell, species, sum). Each sum is that of the weights times
the departures of the densities from the PDE.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sepmix.continuum.linear.direct import Direct
from sepmix.continuum.linear.transposed import Transposed
from sepmix.continuum.noise.course import Course
from sepmix.continuum.space.jacobian import Jacobian
from sepmix.continuum.space.network import NO_SITE, Network
from sepmix.continuum.space.slopes import Slopes
from sepmix.model.features import EVENTS, HOPS, refuse_unknown
from sepmix.support.arrays import Array, Floats

# A closure's flux has an infinite slope beside an empty site, so slopes are taken with this added.
TRACE = 1e-7
# Reservoirs and events make noise of their own. The other features only shape that of hops.
KNOWN = HOPS | {EVENTS}


class Bonds(NamedTuple):
    """The faces through which particles can hop, each once."""

    open: Array  # a mask, by axis and face
    gradient: sparse.csr_array  # from cells to bonds. A reservoir does not fluctuate
    scales: Floats  # conductance / h^2


def _bonds_of(network: Network) -> Bonds:
    layout = network.layout
    is_open = (layout.conductances > 0) & (layout.strides > 0)[:, None]
    for k, axis in enumerate(layout.axes):
        if layout.landscape.grid.periodic(axis):  # its two ends are one face
            is_open[k, layout.end_faces[k][0]] = False
    axes, faces = np.nonzero(is_open)
    ends = network.sites[np.array([faces, faces + layout.strides[axes]])]
    sides, bonds = np.nonzero(ends != NO_SITE)
    entries = 2.0 * sides - 1, (bonds, ends[sides, bonds])
    gradient = sparse.csr_array(entries, shape=(len(faces), len(network.cells)))
    return Bonds(is_open, gradient, layout.conductances[is_open] / layout.spacings[axes] ** 2)


def quadratic_form(matrices: Floats, weights: Floats) -> Floats:
    """The sum of w^T M w over the first axis, for a matrix of species at each place."""
    sums = weights.shape[-1]
    return weights.reshape(-1, sums).T @ (matrices @ weights).reshape(-1, sums)


class Operators:
    """A fixed species is among the unknowns too, because its random start affects the others."""

    def __init__(self, course: Course) -> None:
        self.course, self.system = course, course.system
        layout = self.system.layout
        refuse_unknown(layout.landscape.features, KNOWN, "the noise of a run")
        species = np.arange(len(self.system.closure.rates))
        network = Network(layout)
        self.slopes = Slopes(self.system, species)
        self.jacobian = Jacobian(network, species)
        self.solver = Direct(network.laplacian, len(species))
        self.bonds = _bonds_of(network)
        self.trace = TRACE * (network.sites != NO_SITE)

        changes = layout.landscape.events.changes
        self.per_event = changes[:, :, None] * changes[:, None, :]

    def prepare(self, state: Floats, shift: float) -> None:
        self.slopes.update(state + self.trace)
        self.solver.prepare(self.jacobian.blocks(state, self.slopes.values, shift) / shift)
        self.transposed = Transposed(self.solver.factors)

    def resolvent(self, weights: Floats) -> Floats:
        """shift (shift - J^T)^-1 times the weights, in the state that was prepared."""
        return self.transposed.solve(weights.reshape(-1, weights.shape[-1])).reshape(weights.shape)

    def _current_noise(self, state: Floats) -> Floats:
        """2 M on each bond, with axes (bond, species, species).

        Mean field's 2 M is the rate of hops in both directions, D (P + Q). A closure scales that
        by its own M over mean field's, at the densities that the solver gives to the face.
        """
        closure, fluxes = self.system.closure, self.system.fluxes
        found = []
        for run in fluxes.runs:
            run.write(state, state, fluxes.values[run.axis], run.start)
            is_open = self.bonds.open[run.axis, run.start : run.stop]
            roots = np.sqrt(run.hops.sum(axis=0)[:, is_open])
            scaled = closure.symmetric(run.densities[:, is_open], run.couplings[:, is_open])
            found.append(scaled * roots * roots[:, None])
        return np.moveaxis(np.concatenate(found, axis=-1) * self.bonds.scales, -1, 0)

    def noise(self, state: Floats, weights: Floats) -> Floats:
        """w^T Q w: the rate at which hops and events add to the covariance of the sums.

        With n sites in a cell, a bond adds (grad w)^T 2 M (grad w) / n. An event in a cell adds
        rate P (nu . w)^2 / n.
        """
        gradients = self.bonds.gradient @ weights.reshape(len(weights), -1)
        rate = quadratic_form(self._current_noise(state), gradients.reshape(-1, *weights.shape[1:]))
        if self.system.reacts:
            frequencies = self.system.sources.frequencies(state)[:, self.course.cells]
            rate += quadratic_form(np.tensordot(frequencies.T, self.per_event, 1), weights)
        return rate / self.course.sites_per_cell
