"""What becomes of each species in the end, under a table of events that only recolours."""

import numpy as np
from scipy.linalg import expm

from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Array, Floats

SQUARINGS = 80  # they follow it for 2^80 times the shortest lifetime


def final_shares(landscape: Landscape) -> Floats:
    """Column s is what a particle of species s has become, once the colours have settled."""
    events = landscape.events
    if not events:
        return np.eye(events.species)
    shares = np.maximum(expm(events.jacobian(np.zeros(events.species)) / events.turnover), 0)
    for _ in range(SQUARINGS):
        shares = shares @ shares
        shares /= shares.sum(axis=0)
    return np.where(shares > 1e-100, shares, 0)


def can_become(landscape: Landscape) -> Array:
    """Whether a particle of the species in a column is, or can become, that in a row."""
    return landscape.events.reachable(np.eye(landscape.events.species, dtype=bool))[0].T


def can_move(landscape: Landscape) -> Array:
    """Whether each species hops, or is a *trapped* one that can convert to a species that does."""
    return (landscape.diffusivities > 0) @ can_become(landscape)


def require_reversible_traps(start: Floats, landscape: Landscape) -> None:
    moves = can_move(landscape)
    present = landscape.changing_species(start)
    if landscape.events.recolourings[present[moves[present]]][:, ~moves].any():
        raise ValueError(
            "particles turn into a fixed species that never moves again, so the final state "
            "depends on its history; use solve with a late time, or let that species convert back"
        )
