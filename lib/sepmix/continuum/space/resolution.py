"""Whether a grid is fine enough for a model's potentials, forces and rates, and which one would be.

These faults can be seen before any work is done. `refinement` finds the others afterwards.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit, exprel, logit

from sepmix.continuum.space import faces
from sepmix.continuum.space.layout import varies
from sepmix.continuum.space.subgrid import Lines, Potential, bends_along, in_batches
from sepmix.model.description import Model
from sepmix.model.events import with_events
from sepmix.model.grid import Grid, evaluated
from sepmix.model.labels import axis_name
from sepmix.model.landscape import Landscape, function_of_position
from sepmix.support import checks, memory, messages
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure

UNSEEN = 0.05  # the share of the particles, or of the vacancies, that the sites may miss
OVERSHOOT, SPIKE = 0.3, 1.5  # a turn so far beyond both sites, or a site beyond both neighbours
# Far from equilibrium, a step leaves an error of first order in the spacing and in the work of the
# force. These limits come from comparing one species' currents with the exact ones.
SHARP, TALL = 0.7, 8  # distances from the straight line: where it starts, and stops growing
MOST_WORK, MOST_ERROR = 1, 0.06
MOST_CLIPPED = 0.03  # of a uniform drift
FLANK, MOST_CURVED = 4, 0.6  # the bonds on each side of a smooth turn, and its second difference
SAMPLES = 8  # of a rate in each cell
FINER = (2, 3, 4, 6, 8, 12, 16, 32, 64)  # the grids that are tried, for the advice
MOST_TRIED = 2**20  # sites in such a grid


def _unseen_share(potential: Potential, density: float) -> float:
    """The share of the particles or vacancies, in equilibrium, that the sites miss at its turns.

    It is found for a dilute species, and for one at about the given density. A step is no turn.
    Its place is rounded to the grid, as that of a solid is.
    """
    lines, shape = potential.lines, potential.is_bent.shape
    near, rises = (np.broadcast_to(one, shape) for one in (potential.near, potential.rises))
    is_free = np.broadcast_to(lines.is_free, shape)
    lengths = lines.lengths * is_free
    crowded = np.median(near[is_free]) + logit(np.clip(density, 1e-3, 0.99))
    mu = np.array([near[is_free].min() - 10, crowded]).reshape(2, *[1] * len(shape))
    seen = (expit(mu - near) + expit(mu - near - rises)) / 2
    particles = (seen * lengths).reshape(2, -1).sum(axis=1)

    before, after = lines.neighbours(rises)
    is_spike = np.zeros(shape, bool)
    for other in (before, after):
        is_spike |= (rises * other < 0) & (np.minimum(np.abs(rises), np.abs(other)) > SPIKE)
    reach = rises.copy()  # a slope may go on to a wall
    for wall in lines.walls:
        reach[wall] = -rises[1] / 2 if wall == 0 else rises[-2] / 2

    at_turns, anywhere = np.zeros((2, 2))
    shares, batches = in_batches(potential.is_bent)
    for places in batches:
        _, heights = potential.along(places, shares)
        middle = reach[places][:, None] / 2
        overshoots = (np.abs(heights - middle) - np.abs(middle)).max(axis=1)
        held = expit(mu.reshape(2, 1, 1) - near[places][:, None] - heights).mean(axis=-1)
        missed = (held - seen[:, *places]) * lengths[places]
        at_turns += missed @ ((overshoots > OVERSHOOT) | is_spike[places])
        anywhere += missed.sum(axis=1)
    scarcer = np.minimum(particles, lengths.sum() - particles)
    return float((np.minimum(np.abs(at_turns), np.abs(anywhere)) / scarcer).max())


def _turn_of_an_array(potential: Potential) -> float:
    """The second difference at its top or bottom, if it turns there as a smooth function does.

    The array cannot say how far the function goes between the sites. One with plateaus, or with
    noise, does not turn in that way, and consists of steps.
    """
    near, rises = np.broadcast_arrays(potential.near, potential.rises)
    largest = 0.0
    for sign in (1, -1):
        bond, *line = map(int, np.unravel_index(np.argmax(sign * near), near.shape))
        bonds = bond + np.arange(-FLANK - 1, FLANK + 1)
        bonds = bonds % len(near) if potential.lines.is_ring else bonds.clip(0, len(near) - 1)
        around = sign * rises[bonds, *line]
        if (around[:FLANK] > 0).all() and (around[-FLANK:] < 0).all():
            largest = max(largest, around[FLANK] - around[FLANK + 1])
    return largest


def _clipped_drift(law: Closure, rises: Floats, mixtures: Floats) -> float:
    """The share of a uniform state's drift that `faces.limit` takes away, at these rises."""
    densities = np.ascontiguousarray(mixtures.T)
    hops = densities * (1 - densities.sum(axis=0)) / exprel([-rises, rises])[..., None]
    flux, drags = np.zeros(densities.shape), np.zeros(hops.shape)
    arguments = law.rates, hops, densities, law.couplings(densities), flux, 0, drags
    if not faces.couple(*arguments, np.zeros((2, len(mixtures)))):
        return 0.0
    exact = flux.copy()
    faces.limit(*arguments)
    return float((np.abs(flux - exact) / np.maximum(np.abs(exact), 1e-12)).max())


