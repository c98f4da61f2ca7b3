"""A lattice for the local kernel."""

import numpy as np

from sepmix.particles.hop_rates import HopRates
from sepmix.particles.kernels import local_loop as loop
from sepmix.particles.kernels.lattice import Lattice, Tick
from sepmix.particles.kernels.local_tables import empty_lattice
from sepmix.support.arrays import Array

CHUNK = 2**19  # events between chances to stop


class LocalLattice(Lattice):
    """Displacements need ``track``, and fixed numbers of particles."""

    def __init__(
        self,
        rates: HopRates,
        rules: loop.Rules,
        bonds: loop.Bonds,
        labels: Array,
        rng: np.random.Generator,
        track: bool,
    ) -> None:
        super().__init__(rates, rng)
        self.rules, self.bonds = rules, bonds
        self.framed = empty_lattice(rates)
        self.inner = (slice(1, -1),) * rates.dim
        self.framed[self.inner] += labels
        content = self.framed.ravel()  # a view, so the loop keeps `framed` up to date

        movers, mover_count, places = self._list_movers(content, labels.size)
        leaves = 1 << len(bonds.cells).bit_length()  # a power of two, with room for every bond
        tree = np.zeros(2 * leaves)
        loop.fill_tree(bonds, content, tree)
        identities = self._number_particles(content, track)
        self.state = loop.State(
            content, movers, mover_count, places, tree, identities, self.windings, self.crossings
        )

    def _list_movers(self, content: Array, sites: int) -> tuple[Array, Array, Array]:
        """The fields `movers`, `mover_count` and `places` of the loop's State."""
        is_mover = (content == loop.EMPTY) == self.rules.move_vacancies
        movers = np.flatnonzero(is_mover & (content < loop.BLOCKED)).astype(np.uint32)
        mover_count = np.array([len(movers)])
        places = np.zeros(len(self.bonds.beside), np.uint32)
        if len(places):
            places[movers] = np.arange(len(movers))
            movers = np.pad(movers, (0, sites - len(movers)))  # reservoirs or events add more
        return movers, mover_count, places

    def _number_particles(self, content: Array, track: bool) -> Array:
        """Return the number of the particle in each cell. Without ``track`` none is numbered."""
        tracked = range(self.rates.species if track else 0)
        groups = [np.flatnonzero(content == s + 1).astype(np.uint32) for s in tracked]
        self.first_particle = np.cumsum([0, *map(len, groups)])
        self.origins = np.concatenate([np.zeros(0, np.uint32), *groups])
        groups.clear()  # frees their memory
        identities = np.zeros(len(content) if track else 0, np.uint32)
        identities[self.origins] = np.arange(len(self.origins), dtype=np.uint32)
        self.windings = np.zeros((len(self.origins), self.rates.dim), np.int32)
        return identities

    def advance(self, duration: float, tick: Tick) -> None:
        exponential = self.rng.standard_exponential() if duration > 0 else 0.0
        while duration > 0:
            self._guard_windings(CHUNK)
            remaining, exponential = loop.run_events(
                self.rules, self.bonds, self.state, self.rng, duration, exponential, CHUNK
            )
            tick(duration - remaining)
            duration = remaining

    def labels(self) -> Array:
        return self.framed[self.inner].astype(np.uint8)  # a solid's BLOCKED wraps round to 0

    def locations_by_species(self) -> list[Array]:
        locations = np.empty_like(self.origins)
        loop.locate(self.state.content, self.state.identities, locations)
        return self.by_species(locations)
