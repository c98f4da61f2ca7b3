"""The state as it advances, and the three tests that a step must pass.

1. No density and no vacancy becomes negative.
2. Its error is within the tolerance. The error must also be small beside the step's own motion, so
   that a ripple far below the tolerance still grows or decays at the right rate. What is
   left of a species that dies out is followed roughly until it is gone: a step that leapt over its
   decay would pass through negative densities, where a closure can make it grow again.
3. It does not raise a free energy that should fall.

A step that fails test 2 is *inaccurate*, and its error suggests a better length. One that fails
test 1 or 3, or whose linear solve fails, is *broken*, and suggests nothing.
"""

import logging
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepmix.continuum.linear.solver import Unsolved
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.free_energy import FreeEnergy
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time import updates
from sepmix.continuum.time.draining import draining_parts
from sepmix.continuum.time.reaction_watch import ReactionWatch
from sepmix.continuum.time.scheme import Scheme
from sepmix.support.arrays import Floats

logger = logging.getLogger(__name__)

DECAYING_ERROR = 0.1  # the largest error, as a share of the motion, while that slows down
GROWING_ERROR = 1e-3  # and while it speeds up, which magnifies the error too
FADED_ERROR = 0.01  # the largest error of a faded species, as a share of what is left of it
MARGIN = 10  # by which an error may exceed its estimate
HOP_ROUNDING = 1e-14  # of a density, in the time of one hop


class Verdict(NamedTuple):
    """On an attempted step."""

    accepted: bool
    suggested_step: float | None  # by its error, or None if the step is broken
    motion: float = 0.0
    energy: float = 0.0


BROKEN = Verdict(accepted=False, suggested_step=None)


class Trajectory:
    """`attempt` tries a step out, and `accept` then takes it.

    Attributes:
        now: The present state, with its rate of change.
        species: Those that can change.
        highest: Each species' highest density so far.
        speed: That of the last step.
        crossed: The integral of the tally over time.
    """

    def __init__(self, system: FiniteVolumes, state: Floats, tolerance: float) -> None:
        self.system = system
        self.tolerance = tolerance
        self.now, self._trial = system.new_moment(), system.new_moment()
        self._carry, self._trial_carry = system.new_rows(), system.new_rows()  # lost to rounding
        self.now.state[:] = state
        system.rate_of_change(*self.now)
        system.require_well_posed(state)

        self.time = 0.0
        self.steps = 0
        self.speed = math.inf
        self.crossed = system.new_tally()
        self.highest = state[:-1].max(axis=1)

        landscape = system.layout.landscape
        self.species = landscape.changing_species(state[:-1])
        # What can multiply may come back, and the error in its low density comes back with it.
        may_return = landscape.events.can_amplify & (landscape.events.changes > 0).any(axis=0)
        self._floors = np.where(may_return, updates.EXTINCT_IF_MADE, updates.EXTINCT)
        self._faded_error = (
            min(FADED_ERROR, MARGIN * tolerance) if may_return.any() else FADED_ERROR
        )
        self._draining = draining_parts(system.layout, state, self.species, self._floors)
        # One species that only hops obeys a maximum principle, so no drive makes it unstable.
        is_mixture = len(self.species) > 1
        self.may_be_unstable = landscape.driven and (is_mixture or landscape.events.can_amplify)
        self._watch = ReactionWatch(system.layout, system.closure, system.on_lattice)
        self._free_energy = FreeEnergy(system.layout) if landscape.energy_falls else None
        self._energy = self._free_energy(state) if self._free_energy else 0.0

    @cached_property
    def conservation(self) -> Conservation:
        return Conservation.of(self.system.layout, self.now.state)

    def attempt(self, scheme: Scheme, step: float) -> Verdict:
        """Work out the state after this step, and put it to the three tests."""
        now, trial = self.now, self._trial
        try:
            increment = scheme.increment(now, step)
        except Unsolved:
            logger.info("t = %.6g: a linear solve fails in a step of %.2g", self.time, step)
            return BROKEN
        extinct = self._floors * self.highest
        is_in_bounds = updates.compensated_sum(
            now.state, increment, self._carry, extinct, trial.state, self._trial_carry
        )
        if not is_in_bounds:
            logger.debug("t = %.6g: a step of %.2g breaks the bounds", self.time, step)
            return BROKEN

        self.system.rate_of_change(*trial)
        errors = scheme.error(now, trial, step)
        motion, error, faded_error = updates.measure(
            now.state, self.highest, self._floors, increment, errors
        )
        for part in self._draining:
            faded_error = max(faded_error, part.faded_error(now.state, increment, errors))
        excess = error / (self._allowed_error(step, motion) + scheme.rounding(step))
        excess = max(excess, faded_error / self._faded_error)
        suggested = scheme.safety * step / max(excess, 1e-9) ** (1 / scheme.error_order)
        if excess > 1:
            return Verdict(False, suggested)

        if self._free_energy is None:
            return Verdict(True, suggested, motion)
        energy = self._free_energy(trial.state)
        if energy > self._energy and energy > self._energy + self._free_energy.rounding():
            logger.debug("t = %.6g: a step of %.2g raises the free energy", self.time, step)
            return BROKEN
        return Verdict(True, suggested, motion, energy)

    def _allowed_error(self, step: float, motion: float) -> float:
        is_growing = self.may_be_unstable and motion > self.speed * step
        share = GROWING_ERROR if is_growing else DECAYING_ERROR
        return min(self.tolerance, share * motion)

    def _accuracy(self, duration: float) -> float:
        """Of the densities: the tolerance, and the rounding of the hops in so long a time."""
        rounding = HOP_ROUNDING * duration / self.system.euler_step
        return (MARGIN * self.tolerance + rounding) * float(self.highest.max())

    def accept(self, scheme: Scheme, step: float, verdict: Verdict, end: float) -> None:
        """Take the step that was last attempted. One that reaches ``end`` lands on it exactly."""
        self.system.require_well_posed(self._trial.state)
        self.crossed += scheme.crossed(self.now, self._trial, step, self._accuracy(step))
        self.now, self._trial = self._trial, self.now
        self._carry, self._trial_carry = self._trial_carry, self._carry
        for part in self._draining:
            if part.remove_if_extinct(self.now, self._carry):
                self.system.rate_of_change(*self.now)
        self._watch.observe(self.now.state, step, self.highest)
        self.time = end if step == end - self.time else self.time + step
        self.steps += 1
        self.speed = verdict.motion / step
        self._energy = verdict.energy

    def last_change(self) -> Floats:
        """Of the state, in the step just accepted. The next attempt overwrites what it needs."""
        return self.now.state - self._trial.state

    def rest_until(self, end: float) -> None:
        """Currents go on through a steady state, and what comes in goes out."""
        if self.system.layout.landscape.driven:
            left = end - self.time
            self.crossed += self.conservation.balance(
                left * self.now.tally, None, self._accuracy(left)
            )
        self.time = end
