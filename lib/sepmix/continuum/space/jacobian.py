"""The Jacobian of the finite volumes, and the unknowns on which it acts.

The rows of a state add up to 1 at each site, so one of them follows from the others. That
*dependent* row is minus a sum, and so loses its digits if it is tiny. It is therefore the vacancy
only where vacancies are plentiful. In a jam it is the commonest species, and the vacancy takes that
species' place among the unknowns.

Unknowns have the axes (site, place), with one place for each species that can change. The matrix
has a square block for each entry of the network's Laplacian.
"""

import numpy as np

from sepmix.continuum.space.network import NO_SITE, Network
from sepmix.continuum.space.slopes import FAR, NEAR
from sepmix.continuum.space.sources import subtract_slopes
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place, subroutine

JAMMED = 1e-6  # a lower density of vacancies is an unknown of its own


@subroutine
def _derivative(slopes: Floats, scales: Floats, face: int, row: int, by: int, less: int) -> float:
    """Of the flux of one row through a face, as the row ``by`` grows at the expense of ``less``."""
    if row < len(scales):
        return scales[row] * (slopes[row, by, face] - slopes[row, less, face])
    total = 0.0  # the vacancies move against all the species
    for s in range(len(scales)):
        total -= scales[s] * (slopes[s, by, face] - slopes[s, less, face])
    return total


@subroutine
def _entry(starts: Array, columns: Array, site: int, other: int) -> int:
    """The place of the block that joins two sites."""
    entry = np.uint64(starts[site])
    while columns[entry] != other:
        entry += np.uint64(1)
    return entry  # type: ignore[return-value]


@in_place
def _assemble(
    slopes: Floats,
    scales: Floats,
    strides: Array,
    cells: Array,
    sites: Array,
    starts: Array,
    columns: Array,
    rows: Array,
    dependent: Array,
    shift: float,
    block: tuple[int, ...],
    blocks: Floats,
) -> None:
    """Write the shift on the diagonal, less the derivative of the divergence.

    A block's size comes as the length of a tuple. That is known when this is compiled, so the
    loops over a block are unrolled. Unsigned indices spare a test for negative ones.
    """
    places = len(block)
    for site in range(len(cells)):
        diagonal = _entry(starts, columns, site, site)
        for a in range(places):
            blocks[diagonal, a, a] = shift
        for axis in range(len(strides)):
            for sign in (-1, 1):  # towards the neighbour behind, and then the one ahead
                if strides[axis] == 0:
                    continue
                face = np.uint64(cells[site] - (sign < 0) * strides[axis])
                neighbour = sites[np.uint64(cells[site] + sign * strides[axis])]
                by_site = slopes[axis, NEAR if sign > 0 else FAR]
                by_neighbour = slopes[axis, FAR if sign > 0 else NEAR]
                for a in range(places):
                    for b in range(places):
                        row, by, less = rows[site, a], rows[site, b], dependent[site]
                        slope = _derivative(by_site, scales[axis], face, row, by, less)
                        blocks[diagonal, a, b] -= sign * slope
                if neighbour == NO_SITE:
                    continue
                entry, other = _entry(starts, columns, site, neighbour), np.uint32(neighbour)
                for a in range(places):
                    for b in range(places):
                        row, by, less = rows[site, a], rows[other, b], dependent[other]
                        slope = _derivative(by_neighbour, scales[axis], face, row, by, less)
                        blocks[entry, a, b] -= sign * slope


@in_place
def _gather(cells: Array, rows: Array, change: Floats, out: Floats) -> None:
    places = rows.shape[1]
    for place in range(places):
        column = out[place:]
        for site in range(len(cells)):
            column[np.uint64(site * places)] += change[rows[site, place], np.uint64(cells[site])]


@in_place
def _scatter(
    sites: Array, rows: Array, dependent: Array, unknowns: Floats, origin: Floats, out: Floats
) -> None:
    places = rows.shape[1]
    for row in range(len(out)):
        for cell in range(len(sites)):
            out[row, cell] = origin[row, cell]
    for cell in range(len(sites)):
        if sites[cell] != NO_SITE:
            site, total = np.uint32(sites[cell]), 0.0
            for place in range(places):
                value = unknowns[np.uint64(site * places + place)]
                out[rows[site, place], cell] += value
                total += value
            out[dependent[site], cell] -= total


class Jacobian:
    """Builds the matrix for a state, and moves arrays between its unknowns and rows.

    Attributes:
        species: Those that have a place.
        rows: The row of a state for which each unknown stands.
        dependent: The row that follows from the others, at each site.
    """

    def __init__(self, network: Network, species: Array) -> None:
        self.network, self.species = network, species
        self.vacancy = len(network.layout.landscape.diffusivities)
        choices = np.arange(self.vacancy + 1)[:, None]
        self._rows_given = np.where(species == choices, self.vacancy, species).astype(np.uint32)
        self._set_dependent(np.full(len(network.cells), self.vacancy))

        self.sources, pattern = network.layout.sources, network.laplacian
        if len(self.sources.rows):
            sites = np.repeat(np.arange(len(network.cells)), np.diff(pattern.indptr))
            self._diagonal = np.flatnonzero(sites == pattern.indices)

    def _set_dependent(self, dependent: Array) -> None:
        self.dependent, self.rows = dependent.astype(np.uint32), self._rows_given[dependent]
        self._any_jammed = bool((dependent != self.vacancy).any())

    def choose_unknowns(self, state: Floats) -> None:
        cells = self.network.cells
        room = state[-1].take(cells)
        if self._any_jammed or room.min() < JAMMED:
            candidates = np.append(self.vacancy, self.species)
            commonest = candidates[state.take(cells, axis=1)[candidates].argmax(axis=0)]
            self._set_dependent(np.where(room < JAMMED, commonest, self.vacancy))

    def blocks(self, state: Floats, slopes: Floats, shift: float) -> Floats:
        """Those of shift - J, in the order of the Laplacian's entries."""
        network, layout, pattern = self.network, self.network.layout, self.network.laplacian
        blocks = np.zeros((pattern.nnz, len(self.species), len(self.species)))
        geometry = layout.scales, layout.strides, network.cells, network.sites
        unknowns = pattern.indptr, pattern.indices, self.rows, self.dependent
        _assemble(slopes, *geometry, *unknowns, float(shift), (0,) * len(self.species), blocks)
        if len(self.sources.rows):
            places = network.cells, self.rows, self.dependent, self._diagonal
            subtract_slopes(*self.sources[:3], state, *places, blocks)
        return blocks

    def is_present(self, state: Floats) -> Array:
        """For each unknown, whether it is above 0. No ripple brings back what has died out."""
        return (state[self.rows, self.network.cells[:, None]] > 0).ravel()

    def add_to_unknowns(self, change: Floats, out: Floats) -> None:
        """Add to a flat vector those entries of ``change`` that have an unknown."""
        _gather(self.network.cells, self.rows, change, out)

    def to_rows(self, unknowns: Floats, origin: Floats, out: Floats) -> None:
        """Write origin plus the change that a flat vector describes, ghosts included."""
        _scatter(self.network.sites, self.rows, self.dependent, unknowns, origin, out)
