"""How long the next step is: as long as the last error suggests, within two limits.

A broken step sets a *ceiling* at half its length. That lifts slowly as steps succeed.

The other limit concerns instabilities. An implicit step damps every mode that it steps over, even
one that ought to grow. So wherever one might, `GrowthWatch` looks for growing modes as the steps
lengthen, and keeps the step shorter than their time scale.
"""

import logging
import math
from dataclasses import dataclass

from sepmix.continuum.linear.growth import Growth
from sepmix.continuum.space.volumes import Moment
from sepmix.continuum.time.scheme import Scheme
from sepmix.continuum.time.trajectory import Verdict

logger = logging.getLogger(__name__)

MAX_LENGTHENING, MAX_SHORTENING = 5, 10  # from one step to the next, as is usual
CEILING_LIFT = 1.1  # with each accepted step
WATCH_EVERY = 4  # growth is looked for when the step has lengthened by this factor
STABLE_STEP = 0.5  # the longest step, as a share of a growing mode's time scale


@dataclass
class StepLength:
    """The limits on the next step of one scheme. A scheme that takes over starts with new ones."""

    proposal: float  # from the last error, but not too far from the last step
    longest: float  # that the scheme can take
    suggested: float = math.inf  # by the last error alone
    ceiling: float = math.inf  # from the last step that was broken
    stable: float = math.inf  # from the fastest mode that grows

    def next(self) -> float:
        return min(self.proposal, self.ceiling, self.stable, self.longest)

    def adapt(self, step: float, verdict: Verdict, is_cut_short: bool) -> None:
        """Learn from an attempt. If an output cut it short, the next need not be short too."""
        if verdict.suggested_step is None:
            self.ceiling = step / 2
            return
        self.suggested = verdict.suggested_step
        if not (verdict.accepted and is_cut_short):
            self.proposal = min(max(self.suggested, step / MAX_SHORTENING), MAX_LENGTHENING * step)
        if verdict.accepted:
            self.ceiling = min(CEILING_LIFT * self.ceiling, self.longest)


class GrowthWatch:
    """Looks whenever the step has lengthened, and once a lap while a mode holds it back."""

    def __init__(self) -> None:
        self.growth: Growth | None = None  # what the last look found
        self.watched_step = 0.0  # the shortest step since that look

    def limit(
        self, length: StepLength, scheme: Scheme, now: Moment, step: float, is_new_lap: bool
    ) -> None:
        """Update ``length.stable``, after the scheme has made a step that will be accepted."""
        if scheme.damped_growth is None:
            self.watched_step = 0.0
            return
        self.watched_step = min(self.watched_step, step)
        has_lengthened = step > WATCH_EVERY * self.watched_step
        is_held_back = step >= length.stable
        if has_lengthened or (is_held_back and is_new_lap):
            self.growth = scheme.damped_growth(now, step, self.growth)
            self.watched_step = step
            rate = abs(self.growth.rate)
            length.stable = STABLE_STEP / rate if rate else math.inf
            if rate:
                logger.debug("a growing mode holds the step below %.2g", length.stable)
