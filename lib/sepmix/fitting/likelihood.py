"""The multinomial likelihood, which takes all sites as independent, and its true errors.

A site holds one of the counted species, or else belongs to the *rest*: it is empty, or holds a
species that was not counted there. With y observed and m expected in each such class, the deviance

    2 sum [y log(y / m) - y + m]

is least where the *score*, the sum of (dm / d parameter) (y - m) / m, is zero. The score has the
mean 0 at the true values however the sites are correlated, so only the errors need correcting.

Near the optimum the values move by H^-1 times the score, where H is the information. The score is a
weighted sum of the counts, so one sweep back in time gives its covariance V. The values then have
the covariance H^-1 V H^-1, which is the *sandwich*.
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from sepmix.continuum.noise.limits import require_linear
from sepmix.continuum.noise.omissions import reacting_on_a_lattice, spreading_faster, unseen_start
from sepmix.continuum.noise.sweep import Sweep
from sepmix.fitting.counts import Counts
from sepmix.fitting.prediction import FINE, Point, Prediction
from sepmix.model.description import Model
from sepmix.support.arrays import Array, Floats

CUSHION = 0.01  # added to each y and m, so that one stray particle cannot outweigh all others
DEGENERATE = 2e-5  # a combination with this share of its parameters' information has none
INVOLVED = 0.02  # a parameter's share in a combination, below which it is the slopes' own error
SWEEP_TOLERANCE = 3e-3
SPANS, STRETCHES = 3, 16  # the most blocks in time and in space, for the test of the fit


class Likelihood:
    """Experiments with the same start and the same gaps form a *group*, and are averaged.

    Attributes:
        group_of: The group of each experiment.
        start_of: The start of each group.
        sizes: The experiments in each group.
        observed: A mask with the axes (group, time, species, bin).
        counts: Those of each experiment, with 0 in the gaps, and ``means`` those of each group.
        blocks: For time, species and space, a matrix that adds neighbouring entries up.
    """

    def __init__(self, counts: Counts, start_of_experiment: Array) -> None:
        observed = ~np.isnan(counts.values)
        keys = list(zip(start_of_experiment, map(np.ndarray.tobytes, observed), strict=True))
        numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        self.group_of = np.array([numbers[key] for key in keys])
        _, first, self.sizes = np.unique(self.group_of, return_index=True, return_counts=True)
        self.start_of, self.observed = start_of_experiment[first], observed[first]
        self._repeats = self.sizes[:, None, None, None]

        self.counts, self.means = np.nan_to_num(counts.values), np.zeros(self.observed.shape)
        np.add.at(self.means, self.group_of, self.counts)
        self.means /= self._repeats
        self.capacities = counts.bins.capacities
        self._seen = self._classes(self.means, self.capacities) + CUSHION

        _, times, species, bins = observed.shape
        sizes = [(times, min(times, SPANS)), (species, species), (bins, min(bins, STRETCHES))]
        self.blocks = [np.eye(parts)[:, np.arange(n) * parts // n] for n, parts in sizes]
        self.blocks[0] /= self.blocks[0].sum(axis=1, keepdims=True)

    def in_groups(self, by_start: Floats) -> Floats:
        """Expected counts or their slopes, for each group, with 0 in its gaps."""
        return by_start.take(self.start_of, axis=-4) * self.observed

    def in_blocks(self, by_group: Floats) -> Floats:
        total = np.tensordot(self.sizes, by_group, 1) @ self.blocks[2].T
        return np.tensordot(self.blocks[0], total, 1).ravel()

    @staticmethod
    def _classes(counts: Floats, total: Array | int) -> Floats:
        return np.concatenate([counts, total - counts.sum(axis=-2, keepdims=True)], axis=-2)

    def by_class(self, expected: Floats) -> Floats:
        return self._classes(self.in_groups(expected), self.capacities) + CUSHION

    def _curvatures(self, classes: Floats) -> Floats:
        """A class's deviance over (m - y)^2 / y, which tends to 1 as m tends to y."""
        gaps = classes / self._seen - 1
        is_small = np.abs(gaps) < 1e-4
        safe = np.where(is_small, 1, gaps)
        return np.where(is_small, 1 - 2 * gaps / 3, 2 * (safe - np.log1p(safe)) / safe**2)

    def residuals(self, expected: Floats) -> Floats:
        """Their squares add up to the deviance."""
        classes = self.by_class(expected)
        factors = np.sqrt(self._repeats * self._curvatures(classes) / self._seen)
        return (factors * (classes - self._seen)).ravel()

    def jacobian(self, point: Point) -> Floats:
        """Of those residuals, with a column for each parameter."""
        classes, slopes = self.by_class(point.expected), self.in_groups(point.slopes)
        factors = np.sqrt(self._repeats * self._seen / self._curvatures(classes)) / classes
        return (factors * self._classes(slopes, 0)).reshape(len(slopes), -1).T

    def weights(self, point: Point) -> Floats:
        """What one more particle in an experiment adds to each parameter's score."""
        relative = self._classes(self.in_groups(point.slopes), 0) / self.by_class(point.expected)
        return (relative[..., :-1, :] - relative[..., -1:, :]) * self.observed

    def total(self, weights: Floats, counts: Floats) -> Floats:
        """Weights times counts, which are both by group, summed over all experiments."""
        return np.tensordot(weights * self._repeats, counts, (range(-4, 0), range(-4, 0)))


