"""The true errors of the fitted values, and the test of the fit.

Near the optimum the values move by H^-1 times the score, where H is the information. The score is a
weighted sum of the counts, so one sweep back in time gives its covariance V. The values then have
the covariance H^-1 V H^-1, which is the *sandwich*. That much is *known* beforehand. Experiments
that scatter more raise it, and the *allowances* for what the model leaves out are added last.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import chdtrc, chdtri

from sepmix.continuum.noise.limits import require_linear
from sepmix.continuum.noise.omissions import carried_further, spreading_faster, unseen_start
from sepmix.continuum.noise.sweep import Sweep
from sepmix.fitting.likelihood import CUSHION, DEGENERATE, Likelihood, inverse_of
from sepmix.fitting.prediction import FINE, Point, Prediction
from sepmix.fitting.scatter import Scatter
from sepmix.support.arrays import Floats

COURSE_TOLERANCE, SWEEP_TOLERANCE = 1e-4, 3e-3
UNLIKELY = 1e-3  # the p-value below which a fit is doubted
DOUBT = 1 / 4  # the standard error of a correction, as a share of it


def noise_of_sums(
    prediction: Prediction, likelihood: Likelihood, values: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The covariance of some sums over all experiments, and their weights at t = 0.

    The first sums have the given weights, and the others are the blocks. The second result has the
    axes (group, layer, species, sum), and multiplies the layers' densities.
    """
    times, starts = prediction.times, prediction.starts_at(values)
    spans, species, stretches = likelihood.blocks
    sums, bins = len(weights) + len(spans) * len(species) * len(stretches), starts.bins
    covariance, layers = np.zeros((sums, sums)), len(bins.of_layer)
    first = np.zeros((len(likelihood.sizes), layers, len(species), sums))
    for groups, course, binning in prediction.rows(values, likelihood.start_of):
        course.record(times, COURSE_TOLERANCE)
        sweep = Sweep(course, SWEEP_TOLERANCE, lambda time: None)
        carried = np.zeros((*course.start.shape, sums))
        roots = np.sqrt(likelihood.sizes[groups])[:, None, None, None]  # variances add up
        for k in reversed(range(len(times))):
            blocks = np.einsum("p,qs,rb->pqrsb", spans[:, k], species, stretches)
            blocks = blocks.reshape(-1, 1, *blocks.shape[3:]) * likelihood.observed[groups, k]
            added = roots * np.concatenate([weights[:, groups, k], blocks]).transpose(1, 3, 2, 0)
            on_cells = (binning.T @ added.reshape(binning.shape[0], -1)).reshape(carried.shape)
            carried, noise = sweep.back(carried + on_cells, times[k], times[k - 1] if k else 0)
            if k == 0 and starts.levels is not None:  # its miscounts move all that is expected
                np.add.at(first[groups], np.divmod(course.layers, layers + 1), carried)
                in_bins = first[groups].reshape(len(roots), bins.count, -1, *added.shape[2:]).sum(2)
                added -= in_bins / np.maximum(bins.capacities, 1)[:, None, None]
                first[groups] /= roots
            deviations = np.sqrt(likelihood.miscounts[groups, k]).swapaxes(1, 2)
            mistakes = (added * deviations[..., None]).reshape(-1, sums)
            covariance += noise + mistakes.T @ mistakes
            prediction.parameters.report()
        covariance += starts.covariance(course, binning)(carried)
    return covariance, first[..., : len(weights)]


def _require_linear(prediction: Prediction, values: Floats, is_estimated: bool) -> None:
    """Where the scatter is measured anyway, the start with the fewest particles stands for all."""
    times, starts = prediction.times, prediction.starts_at(values)
    by_number = np.argsort([field.sum() for field in starts.fields])
    for start in by_number[: 1 if is_estimated else None]:
        course = prediction.course(values, start)
        at_start = starts.covariance(course, course.binning(starts.bins.of_layer))
        require_linear(course, times, course.record(times, COURSE_TOLERANCE), at_start)


