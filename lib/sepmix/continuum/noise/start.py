"""The covariance of weighted sums in the first configuration, for each way of drawing it.

Weights have the axes (cell, species, sum), and multiply the cells' densities.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from sepmix.continuum.noise.course import Course
from sepmix.continuum.noise.operators import quadratic_form
from sepmix.support import checks
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import in_place

HARMONICS = 512  # the rest add under 1e-4 per site
AT_ONCE = 32  # of those harmonics, to bound the memory
SMALL_CHANCE = 0.05  # if every chance is this close to 0 or 1, the harmonics cancel

# For a start that has to be drawn. The runs leave a standard error of 0.7% in a variance.
BATCHES, RUNS, STRETCH = 20, 2000, 512
MOST_KINDS = 100  # of site, times the species
LEAST_SEEN = 300  # the sum of the squared surprises of a kind, for its correlations to count


def _systematic(sites: Floats, chances: Floats, values: Floats) -> Floats:
    """The covariance of the sums of values over the sites that systematic sampling picks.

    It adds up the chances q along a random order, and picks a site whenever they pass a whole
    number. Take the values g about their mean with the weights q (1 - q), since the number picked
    is fixed. A Fourier series in the running total, with k = 2 pi, 4 pi, ..., then gives

        sum q (1 - q) g^2  -  4 Re sum_k [sum g (1 - e^ikq)]^2 / [k^2 (2 + sum (1 - e^ikq))].

    The first term is that of independent sites, conditioned on their total. The second matters
    where the chances differ widely. Its 2 ends the memory of the running total with the last site.
    """
    variances = sites * chances * (1 - chances)
    if not variances.any():
        return np.zeros((values.shape[1],) * 2)
    values = values - variances @ values / variances.sum()
    covariance = values.T @ (variances[:, None] * values)
    if np.minimum(chances, 1 - chances).max() > SMALL_CHANCE:
        for wave_numbers in 2 * np.pi * np.arange(1, HARMONICS + 1).reshape(-1, AT_ONCE):
            turns = -sites * np.expm1(1j * np.outer(wave_numbers, chances))
            amplitudes = turns @ values
            denominators = wave_numbers**2 * (2 + turns.sum(axis=1))
            covariance -= 4 * (amplitudes.T @ (amplitudes / denominators[:, None])).real
    return covariance


@in_place
def _draw(
    chances: Floats, kinds: Array, offsets: Floats, picks: Array, sums: Floats, squares: Floats
) -> None:
    """Sample along each row of ``picks``, and add up the surprises by kind of site and species.

    A *surprise* is 1 or 0, as a species takes a site that is still empty or not, less its chance.
    """
    for run in range(len(picks)):
        for cell in picks[run]:
            for s in range(chances.shape[1]):
                offsets[run, s] += chances[cell, s]
                is_taken = offsets[run, s] >= 1
                surprise = is_taken - chances[cell, s]
                sums[run, kinds[cell], s] += surprise
                squares[kinds[cell], s] += surprise * surprise
                if is_taken:
                    offsets[run, s] -= 1
                    break


def _kinds_of(chances: Floats) -> Array:
    """Cells with similar chances get the same number."""
    peaks = np.maximum(chances.max(axis=0), np.finfo(float).tiny)
    for levels in (1e9, 32, 16, 8, 4, 2, 1, 0):
        _, kinds = np.unique(np.ceil(levels * chances / peaks), axis=0, return_inverse=True)
        if (kinds.max() + 1) * chances.shape[1] <= MOST_KINDS:
            break
    return kinds.ravel()


class Scattered:
    """For the start of `simulate`, where each species takes its share of the sites still empty.

    A surplus of an earlier species therefore costs each later one its share. Beyond that, the
    species are independent if no site is open to two of them, or if all sites are alike.

    Otherwise they are not, since they follow one order, and the sites that are left to a later
    species come in the rhythm of the earlier ones. No series is known to us for that. So we draw
    such starts ourselves, with a fixed seed, and measure how the kinds of site are correlated.
    """

    def __init__(self, course: Course) -> None:
        self.sites_per_cell, start = course.sites_per_cell, course.start
        rooms = np.maximum(1 - (np.cumsum(start, axis=1) - start), start)
        self.chances = np.divide(start, rooms, out=np.zeros_like(rooms), where=rooms > 0)
        self.sites = self.sites_per_cell * rooms
        self.is_random = ((self.chances > 0) & (self.chances < 1)).any(axis=1)
        chances = self.chances[self.is_random]
        is_shared = (np.count_nonzero(chances, axis=1) > 1).any()
        self.is_entangled = is_shared and np.ptp(chances, axis=0).max() > checks.ROUNDING

    def __call__(self, weights: Floats) -> Floats:
        values = weights / self.sites_per_cell
        displaced = np.zeros_like(values[:, 0])  # the mean value of what a later species would add
        for s in reversed(range(values.shape[1])):
            values[:, s] -= displaced
            displaced += self.chances[:, s, None] * values[:, s]
        if self.is_entangled:
            return self._entangled(values[self.is_random])
        by_species = zip(self.sites.T, self.chances.T, values.swapaxes(0, 1), strict=True)
        return np.sum([_systematic(*one) for one in by_species], axis=0)

    @cached_property
    def _correlations(self) -> tuple[Array, Floats]:
        """The kind of each random cell, and the surprises' covariance by (kind, species).

        It is relative to that of independent sites. A stretch of the order is as good as all of it.
        """
        chances, rng = self.chances[self.is_random], np.random.default_rng(0)
        kinds = _kinds_of(chances)
        shape = kinds.max() + 1, chances.shape[1]
        stretch = min(round(len(chances) * self.sites_per_cell), STRETCH)
        covariance, squares = np.zeros((math.prod(shape),) * 2), np.zeros(shape)
        for _ in range(BATCHES):
            if stretch < STRETCH:  # a small lattice is drawn whole
                sites = np.arange(stretch, dtype=np.uint32) * len(chances) // stretch
                picks = rng.permuted(np.tile(sites, (RUNS, 1)), axis=1)
            else:
                picks = rng.integers(len(chances), size=(RUNS, stretch), dtype=np.uint32)
            sums = np.zeros((RUNS, *shape))
            _draw(chances, kinds, rng.random((RUNS, shape[1])), picks, sums, squares)
            covariance += sums.reshape(RUNS, -1).T @ sums.reshape(RUNS, -1)
        is_seen = squares.ravel() >= LEAST_SEEN  # rarer ones count as independent
        roots = np.sqrt(np.maximum(squares.ravel(), LEAST_SEEN))
        relative = covariance * np.outer(is_seen / roots, is_seen / roots)
        return kinds, relative + np.diag(1.0 * ~is_seen)

    def _entangled(self, values: Floats) -> Floats:
        """The sites of one kind can be exchanged, so only their mean value sees any correlation."""
        kinds, correlations = self._correlations
        variances = (self.sites * self.chances * (1 - self.chances))[self.is_random, :, None]
        tiny = np.finfo(float).tiny
        values = values - (variances * values).sum(axis=0) / (variances.sum(axis=0) + tiny)
        members = np.eye(kinds.max() + 1)[kinds].T
        totals = np.tensordot(members, variances, 1)
        means = np.tensordot(members, variances * values, 1) / (totals + tiny)
        within = (np.sqrt(variances) * (values - means[kinds])).reshape(-1, values.shape[-1])
        between = (np.sqrt(totals) * means).reshape(-1, values.shape[-1])
        return within.T @ within + between.T @ correlations @ between


def counted(course: Course, weights: Floats, binning: sparse.csr_array) -> Floats:
    """For a start with known numbers in each bin, whose N sites are shuffled at random.

    Only a weight's departure from its bin's mean then matters. It sees the covariance of one site,
    diag(rho) - rho rho^T, times N / (N - 1).
    """
    sites = binning.sum(axis=1)
    in_bin = binning.T / course.sites_per_cell
    flat = weights.reshape(len(weights), -1)
    departures = flat - in_bin @ (binning @ flat / np.maximum(sites, 1)[:, None])
    densities = course.start[:, :, None]
    one_site = densities * np.eye(weights.shape[1]) - densities * densities.swapaxes(1, 2)
    factors = in_bin @ (sites / np.maximum(sites - 1, 1)) / course.sites_per_cell
    return quadratic_form(factors[:, None, None] * one_site, departures.reshape(weights.shape))
