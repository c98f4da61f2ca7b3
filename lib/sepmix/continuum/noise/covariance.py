"""The covariance of one run's profile."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sepmix.continuum.noise.course import Course
from sepmix.continuum.noise.limits import require_feasible, require_linear, sweep_seconds
from sepmix.continuum.noise.start import Scattered
from sepmix.continuum.noise.sweep import Sweep
from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.grid import Grid, Size, grid_shape, sites_per_length
from sepmix.model.initial import Initial, densities_on_grid
from sepmix.model.landscape import Landscape
from sepmix.results.profiles import check_axis, layers_per_bin
from sepmix.support import checks, memory
from sepmix.support.arrays import Floats
from sepmix.support.progress import progress_bar
from sepmix.theory.stirring import require_stirred
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure

COURSE_TOLERANCE = 1e-6  # that of `solve` by default
SWEEP_TOLERANCE = 1e-3
DEFAULT_SECONDS, FEW_BINS = 20, 20
REMEDY = "raise width, or lower size or the number of times"


def require_lattice_memory(model: Model, shape: tuple[int, ...], remedy: str) -> None:
    memory.require(8.0 * math.prod(shape) * (4 * len(model.species) + 4), remedy)


def lattice_of(model: Model, size: Size) -> Landscape:
    """The model on a grid that can be the particles' lattice."""
    shape = grid_shape(model, size)
    sites_per_length(model, shape)
    require_lattice_memory(model, shape, "lower size")
    return Landscape.of(model, shape, "the noise of a run", {EVENTS})


def fresh_start(model: Model, initial: Initial, grid: Grid) -> Floats:
    if hasattr(initial, "layer_counts"):
        raise ValueError(
            "initial is a Simulation, whose runs already carry noise of their own; give the "
            "densities from which it started, and count times from there"
        )
    return densities_on_grid(model, initial, grid)


def _carried(course: Course, times: int, bins: int) -> list[int]:
    """The sums that the sweep carries back from each time, the latest first."""
    cells, species = course.start.shape
    return [species * min((k + 1) * bins, cells) for k in range(times)]


def _require_a_width(course: Course, times: int, layers: int, spacing: float) -> None:
    """A bin for each layer is the default only while that is quick, or hardly slower than a few."""
    fine, wide = (
        sweep_seconds(course, _carried(course, times, bins), REMEDY)
        for bins in (layers, min(layers, FEW_BINS))
    )
    if fine > max(DEFAULT_SECONDS, 3 * wide):
        raise ValueError(
            f"the default of {layers:,} bins would take about {fine:,.0f} seconds, since the cost "
            f"grows as their square; give a width such as {spacing * (layers // FEW_BINS):.10g}, "
            f"or width={spacing:.10g} to have them all the same"
        )


def _covariances_of_bins(
    course: Course, times: Floats, binning: sparse.csr_array, progress: bool | None
) -> Floats:
    """At each time, for the sums that ``binning`` makes of each species' densities.

    Going back, the sums of each time join those of the later ones. All are combinations of an
    orthonormal basis, which never has more vectors than there are unknowns. The covariance in that
    basis then goes forwards again, and gains the noise of each interval.
    """
    (cells, species), bins = course.start.shape, binning.shape[0]
    own_count = species * bins
    carried = _carried(course, len(times), bins)
    require_feasible(course, carried, REMEDY)
    kept = len(times) * own_count**2 + sum(count * (2 * count + own_count) for count in carried)
    memory.require(8.0 * (kept + cells * species * own_count), REMEDY)
    own = np.einsum("bc,st->cstb", binning.toarray(), np.eye(species)).reshape(-1, own_count)

    intervals, at_start = [], Scattered(course)
    with progress_bar(times[-1], "noise", progress) as bar:
        require_linear(course, times, course.record(times, COURSE_TOLERANCE), at_start)
        sweep = Sweep(course, SWEEP_TOLERANCE, bar.update)
        weights = np.zeros((cells, species, 0))
        for later, earlier in zip(times[::-1], [*times[-2::-1], 0.0], strict=True):
            basis, coordinates = np.linalg.qr(np.hstack([own, weights.reshape(len(own), -1)]))
            weights, noise = sweep.back(basis.reshape(cells, species, -1), later, earlier)
            intervals.append((noise, *np.hsplit(coordinates, [own_count])))

    result = np.empty((len(times), own_count, own_count))
    inherited = at_start(weights)
    for k, (noise, to_own, to_later) in enumerate(reversed(intervals)):
        in_basis = inherited + noise
        of_bins = to_own.T @ in_basis @ to_own
        result[k] = (of_bins + of_bins.T) / 2
        np.fill_diagonal(result[k], np.maximum(of_bins.diagonal(), 0))  # against rounding only
        inherited = to_later.T @ in_basis @ to_later
    return result.reshape(len(times), species, bins, species, bins)


def covariance(
    model: Model,
    initial: Initial,
    times: ArrayLike,
    *,
    size: Size,
    closure: str | UserClosure,
    axis: int = 0,
    width: float | None = None,
    progress: bool | None = None,
) -> Floats:
    r"""How far the profile of a single run strays from the PDE's, without any simulation.

    The departure obeys the linearised PDE, whose operator is :math:`A`, and the hops and
    reactions add a noise with the covariance :math:`Q`. So

    .. math:: \mathrm dC / \mathrm dt = A C + C A^T + Q .

    :ref:`Chapter 17 <noise>` derives this, and :ref:`the methods <noise-method>` give its
    limits.

    Args:
        model: The species and their box.
        initial: One density per species. The particles start as in :func:`simulate`.
        times: Macroscopic times, in increasing order.
        size: The particles' lattice, as for :func:`simulate`. It sets the size of the noise.
        closure: As for :func:`solve`. Its mobility sets both :math:`A` and :math:`Q`.
        axis: As for :meth:`Simulation.profile`.
        width: As for :meth:`Simulation.profile`. Wide bins take less time, and a large lattice
            needs a width.
        progress: As for :func:`solve`.

    Returns:
        The covariance of the bins' densities at each time, with axes
        (time, species, bin, species, bin). :meth:`Simulation.covariance` measures the same thing.

    Raises:
        ValueError: If the problem is too large, or beyond the linear theory: the state is
            unstable, a front wanders far, or fixed particles form a random maze.

    Example:
        >>> import sepmix as sm
        >>> bath = sm.Reservoir([0.2])
        >>> model = sm.Model([sm.Species("red")], boundaries={"x": (bath, bath)})
        >>> noise = sm.covariance(model, [0], [5], size=20, closure="accurate", width=0.5)
        >>> abs(200 * noise[0, 0, :, 0]).round(4)  # of independent sites, with 200 in a bin
        array([[0.16, 0.  ],
               [0.  , 0.16]])
    """
    times = checks.times(times)
    landscape = lattice_of(model, size)
    grid, axis = landscape.grid, check_axis(axis, model.dim)
    bin_of_layer = np.arange(grid.shape[axis]) // layers_per_bin(grid, axis, width)
    law = Closure(closure, model.diffusivities, model.dim)
    start = fresh_start(model, initial, grid)

    require_stirred(landscape, model.names, start)
    course = Course(landscape, law, start, axis)
    if width is None:
        _require_a_width(course, len(times), grid.shape[axis], grid.spacings[axis])
    sites = np.bincount(bin_of_layer) * (grid.solid.size // grid.shape[axis])
    averaging = sparse.csr_array(course.binning(bin_of_layer) / sites[:, None])
    return _covariances_of_bins(course, times, averaging, progress)
