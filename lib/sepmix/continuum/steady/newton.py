"""Newton's method on the finite volumes.

Each iteration solves (shift - J) change = rate of change. The tiny shift keeps the matrix regular
where a mass is conserved. A matrix is kept for as long as the changes shrink quickly, since
preparing it is most of the work.

A small change proves nothing, because a closure's flux has a huge slope in a density that is far
below its neighbours'. The iteration therefore ends only in a state that passes the test in
`balance`. That test in turn cannot see an exchange so slow that rounding hides it, as a barrier, a
jam or a tiny rate can make one. So the last change must be small as well. In a model that may have
such a mode, that change must come from a new matrix and a careful solve, and `misses_a_mode` then
tests the shift.
"""

import logging
import math
from collections.abc import Callable

import numpy as np

from sepmix.continuum.linear.solver import Unsolved
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.network import Network
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.steady import balance, fates
from sepmix.continuum.steady.linearisation import Linearisation
from sepmix.model.chambers import Chambers
from sepmix.support.arrays import Array, Floats

TOLERANCE = 1e-9  # on the last change, relative to each species' peak
SHIFT = 1e-12  # in units of 1 / Euler's step
QUICK = 0.2  # a change below this share of the one before keeps the matrix
MAX_MATRICES = 40
LEAST_PROBE = 1e-3  # of a species' peak, in the search for slow modes

# The accuracy of an iterative solve.
ROUGH = 0.03  # the next iteration mends what it leaves
CAREFUL = 1e-6  # a slow mode is only a small part of the residual, and must not be left

# Far from the answer.
LARGEST_CHANGE = 0.3  # of a density in one iteration
FLOOR = 0.1  # the least share of a density that one iteration leaves
NEGLIGIBLE = 1e-15  # a density on a barrier that need not be found more exactly
SMOOTHING_STEPS = 2  # of Euler's, which fill in the holes that the floor has left

logger = logging.getLogger(__name__)


def _in_bounds(state: Floats, change: Floats, rows: Array) -> Floats:
    """Add the change, but let no density fall below FLOOR times what it was."""
    trial = state + change
    if (trial < FLOOR * state).any():
        room = state[rows].sum(axis=0)
        kept = np.maximum(trial[rows], FLOOR * state[rows])
        trial[rows] = kept * room / np.where(room > 0, kept.sum(axis=0), 1)  # each site's sum stays
    return trial


def _may_hide_a_mode(system: FiniteVolumes, shift: float) -> bool:
    """A range E of the energies can slow an exchange by exp(-E), and a jam can square that."""
    energy_range = system.layout.landscape.energy_range
    return bool(shift * system.slowest_time > 1e-3 * np.exp(-2 * energy_range))


