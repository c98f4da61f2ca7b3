"""A box as the flat arrays on which the PDE's loops run.

**Cells.** One layer of ghost cells surrounds the grid, and all cells are numbered in one row. A
state has a row for each species, and a last row for the vacancies. So has a rate of change, and an
increment. The vacancies are a field of their own so that they stay accurate far below 1e-16.

**Faces.** Face i along an axis lies between the *near* cell i and the *far* cell i + stride.

**Boundaries.** The loops treat every face alike. A kind of boundary is only a choice of what its
ghost cells hold (`pack`) and of the conductance and energy rise of its faces (`_open`):

    boundary         its ghost cells hold                     conductance of its faces
    periodic         a copy of the far side                   1
    wall or solid    neither particles nor vacancies          0
    reservoir        the reservoir's densities, for ever      RESERVOIR_CONDUCTANCE, which is 2

To add a kind, such as a partly permeable end with a conductance between 0 and 2:

1. describe it in `model.description`, where `kinds_of_ends` names it for the grid, the results and
   the plots, and list it in `model.features`;
2. put it on the grid in `model.landscape`. An end that exchanges particles is an Opening, which is
   all that the chambers, the conservation laws and the steady states ask about;
3. set its ghosts and faces here. The faces at an end may have any conductance up to 2, which is
   what `euler_step` allows for, and all species share it;
4. give its hop rates to the particles and to the master equation.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepmix.continuum.space.bends import BentFaces
from sepmix.continuum.space.sources import Sources
from sepmix.model.events import FULL
from sepmix.model.grid import Grid, compact
from sepmix.model.landscape import RESERVOIR_CONDUCTANCE, Bends, Landscape, Opening
from sepmix.support.arrays import Array, Floats

GENTLE_RISE = 0.01  # of the energy per hop, on an axis whose spacing is ours to choose


class Ends(NamedTuple):
    """The faces at the ends of every kept axis, in one list, for compiled loops."""

    faces: Array
    starts: Array  # (2 axes + 1,) where those of the end 2 axis + side begin in that list
    conductances: Floats


class Ghosts(NamedTuple):
    """The ghost cells, for compiled loops."""

    copies: Array  # those on a periodic axis
    originals: Array  # the cell that each of them copies
    constant: Array  # those beyond an end, which never change


def varies(fields: Array, axis: int) -> bool:
    """Whether fields with the axes (row, x, y, ...) depend on this axis of the grid."""
    stored = compact(fields)
    return bool((stored != stored.take([0], axis + 1)).any())


class Layout:
    """The cells and faces of a landscape.

    An axis with a single point is left out, unless a force drives a current along it. Then it is
    kept with the stride 0, so that each cell is its own neighbour. ``full_grid`` is the grid before
    any idle axis was dropped, and gives the spacings.

    Attributes:
        axes: The axes of the grid that are kept. Every list "by axis" below follows these.
        size: The number of cells, with the ghosts.
        interior: The cell of each site of the grid, and ``inside`` the same as a mask.
        free_cells: Those of the sites that are not solid.
        span: A range of cells that covers the interior, and whose neighbours all exist.
        scales: D / h^2, by axis and species.
        conductances: By axis and face.
        rises: The energy that a hop from the near cell to the far one costs, by axis, species and
            face. ``level`` marks the axes on which all of them are zero, and no face is bent.
        bent: The faces that are, for each axis that has any.
        end_faces: For each axis, the faces at its low end and those at its high end.
        end_factors: What turns the summed flux at an end into an amount per unit time.
    """

    def __init__(self, landscape: Landscape, full_grid: Grid | None = None) -> None:
        self.landscape = landscape
        grid, rates = landscape.grid, landscape.diffusivities
        self._choose_axes(full_grid or grid)
        self._number_cells()
        self.scales = np.outer(self.spacings**-2, rates)

        self.conductances = np.array(
            [self.spread(grid.bonds(axis)[None])[0] for axis in self.axes], np.float32
        )
        self.rises = np.zeros((len(self.axes), len(rates), self.size))
        self.level = np.ones(len(self.axes), bool)
        for k, axis in enumerate(self.axes):
            if landscape.forces[:, axis].any() or varies(landscape.potentials, axis):
                self.rises[k] = self.spread(landscape.rises(axis, self.spacings[k]))
                self.level[k] = not self.rises[k].any()
            real = self.inside.copy()  # the faces between two ghosts are not real
            real[self.end_faces[k][0]] = True
            self.conductances[k] *= real
        for opening in landscape.openings:
            self._open(opening)
        self.bent = {self.axes.index(one.axis): self._bent(one) for one in landscape.bends}
        self.level[list(self.bent)] = False

        self.ends = Ends(
            np.concatenate([faces.ravel() for faces in self.end_faces]),
            np.cumsum([0, *(len(end) for faces in self.end_faces for end in faces)]),
            np.concatenate(
                [self.conductances[k, faces.ravel()] for k, faces in enumerate(self.end_faces)]
            ).astype(float),
        )
        areas = grid.volume / np.take(grid.extent, self.axes)
        areas /= [faces.shape[1] for faces in self.end_faces]
        self.end_factors = -np.outer(areas / self.spacings, rates)[:, :, None]

    def _choose_axes(self, full_grid: Grid) -> None:
        grid, forces = self.landscape.grid, self.landscape.forces
        self.axes, spacings = [], full_grid.spacings
        for axis, length in enumerate(grid.shape):
            pushed = grid.periodic(axis) and forces[:, axis].any()
            if length > 1 or pushed:
                self.axes.append(axis)
            if pushed and full_grid.shape[axis] == 1:
                spacings[axis] = min(spacings.min(), GENTLE_RISE / np.abs(forces[:, axis]).max())
        self.axes = self.axes or [0]
        self.spacings = spacings[self.axes]

    def _number_cells(self) -> None:
        grid = self.landscape.grid
        self.padding = [(1, 1) if length > 1 else (0, 0) for length in grid.shape]
        self.inner = tuple(slice(1, -1) if length > 1 else slice(None) for length in grid.shape)
        self.shape = tuple(length + 2 * (length > 1) for length in grid.shape)
        self.size = math.prod(self.shape)
        self.strides = np.array(
            [math.prod(self.shape[axis + 1 :]) * (grid.shape[axis] > 1) for axis in self.axes]
        )
        self.span = range(self.strides.max(), self.size - self.strides.max())

        cells = np.arange(self.size).reshape(self.shape)
        self.interior = cells[self.inner].ravel()
        self.free_cells = self.interior[~grid.solid.ravel()]
        self.inside = np.zeros(self.size, bool)
        self.inside[self.interior] = True

        beyond_an_end = np.zeros(self.shape, bool)
        self.end_faces = []
        for axis, stride in zip(self.axes, self.strides, strict=True):
            first, last = (cells[self.inner].take(end, axis).ravel() for end in (0, -1))
            self.end_faces.append(np.array([first - stride, last]))
            if stride and not grid.periodic(axis):
                np.moveaxis(beyond_an_end, axis, 0)[[0, -1]] = True
        copies = np.flatnonzero(~self.inside & ~beyond_an_end.ravel())
        originals = self.spread(self.interior[None])[0, copies]
        lists = copies, originals, np.flatnonzero(beyond_an_end)
        self.ghosts = Ghosts(*(cells.astype(np.uint64) for cells in lists))

    def _open(self, opening: Opening) -> None:
        """Join the sites at one end to their reservoir."""
        k = self.axes.index(opening.axis)
        faces = self.end_faces[k][opening.side]
        free = ~self.landscape.grid.solid[opening.layer].ravel()
        self.conductances[k, faces] = RESERVOIR_CONDUCTANCE * free
        exits = self.landscape.exit_rises(opening).reshape(-1, len(faces))
        if exits.any():
            self.rises[k][:, faces] = opening.outward * exits
            self.level[k] = False

    def _bent(self, bends: Bends) -> BentFaces:
        faces = tuple(slice(-1) if k == bends.axis else one for k, one in enumerate(self.inner))
        rows = np.full(self.shape, -1, np.int32)
        rows[faces] = bends.rows
        cells = np.flatnonzero(rows >= 0)
        moves = np.append(self.landscape.diffusivities > 0, 1.0)
        stride = int(self.strides[self.axes.index(bends.axis)])
        return BentFaces(cells, rows.flat[cells], bends.resistances, bends.likeness, moves, stride)

    @cached_property
    def sources(self) -> Sources:
        return Sources.of(self.landscape, self.spread)

    def cells_of(self, opening: Opening) -> Array:
        """The ghost cells of a reservoir."""
        k = self.axes.index(opening.axis)
        return self.end_faces[k][opening.side] + opening.side * self.strides[k]

    def spread(self, fields: Array) -> Array:
        """Fields with a row for each quantity, flattened, with every ghost a periodic copy."""
        on_grid = fields.reshape(len(fields), *self.landscape.grid.shape)
        return np.pad(on_grid, [(0, 0), *self.padding], "wrap").reshape(len(fields), -1)

    def on_grid(self, rows: Array) -> Array:
        """The inverse of spread, as a view."""
        return rows.reshape(len(rows), *self.shape)[:, *self.inner]

    def pack(self, densities: Floats) -> Floats:
        """The state for densities with the axes (species, x, y, ...)."""
        room = 1 - densities.sum(axis=0)
        room[(room <= FULL) | self.landscape.grid.solid] = 0
        state = self.spread(np.concatenate([densities, room[None]]))
        state[:, self.ghosts.constant] = 0
        fixed = np.flatnonzero(~self.landscape.changing)
        for opening in self.landscape.openings:
            # Obstacles reach to the end. The reservoir shares out the room that they leave.
            cells = self.cells_of(opening)
            obstacles = densities[:, *opening.layer][fixed].reshape(len(fixed), len(cells))
            free = np.maximum(1 - obstacles.sum(axis=0), 0)
            state[:, cells] = np.outer([*opening.densities, opening.room], free)
            state[np.ix_(fixed, cells)] = obstacles
        return state

    def unpack(self, state: Floats) -> Floats:
        return self.on_grid(state[:-1]).copy()

    def amounts(self, tally: Floats) -> Floats:
        """From fluxes summed by (kept axis, species, end) to amounts by (species, axis, end)."""
        amounts = np.zeros((tally.shape[1], len(self.landscape.grid.shape), 2))
        amounts[:, self.axes] = (tally * self.end_factors).swapaxes(0, 1)
        return amounts + 0.0  # no negative zeros
