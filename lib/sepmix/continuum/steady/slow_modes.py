"""Near-jams and barriers, which make an exchange too slow for a steady state to be determined."""

import numpy as np

from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Array, Floats

NEAR_JAM = 1e-9  # the density of vacancies
SLOW_EXCHANGE = (
    "a barrier or a tiny rate makes some exchange too slow to resolve, so how the particles are "
    "shared out at any practical time depends on the history"
)


def _moving(densities: Floats, landscape: Landscape) -> Array:
    """The species that move and are present."""
    present = densities.reshape(len(densities), -1).any(axis=1)
    return np.flatnonzero(present & (landscape.diffusivities > 0))


def jam_in(densities: Floats, landscape: Landscape) -> str | None:
    """Describe a near-jam of two or more species, if there is one."""
    moving = _moving(densities, landscape)
    is_jammed = (densities.sum(axis=0) > 1 - NEAR_JAM) & (densities[moving].sum(axis=0) > 0)
    if len(moving) < 2 or not is_jammed.any():
        return None
    return (
        f"{is_jammed.mean():.0%} of the box is nearly jammed, with a density of vacancies below "
        f"{NEAR_JAM:g}. The species hardly pass each other there, so their shares at any practical "
        "time depend on the history"
    )


def refusal(densities: Floats, landscape: Landscape) -> str:
    reason = jam_in(densities, landscape) or SLOW_EXCHANGE
    return f"rounding leaves the steady state undetermined: {reason}. Use solve"
