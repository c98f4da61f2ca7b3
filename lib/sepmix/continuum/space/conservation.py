"""The masses that cannot change, imposed against rounding.

A long implicit step magnifies whatever rounding adds to a mass. A *law* is a weight for each
species, which is orthogonal to the change of every event that can happen in a chamber. If no
reservoir feeds that chamber, the weighted sum of its masses stays as it is.
"""

import numpy as np

from sepmix.continuum.space.layout import Layout
from sepmix.model.chambers import OUTSIDE, Chambers
from sepmix.model.events import Events
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place, subroutine

TRAFFIC_ERROR = 1e-6  # the share of all that crosses which rounding may leave unbalanced


@subroutine
def _share_out(laws: Floats, basis: Floats, gains: Floats, weights: Floats, shares: Floats) -> None:
    """Find the smallest ``shares`` of the ``weights`` that make up the gain of each law.

    Laws may overlap, so they are first made orthogonal under those weights, by Gram and Schmidt.
    """
    species = len(gains)
    for s in range(species):
        shares[s] = 0.0
    for k in range(len(laws)):
        for s in range(species):
            basis[k, s] = laws[k, s]
        for earlier in range(k + 1):
            overlap = norm = gain = 0.0
            for s in range(species):
                overlap += basis[k, s] * basis[earlier, s] * weights[s]
                norm += basis[earlier, s] ** 2 * weights[s]
                gain += basis[k, s] * gains[s]
            if not norm > 0:
                continue
            for s in range(species):
                if earlier < k:
                    basis[k, s] -= overlap / norm * basis[earlier, s]
                else:
                    shares[s] += gain / norm * basis[k, s]


@in_place
def _shares_of(laws: Floats, kinds: Array, basis: Floats, sums: Floats) -> None:
    """``sums`` has the gains, the weights and the shares, by place and species."""
    for place in range(len(kinds)):
        _share_out(laws[kinds[place]], basis, sums[0, place], sums[1, place], sums[2, place])


@in_place
def _add_up(gain: Floats, state: Floats, places: Array, inside: Array, sums: Floats) -> None:
    """The gains, and the weights, which are density times room."""
    room = state[-1]
    for s in range(len(state) - 1):
        place, gained, weight = places[0], 0.0, 0.0
        for i in range(len(room) + 1):
            if i == len(room) or places[i] != place:
                sums[0, place, s] += gained
                sums[1, place, s] += weight
                place, gained, weight = places[min(i, len(room) - 1)], 0.0, 0.0
            if i < len(room) and inside[i]:
                gained, weight = gained + gain[s, i], weight + state[s, i] * room[i]


@in_place
def _remove(shares: Floats, state: Floats, places: Array, change: Floats) -> None:
    for s in range(len(state) - 1):
        for i in range(len(places)):
            excess = shares[places[i], s] * state[s, i] * state[-1, i]
            change[s, i] -= excess
            change[-1, i] += excess


def chambers_of(layout: Layout, state: Floats) -> Chambers:
    """A site that obstacles fill is in none."""
    rows = [*np.flatnonzero(layout.landscape.changing), -1]
    return Chambers(layout.landscape.grid, layout.on_grid(state)[rows].sum(axis=0) > 0)


def _possible_events(layout: Layout, chambers: Chambers, state: Floats) -> Array:
    """Which events can ever happen in each chamber."""
    landscape = layout.landscape
    present = chambers.totals(layout.on_grid(state[:-1])).T > 0
    for opening in landscape.openings:
        present |= np.outer(chambers.touching([opening]), opening.densities > 0)
    acts = np.ones((chambers.count, len(landscape.events)), bool)
    for k, event in enumerate(landscape.events):
        if event.rate.size > 1:
            acts[:, k] = (
                chambers.totals(np.broadcast_to(event.rate, (1, *chambers.labels.shape))) > 0
            )
    return landscape.events.reachable(present, acts)[1]


def _padded(events: Events, possible: Array) -> Floats:
    laws = events.conserved(possible)
    return np.pad(laws, [(0, events.species - len(laws)), (0, 0)])


class Conservation:
    """The laws of the events that are ``possible``, by (chamber, event).

    The *places* are the closed chambers, numbered from 1. All other cells are in the place 0, which
    has no law. Places in which the same events are possible are of one *kind*.
    """

    def __init__(self, layout: Layout, chambers: Chambers, possible: Array) -> None:
        self.layout, landscape = layout, layout.landscape
        closed = chambers.sites_of(~chambers.touching(landscape.openings))
        places = np.where(closed, chambers.labels - OUTSIDE, 0).astype(np.uint32)
        self.places = layout.spread(places[None])[0]
        self.places[layout.ghosts.constant] = 0

        events = landscape.events
        patterns, kinds = np.unique(np.pad(possible, [(0, 0), (0, 1)]), axis=0, return_inverse=True)
        self.basis = np.zeros((events.species,) * 2)  # working space
        self.laws = np.array([self.basis, *(_padded(events, one[:-1]) for one in patterns)])
        self.kinds = np.append(0, 1 + kinds.ravel())
        self.has_laws = bool(closed.any() and self.laws.any())
        self.common_laws = events.conserved(patterns[:, :-1].sum(axis=0) > 0)

        self.inward = np.zeros((len(layout.axes), 1, 2))
        for opening in landscape.openings:
            self.inward[layout.axes.index(opening.axis), 0, opening.side] = 1 - 2 * opening.side

    @classmethod
    def of(cls, layout: Layout, state: Floats) -> "Conservation":
        """The laws that hold from this state on."""
        chambers = chambers_of(layout, state)
        return cls(layout, chambers, _possible_events(layout, chambers, state))

    def impose(self, change: Floats, state: Floats, gain: Floats | None = None) -> None:
        """Take each law's net gain out of a change, where there are both particles and room.

        The gain is that of the change itself, unless another is given.
        """
        if self.has_laws:
            sums = np.zeros((3, len(self.kinds), len(self.basis)))
            _add_up(change if gain is None else gain, state, self.places, self.layout.inside, sums)
            _shares_of(self.laws, self.kinds, self.basis, sums)
            _remove(sums[2], state, self.places, change)

    def balance(self, crossed: Floats, change: Floats | None, accuracy: float) -> Floats:
        """Make what has come from the reservoirs equal each law's gain, or zero without a change.

        A scheme finds the two separately, each to some ``accuracy`` in the densities. A larger gap
        means that the scheme is wrong, and must not be hidden.
        """
        layout, laws = self.layout, self.common_laws
        if not (layout.landscape.openings and len(laws)):
            return crossed
        volume = layout.landscape.grid.volume
        amounts = self.inward * crossed * layout.end_factors
        sums = np.zeros((3, 1, len(self.basis)))
        excess, traffic, shares = sums[:, 0]
        excess[:], traffic[:] = amounts.sum(axis=(0, 2)), np.abs(amounts).sum(axis=(0, 2))
        if change is not None:
            excess -= change[:-1, layout.interior].mean(axis=1) * volume
        gaps = np.abs(laws @ excess)
        if not (gaps <= accuracy * volume + TRAFFIC_ERROR * np.abs(laws) @ traffic).all():
            raise RuntimeError(
                f"the throughput misses the change of mass by {gaps.max():.2g}, which is "
                "beyond the solver's tolerance. This is a fault in sepmix; please report it"
            )
        _shares_of(laws[None], self.kinds[:1], self.basis, sums)
        return crossed * (1 - np.sign(amounts) * shares[:, None])
