"""The check of a driven state against a grid of half the spacing.

The fluxes allow for a steep potential only as one species meets it along one line. In a mixture,
one species' well is a barrier to the others, and in a plane a gap can be narrower than a cell.
"""

import math
from collections.abc import Callable

import numpy as np

from sepmix.continuum.currents import field_and_ends
from sepmix.continuum.space.layout import varies
from sepmix.continuum.space.resolution import finer, repeated, with_bends
from sepmix.model.description import Model
from sepmix.model.landscape import Landscape, function_of_position
from sepmix.support import memory, messages
from sepmix.support.arrays import Floats
from sepmix.theory.transport import Closure

MOST_CHANGE = 0.022  # of a current. An error of first order is twice the change
MINOR = 0.01  # a species' current counts as at least this share of the largest
ROUNDING = 1e-11  # of D / h


def _is_doubtful(model: Model, landscape: Landscape) -> bool:
    """An image is exempt. Its pixels are the model, as those of a solid are."""
    if not landscape.driven or not any(bends.is_rough for bends in landscape.bends):
        return False
    if sum(varies(landscape.potentials, axis) for axis in range(model.dim)) < 2:
        return bool(np.count_nonzero(landscape.diffusivities) > 1)
    pairs = zip(model.species, landscape.potentials, strict=True)
    return all(function_of_position(one, v, landscape.grid) or not np.ptp(v) for one, v in pairs)


def _net_and_gross(landscape: Landscape, law: Closure, densities: Floats) -> tuple[Floats, Floats]:
    """By species and axis, the current densities at the ends, and their mean size in the box.

    A ring has no ends, and takes the mean current round it.
    """
    grid, (field, ends) = landscape.grid, field_and_ends(landscape, law, densities)
    field = field.reshape(*field.shape[:2], -1)
    is_ring = np.array([[grid.periodic(axis)] for axis in range(len(grid.shape))])
    at_ends = ends * np.array(grid.extent)[:, None] / grid.volume
    return np.where(is_ring, field.mean(axis=-1, keepdims=True), at_ends), np.abs(field).mean(-1)


def require_converged(
    model: Model,
    landscape: Landscape,
    law: Closure,
    start: Floats,
    found: Floats,
    method: Callable[[Landscape, Floats], Floats],
) -> None:
    """``method`` has turned this landscape and start into the densities that were found."""
    if not _is_doubtful(model, landscape):
        return
    grid, rough = landscape.grid, [bends.axis for bends in landscape.bends if bends.is_rough]
    factors = [2 if axis in rough else 1 for axis in range(model.dim)]
    memory.require(20.0 * math.prod(factors) * start.nbytes, "lower size, or smooth the potentials")
    with messages.collected():
        refined, trial = finer(model, landscape, factors)
        start = repeated(start, factors) * ~trial.grid.solid
        trial = with_bends(refined, trial, law, start)
        better, gross = _net_and_gross(trial, law, method(trial, start))
        ours, _ = _net_and_gross(landscape, law, found)
    sizes = np.maximum(np.abs(better).max(axis=(1, 2)), gross.max(axis=1))
    floor = max(MINOR * sizes.max(), ROUNDING * law.rates.max() / grid.spacings.min())
    changes = np.abs(ours - better).max(axis=(1, 2)) / sizes.clip(floor)
    if changes.max() > MOST_CHANGE:
        factor = min(math.ceil(1.2 * changes.max() / MOST_CHANGE), 16)
        size = tuple(n * factor if k in rough else n for k, n in enumerate(grid.shape))
        raise ValueError(
            f"the potentials are too steep for {grid.shape} points: the current of "
            f"{model.names[changes.argmax()]!r} changes by {changes.max():.1%} at half the "
            f"spacing, so it could be over 5% off; use size={size}, or finer"
        )
