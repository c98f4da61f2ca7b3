"""When nothing more will happen, so that stepping can stop for good.

The last step must have changed the state by no more than rounding, and one of two arguments must
hold.

1. The step was the longest that any scheme can take, and that is long enough to show the slowest
   process of the model.
2. Even at its present speed, the state would stay within the tolerance until the final time. This
   fails for a ripple that grows, so in a driven mixture the step must be the longest here too. It
   cannot be that long while a mode grows.

Rounding can also push a state to and fro, as it does a pattern that is free to slide. Such a
*jitter* counts as no change, and as it holds the steps back, a shorter one counts as the longest.

Neither argument sees a leak whose motion is below rounding. A time late enough for that is refused.
"""

import math

import numpy as np

from sepmix.continuum.time.trajectory import Trajectory
from sepmix.support.arrays import Floats

AT_REST = 1e-14  # the motion in a step that counts as rounding
SHOWS_SLOWEST = 1e-6  # a step of this share of the slowest time would show a change that matters
OUTLASTS_SLOWEST = 1e3  # a step of this many slowest times is long, if the state only jitters


class Rest:
    """``longest`` is the longest step that any scheme can take."""

    def __init__(self, trajectory: Trajectory, final_time: float, longest: float) -> None:
        self.trajectory = trajectory
        self.final_time = final_time
        self.longest = longest
        self.drift: Floats | None = None  # the last change, if it may have been a jitter

    def is_reached(self, step: float, rounding: float) -> bool:
        """Ask after every accepted step. ``rounding`` is what its scheme may add to the motion."""
        trajectory = self.trajectory
        motion, slowest = trajectory.speed * step, trajectory.system.slowest_time
        if self._jitters(motion, rounding):
            is_long = step >= min(self.longest, OUTLASTS_SLOWEST * slowest)
        elif motion < AT_REST:
            is_long = step >= self.longest
        else:
            return False

        shows_slowest = is_long and step >= SHOWS_SLOWEST * slowest
        stays_put = trajectory.speed * (self.final_time - trajectory.time) <= trajectory.tolerance
        nothing_grows = is_long or not trajectory.may_be_unstable
        is_at_rest = shows_slowest or (stays_put and nothing_grows)
        if is_at_rest:
            self._refuse_a_hidden_leak()
        return is_at_rest

    def _refuse_a_hidden_leak(self) -> None:
        """A barrier can slow a leak by exp(-its height), and hide it below the rounding."""
        trajectory, system = self.trajectory, self.trajectory.system
        latest = self.longest * trajectory.tolerance / AT_REST  # that a hidden leak cannot spoil
        barrier = system.layout.landscape.barrier
        if self.final_time > latest and math.exp(-barrier) * self.longest < (
            SHOWS_SLOWEST * system.slowest_time
        ):
            raise ValueError(
                f"times reach {self.final_time:.3g}, but beyond {latest:.2g} a leak over a barrier "
                "could matter that is too slow to show above rounding; use earlier times, or "
                "steady_state for the final state"
            )

    def _jitters(self, motion: float, rounding: float) -> bool:
        """A jitter can move a state further than a leak over a barrier, but a leak never turns."""
        earlier = self.drift
        self.drift = self.trajectory.last_change() if AT_REST <= motion < rounding else None
        if earlier is None or self.drift is None:
            return False
        return bool(np.vdot(self.drift, earlier) < 0)
