"""The masses that cannot change, imposed against rounding.

A long implicit step magnifies whatever rounding adds to a mass. There is one law for each chamber
that no reservoir feeds, and each *family* of species that convert into each other.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from sepmix.continuum.space.layout import Layout
from sepmix.model.chambers import Chambers
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place

NO_LAW = 0
TRAFFIC_ERROR = 1e-6  # the share of all that crosses which rounding may leave unbalanced


@in_place
def _remove_gains(
    gain: Floats, state: Floats, laws: Array, inside: Array, sums: Floats, change: Floats
) -> None:
    """Take each law's sum of ``gain`` out of ``change``, in proportion to density times room."""
    gains, weights, room = sums[0], sums[1], state[-1]
    for s in range(len(laws)):
        law, gained, weight = laws[s, 0], 0.0, 0.0
        for i in range(len(room)):
            if laws[s, i] != law:
                gains[law], weights[law] = gains[law] + gained, weights[law] + weight
                law, gained, weight = laws[s, i], 0.0, 0.0
            if inside[i]:
                gained, weight = gained + gain[s, i], weight + state[s, i] * room[i]
        gains[law], weights[law] = gains[law] + gained, weights[law] + weight
    for k in range(len(gains)):
        gains[k] = gains[k] / weights[k] if k != NO_LAW and weights[k] > 0 else 0.0
    for s in range(len(laws)):
        for i in range(len(room)):
            excess = gains[laws[s, i]] * state[s, i] * room[i]
            change[s, i] -= excess
            change[-1, i] += excess


def families_of(conversions: Floats) -> Array:
    """The number of each species' family."""
    return connected_components(conversions > 0, directed=False)[1]


def chambers_of(layout: Layout, state: Floats) -> Chambers:
    """A site that obstacles fill is in none."""
    rows = [*np.flatnonzero(layout.landscape.changing), -1]
    return Chambers(layout.landscape.grid, layout.on_grid(state)[rows].sum(axis=0) > 0)


class Conservation:
    """The laws for the total of each of the ``families``, which are numbered by species."""

    def __init__(self, layout: Layout, chambers: Chambers, families: Array) -> None:
        self.layout, self.families, landscape = layout, families, layout.landscape
        closed = chambers.sites_of(~chambers.touching(landscape.openings))
        laws = 1 + np.add.outer(self.families * chambers.count, chambers.labels)
        self.laws = layout.spread(np.where(closed, laws, NO_LAW).astype(np.uint32))
        self.laws[:, layout.ghosts.constant] = NO_LAW
        self.count = int(self.laws.max())

        self.inward = np.zeros((len(layout.axes), 1, 2))
        for opening in landscape.openings:
            self.inward[layout.axes.index(opening.axis), 0, opening.side] = 1 - 2 * opening.side

    @classmethod
    def of(cls, layout: Layout, state: Floats, species: Array) -> "Conservation":
        """The laws for a state in which these ``species`` can change."""
        conversions = np.zeros_like(layout.landscape.conversions)
        conversions[species] = layout.landscape.conversions[species]
        return cls(layout, chambers_of(layout, state), families_of(conversions))

    def impose(self, change: Floats, state: Floats, gain: Floats | None = None) -> None:
        """Take each law's net gain out of a change, where there are both particles and room.

        The gain is that of the change itself, unless another is given.
        """
        if self.count:
            gain, sums = change if gain is None else gain, np.zeros((2, self.count + 1))
            _remove_gains(gain, state, self.laws, self.layout.inside, sums, change)

    def balance(self, crossed: Floats, change: Floats | None, accuracy: float) -> Floats:
        """Make what has come from the reservoirs equal the gain in mass, or zero without one.

        A scheme finds the two separately, each to some ``accuracy`` in the densities. A larger gap
        means that the scheme is wrong, and must not be hidden.
        """
        layout = self.layout
        if not layout.landscape.openings:
            return crossed
        volume = layout.landscape.grid.volume
        amounts = self.inward * crossed * layout.end_factors
        excess = amounts.sum(axis=(0, 2))
        if change is not None:
            excess -= change[:-1, layout.interior].mean(axis=1) * volume
        traffic = np.bincount(self.families, np.abs(amounts).sum(axis=(0, 2)))
        gaps = np.bincount(self.families, excess)
        if not (np.abs(gaps) <= accuracy * volume + TRAFFIC_ERROR * traffic).all():
            raise RuntimeError(
                f"the throughput misses the change of mass by {np.abs(gaps).max():.2g}, which is "
                "beyond the solver's tolerance. This is a fault in sepmix; please report it"
            )
        shares = gaps / np.where(traffic, traffic, 1)
        return crossed * (1 - np.sign(amounts) * shares[self.families, None])
