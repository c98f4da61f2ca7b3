"""Finite volumes that inherit the gradient-flow structure of the PDE."""

import numpy as np
from scipy.special import exprel

from sepmix.checks import Floats
from sepmix.continuum import stencils
from sepmix.theory.closures import Closure
from sepmix.theory.energy import x_log_x


class FiniteVolumes:
    """The PDE as a system of ODEs for a state in the layout of `stencils`.

    The vacancies are a field of their own, so that they stay accurate when far below 1e-16.
    """

    def __init__(self, closure: Closure, potentials: Floats) -> None:
        self.closure, self.shape = closure, potentials.shape[1:]
        count, lengths = len(potentials), [n for n in self.shape if n > 1] or [1]
        cells = np.pad(np.arange(np.prod(lengths)).reshape(lengths), 1, mode="wrap")
        inside = np.pad(np.ones(lengths, bool), 1).ravel()
        self.cells, self.interior = cells.ravel(), np.flatnonzero(inside)
        self.ghosts = np.flatnonzero(~inside).astype(np.uint64)
        self.originals = self.interior[self.cells[~inside]].astype(np.uint64)
        self.weights = inside / inside.sum()
        self.potentials = potentials.reshape(count, -1).take(self.cells, axis=1)
        self.potentials[closure.rates == 0] = 0

        self.axes = []
        traffic = np.zeros_like(self.potentials)
        for length, stride in zip(lengths, np.array(cells.strides) // cells.itemsize, strict=True):
            # Scharfetter and Gummel's weights have the ratio exp(rise), but grow only linearly.
            rise = np.roll(self.potentials, -stride, axis=1) - self.potentials
            up, down = 1 / exprel(-rise), 1 / exprel(rise)
            scales = closure.rates * length**2
            self.axes.append((int(stride), up, down, scales))
            traffic += scales[:, None] * (up + down + np.roll(up + down, stride, axis=1))
        self.spectral_radius = 1.02 * traffic[:, inside].max()  # Gershgorin's, for mean field

        self.free, self.flux, self.faces = np.zeros((3, count, cells.size))
        self.coupling = np.zeros((count * (count - 1) // 2, cells.size))
        self.work = np.zeros((2, cells.size))

    def pack(self, densities: Floats) -> Floats:
        flat = densities.reshape(len(densities), -1).take(self.cells, axis=1)
        room = 1 - flat.sum(axis=0)
        return np.vstack([flat, np.where(room > 1e-15, room, 0.0)])  # full, up to rounding

    def unpack(self, state: Floats) -> Floats:
        return state[:-1, self.interior].reshape(-1, *self.shape)

    def energy(self, state: Floats) -> tuple[float, float]:
        """The free energy, up to a constant, and the rounding error that it may carry."""
        potential = (state[:-1] * self.potentials).sum(axis=0)
        value = ((x_log_x(state).sum(axis=0) + potential) * self.weights).sum()
        return value, 2e-15 * (1 + np.abs(potential).max())

    def rate_of_change(self, state: Floats, out: Floats, *, check: bool = False) -> None:
        """With check, raise if the mobility is not positive semi-definite in this state."""
        closure = self.closure
        check = check and closure.can_be_indefinite
        if check:
            closure.require_semidefinite(state[:-1], (state[:-1] > 0) & (state[-1] > 0))
        for axis, (stride, up, down, scales) in enumerate(self.axes):
            flux = self.free
            stencils.free_flux(state, stride, up, down, flux)
            if closure.couples:
                stencils.face_densities(
                    state, stride, up, down, closure.rates, self.faces, self.work
                )
                if check:
                    active = (self.free != 0) & (self.weights > 0)
                    closure.require_semidefinite(self.faces, active)
                closure.fill_coupling(self.faces, self.coupling)
                flux = self.flux
                stencils.couple(self.free, self.faces, self.coupling, closure.rates, flux)
            stencils.add_divergence(flux, stride, scales, axis == 0, out)
        stencils.finish(out, self.ghosts, self.originals)
