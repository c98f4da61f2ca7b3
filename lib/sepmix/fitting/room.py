"""The room in the box: the grid that `size` or `capacity` gives, and particles that run in it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sepmix.continuum.noise.covariance import lattice_of, require_lattice_memory
from sepmix.model.description import Model, extents
from sepmix.model.grid import Grid, Size
from sepmix.particles.simulation import simulate
from sepmix.results.profiles import Bins, bins_in
from sepmix.support import checks, messages
from sepmix.support.arrays import Array, Floats

MOST_SITES = 2e7  # of the lattice that a capacity implies
REMEDY = "check the units of capacity, which is the particles that fill a unit volume"


def sites_for(model: Model, capacity: float) -> Floats:
    """Along each axis, for the spacing capacity^(-1 / d). They need not be whole numbers."""
    sites = np.multiply(extents(model), capacity ** (1 / model.dim))
    if not 1 <= math.prod(sites.tolist()) <= MOST_SITES:
        raise ValueError(
            f"capacity={capacity:g} lets the box hold {math.prod(sites.tolist()):.3g} particles, "
            f"and it must hold between 1 and {MOST_SITES:,.0f}; {REMEDY}"
        )
    return sites


@dataclass(frozen=True)
class Room:
    """Either ``size`` names the lattice, or ``capacity`` gives only the volume of a site.

    The grid is then the one nearest to that lattice which has whole layers in each bin.
    """

    model: Model
    axis: int
    size: Size | None = None
    capacity: float | None = None

    @property
    def length(self) -> float:
        return extents(self.model)[self.axis]

    @cached_property
    def lattice(self) -> Grid | None:
        with messages.collected():  # those of the fitted model are given with the answer
            return None if self.size is None else lattice_of(self.model, self.size).grid

    def bins(self, count: int) -> Bins:
        if self.lattice:
            return Bins(self.lattice, self.axis, count)
        assert self.capacity
        sites = sites_for(self.model, self.capacity)
        if not 1 <= count <= 10 * sites[self.axis]:
            raise ValueError(
                f"the bins of counts have the width {self.length / max(count, 1):.3g}, but at "
                f"capacity={self.capacity:g} one particle is {self.length / sites[self.axis]:.3g} "
                f"wide; give the positions in the units of the extent, and {REMEDY}"
            )
        shape = [max(round(along), 1) for along in sites.tolist()]
        shape[self.axis] = count * max(round(sites[self.axis] / count), 1)
        require_lattice_memory(self.model, tuple(shape), REMEDY)
        return Bins(Grid.of(self.model, tuple(shape)), self.axis, count, self.capacity)

    def bins_of_width(self, width: float) -> Bins:
        if self.lattice:
            return Bins.of_width(self.lattice, self.axis, width)
        return self.bins(bins_in(self.length, checks.number("width", width, positive=True)))


def _bin_of_site(bins: Bins, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A layer that lies across the edge of a bin shares its sites out between the two."""
    layers = shape[bins.axis]
    across = math.prod(shape) // layers
    places = rng.permuted(np.arange(layers * across).reshape(layers, across), axis=1)
    others = [length for axis, length in enumerate(shape) if axis != bins.axis]
    owners = (2 * places + 1) * bins.count // (2 * places.size)
    return np.moveaxis(owners.reshape(layers, *others), 0, bins.axis)


def _placed(counts: Floats, owners: Array, is_free: Array, rng: np.random.Generator) -> Floats:
    """Densities of 0 and 1, with these counts by (species, bin) on random sites of each bin."""
    fields = np.zeros((len(counts), owners.size))
    free = np.flatnonzero(is_free)
    free = free[np.argsort(owners.flat[free] + rng.random(len(free)))]
    edges = np.searchsorted(owners.flat[free], np.arange(1, counts.shape[1]))
    for sites, numbers in zip(np.split(free, edges), counts.T.round().astype(int), strict=True):
        species = rng.permutation(np.repeat(np.arange(len(counts)), numbers))[: len(sites)]
        fields[species, sites[: len(species)]] = 1
    return fields.reshape(len(counts), *owners.shape)


def particle_counts(
    model: Model, bins: Bins, starts: list[Floats], are_counts: bool, times: Floats, seed: int
) -> Floats:
    """One run from each start, counted with the axes (start, time, species, bin).

    A start is counts by (species, bin), or else densities on the grid of the bins. For a capacity,
    each side of the box is rounded to whole sites.
    """
    rng, shape = np.random.default_rng(checks.integer("seed", seed, 0)), bins.grid.shape
    if bins.per_volume:
        spacing = bins.per_volume ** (-1 / model.dim)
        shape = tuple(max(round(sites), 1) for sites in sites_for(model, bins.per_volume).tolist())
        model = replace(model, extent=tuple(spacing * sites for sites in shape))
    is_free, owners = ~Grid.of(model, shape).solid, _bin_of_site(bins, shape, rng)
    pairs = zip(shape, bins.grid.shape, strict=True)
    nearest = np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for new, old in pairs))
    counts = np.zeros((len(starts), len(times), len(model.species), bins.count))
    for own, start in zip(counts, starts, strict=True):
        initial = (
            _placed(start, owners, is_free, rng)
            if are_counts
            else np.array([one[nearest] for one in start])
        )
        run_seed = int(rng.integers(2**63))
        run = simulate(
            model, initial, times, size=shape, realisations=1, seed=run_seed, progress=False
        )
        for k, s in np.ndindex(own.shape[:2]):
            own[k, s] = np.bincount(owners[run.snapshots[k] == s + 1], minlength=bins.count)
    return counts