def _faults(
    landscape: Landscape,
    law: Closure,
    potentials: dict[int, Potential],
    mixtures: Floats,
    margin: float = 1,
) -> Iterator[str]:
    """Why the grid is too coarse along one axis. The ``mixtures`` are typical densities."""
    moves, off = landscape.diffusivities > 0, "that the current could be over 5% off"
    density = mixtures[:, moves].sum(axis=1).max()
    for s, one in potentials.items():
        name = one.model.names[s]
        if one.function is None and margin * _turn_of_an_array(one) > MOST_CURVED:
            yield f"the array for the potential of {name!r} has so narrow a peak or trough {off}"
        if one.function is None or not one.is_bent.any():
            continue
        if margin * _unseen_share(one, density) > UNSEEN:
            yield (
                f"the potential of {name!r} has a well or a barrier that is too narrow: the grid "
                f"would miss over {UNSEEN:.0%} of the particles, or of the vacancies"
            )
        works, distances = np.abs(one.works), one.distances
        is_pushed = (works > MOST_WORK * (1 + checks.SINGLE_ROUNDING)) & (distances > SHARP)
        errors = np.minimum(distances / TALL, 1) * (0.6 / len(distances) + 0.1 * works)
        if landscape.driven and (is_pushed | (errors > MOST_ERROR)).any():
            yield f"the potential of {name!r} changes so abruptly {off}"
    rises = np.zeros(len(moves))
    rises[moves] = [np.median(one.rises - one.works) for one in potentials.values()]
    if law.couples and rises.any() and margin * _clipped_drift(law, rises, mixtures) > MOST_CLIPPED:
        yield f"the species drag each other so fast {off}"


def _potentials(model: Model, landscape: Landscape, axis: int) -> dict[int, Potential]:
    lines, moving = Lines.of(landscape, axis), np.flatnonzero(landscape.diffusivities > 0).tolist()
    return {s: Potential(model, landscape, s, lines) for s in moving}


def repeated(field: Array, factors: list[int]) -> Array:
    return np.kron(field, np.ones(factors, field.dtype))


def finer(model: Model, landscape: Landscape, factors: list[int]) -> tuple[Model, Landscape]:
    """With so many times the points on each axis. The entries of the solid or an array repeat."""
    grid, solid, species = landscape.grid, repeated(landscape.grid.solid, factors), []
    fine = replace(grid, shape=solid.shape, solid=solid)
    for one, values in zip(model.species, landscape.potentials, strict=True):
        if function_of_position(one, values, grid):  # it may be NaN inside the solid's true edge
            solid |= ~np.isfinite(
                fine.arranged(one.name, evaluated(one.name, one.potential, fine.axes()))
            )
        elif not isinstance(one.potential, float):
            one = replace(one, potential=repeated(values, factors))
        species.append(one)
    events = landscape.events.with_rates(
        lambda one: repeated(np.broadcast_to(one.rate, grid.shape), factors)
    )
    model = with_events(replace(model, species=species, solid=solid), events)
    with messages.collected():
        return model, Landscape.of(model, solid.shape, also=landscape.features)


