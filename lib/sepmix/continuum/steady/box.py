"""The chambers of a box, sorted by the way in which they settle."""

from dataclasses import replace

import numpy as np

from sepmix.continuum.steady import fates, jams
from sepmix.continuum.steady.driven import Part, Search
from sepmix.model.chambers import Chambers
from sepmix.model.events import FULL
from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Array, Floats
from sepmix.theory import gibbs

MASS_TOLERANCE = 1e-9  # relative


class Box:
    """The chambers of a box, and the ``state`` that is filled in for one kind after another.

    *Obstacles* are the particles that never move. They may only convert into each other, and sites
    that they fill are as impassable as a solid. Four masks sort the chambers.

    Attributes:
        full: Jammed from the start, since it has no vacancies and can get none.
        filling: Jammed in the end, since only full reservoirs touch it.
        open: Touched by a reservoir that has room. It is driven if the model is.
        closed: Cut off, with both particles and vacancies. It is driven if the model circulates.
    """

    def __init__(self, start: Floats, landscape: Landscape) -> None:
        self.moves = fates.can_move(landscape)
        if landscape.changing[~self.moves].any():  # their colours are settled once and for all
            start, obstacles = start.copy(), np.ix_(~self.moves, ~self.moves)
            final_shares = fates.final_shares(landscape)[obstacles]
            start[~self.moves] = np.tensordot(final_shares, start[~self.moves], 1)
        self.start, self.state, self.landscape = start, start.copy(), landscape
        self.room = 1 - start[~self.moves].sum(axis=0)
        self.chambers = Chambers(landscape.grid, self.room > FULL)
        self.masses = self.chambers.totals(start) * self.moves[:, None]
        self.volumes = self.chambers.totals(self.room[None])[0]

        openings = landscape.openings
        fed = self.chambers.touching(openings)
        is_full = self.masses.sum(axis=0) > (1 - 10 * FULL) * self.volumes
        self.open = self.chambers.touching([opening for opening in openings if opening.room])
        self.full = is_full & ~self.open
        self.filling = fed & ~self.open & ~is_full
        self.closed = ~fed & ~is_full & self.masses.any(axis=0)

    def settle(self, search: Search) -> None:
        self._settle_jams()
        if self.open.any() and self.landscape.driven:
            part = self._part(self.open)
            self._take(part, search.between_reservoirs(part))
        elif self.open.any():
            self._equilibrate_open()
        if self.closed.any() and self.landscape.circulates:
            shares = fates.final_shares(self.landscape) @ self.masses / self.volumes
            self._search_from(self._spread(shares, self.closed), self.closed, search)
        elif self.closed.any():
            self._equilibrate_closed()

    def improve(self, failed: Array, search: Search) -> None:
        """Search on from the present state in these chambers. Nothing can improve a jam."""
        for kind in (self.open, self.closed):
            if (failed & kind).any():
                self._search_from(self.state, failed & kind, search)

    def with_wrong_masses(self) -> Array:
        """The closed chambers whose masses would not end as those of the start do."""
        if not self.closed.any():
            return self.closed
        final_shares = fates.final_shares(self.landscape)
        before = final_shares @ self.masses
        after = final_shares @ (self.chambers.totals(self.state) * self.moves[:, None])
        return self.closed & ~(np.abs(after - before) <= MASS_TOLERANCE * before).all(axis=0)

    def _spread(self, shares: Floats, chosen: Array) -> Floats:
        """The start, with the room of each chosen chamber shared out among the moving species."""
        densities, sites = self.start.copy(), self.chambers.sites_of(chosen)
        for s in np.flatnonzero(self.moves):
            densities[s, sites] = shares[s, self.chambers.labels[sites]] * self.room[sites]
        return densities

    def _settle_jams(self) -> None:
        if self.full.any():
            sites = self.chambers.sites_of(self.full)
            self.state[:, sites] = fates.final_shares(self.landscape) @ self.start[:, sites]
        if self.filling.any():
            shares = jams.filled_shares(self.landscape, self.chambers, self.masses, self.filling)
            sites = self.chambers.sites_of(self.filling)
            np.copyto(self.state, self._spread(shares, self.filling), where=sites)

    def _equilibrate_closed(self) -> None:
        sites = self.chambers.sites_of(self.closed)
        start = self.start[:, sites][self.moves]
        potentials = self.landscape.tilted[:, sites][self.moves]
        labels = self.chambers.labels[sites]
        self._put(sites, gibbs.in_closed_chambers(start, potentials, self.room[sites], labels))

    def _equilibrate_open(self) -> None:
        sites = self.chambers.sites_of(self.open)
        mu = np.asarray(self.landscape.chemical_potentials)[self.moves]
        potentials = self.landscape.tilted[:, sites][self.moves]
        self._put(sites, gibbs.beside_reservoirs(mu, potentials, self.room[sites]))

    def _put(self, sites: Array, densities: Floats) -> None:
        for s, density in zip(np.flatnonzero(self.moves), densities, strict=True):
            self.state[s, sites] = density

    def _survivors(self) -> Array:
        """Whether each species is left in each chamber in the end.

        An open chamber loses whatever its reservoirs do not supply, directly or in another colour.
        """
        supplied = np.zeros(self.masses.shape, bool)
        for opening in self.landscape.openings:
            supplied |= np.outer(opening.densities > 0, self.chambers.touching([opening]))
        kept = fates.final_shares(self.landscape) @ self.masses > 0
        return np.where(self.open, fates.can_become(self.landscape) @ supplied, kept)

    def _part(self, chosen: Array) -> Part:
        sites, whole = self.chambers.sites_of(chosen), self.landscape
        openings = tuple(opening for opening in whole.openings if sites[opening.layer].any())
        landscape = replace(whole, grid=replace(whole.grid, solid=~sites), openings=openings)
        return Part(landscape, self.start * sites, self.chambers, self._survivors() & chosen)

    def _search_from(self, guess: Floats, chosen: Array, search: Search) -> None:
        part = self._part(chosen)
        self._take(part, search.from_guess(part, guess * ~part.landscape.grid.solid))

    def _take(self, part: Part, densities: Floats) -> None:
        np.copyto(self.state, densities, where=~part.landscape.grid.solid)
