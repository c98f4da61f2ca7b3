"""What `noise="estimated"` takes from the data: miscounts, and differences between experiments.

A miscount is independent from bin to bin and from image to image, and has the variance
a y + b y^2 for a count y. Differences between experiments may be of any kind.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from scipy.optimize import nnls
from scipy.special import chdtri, ndtr, stdtrit

from sepmix.fitting.likelihood import Likelihood
from sepmix.fitting.prediction import Point, Prediction
from sepmix.support.arrays import Array, Floats

PROBES = 12  # disturbed starts, for all the experiments together
WILD = 8  # standard deviations
SLACK = 6  # added to a count's variance, since a small Poisson count has a long tail
ALONE = 0.95  # an experiment with this share of the information has none to be compared with


def _in_threes(values: Floats) -> Floats:
    return np.lib.stride_tricks.sliding_window_view(values, 3, axis=-1)


def _wild(counts: Floats, residuals: Floats, is_used: Array) -> Array:
    """Whether each count stands far clear of its neighbours, and its residual does too."""
    middle = partial(ndimage.median_filter, size=(1, 1, 1, 3), mode="mirror")
    variances = middle(counts) + SLACK
    rough = (np.diff(residuals, 2) ** 2 / 6 / variances[..., 1:-1])[is_used]
    levels = variances[..., 1:-1][is_used]
    dispersion = max(np.median(rough[levels >= np.median(levels)]) / chdtri(1, 0.5), 1)
    spikes = np.minimum(np.abs(counts - middle(counts)), np.abs(residuals - middle(residuals)))
    is_checked = np.pad(is_used, [(0, 0)] * 3 + [(1, 1)], "edge")
    return is_checked & (spikes > WILD * np.sqrt(dispersion * variances))


def miscounts(prediction: Prediction, likelihood: Likelihood, point: Point) -> tuple[Floats, Array]:
    """The variance of each count's mistake, by group; and the index of each *wild* count.

    The second difference of the residuals along the bins removes whatever is smooth, and has six
    times the variance of a bin. The particles' own share is binomial. Of a start that was counted,
    a share is still *remembered*: its particles then cancel from the residual, and its miscounts
    add to it. A wild count, such as a typing mistake, says nothing about the others.
    """
    counts, groups = likelihood.counts, likelihood.group_of
    is_counted, is_seen = prediction.starts.given is None, likelihood.observed[groups]
    is_seen[:, 0] &= not is_counted  # its residuals are then 0
    is_used = is_seen[..., :-2] & is_seen[..., 1:-1] & is_seen[..., 2:]
    if not is_used.any():
        return np.zeros(likelihood.means.shape), np.zeros((0, 4), int)
    residuals = counts - likelihood.in_groups(point.expected)[groups]
    is_wild = _wild(counts, residuals, is_used)
    is_used &= ~_in_threes(is_wild).any(axis=-1)

    rough, level = np.diff(residuals, 2) ** 2 / 6, _in_threes(counts).mean(axis=-1)
    bins, model = prediction.bins_at(point.values), prediction.parameters.model(point.values)
    waves = np.pi * (np.arange(32) + 0.5) / 32
    spreads = np.outer(prediction.times, model.diffusivities) / bins.width**2
    decays = np.exp(-2 * spreads[..., None, None] * waves**2)
    remembered = is_counted * np.average(decays, -1, (1 - np.cos(waves)) ** 2)
    room = np.maximum(_in_threes(bins.capacities).mean(axis=-1), 1)
    excess = rough - (1 - remembered) * level * (1 - level / room).clip(0)
    weights = is_used / (level + np.sum(level * is_used) / max(is_used.sum(), 1) + 1)
    terms = [np.ravel(weights * (1 + remembered) * level**power) for power in (1, 2)]
    (a, b), _ = nnls(np.transpose(terms), np.ravel(weights * excess))
    return a * likelihood.means + b * likelihood.means**2, np.argwhere(is_wild)


def false_score(
    prediction: Prediction, likelihood: Likelihood, point: Point, tolerance: float
) -> Floats:
    """The mean score at the true values, which miscounts in the start make other than 0.

    A fit would smooth them away with too much diffusion. They change both the expected counts m and
    the weights w, so the score gains -cov(w, m). We find that by miscounting the start once more.
    The signs are rows of Hadamard's matrix, so that the products of near bins cancel.
    """
    starts, groups = prediction.starts, len(likelihood.sizes)
    if starts.levels is None or not likelihood.miscounts.any():
        return np.zeros(len(point.values))
    count = 2 ** int(np.log2(max(PROBES // groups, 1)))
    levels = starts.levels[likelihood.start_of]
    sizes = np.sqrt(likelihood.miscounts[:, 0]) / np.maximum(starts.bins.capacities, 1)
    sizes *= np.random.default_rng(0).choice([-1, 1], sizes.shape)
    signs = linalg.hadamard(count)[:, np.arange(starts.bins.count) % count]
    probes = np.concatenate([levels, *(levels + signs[:, None, None] * sizes).clip(0)])

    probing = prediction.varied(starts=replace(starts, levels=probes))
    found = probing.point(point.values, probing.counts(point.values, tolerance), tolerance)
    expected = found.expected.reshape(count + 1, *likelihood.means.shape)
    slopes = found.slopes.reshape(-1, *expected.shape).swapaxes(0, 1)
    weights = slopes / (expected[:, None] + likelihood.cushion) * likelihood.observed
    pairs = zip(weights[1:] - weights[0], expected[0] - expected[1:], strict=True)
    return np.mean([likelihood.total(*pair) for pair in pairs], axis=0)


class Scatter(NamedTuple):
    """A covariance of the values that was measured, and the degrees of freedom of each variance."""

    covariance: Floats
    freedom: Floats  # 0 where it could not be measured

    @classmethod
    def between(cls, pulls: Floats, shares: Floats) -> "Scatter":
        """Both have the axes (experiment, parameter), and the shares of the information sum to 1.

        A pull is how far an experiment moves a value. The fit has absorbed its own share of that.
        For n equal shares this gives the sample variance over n, and n - 1 degrees of freedom.
        Otherwise those are Satterthwaite's: the form's trace, squared, over that of its square.
        """
        is_seen = (shares.max(axis=0) < ALONE) & shares.any(axis=0)
        shares = shares * is_seen
        freed, odds = is_seen * pulls / np.sqrt(1 - shares), shares**2 / (1 - shares)
        squares = np.sum(shares**2 - odds**2, axis=0) + odds.sum(axis=0) ** 2
        return cls(freed.T @ freed, is_seen / np.where(is_seen, squares, 1))

    def at_least(self, known: Floats) -> Floats:
        """A covariance with the larger of the two variances for each value."""
        variances = np.maximum(known.diagonal(), self.covariance.diagonal())
        scales = np.outer(*[np.sqrt(np.where(variances > 0, variances, 1))] * 2)
        excess, vectors = np.linalg.eigh((self.covariance - known) / scales)
        larger = known / scales + vectors * excess.clip(0) @ vectors.T
        roots = np.sqrt(np.where(variances > 0, larger.diagonal(), 1))
        return larger / np.outer(roots, roots) * scales

    def squared_reach(self, k: int, known: float, z: Floats) -> Floats:
        """Of an interval whose normal deviate is z. With the variances s^2 and f^2 it is

            max(z^2 f^2, t^2 s^2 - (t^2 - z^2) f^2 / 2),

        where t is Student's. Without the last term, few experiments would give too wide an interval
        where they do not differ, and with twice that term too narrow a one where they differ a
        little. With only one degree of freedom it is left out.
        """
        if not (freedom := self.freedom[k]):
            return z**2 * known
        t, sure = stdtrit(freedom, ndtr(-z)), known * np.clip(freedom - 1, 0, 1) / 2
        return np.maximum(z**2 * known, t**2 * (self.covariance[k, k] - sure) + z**2 * sure)
