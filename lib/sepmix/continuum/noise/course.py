"""The mean course of a run: the PDE on the particles' own lattice, at every time."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.integrate import odeint
from scipy.interpolate import PchipInterpolator

from sepmix.continuum.space.idle_axes import first_layers
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time.controller import Controller
from sepmix.continuum.time.costs import explicit_memory
from sepmix.continuum.time.rosenbrock import MAX_STIFFNESS
from sepmix.model.grid import Grid, compact, squeezed
from sepmix.model.landscape import Landscape
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure

MOST_LONG_STEPS = 100  # of the longest that rounding allows
COPIES = 10  # of each state, while the interpolation is set up
GENTLE_STIFFNESS, GENTLE_TURNOVER = 1e6, 12  # a duration, in Euler steps and in reaction times
_LSODA = threading.Lock()  # older versions of SciPy keep its state in global variables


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


def in_a_row(landscape: Landscape, starts: Floats, axis: int) -> tuple[Landscape, Floats]:
    """Copies of a closed box along an axis that has walls, with a layer of solid between them.

    A small solve spends its time on the calls, so one long box is faster than many short ones.
    """
    grid, copies = landscape.grid, len(starts)
    length, place = grid.shape[axis], axis - len(grid.shape)
    layers = np.arange(copies * (length + 1) - 1) % (length + 1)
    shape = (*grid.shape[:axis], len(layers), *grid.shape[axis + 1 :])

    def repeated(field: Array) -> Array:
        field = compact(field)
        return field.take(layers, place, mode="clip") if field.shape[place] > 1 else field

    solid = repeated(grid.solid) | (layers == length).reshape(-1, *[1] * (-1 - place))
    row = replace(
        landscape,
        grid=Grid(
            shape, tuple(grid.spacings * shape), grid.boundaries, np.broadcast_to(solid, shape)
        ),
        potentials=np.broadcast_to(repeated(landscape.potentials), (starts.shape[1], *shape)),
        events=landscape.events.with_rates(lambda event: repeated(event.rate)),
    )
    spaced = np.concatenate(starts.take(np.arange(length + 1), place, mode="clip"), place)
    return row, np.broadcast_to(np.delete(spaced, -1, place) * ~solid, row.potentials.shape)


class Course:
    """The PDE from one start, with a single *cell* across each axis on which nothing depends.

    The linearised PDE then holds for the sum over such an axis too. Two kinds of idle axis are
    kept whole: the one along which particles are counted, and any along which a force could make
    a mixture unstable.

    With ``corrects_ends``, it also allows for the lattice's effect beside a reservoir. On a grid
    that is only near the lattice, each point stands for ``per_site`` sites.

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
        per_site: float = 1,
    ) -> None:
        is_mixture = np.count_nonzero(landscape.changing) > 1
        pushed = np.flatnonzero(landscape.forces.any(axis=0) & is_mixture)
        kept, reduced = first_layers(start, landscape, kept_whole=[axis, *pushed])
        layout = Layout(_with_real_neighbours(reduced, landscape.grid), landscape.grid)
        is_corrected = corrects_ends and landscape.openings
        shares = _shares_beside_reservoirs(layout) if is_corrected else None
        self.system = FiniteVolumes(law, layout, coupling_shares=shares, on_lattice=True)
        self.sites_per_cell = per_site * (landscape.grid.solid.size // reduced.grid.solid.size)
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
        if self._is_gentle(times[-1]):
            return self._by_lsoda(times, tolerance)
        return self._run(times, tolerance, lambda controller: None)

    def _is_gentle(self, duration: float) -> bool:
        """A line of cells without couplings, drifts or long growth needs no watch on its bounds."""
        layout, system = self.system.layout, self.system
        is_line = len(layout.axes) == 1 and not system.periodic[0] and layout.level[0]
        is_short = 0 < duration < GENTLE_STIFFNESS * system.euler_step
        is_slow = duration * layout.landscape.events.turnover < GENTLE_TURNOVER
        return bool(is_line and is_short and is_slow and not system.closure.couples)

    def _by_lsoda(self, times: Floats, tolerance: float) -> Floats:
        """Its loop is compiled, so a small solve is several times faster than with a controller."""
        state, change, tally = self.system.new_moment()
        first, whole = self._states[0][:-1].T, self._states[0].sum(axis=0)
        particles, vacancies, gains = state[:-1], state[-1], change[:-1].T

        def slope(by_cell: Floats, share: float) -> Floats:
            particles.T[:] = by_cell.reshape(first.shape)
            np.subtract(whole, np.add.reduce(particles), vacancies)
            self.system.rate_of_change(state, change, tally)
            return gains.ravel() * times[-1]

        peaks, band = first.max(axis=0), 2 * len(particles) - 1
        scales = np.where(peaks, peaks, np.min(peaks, where=peaks > 0, initial=1e-3))
        errors = {"rtol": tolerance / 4, "atol": tolerance / 20 * np.tile(scales, len(first))}
        shares = np.append(0, times / times[-1])
        with _LSODA:
            found = odeint(slope, first.ravel(), shares, ml=band, mu=band, mxstep=10**6, **errors)
        return found[1:].reshape(len(times), *first.shape)[:, self.cells].clip(0, 1)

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
