"""The loop that advances the PDE in time. The folder's own docstring says who decides what."""

import logging
import math
from collections.abc import Callable

from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time import candidates
from sepmix.continuum.time.candidates import Candidate
from sepmix.continuum.time.challenges import challenger
from sepmix.continuum.time.costs import Costs
from sepmix.continuum.time.forecast import Forecast, Stalled
from sepmix.continuum.time.pace import Pace
from sepmix.continuum.time.rest import Rest
from sepmix.continuum.time.step_length import GrowthWatch, StepLength
from sepmix.continuum.time.trajectory import Trajectory, Verdict
from sepmix.support.arrays import Array, Floats

__all__ = ["Controller", "Stalled"]

logger = logging.getLogger(__name__)

LAP = 8  # attempts
FIRST_STEP = 1 / 8  # of Euler's


class Controller:
    """Advances a state towards ``final_time``, or raises `Stalled`.

    A scheme is left out if it would not fit in the memory beside the ``bytes_in_use``. The warning
    of a long run ends with the ``remedy``, which should name only arguments that the user has.
    """

    def __init__(
        self,
        system: FiniteVolumes,
        state: Floats,
        tolerance: float,
        final_time: float,
        bytes_in_use: float,
        remedy: str = "lower size or times, or raise tolerance",
    ) -> None:
        final_time = float(final_time)
        self.trajectory = Trajectory(system, state, tolerance)
        self.pace = Pace()
        costs = Costs(system, len(self.species))
        self.candidates = candidates.on_offer(self.trajectory, costs, bytes_in_use)
        self.running = self.candidates[0]
        self.length = StepLength(FIRST_STEP * system.euler_step, self.running.longest)
        self.growth_watch = GrowthWatch()

        longest = max(candidate.longest for candidate in self.candidates)
        self.rest = Rest(self.trajectory, final_time, longest)
        self.at_rest = False
        self.forecast = Forecast(self.trajectory, self.pace, final_time, costs.explicit(0), remedy)
        self.forecast.start(self.candidates)

    @property
    def state(self) -> Floats:
        return self.trajectory.now.state

    @property
    def crossed(self) -> Floats:
        return self.trajectory.crossed

    @property
    def steps(self) -> int:
        return self.trajectory.steps

    @property
    def species(self) -> Array:
        return self.trajectory.species

    @property
    def speed(self) -> float:
        return self.trajectory.speed

    def advance(self, end: float, report: Callable[[float], object]) -> None:
        """Step to this time, and tell ``report`` the length of each step."""
        trajectory, pace = self.trajectory, self.pace
        while trajectory.time < end and not self.at_rest:
            left = end - trajectory.time
            candidate, wanted = self._plan(left)
            step = min(wanted, left)
            verdict = trajectory.attempt(candidate.scheme, step)

            if candidate is not self.running:
                self._settle_challenge(candidate, step, verdict)
            if candidate is self.running:
                self.length.adapt(step, verdict, is_cut_short=step < wanted)
            if verdict.accepted:
                self._accept(step, verdict, end)
                report(step)
            pace.record(candidate.work(step), trajectory.time, trajectory.speed)
            candidate.last_used = pace.work

        self.forecast.note_progress()
        if trajectory.time < end:
            report(end - trajectory.time)
            trajectory.rest_until(end)

    def _plan(self, left: float) -> tuple[Candidate, float]:
        """The scheme and the step of the next attempt, with this much time left to an output."""
        usual = self.running, self.length.next()
        if self.pace.lap_attempts < LAP:
            return usual
        self.forecast.review(self.length)
        challenge = challenger(self.candidates, self.running, self.length, self.pace, left)
        self.pace.new_lap()
        return challenge or usual

    def _settle_challenge(self, candidate: Candidate, step: float, verdict: Verdict) -> None:
        time = self.trajectory.time
        if not verdict.accepted:
            logger.debug("t = %.6g: %s steps fail to take over", time, candidate.name)
            candidate.failures += 1
            return
        logger.info(
            "t = %.6g: %s steps of %.2g take over from %s ones",
            time,
            candidate.name,
            step,
            self.running.name,
        )
        candidate.failures = 0
        self.running = candidate
        self.length = StepLength(step, candidate.longest)

    def _accept(self, step: float, verdict: Verdict, end: float) -> None:
        scheme = self.running.scheme
        if verdict.motion < scheme.rounding(step):  # such an error says nothing of another scheme
            self.length.suggested = math.inf
        if self.trajectory.may_be_unstable:
            is_new_lap = self.pace.lap_attempts == 0
            self.growth_watch.limit(self.length, scheme, self.trajectory.now, step, is_new_lap)
        self.trajectory.accept(scheme, step, verdict, end)
        self.at_rest = self.rest.is_reached(step, scheme.rounding(step))
        if self.at_rest:
            logger.debug("t = %.6g: at rest after %d steps", self.trajectory.time, self.steps)