def noise_of_sums(
    prediction: Prediction, likelihood: Likelihood, model: Model, weights: Floats
) -> tuple[Floats, Floats]:
    """For one experiment of each group: the covariance of some sums, and their weights at t = 0.

    The first sums have the given weights, and the others are the blocks. The second result has the
    axes (group, layer, species, sum), and multiplies the layers' densities.
    """
    times, starts = prediction.times, prediction.starts
    spans, species, stretches = likelihood.blocks
    sums, groups = len(weights) + len(spans) * len(species) * len(stretches), len(likelihood.sizes)
    covariances = np.zeros((groups, sums, sums))
    first = np.zeros((groups, len(starts.bins.of_layer), len(species), len(weights)))
    for start, course in enumerate(prediction.courses(model)):
        at_start = starts.covariance(course)
        require_linear(course, times, course.record(times, FINE), at_start)
        to_cells = course.binning(starts.bins.of_layer).T
        for group in np.flatnonzero(likelihood.start_of == start):
            sweep = Sweep(course, SWEEP_TOLERANCE, lambda time: None)
            carried = np.zeros((*course.start.shape, sums))
            for k in reversed(range(len(times))):
                blocks = np.einsum("p,qs,rb->pqrsb", spans[:, k], species, stretches)
                blocks = blocks.reshape(-1, *blocks.shape[3:]) * likelihood.observed[group, k]
                added = np.concatenate([weights[:, group, k], blocks]).T
                on_cells = (to_cells @ added.reshape(len(added), -1)).reshape(carried.shape)
                carried, noise = sweep.back(carried + on_cells, times[k], times[k - 1] if k else 0)
                covariances[group] += noise
                prediction.report()
            covariances[group] += at_start(carried)
            np.add.at(first[group], course.layers, carried[..., : len(weights)])
    return covariances, first


def modes_of(information: Floats) -> tuple[Floats, Floats, Floats]:
    """Its scales, and the eigenvalues and eigenvectors of what is left when those are taken out."""
    scales = np.sqrt(information.diagonal())
    scales = np.where(scales > 0, scales, 1)
    return scales, *np.linalg.eigh(information / np.outer(scales, scales))


class Sandwich:
    """The fit, linearised about a point.

    Attributes:
        inverse: That of the information, without the combinations that have none.
        is_degenerate: Whether each parameter is in such a combination.
        is_entangled: Whether it is, although it has an effect by itself.
        is_extreme: Whether it rests on an outcome of all or none, which has no noise.
        shares: The covariance that one experiment of each group adds to the values.
        unseen: The errors that come of what the counts at t = 0 do not show.
        covariance: That of the values, with those errors and with those of a finite lattice.
    """

    def __init__(self, prediction: Prediction, likelihood: Likelihood, point: Point) -> None:
        self.likelihood, self.point, count = likelihood, point, len(point.values)
        model, starts = prediction.parameters.model(point.values), prediction.starts
        self.weights = likelihood.weights(point)
        self.expected = likelihood.in_groups(point.expected)
        information = likelihood.total(self.weights, likelihood.in_groups(point.slopes))
        scales, eigenvalues, vectors = modes_of(information)
        kept = eigenvalues > DEGENERATE
        self.is_degenerate = np.linalg.norm(vectors[:, ~kept], axis=1) > INVOLVED
        self.is_entangled = self.is_degenerate & (information.diagonal() > 0)
        modes = vectors[:, kept] / scales[:, None]
        self.inverse = modes / eigenvalues[kept] @ modes.T

        noise, first = noise_of_sums(prediction, likelihood, model, self.weights)
        self.block_covariance = np.tensordot(likelihood.sizes, noise[:, count:, count:], 1)
        self.shares = self.inverse @ noise[:, :count, :count] @ self.inverse
        covariance = np.tensordot(likelihood.sizes, self.shares, 1)
        carried = likelihood.jacobian(point) ** 2
        is_certain = likelihood.by_class(point.expected).ravel() < 5 * CUSHION
        self.is_extreme = carried[is_certain].sum(axis=0) > 0.8 * carried.sum(axis=0)

        self.unseen = np.zeros(count)
        if starts.levels is not None:
            for group, start in enumerate(likelihood.start_of):
                highest = likelihood.means[group].max(axis=0) / np.maximum(likelihood.capacities, 1)
                known = starts.levels[start], likelihood.observed[group, 0], highest
                most = unseen_start(starts.bins, *known, first[group] @ self.inverse)
                self.unseen += likelihood.sizes[group] * most / 2
        faster = spreading_faster(model, starts.bins, point.expected, prediction.times[-1])
        others = reacting_on_a_lattice(model, prediction.landscape(model), prediction.times[-1])
        for other in [*([] if faster is model else [faster]), *others]:
            change = likelihood.in_groups(prediction.counts(other, FINE) - point.expected)
            shift = self.inverse @ likelihood.total(self.weights, change)
            covariance += np.outer(shift, shift)
        self.covariance = (covariance + covariance.T) / 2 + np.diag(self.unseen**2)
        self.errors = np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    def scatter(self) -> Floats:
        """For each value, the chi-square of the differences between the experiments."""
        groups = self.likelihood.group_of
        residuals = self.likelihood.counts - self.expected[groups]
        scores = [np.tensordot(self.weights[:, g], residuals[k], 3) for k, g in enumerate(groups)]
        variances = self.shares.diagonal(axis1=1, axis2=2)[groups]
        pulls = scores @ self.inverse / np.sqrt(np.where(variances > 0, variances, np.inf))
        return len(groups) * pulls.var(axis=0)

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
