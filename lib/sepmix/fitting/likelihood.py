"""The misfit, which takes all counts as independent.

With y observed and m expected in each *class*, the deviance

    2 sum [y log(y / m) - y + m]

is least where the *score*, the sum of (dm / d parameter) (y - m) / m, is zero. The score has the
mean 0 at the true values however the counts are correlated, so only the errors need correcting.

Each species in a bin is a class. Exact counts on a known lattice have one more, the *rest*: the
sites that are empty, or hold a species that was not counted there. That makes the likelihood
multinomial. A *cushion* is added to each y and m, so that stray particles cannot outweigh the rest.
"""

import numpy as np

from sepmix.fitting.counts import Counts
from sepmix.fitting.prediction import Point
from sepmix.support.arrays import Array, Floats

CUSHION = 0.01
FEW = 10  # without a rest, the cushion also has a species' mean count, once that is well over this

DEGENERATE = 2e-5  # a combination with this share of its parameters' information has none
INVOLVED = 0.02  # a parameter's share in a combination, below which it is the slopes' own error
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
        miscounts: The variance of each count's mistake, by group.
        wild: The index of each count that is far beyond those.
        offset: What is added to the residuals, to take a known bias out of the score.
    """

    def __init__(self, counts: Counts, start_of_experiment: Array, has_rest: bool) -> None:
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
        self.miscounts = np.zeros(self.means.shape)
        self.wild = np.zeros((0, 4), int)
        self.offset: Floats | float = 0.0
        typical = self.counts.sum(axis=(0, 1, 3)) / np.maximum(observed.sum(axis=(0, 1, 3)), 1)
        self.has_rest = has_rest
        self.cushion = CUSHION + (0 if has_rest else (typical**2 / (typical + FEW))[:, None])
        self._seen = self._classes(self.means, self.capacities) + self.cushion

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

    def _classes(self, counts: Floats, total: Array | int) -> Floats:
        if not self.has_rest:
            return counts
        return np.concatenate([counts, total - counts.sum(axis=-2, keepdims=True)], axis=-2)

    def by_class(self, expected: Floats) -> Floats:
        return self._classes(self.in_groups(expected), self.capacities) + self.cushion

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
        return (factors * (classes - self._seen)).ravel() + self.offset

    def jacobian(self, point: Point) -> Floats:
        """Of those residuals, with a column for each parameter."""
        classes, slopes = self.by_class(point.expected), self.in_groups(point.slopes)
        factors = np.sqrt(self._repeats * self._seen / self._curvatures(classes)) / classes
        return (factors * self._classes(slopes, 0)).reshape(len(slopes), -1).T

    def weights(self, point: Point) -> Floats:
        """What one more particle in an experiment adds to each parameter's score."""
        relative = self._classes(self.in_groups(point.slopes), 0) / self.by_class(point.expected)
        if self.has_rest:
            relative = relative[..., :-1, :] - relative[..., -1:, :]
        return relative * self.observed

    def total(self, weights: Floats, counts: Floats) -> Floats:
        """Weights times counts, which are both by group, summed over all experiments."""
        return np.tensordot(weights * self._repeats, counts, (range(-4, 0), range(-4, 0)))


def modes_of(information: Floats) -> tuple[Floats, Floats, Floats]:
    """Its scales, and the eigenvalues and eigenvectors of what is left when those are taken out."""
    scales = np.sqrt(information.diagonal())
    scales = np.where(scales > 0, scales, 1)
    return scales, *np.linalg.eigh(information / np.outer(scales, scales))


def inverse_of(information: Floats) -> tuple[Floats, Array]:
    """Without the combinations that have none; and whether each parameter is in such a one."""
    scales, eigenvalues, vectors = modes_of(information)
    kept = eigenvalues > DEGENERATE
    modes = vectors[:, kept] / scales[:, None]
    return modes / eigenvalues[kept] @ modes.T, np.linalg.norm(vectors[:, ~kept], axis=1) > INVOLVED
