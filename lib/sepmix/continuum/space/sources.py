"""The table of events on the cells: the source, the sum of rate P nu, and its derivative.

In the limit of a fine lattice a pair reacts within one cell, so no neighbour enters here. A wall
then takes nothing from the rate, and nor does an axis that has been dropped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sepmix.continuum.space.stencils import BLOCK
from sepmix.model.events import NO_NEIGHBOUR, VACANCY
from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place


class Sources(NamedTuple):
    """Events whose changes are equal or opposite share a *channel*.

    Its net frequency is formed first, so that two fast rates cancel before they meet a flux.
    """

    rows: Array  # (event, site or neighbour) the rows of a state in P, or NO_NEIGHBOUR
    rates: Floats  # (event, cell); one column if no rate varies
    changes: Floats  # (event, row) nu, with the vacancies' too
    channels: Array  # (event,) the first event of its channel
    signs: Floats  # (event,) of its change, against that first event's

    @classmethod
    def of(cls, landscape: Landscape, spread: Callable[[Array], Array]) -> "Sources":
        """``spread`` takes fields from the grid to the cells."""
        events, shape = landscape.events, landscape.grid.shape
        before = events.labels[:, 0]
        rows = np.where(before > VACANCY, before - 1, np.where(before, before, events.species))
        rates = events.fastest[:, None].copy()
        if any(event.rate.size > 1 for event in events):
            rates = spread(np.array([np.broadcast_to(one.rate, shape) for one in events]))
        changes = np.column_stack([events.changes, -events.changes.sum(axis=1)]).astype(float)
        first: dict[tuple[float, ...], int] = {}
        keys = [max(tuple(nu), tuple(-nu)) for nu in changes]
        channels = np.array([first.setdefault(key, k) for k, key in enumerate(keys)], np.int64)
        return cls(rows, rates, changes, channels, np.sign((changes * changes[channels]).sum(1)))

    def frequencies(self, state: Floats, cells: Array | slice = slice(None)) -> Floats:
        """rate P, with the axes (event, cell), for a state that may have only some ``cells``."""
        factors = np.vstack([state, np.ones(state.shape[1])])  # the last is NO_NEIGHBOUR's
        rates = self.rates[:, cells] if self.rates.shape[1] > 1 else self.rates
        return rates * factors[self.rows].prod(axis=1)


@in_place
def add_sources(
    start: int,
    stop: int,
    rows: Array,
    rates: Floats,
    changes: Floats,
    channels: Array,
    signs: Floats,
    scratch: Floats,
    state: Floats,
    out: Floats,
) -> None:
    """Add the source to a rate of change, in a range of cells."""
    varies = rates.shape[1] > 1
    for first in range(start, stop, BLOCK):
        net = scratch[first : min(first + BLOCK, stop)]
        for channel in range(len(rows)):
            if channels[channel] != channel:
                continue
            for event in range(channel, len(rows)):
                if channels[event] != channel:
                    continue
                site, neighbour = state[rows[event, 0], first:], state[rows[event, 1], first:]
                rate, sign = rates[event, first * varies :], signs[event]
                is_pair, level = rows[event, 1] != NO_NEIGHBOUR, rate[0]
                for i in range(len(net)):
                    chance = site[i] * neighbour[i] if is_pair else site[i]
                    frequency = sign * (rate[i] if varies else level) * chance
                    net[i] = (net[i] if event != channel else 0.0) + frequency
            for row in range(len(out)):
                change, gains = changes[channel, row], out[row, first:]
                if change:
                    for i in range(len(net)):
                        gains[i] += change * net[i]


@in_place
def subtract_slopes(
    rows: Array,
    rates: Floats,
    changes: Floats,
    state: Floats,
    cells: Array,
    unknowns: Array,
    dependent: Array,
    diagonal: Array,
    blocks: Floats,
) -> None:
    """Take the source's derivative off the ``diagonal`` blocks, for the unknowns of `jacobian`."""
    for event in range(len(rows)):
        first, second = rows[event, 0], rows[event, 1]
        for site in range(len(cells)):
            cell, less = cells[site], dependent[site]
            rate = rates[event, cell if rates.shape[1] > 1 else 0]
            by_first = rate if second == NO_NEIGHBOUR else rate * state[second, cell]
            by_second = rate * state[first, cell]
            for b in range(unknowns.shape[1]):
                by = unknowns[site, b]
                slope = by_first * (int(by == first) - int(less == first))
                slope += by_second * (int(by == second) - int(less == second))
                if slope:
                    for a in range(unknowns.shape[1]):
                        blocks[diagonal[site], a, b] -= changes[event, unknowns[site, a]] * slope
