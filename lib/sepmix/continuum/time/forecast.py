"""When to warn of a long run, and when to give up.

The forecast is of the work that is left until the final time or rest. It comes at first from a
typical run, and then from this run's own pace. There is one warning if it is many minutes.
`Stalled` is raised if it stays out of reach for a long while, or if no step at all is left.
"""

import math

from sepmix.continuum.time.candidates import Candidate
from sepmix.continuum.time.pace import Pace
from sepmix.continuum.time.rest import AT_REST
from sepmix.continuum.time.step_length import StepLength
from sepmix.continuum.time.trajectory import Trajectory
from sepmix.support import messages

LONG_SECONDS = 600  # a run that will take longer gets a warning
WARN_AFTER = 10  # nominal seconds of work. An earlier forecast from the pace says little
TYPICAL_STEPS = 300  # explicit ones, from a rough start until the state has relaxed

# Work, in units of the cheapest step.
OUT_OF_REACH = 2e7  # a quarter of an hour on the smallest grids
GRACE = 1e4  # for which the forecast must stay out of reach
PHASES = 30  # times that where pairs react, since a front or a collapse is slow while it lasts

# Steps, as shares of Euler's.
CRAWL = 1e-3  # shorter ones on average mean a flux that no step can follow
SHORTEST = 1e-30


class Stalled(ValueError, RuntimeError):
    """The solver cannot reach the requested time."""


def warn_if_long(seconds: float, remedy: str) -> bool:
    """Say whether it did warn."""
    if seconds > LONG_SECONDS:
        span = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.3g} hours"
        messages.warn(f"this solve will take roughly {span} of one core's time{remedy}")
    return seconds > LONG_SECONDS


class Forecast:
    """``unit`` is the work of the cheapest step, and ``remedy`` the advice in the warning."""

    def __init__(
        self, trajectory: Trajectory, pace: Pace, final_time: float, unit: float, remedy: str
    ) -> None:
        self.trajectory = trajectory
        self.pace = pace
        self.final_time = final_time
        self.unit = unit
        self.remedy = remedy
        has_phases = trajectory.system.layout.landscape.events.can_amplify
        self.grace = GRACE * unit * (PHASES if has_phases else 1)
        self.last_in_reach = 0.0  # the run's total work at that moment
        self.has_warned = False

    def start(self, candidates: list[Candidate]) -> None:
        """Warn if a typical run would be long, even with the scheme that suits it best."""
        duration = min(self.final_time, self.trajectory.system.slowest_time)
        works = []
        for candidate in candidates:
            steps = max(TYPICAL_STEPS / candidate.reach, duration / candidate.longest)
            works.append(steps * candidate.work(duration / steps))
        self._warn_once(min(works))

    def note_progress(self) -> None:
        """Start the grace afresh, as when an output has been reached."""
        self.last_in_reach = self.pace.work

    def review(self, length: StepLength) -> None:
        """Warn or give up, if the pace calls for it."""
        trajectory, pace = self.trajectory, self.pace
        euler_step, grace = trajectory.system.euler_step, self.grace
        if length.next() < SHORTEST * euler_step:
            raise Stalled(self._reason(length))
        if trajectory.steps < TYPICAL_STEPS and pace.work < grace:  # too early to tell
            return

        if pace.time_per_work() * self.unit < CRAWL * euler_step:  # a crawl does not end by itself
            work_left = pace.work_until(self.final_time)
            is_in_reach = work_left < grace
        else:
            work_left = pace.work_until(self._last_time(length.next()))
            is_in_reach = work_left < OUT_OF_REACH * self.unit

        if is_in_reach:
            self.note_progress()
        elif pace.work - self.last_in_reach > grace:
            raise Stalled(self._reason(length))
        if pace.work > WARN_AFTER:
            self._warn_once(work_left)

    def _last_time(self, step: float) -> float:
        """The final time, or that at which rest is expected if that comes sooner."""
        motion = self.trajectory.speed * step
        if motion > AT_REST:
            return min(self.final_time, self.pace.time_of_rest(math.log(motion / AT_REST)))
        return self.final_time

    def _warn_once(self, work: float) -> None:
        if self.has_warned:
            return
        # A run that is out of reach will be given up long before it has done that work.
        until_it_stops = work if work < OUT_OF_REACH * self.unit else self.grace
        advice = f", unless it comes to rest sooner; {self.remedy}"
        self.has_warned = warn_if_long(until_it_stops, advice)

    def _reason(self, length: StepLength) -> str:
        step = length.next()
        if step < 10 * self.trajectory.system.euler_step:
            reason = (
                "longer steps break the bounds, the tolerance or the fall of the free energy; "
                "use a finer grid, smoother potentials or another closure"
            )
        elif step < length.longest:
            reason = "the densities keep moving, and have not come to rest; use earlier times"
        else:
            reason = (
                "the slowest change is far slower than a hop; use a coarser grid or earlier "
                "times, or steady_state for the final state"
            )
        return (
            f"the solver is at t = {self.trajectory.time:.6g} with steps of {step:.2g}, and would "
            f"not reach t = {self.final_time:.6g}: {reason}"
        )
