"""Species that wash out of some chambers, and stay in others.

`updates` follows a species that dies out everywhere until it is gone. One that stays in a closed
pore never fades as a whole, so its part in the chambers that drain gets the same treatment here.
"""

import numpy as np

from sepmix.continuum.space.conservation import chambers_of
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.volumes import Moment
from sepmix.continuum.time import updates
from sepmix.model.chambers import OUTSIDE
from sepmix.support.arrays import Array, Floats


class Draining:
    """One species, in the ``cells`` of a state from which it washes out."""

    def __init__(self, species: int, cells: Array, floor: float) -> None:
        self.species = species
        self.cells = cells
        self.highest, self.floors = np.zeros(1), np.array([floor])

    def _part(self, rows: Floats) -> Floats:
        return rows[self.species].take(self.cells)[None]

    def faded_error(self, state: Floats, increment: Floats, errors: Floats) -> float:
        """As in `updates.measure`."""
        state, increment, errors = map(self._part, (state, increment, errors))
        return updates.measure(state, self.highest, self.floors, increment, errors)[2]

    def remove_if_extinct(self, now: Moment, carry: Floats) -> bool:
        """Say whether the state has changed."""
        if not 0 < self._part(now.state).max() <= self.floors[0] * self.highest[0]:
            return False
        now.state[self.species, self.cells] = 0
        carry[self.species, self.cells] = 0
        return True


def draining_parts(layout: Layout, state: Floats, species: Array, floors: Floats) -> list[Draining]:
    """A chamber drains if it has reservoirs, and none holds the species or a source of it."""
    landscape = layout.landscape
    supplied = [landscape.events.reachable(one.densities > 0)[0] for one in landscape.openings]
    if all(held[species].all() for held in supplied):
        return []

    chambers = chambers_of(layout, state)
    is_open = chambers.touching(landscape.openings)
    parts = []
    for s in species.tolist():
        feeding = [one for one, held in zip(landscape.openings, supplied, strict=True) if held[s]]
        drains = chambers.sites_of(is_open & ~chambers.touching(feeding))
        if drains.any() and ((chambers.labels != OUTSIDE) & ~drains).any():
            is_draining = layout.spread(drains[None].astype(np.uint32))[0]
            is_draining[layout.ghosts.constant] = 0
            parts.append(Draining(s, np.flatnonzero(is_draining), floors[s]))
    return parts
