"""A fit, drawn over its data."""

from typing import Any

import numpy as np

from sepmix.continuum.noise.covariance import covariances_of_bins, lattice_of
from sepmix.fitting.counts import Counts
from sepmix.fitting.prediction import Starts
from sepmix.fitting.result import Fit
from sepmix.plots.arguments import At, given_axes, moments
from sepmix.plots.box import draw_axis
from sepmix.plots.densities import profile_panels, time_title
from sepmix.plots.style import entry, species_looks, update_legend
from sepmix.results.densities import model_of
from sepmix.results.profiles import Bins
from sepmix.support import checks, messages
from sepmix.support.arrays import Array, Floats
from sepmix.theory.closures import CLOSURES
from sepmix.theory.user_closure import UserClosure

USUAL_PANELS = 3
MOST_BINS = 200  # a picture shows no more. Those between them are interpolated


def _scatter_of_one_run(
    best: Fit, moments: Array, experiment: int, closure: str | UserClosure
) -> Floats:
    """The standard deviations of its counts at these times. They cost more than the fit itself."""
    with messages.collected():
        landscape = lattice_of(model_of(best.solution), best.solution.size)
    bins = Bins(landscape.grid, best.axis, len(best.x))
    given = None if best._starts_from_counts else best.solution.initial
    starts = Starts.of(Counts(best.counts[[experiment]], best.times, bins), given)
    course = starts.course(landscape, closure, starts.mean())

    chosen = np.linspace(0, len(best.x) - 1, min(len(best.x), MOST_BINS)).round().astype(int)
    binning = course.binning(bins.of_layer)[chosen]
    times, order = np.unique(best.times[moments], return_inverse=True)
    covariances = covariances_of_bins(course, times, binning, starts.covariance(course), None)
    deviations = np.sqrt(np.einsum("tsbsb->tsb", covariances))[order]
    return np.apply_along_axis(lambda row: np.interp(best.x, best.x[chosen], row), -1, deviations)


def fit(
    best: Fit,
    *,
    at: At = None,
    experiment: int = 0,
    closure: UserClosure | None = None,
    axes: Any = None,
) -> Any:
    """Draw one experiment's counts and the fitted ones, a panel per time, and return the Axes.

    The band reaches two standard deviations of a single run to each side, as far as a bin can
    hold. It should contain about 95% of the points.

    Args:
        best: From :func:`sepmix.fit`.
        at: As for :func:`snapshots`, but by default at most three times, spread evenly.
        experiment: The position of the one to draw.
        closure: Only for a fit with a closure of your own, which its result does not keep.
        axes: One Axes per panel; a new figure by default.
    """
    if not isinstance(best, Fit):
        raise ValueError(f"best must come from sepmix.fit, but has the type {type(best).__name__}")
    if checks.integer("experiment", experiment, 0) >= len(best.counts):
        raise ValueError(
            f"experiment must be below {len(best.counts)}, the number that were fitted"
        )
    solution, count = best.solution, len(best.times)
    if (solution.closure in CLOSURES) != (closure is None):
        raise ValueError(
            f"this fit used the closure {solution.closure!r}; give closure= if that is a function "
            "of your own, and otherwise leave it out"
        )
    if at is None:
        at = np.linspace(0, count - 1, min(count, USUAL_PANELS)).round().astype(int).tolist()
    indices = moments(solution, at)
    axes = None if axes is None else given_axes(axes, len(indices))
    deviations = _scatter_of_one_run(
        best, np.array(indices), experiment, closure or solution.closure
    )
    capacities = Bins(solution._grid, best.axis, len(best.x)).capacities

    axes = profile_panels(len(indices)) if axes is None else axes
    marker_size = 3.5 if len(best.x) <= 60 else 2
    for ax, index, spreads in zip(axes, indices, deviations, strict=True):
        for s, (colour, marker) in enumerate(species_looks(best.names)):
            expected, reach = best.expected[experiment, index, s], 2 * spreads[s]
            band = np.clip([expected - reach, expected + reach], 0, capacities)
            ax.fill_between(best.x, *band, color=colour, alpha=0.2, linewidth=0)
            ax.plot(best.x, expected, color=colour, linewidth=1.2)
            look = {"color": colour, "markersize": marker_size, "label": entry(best.names[s])}
            ax.plot(best.x, best.counts[experiment, index, s], marker, **look)
        ax.plot([], [], color="black", linewidth=1.2, label="fit")
        first_colour, _ = species_looks(best.names)[0]  # grey would look like a solid
        ax.fill_between(
            [], [], color=first_colour, alpha=0.2, linewidth=0, label="range of one run"
        )
        draw_axis(ax, solution._grid, best.axis)
        ax.set_title(time_title(solution, index))
    axes[0].set_ylabel("particles in a bin")
    update_legend(axes[0])
    return axes
