"""The mean course of a run: the PDE on the particles' own lattice, at every time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator

from sepmix.continuum.space.idle_axes import first_layers
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time.controller import Controller
from sepmix.continuum.time.costs import explicit_memory
from sepmix.continuum.time.rosenbrock import MAX_STIFFNESS
from sepmix.model.grid import Grid, squeezed
from sepmix.model.landscape import Landscape
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure

MOST_LONG_STEPS = 100  # of the longest that rounding allows
COPIES = 10  # of each state, while the interpolation is set up


def _shares_beside_reservoirs(layout: Layout) -> Floats:
    """The share of the couplings that each face keeps: none within one spacing of a reservoir.

    A reservoir has no memory of a hop, so there the species pass each other as in mean field. This
    depth gives about the error of order h that chapter 15 measures.
    """
    shares = np.ones(layout.conductances.shape)
    for opening in layout.landscape.openings:
        k = layout.axes.index(opening.axis)
        faces = layout.end_faces[k][opening.side]
        shares[k, faces] = 0  # half a spacing
        shares[k, faces - opening.outward * layout.strides[k]] *= 0.5
    return shares


def _with_real_neighbours(reduced: Landscape, lattice: Grid) -> Landscape:
    """A pair reacts less often where some of a site's 2 d neighbours are missing.

    An axis that was dropped still has its two, apart from those beyond its walls.
    """
    if not reduced.events.pairs:
        return reduced
    grid, neighbours = reduced.grid, np.zeros(reduced.grid.shape)
    for axis, length in enumerate(lattice.shape):
        if grid.shape[axis] > 1:
            neighbours += grid.bonds(axis)
            neighbours += np.roll(grid.bonds(axis), 1, axis)
        elif length > 1:
            neighbours += 2 if grid.periodic(axis) else 2 - 2 / length
    shares = neighbours / (2 * len(grid.shape))
    events = reduced.events.with_rates(lambda one: squeezed(one.rate * shares**one.is_pair))
    return replace(reduced, events=events)


class Course:
    """The PDE from one start, with a single *cell* across each axis on which nothing depends.

    The linearised PDE then holds for the sum over such an axis too. Two kinds of idle axis are
    kept whole: the one along which particles are counted, and any along which a force could make
    a mixture unstable.

    With ``corrects_ends``, it also allows for the lattice's effect beside a reservoir.

    Attributes:
        sites_per_cell: The lattice sites for which one cell stands.
        cells: Those that are not solid, as the layout numbers them.
        layers: The position of each along the counted axis.
        start: The first densities, with axes (cell, species).
    """

    def __init__(
        self,
        landscape: Landscape,
        law: Closure,
        start: Floats,
        axis: int,
        *,
        corrects_ends: bool = False,
    ) -> None:
        is_mixture = np.count_nonzero(landscape.changing) > 1
        pushed = np.flatnonzero(landscape.forces.any(axis=0) & is_mixture)
        kept, reduced = first_layers(start, landscape, kept_whole=[axis, *pushed])
        layout = Layout(_with_real_neighbours(reduced, landscape.grid), landscape.grid)
        is_corrected = corrects_ends and landscape.openings
        shares = _shares_beside_reservoirs(layout) if is_corrected else None
        self.system = FiniteVolumes(law, layout, coupling_shares=shares, on_lattice=True)
        self.sites_per_cell = math.prod(landscape.grid.shape) // math.prod(reduced.grid.shape)
        self.cells = layout.free_cells
        self.layers = np.nonzero(~reduced.grid.solid)[axis]

        self._times = [0.0]
        self._states = [layout.pack(kept)]
        self.start = self.densities_in(self._states[0])

    def densities_in(self, state: Floats) -> Floats:
        """Those of one of the solver's states, with axes (cell, species)."""
        return state[:-1, self.cells].T

    def binning(self, bin_of_layer: Array) -> sparse.csr_array:
        """The matrix that turns the cells' densities into the particles in each bin."""
        count = len(self.cells)
        entries = np.full(count, float(self.sites_per_cell))
        places = bin_of_layer[self.layers], np.arange(count)
        return sparse.csr_array((entries, places), shape=(bin_of_layer.max() + 1, count))

    def controller(self, times: Floats, tolerance: float) -> Controller:
        if times[-1] > (latest := MOST_LONG_STEPS * MAX_STIFFNESS * self.system.euler_step):
            raise ValueError(
                f"times reach {times[-1]:g}, and at these rates rounding would spoil the noise "
                f"beyond {latest:.2g}; for a steady state, give a time by which it has just settled"
            )
        in_use = explicit_memory(self.system.layout)
        remedy = "lower size or times"
        return Controller(self.system, self._states[0], tolerance, times[-1], in_use, remedy)

    def _run(self, times: Floats, tolerance: float, report: Callable[[Controller], None]) -> Floats:
        controller, densities = self.controller(times, tolerance), []
        for time in times.tolist():
            controller.advance(time, lambda step: report(controller))
            report(controller)
            densities.append(self.densities_in(controller.state))
        return np.array(densities)

    def densities(self, times: Floats, tolerance: float) -> Floats:
        """Solve, and return the densities with axes (time, cell, species)."""
        return self._run(times, tolerance, lambda controller: None)

    def record(self, times: Floats, tolerance: float) -> Floats:
        """As `densities`, but keep every step, for `state_at` and `time_before`."""

        def keep(controller: Controller) -> None:
            if controller.trajectory.time > self._times[-1]:
                self._times.append(controller.trajectory.time)
                self._states.append(controller.state.copy())
                if len(self._times) % 64 == 0:
                    kept = COPIES * len(self._times) * controller.state.nbytes
                    memory.require(kept, "lower size or times")

        return self._run(times, tolerance, keep)

    @cached_property
    def _interpolation(self) -> PchipInterpolator:
        """It is monotone between two steps, and so keeps every density in its bounds."""
        with np.errstate(over="ignore"):  # it divides by slopes, which may be 1e-300
            shares = np.divide(self._times, self._times[-1])  # it would cube a time
            return PchipInterpolator(shares, np.array(self._states))

    def state_at(self, time: float) -> Floats:
        return np.maximum(self._interpolation(time / self._times[-1]), 0)

    @cached_property
    def _motion(self) -> Floats:
        """Up to each step, the sum of the largest changes, each relative to its field's peak."""
        states = np.array(self._states)[:, :, self.cells]
        peaks = states.max(axis=(0, 2)) + np.finfo(float).tiny
        changes = np.abs(np.diff(states, axis=0)).max(axis=2) / peaks
        return np.append(0, np.cumsum(changes.max(axis=1)))

    def times_of_change(self, count: int) -> Floats:
        """Times between which the densities move equally far."""
        levels = self._motion[-1] * np.arange(1, count + 1) / (count + 1)
        return np.interp(levels, self._motion, self._times)

    def time_before(self, time: float, motion: float) -> float:
        """The earlier time since which the densities have moved by this much, or else 0."""
        level = np.interp(time, self._times, self._motion) - motion
        return float(np.interp(level, self._motion, self._times)) if level > 0 else 0.0