def _advice(model: Model, landscape: Landscape, law: Closure, axis: int, mixtures: Floats) -> str:
    """The first grid that would do. It is finer on each axis along which a potential varies."""
    arrays = [one for one in _potentials(model, landscape, axis).values() if not one.function]
    if any(_turn_of_an_array(one) > MOST_CURVED for one in arrays):
        return "give the potential as a function, or sample it on a finer grid"
    for factor in FINER:
        factors = [
            factor if k == axis or varies(landscape.potentials, k) else 1 for k in range(model.dim)
        ]
        sites = math.prod(factors) * landscape.grid.solid.size
        if (sites > MOST_TRIED and factor > 2) or not memory.fits(400.0 * sites):
            break
        refined, trial = finer(model, landscape, factors)
        if not any(_faults(trial, law, _potentials(refined, trial, axis), mixtures, margin=1.5)):
            note = ", and repeat the entries of an array" * any(one.rises.any() for one in arrays)
            return f"use size={trial.grid.shape}, or finer{note}"
    return "smooth or weaken it, since a far finer grid would not do either"


def require_resolved_rates(model: Model, grid: Grid) -> None:
    """A rate is taken at the sites. They must not miss a peak of a function, or make it wider.

    The place of a step is rounded to the grid, as that of a solid is.
    """
    for reaction, axis in itertools.product(model.reactions, range(model.dim)):
        if not callable(reaction.rate):
            continue
        name = f"the rate of {reaction}"
        seen, last, total, variation = grid.field(name, reaction.rate), None, 0.0, 0.0
        for shift in grid.spacings[axis] * ((np.arange(SAMPLES) + 0.5) / SAMPLES - 0.5):
            axes = grid.axes()
            axes[axis] = (axes[axis] + shift) % grid.extent[axis]
            rate = grid.arranged(name, evaluated(name, reaction.rate, axes))
            rate = np.where(np.isfinite(rate) & ~grid.solid, rate, seen)
            variation += 0 if last is None else np.abs(rate - last).sum()
            last, total = rate, total + rate.sum() / SAMPLES
        is_narrow = total < variation  # a peak that is one cell wide varies by twice its height
        if is_narrow and abs(seen[~grid.solid].sum() - total) > UNSEEN * total:
            raise ValueError(
                f"on {grid.shape[axis]} points along {axis_name(axis)}, {name} has so narrow a "
                f"peak that its total is over {UNSEEN:.0%} off; raise size until the peak spans "
                "two cells"
            )


def with_bends(model: Model, landscape: Landscape, law: Closure, densities: Floats) -> Landscape:
    """The landscape for the PDE. The ``densities`` say how crowded the box can be."""
    if not (landscape.features & {"potentials", "forces"} and landscape.diffusivities.any()):
        return landscape
    mean = densities.reshape(len(densities), -1).sum(axis=1) / np.sum(~landscape.grid.solid)
    mixtures = np.array([mean, *(one.densities for one in landscape.openings)])
    mixtures = np.unique([*mixtures, mixtures.mean(axis=0)], axis=0)
    found = []
    for axis in np.flatnonzero(np.array(landscape.grid.shape) > 1).tolist():
        potentials = _potentials(model, landscape, axis)
        for fault in _faults(landscape, law, potentials, mixtures):
            raise ValueError(
                f"on {landscape.grid.shape[axis]} points along {axis_name(axis)}, {fault}; "
                + _advice(model, landscape, law, axis, mixtures)
            )
        if any(one.is_bent.any() for one in potentials.values()):
            found.append(bends_along(landscape, potentials))
    return replace(landscape, bends=tuple(bends for bends in found if len(bends.resistances)))
