"""Where each experiment starts: from given densities, or from its own counts at time 0."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sepmix.continuum.noise import start
from sepmix.continuum.noise.course import Course
from sepmix.fitting.bins import Bins
from sepmix.fitting.counts import Counts
from sepmix.support.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class Starts:
    """The distinct starts. Each needs a solve of its own.

    Attributes:
        fields: Densities with the axes (start, species, x, y, ...), which broadcast to the grid.
        of_experiment: The start of each experiment.
        are_counted: Whether they come from counts, or are drawn as `simulate` draws them.
    """

    fields: Floats
    of_experiment: Array
    bins: Bins
    are_counted: bool

    @classmethod
    def given(cls, densities: Floats, counts: Counts) -> "Starts":
        return cls(densities[None], np.zeros(len(counts.values), int), counts.bins, False)

    @classmethod
    def counted(cls, counts: Counts) -> "Starts":
        values, times, bins = counts
        if times[0] > 0 or np.isnan(values[:, 0]).any():
            raise ValueError(
                "initial=None takes the start from the counts at t = 0, which must be there for "
                "every species, bin and experiment; add them, or give the densities in initial"
            )
        distinct, of_experiment = np.unique(values[:, 0], axis=0, return_inverse=True)
        layers = (distinct / np.maximum(bins.capacities, 1))[..., bins.of_layer]
        others = [2 + axis for axis in range(len(bins.grid.shape)) if axis != bins.axis]
        return cls(np.expand_dims(layers, others), of_experiment.ravel(), bins, True)

    def __iter__(self) -> Iterator[Floats]:
        return (field * ~self.bins.grid.solid for field in self.fields)

    def mean(self) -> Floats:
        shares = np.bincount(self.of_experiment) / len(self.of_experiment)
        return np.tensordot(shares, self.fields, 1) * ~self.bins.grid.solid

    def covariance(self, course: Course) -> Callable[[Floats], Floats]:
        """The function that gives it for any weighted sums."""
        if self.are_counted:
            return partial(start.counted, course, binning=course.binning(self.bins.of_layer))
        return start.Scattered(course)

    def sloped(self) -> "Starts":
        """The same counts with a slope in each bin, to show whether their level start matters.

        The slope is the smaller of those to the two neighbours, or 0 where those disagree. So a
        step between two bins stays a step.
        """
        bins = self.bins
        layers = np.moveaxis(self.fields, 2 + bins.axis, -1)
        levels = layers[..., :: bins.layers]
        ahead = np.roll(levels, -1, -1) - levels
        if not bins.grid.periodic(bins.axis):
            ahead[..., -1] = 0
        slopes = np.median([ahead, np.roll(ahead, 1, -1), 0 * ahead], axis=0)

        positions = np.arange(len(bins.of_layer)) / bins.layers
        middles = bins.totals(positions * bins.free_in_layer) / np.maximum(bins.capacities, 1)
        tilted = layers + slopes[..., bins.of_layer] * (positions - middles[bins.of_layer])
        tilted = np.maximum(tilted, 0)
        tilted /= np.maximum(tilted.sum(axis=1, keepdims=True), 1)
        return replace(self, fields=np.moveaxis(tilted, -1, 2 + bins.axis))
