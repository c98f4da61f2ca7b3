"""How far the counts of a single run should lie from the fitted ones.

This costs more than the fit's own errors, so it is found only when it is drawn.
"""

from functools import partial

import numpy as np

from sepmix.continuum.noise.course import Course
from sepmix.continuum.noise.covariance import covariances_of_bins
from sepmix.fitting.bins import Bins
from sepmix.fitting.counts import Counts
from sepmix.fitting.prediction import trial_lattice
from sepmix.fitting.result import Fit
from sepmix.fitting.starts import Starts
from sepmix.results.densities import model_of
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure

MOST_BINS = 200  # a picture shows no more. Those between them are interpolated


def standard_deviations(
    best: Fit, moments: Array, experiment: int, closure: str | UserClosure
) -> Floats:
    """Of one experiment's counts at these places in the times, with axes (time, species, bin)."""
    model = model_of(best.solution)
    landscape = trial_lattice(model, best.solution.size)
    counts = Counts(
        best.counts[[experiment]], best.times, Bins(landscape.grid, best.axis, len(best.x))
    )
    if best._starts_from_counts:
        starts = Starts.counted(counts)
    else:
        starts = Starts.given(best.solution.initial, counts)
    law = Closure(closure, model.diffusivities, model.dim)
    course = Course(landscape, law, starts.mean(), best.axis, corrects_ends=True)

    chosen = np.linspace(0, len(best.x) - 1, min(len(best.x), MOST_BINS)).round().astype(int)
    binning = course.binning(counts.bins.of_layer)[chosen]
    times, order = np.unique(best.times[moments], return_inverse=True)
    covariances = covariances_of_bins(course, times, binning, starts.covariance(course), None)
    deviations = np.sqrt(np.einsum("tsbsb->tsb", covariances))[order]
    return np.apply_along_axis(partial(np.interp, best.x, best.x[chosen]), -1, deviations)
