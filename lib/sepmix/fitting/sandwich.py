"""The true errors of the fitted values, from the noise that the mobility gives to one run.

Near the optimum the values move by H^-1 times the score, where H is the likelihood's information.
The score is a weighted sum of the counts, so one sweep back in time gives its covariance V. Then

    covariance of the values = H^-1 V H^-1.

For independent sites V would equal H, and leave the usual H^-1.
"""

from collections.abc import Callable

import numpy as np

from sepmix.continuum.noise.limits import require_linear
from sepmix.continuum.noise.sweep import Sweep
from sepmix.fitting import quality
from sepmix.fitting.derivatives import FINE
from sepmix.fitting.likelihood import Likelihood
from sepmix.fitting.prediction import Prediction
from sepmix.fitting.search import DEGENERATE, Point, modes_of
from sepmix.support.arrays import Floats

SWEEP_TOLERANCE = 3e-3
INVOLVED = 0.02  # a parameter's share in a combination, below which it is the slopes' own error


def noise_of_sums(
    prediction: Prediction,
    likelihood: Likelihood,
    values: Floats,
    weights: Floats,
    report: Callable[[float], object],
) -> Floats:
    """The covariance of some sums in one experiment of each group, with axes (group, sum, sum).

    The first sums have the given weights, and the others are the blocks of `quality`.
    """
    times, starts = prediction.times, prediction.starts
    sums = len(weights) + quality.block_count(*likelihood.observed.shape[1:])
    covariances = np.zeros((len(likelihood.sizes), sums, sums))
    for start, course in enumerate(prediction.courses(values)):
        densities = course.record(times, FINE.tolerance)
        at_start = starts.covariance(course)
        require_linear(course, times, densities, at_start)
        to_cells = course.binning(starts.bins.of_layer).T
        for group in np.flatnonzero(likelihood.start_of == start):
            sweep = Sweep(course, SWEEP_TOLERANCE, report)
            carried = np.zeros((*course.start.shape, sums))
            for k in reversed(range(len(times))):
                blocks = quality.block_weights(likelihood.observed[group], k)
                added = np.concatenate([weights[:, group, k], blocks]).T
                on_cells = (to_cells @ added.reshape(len(added), -1)).reshape(-1, *added.shape[1:])
                carried, noise = sweep.back(carried + on_cells, times[k], times[k - 1] if k else 0)
                covariances[group] += noise
            covariances[group] += at_start(carried)
    return covariances


class Sandwich:
    """The fit, linearised about a point.

    Attributes:
        weights: Those of the counts in each score.
        inverse: That of the information, without the combinations that have none.
        is_degenerate: Whether each parameter is in such a combination.
        block_covariance: Of the blocks of `quality`, summed over the experiments.
        shares: The covariance that one experiment of each group adds to the values.
    """

    def __init__(
        self,
        prediction: Prediction,
        likelihood: Likelihood,
        point: Point,
        report: Callable[[float], object],
    ) -> None:
        self.likelihood, self.point = likelihood, point
        self.weights = likelihood.weights(point.expected, point.slopes)
        self.information, self.score = likelihood.information_and_score(*point[1:])
        self.residuals = likelihood.means - likelihood.in_groups(point.expected)

        scales, eigenvalues, vectors = modes_of(self.information)
        kept = eigenvalues > DEGENERATE
        self.is_degenerate = np.linalg.norm(vectors[:, ~kept], axis=1) > INVOLVED
        modes = vectors[:, kept] / scales[:, None]
        self.inverse = modes / eigenvalues[kept] @ modes.T

        noise = noise_of_sums(prediction, likelihood, point.values, self.weights, report)
        count = len(point.values)
        self.shares = self.inverse @ noise[:, :count, :count] @ self.inverse
        covariance = np.tensordot(likelihood.sizes, self.shares, 1)
        self.covariance = (covariance + covariance.T) / 2
        self.errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
        self.block_covariance = np.tensordot(likelihood.sizes, noise[:, count:, count:], 1)

    def shift(self, expected: Floats) -> Floats:
        """How far the fitted values would move if the counts moved as these expected ones have."""
        change = self.likelihood.in_groups(expected - self.point.expected)
        return self.inverse @ self.likelihood.total(self.weights, change)

    def pulls(self) -> Floats:
        """How far each experiment has moved each value, in its own standard deviations."""
        likelihood = self.likelihood
        expected = likelihood.in_groups(self.point.expected)
        scores = [
            np.tensordot(self.weights[:, group], counts - expected[group], 3)
            for group, counts in zip(likelihood.group_of, likelihood.counts, strict=True)
        ]
        variances = self.shares.diagonal(axis1=1, axis2=2)[likelihood.group_of]
        return scores @ self.inverse / np.sqrt(np.where(variances > 0, variances, np.inf))
