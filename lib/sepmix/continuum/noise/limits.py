"""Where the noise of a run is too costly to find, and where its linear theory fails."""

from collections.abc import Callable

import numpy as np

from sepmix.continuum.linear.direct import Direct
from sepmix.continuum.linear.solver import Dimensions
from sepmix.continuum.noise.course import Course
from sepmix.continuum.noise.sweep import Sweep
from sepmix.support import checks, memory, messages
from sepmix.support.arrays import Floats
from sepmix.theory.stirring import stirring_rate

# For the forecast of the work, which is nominal and the same on every machine.
USUAL_STEPS = 50  # from one time to the one before
SECONDS_PER_PRODUCT = 1e-10
WARNING_SECONDS, MOST_SECONDS = 120, 6 * 3600

SLABS, MOMENTS = 12, 3  # along each axis, and in time, at which the noise is watched
ROUGH = 0.02  # the tolerance of that sweep
MOST_AMPLIFIED = 10  # a slab's variance, over that of independent sites
MOST_COLLECTIVE = 0.1  # the standard deviation of a slab's density, beyond independent sites'
MOST_RELATIVE = 0.25  # the same, over that density, where reactions amplify
LEAST_HOPS = 4  # of a free particle, for each time that it tries to react with a neighbour
MOST_OBSTACLES = {2: 0.1, 3: 0.2}  # by dimension. Up to these, the variances are good to 10%


def sweep_seconds(course: Course, sums: list[int], remedy: str) -> float:
    """``sums`` counts those that it carries from each time. It must fit in the memory."""
    system = course.system
    dimensions = Dimensions.of(system.layout.landscape.grid, len(system.closure.rates))
    cost, unknowns = Direct.cost(dimensions), dimensions.sites * dimensions.block
    axes = len(system.layout.axes)
    sums = [*sums, SLABS * MOMENTS * axes * dimensions.block]
    memory.require(cost.memory + 8.0 * (6 + 2 * axes) * unknowns * max(sums), remedy)
    products = axes * unknowns * sum(count**2 for count in sums)
    return USUAL_STEPS * (sum(map(cost.seconds, sums)) + SECONDS_PER_PRODUCT * products)


def require_feasible(course: Course, sums: list[int], remedy: str) -> None:
    seconds = sweep_seconds(course, sums, remedy)
    size = f"the noise of {course.start.size:,} densities would take about"
    if seconds > MOST_SECONDS:
        raise ValueError(f"{size} {seconds / 3600:,.0f} hours; {remedy}")
    if seconds > WARNING_SECONDS:
        messages.warn(f"{size} {seconds / 60:.0f} minutes; to shorten that, {remedy}")


def _refuse_a_maze(course: Course) -> None:
    """The noise allows for the number of fixed particles in each place, but not for the maze."""
    landscape = course.system.layout.landscape
    fixed = course.start[:, ~landscape.changing].sum(axis=1)
    densest = fixed[fixed < 1 - checks.ROUNDING].max(initial=0)
    limit = MOST_OBSTACLES[min(len(landscape.grid.shape), 3)]
    if landscape.diffusivities.any() and densest > limit + checks.SINGLE_ROUNDING:
        raise ValueError(
            f"initial scatters fixed particles at a density of up to {densest:.3g}. Beyond {limit} "
            "they form a different maze in each run, whose noise this theory lacks; use simulate, "
            "or give a known maze as a solid"
        )


def _refuse_hasty_pairs(course: Course) -> None:
    layout = course.system.layout
    for event in layout.landscape.events.pairs:
        hop_rate = stirring_rate(event, layout.landscape.diffusivities) / layout.spacings[0] ** 2
        if 0 < (hops := 2 * len(layout.shape) * hop_rate / event.rate.max()) < LEAST_HOPS:
            raise ValueError(
                f"on this lattice a particle makes only {hops:.2g} hops for each reaction of a "
                f"pair, and it takes {LEAST_HOPS} to keep neighbours roughly independent; "
                "check size or capacity, or use simulate"
            )


def _slabs(course: Course) -> Floats:
    """The sites that each cell gives to each slab, with the axes (cell, slab)."""
    layout = course.system.layout
    grid, slabs = layout.landscape.grid, []
    for axis in layout.axes:
        count = min(SLABS, grid.shape[axis])
        slabs.append(np.eye(count)[np.nonzero(~grid.solid)[axis] * count // grid.shape[axis]])
    return course.sites_per_cell * np.hstack(slabs)


def _refuse_large_noise(
    course: Course, times: Floats, densities: Floats, at_start: Callable[[Floats], Floats]
) -> None:
    """Independent sites are noisy too, but only a departure that many sites share feeds back."""
    watched = np.unique(np.ceil(len(times) * np.arange(1, MOMENTS + 1) / MOMENTS).astype(int)) - 1
    times, densities = times[watched], densities[watched]
    slabs, (cells, species) = _slabs(course), course.start.shape
    if multiplies := course.system.layout.landscape.events.can_amplify and times[-1] > 0:
        # A population can be noisy as a whole, and hide that later by filling the box.
        slabs = np.column_stack([slabs, np.full(cells, course.sites_per_cell)])
        times = np.union1d(times, course.times_of_change(MOMENTS))
        densities = np.array([course.densities_in(course.state_at(time)) for time in times])
    each_slab = np.einsum("cb,st->cstb", slabs, np.eye(species)).reshape(cells, species, -1)
    sweep = Sweep(course, ROUGH, report=lambda step: None)
    weights = np.zeros((cells, species, 0))
    variances = np.zeros(len(times) * each_slab.shape[-1])
    for later, earlier in zip(times[::-1], [*times[-2::-1], 0.0], strict=True):
        weights, noise = sweep.back(np.concatenate([each_slab, weights], -1), later, earlier)
        variances[-len(noise) :] += noise.diagonal()
    variances += at_start(weights).diagonal()

    independent = (densities * (1 - densities)).swapaxes(1, 2) @ slabs
    variances = variances.reshape(independent.shape)
    ratios = variances / np.maximum(independent, 1)
    is_collective = variances - independent > (MOST_COLLECTIVE * slabs.sum(axis=0)) ** 2
    is_amplified = ratios > MOST_AMPLIFIED
    if multiplies:  # a large family is no sign of a fault
        is_amplified &= variances > (MOST_RELATIVE * densities.swapaxes(1, 2) @ slabs) ** 2
    if (is_amplified | (is_collective & (ratios > 2))).any():
        raise ValueError(
            "the state is unstable, or has a front that wanders: the variance of a density grows "
            f"to {ratios.max():,.1f} times that of independent sites. The theory holds only "
            "while every run stays close to the PDE, so use simulate, or earlier times"
        )


def require_linear(
    course: Course, times: Floats, densities: Floats, at_start: Callable[[Floats], Floats]
) -> None:
    """For a course that has been recorded, and its densities at these times."""
    for state in (course.start, *densities):
        course.system.closure.warn_outside_validation(state.T)
    _refuse_a_maze(course)
    _refuse_hasty_pairs(course)
    _refuse_large_noise(course, times, densities, at_start)