class Newton:
    """For the steady state in which each species has its mass in ``start``, in a closed chamber.

    A table that only recolours decides those masses alone, so they are imposed however slow it is.

    ``survivors`` says which species are present in each of the ``chambers``.
    """

    def __init__(
        self,
        system: FiniteVolumes,
        network: Network,
        start: Floats,
        chambers: Chambers,
        survivors: Array,
    ) -> None:
        layout = system.layout
        self.system, self.start = system, start
        self.species = np.flatnonzero(survivors.any(axis=1))
        self.network = network
        self.matrix: Linearisation  # of the state that was last settled
        possible = np.zeros((chambers.count, len(layout.landscape.events)), bool)
        self.conservation = Conservation(layout, chambers, possible)
        self.step = min(system.euler_step, system.slowest_time)  # one cell alone has no Euler step
        self.shift = SHIFT / self.step
        self.may_hide_a_mode = _may_hide_a_mode(system, self.shift)
        self.rate, self.tally = system.new_rows(), system.new_tally()

        self.absent = layout.spread(chambers.sites_of(~survivors))
        self.absent[~fates.can_move(layout.landscape)] = False
        self.absent[:, layout.ghosts.constant] = False

    def settle(self, guess: Floats, report: Callable[[float], object]) -> Floats:
        """The steady state near this guess.

        Raises:
            Unsolved: If the iteration does not get there.
        """
        state = self._without_absent(guess)
        self.matrix = Linearisation(self.system, self.network, self.species, state)
        rate = self._rate_of(state)
        matrices = 0
        last_size = 1.0
        keeps_matrix = False
        while keeps_matrix or matrices < MAX_MATRICES:
            if not keeps_matrix:
                matrices += 1
                self.matrix.update(state, self.shift)
            self.conservation.impose(rate, state)
            is_careful = self.may_hide_a_mode and last_size <= TOLERANCE and not keeps_matrix
            change = self._solve(rate, state, CAREFUL if is_careful else ROUGH)
            self.conservation.impose(change, state, gain=state - self.start + change)
            size = self._size_of(change, state)
            logger.debug("matrix %d changes the densities by %.2g", matrices, size)
            state, is_whole = self._moved(state, change)
            rate = self._rate_of(state)

            is_small = size <= TOLERANCE
            may_mislead = self.may_hide_a_mode and not (is_careful and is_whole)
            if is_small and not may_mislead and self._is_balanced(state, rate):
                return state
            report(math.log(np.clip(size, TOLERANCE, 1), TOLERANCE))
            keeps_matrix = size < QUICK * last_size and not (is_small and may_mislead)
            last_size = size
        raise Unsolved(f"it did not converge with {MAX_MATRICES} matrices")

    def _is_balanced(self, state: Floats, rate: Floats) -> bool:
        return not balance.unbalanced_sites(self.system, state, rate).any()

    def _rate_of(self, state: Floats) -> Floats:
        self.system.rate_of_change(state, self.rate, self.tally)
        return self.rate

    def _solve(self, rate: Floats, state: Floats, accuracy: float) -> Floats:
        change = self.matrix.solve(rate, state, self.conservation, accuracy)
        if not np.abs(change).max() < 1e12:
            raise Unsolved("it diverged")
        return self._without_absent(change)

    def _without_absent(self, rows: Floats) -> Floats:
        """Hand what a state or a change has of an absent species over to the vacancies."""
        if self.absent.any():
            rows[-1] += rows[:-1].sum(axis=0, where=self.absent)
            rows[:-1][self.absent] = 0
        return rows

    def _size_of(self, change: Floats, state: Floats) -> float:
        """The largest change of a density, relative to that species' peak."""
        peaks = np.maximum(state.max(axis=1), 1e-200)
        return float((np.abs(change).max(axis=1) / peaks)[self.species].max())

    def _moved(self, state: Floats, change: Floats) -> tuple[Floats, bool]:
        """The next state, and whether the floor has left the change whole."""
        change *= LARGEST_CHANGE / max(np.abs(change).max(), LARGEST_CHANGE)
        is_floored = ((change < (FLOOR - 1) * state) & (state > NEGLIGIBLE)).any()
        state = _in_bounds(state, change, np.append(self.species, -1))
        if is_floored:
            for _ in range(SMOOTHING_STEPS):
                state = np.maximum(state + self.step * self._rate_of(state), 0)
        return state, not is_floored

    def misses_a_mode(self, state: Floats) -> bool:
        """After `settle`, whether some mode is slower than the shift, and so has not been settled.

        shift (shift - J)^-1 keeps such a mode nearly whole, and damps every other.
        """
        if not self.may_hide_a_mode:
            return False
        # A random change that keeps each site's sum. It also reaches what has not yet filled.
        rows = np.append(self.species, -1)
        weights = state[rows] + LEAST_PROBE * state[rows].max(axis=1, keepdims=True)
        noise = np.random.default_rng(0).normal(size=weights.shape) * weights
        probe = np.zeros_like(state)
        probe[rows] = noise * weights.sum(axis=0) - weights * noise.sum(axis=0)
        probe = self._without_absent(probe)
        sizes = []
        for _ in range(2):
            self.conservation.impose(probe, state)
            try:
                probe = self._solve(self.shift * probe, state, CAREFUL)
            except Unsolved:
                return True
            self.conservation.impose(probe, state)
            sizes.append(np.abs(probe).max())
        return bool(sizes[1] > max(sizes[0] / 2, TOLERANCE * state[self.species].max()))