class Sandwich:
    """The fit, linearised about a point.

    Attributes:
        inverse: That of the information, without the combinations that have none.
        is_degenerate: Whether each parameter is in such a combination.
        is_entangled: Whether it is, although it has an effect by itself.
        is_extreme: Whether it rests on an outcome of all or none, which has no noise.
        known: The covariance of the values that the particles' noise and the miscounts give.
        least: The same, but raised if the model fails its test.
        pulls: How far each experiment moves each value, and ``shares`` its part in the information.
        scatter: What the data say about the covariance, if the noise is estimated.
        corrections: How far the values were moved for miscounts in the start, and for the lattice.
        unseen: The errors that come of what the counts at t = 0 do not show.
        covariance: That of the values, with everything.
    """

    def __init__(
        self, prediction: Prediction, likelihood: Likelihood, point: Point, is_estimated: bool
    ) -> None:
        self.prediction, self.likelihood, self.point = prediction, likelihood, point
        self.weights, count = likelihood.weights(point), len(point.values)
        self.expected, slopes = map(likelihood.in_groups, (point.expected, point.slopes))
        informations = np.einsum("pgtsb,qgtsb->gpq", self.weights, slopes)
        information = np.tensordot(likelihood.sizes, informations, 1)
        self.inverse, self.is_degenerate = inverse_of(information)
        self.is_entangled = self.is_degenerate & (information.diagonal() > 0)
        jacobian = likelihood.jacobian(point)
        means = likelihood.by_class(point.expected) - likelihood.cushion
        is_certain = means.ravel() < 4 * CUSHION
        self.is_extreme = np.sum(jacobian[is_certain] ** 2, 0) > 0.8 * np.sum(jacobian**2, 0)

        _require_linear(prediction, point.values, is_estimated)
        noise, first = noise_of_sums(prediction, likelihood, point.values, self.weights)
        self.block_covariance = noise[count:, count:]
        self.known = self.inverse @ noise[:count, :count] @ self.inverse

        groups = likelihood.group_of
        residuals = likelihood.counts - self.expected[groups]
        scores = [np.tensordot(self.weights[:, g], residuals[k], 3) for k, g in enumerate(groups)]
        leverages = (self.inverse @ informations)[groups]
        self.pulls = scores @ self.inverse
        self.pulls -= leverages @ self.pulls.sum(axis=0)  # which is not 0 on a bound
        parts = (leverages @ self.inverse).diagonal(axis1=1, axis2=2).clip(0)
        self.shares = parts / np.maximum(self.inverse.diagonal(), 1e-300)
        self.least = self.known
        self.scatter = Scatter(0 * self.known, np.zeros(count))
        self.is_compared = np.zeros(count, bool)
        if is_estimated:
            self._estimate()

        offset = np.broadcast_to(likelihood.offset, len(jacobian))
        self.corrections = [-self.inverse @ (offset @ jacobian), np.zeros(count)]
        if prediction.factors:
            plain = prediction.varied(factors={}).counts(point.values, FINE)
            self.corrections[1] = self._shift_by(plain)
        self.unseen = self._unseen(first)
        allowances = np.array([*np.multiply(DOUBT, self.corrections), *self._omitted()])
        self.allowed = allowances.T @ allowances + np.diag(self.unseen**2)
        covariance = self.scatter.at_least(self.least) + self.allowed
        self.covariance = (covariance + covariance.T) / 2
        self.errors = np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    def _estimate(self) -> None:
        """The residuals show how much noise was missed.

        Experiments that can be compared show that better. But they may agree by luck, so a misfit
        that is beyond all chance raises the least error that they can have.
        """
        covariance, freedom = Scatter.between(self.pulls, self.shares)
        self.is_compared = freedom > 0
        chi_square, left_over, _ = self.quality
        if left_over >= 2:
            is_alone = ~self.is_compared
            covariance += np.outer(is_alone, is_alone) * self.known * chi_square / left_over
            freedom[is_alone] = left_over
            self.least = self.known * max(chi_square / chdtri(left_over, UNLIKELY), 1)
        self.scatter = Scatter(covariance, freedom)

    def _shift_by(self, other: Floats) -> Floats:
        """Of the values, if the counts were these in place of the expected ones."""
        change = self.likelihood.in_groups(other) - self.expected
        return self.inverse @ self.likelihood.total(self.weights, change)

    def _omitted(self) -> Iterator[Floats]:
        prediction, (values, expected, _) = self.prediction, self.point
        model, bins = prediction.parameters.model(values), prediction.bins_at(values)
        events, spacing = prediction.landscape(model).events, bins.grid.spacings[bins.axis]
        for other in (
            spreading_faster(model, bins, expected, prediction.times[-1]),
            carried_further(model, events, spacing),
        ):
            if other is not model:
                yield self._shift_by(prediction.counts(values, FINE, other))

    def _unseen(self, first: Floats) -> Floats:
        likelihood, starts = self.likelihood, self.prediction.starts_at(self.point.values)
        shifts, variances = np.zeros((2, len(self.inverse)))
        if starts.levels is None:
            return shifts
        totals = self.point.expected.sum(axis=(2, 3), keepdims=True) + 1
        growth = np.maximum(totals / totals[:, :1], 1) ** bool(self.prediction.factors)
        room = np.maximum(starts.bins.capacities, 1)
        for group, start in enumerate(likelihood.start_of):
            highest = (likelihood.means[group] / growth[start] / room).max(axis=0)
            known = starts.densities[start], likelihood.observed[group, 0], highest
            most, variance = unseen_start(starts.bins, *known, first[group] @ self.inverse)
            shifts += likelihood.sizes[group] * most / 2
            variances += likelihood.sizes[group] * variance
        return np.sqrt(shifts**2 + variances)

    def reach(self, k: int, deviates: Floats) -> Floats:
        """The errors to each side that an interval needs, to match these normal deviates."""
        if not (self.scatter.freedom[k] and self.errors[k]) or self.is_extreme[k]:
            return deviates
        random = self.scatter.squared_reach(k, max(self.known[k, k], 0), deviates)
        random = np.maximum(random, deviates**2 * self.least[k, k])
        return np.sqrt(random + deviates**2 * self.allowed[k, k]) / self.errors[k]

    def differences(self) -> Floats:
        """For each value, the chi-square of the differences between the experiments."""
        variances = self.shares * self.known.diagonal()
        return np.sum(self.pulls**2 / np.where(variances > 0, variances, np.inf), axis=0)

    @cached_property
    def quality(self) -> tuple[float, float, float]:
        """Chi-square, its degrees of freedom and the p-value.

        Single counts are too small to be Gaussian, and too many for their whole covariance. So the
        residuals are added up in blocks. Those are whitened, as if each had a variance of 1 more,
        so that a nearly empty one counts for little. All that the parameters could explain is taken
        out. A scaled chi-square variable with the same mean and variance stands for the squares
        that are left, which is Satterthwaite's approximation.
        """
        likelihood, in_blocks = self.likelihood, self.likelihood.in_blocks
        is_counted = in_blocks(1.0 * likelihood.observed * likelihood.capacities) > 0
        covariance = self.block_covariance[np.ix_(is_counted, is_counted)]
        per_experiment = likelihood.sizes.sum() * np.eye(len(covariance))
        whitening = np.linalg.inv(np.linalg.cholesky(covariance + per_experiment))

        blocks = np.array([in_blocks(one) for one in likelihood.in_groups(self.point.slopes)])
        explained = blocks[:, is_counted] @ whitening.T
        explained /= np.linalg.norm(explained, axis=1, keepdims=True) + np.finfo(float).tiny
        unexplained = linalg.null_space(explained, rcond=np.sqrt(DEGENERATE)).T @ whitening
        if not len(unexplained):
            return 0.0, 0.0, 1.0
        residuals = unexplained @ in_blocks(likelihood.means - self.expected)[is_counted]
        rounding = 1 / 4 / len(likelihood.blocks[2])  # of a species' total to a whole number
        noise = unexplained @ (covariance + rounding * per_experiment) @ unexplained.T
        scale = np.sum(noise**2) / np.trace(noise)
        chi_square, freedom = float(residuals @ residuals / scale), float(np.trace(noise) / scale)
        return chi_square, freedom, float(chdtrc(freedom, chi_square))
