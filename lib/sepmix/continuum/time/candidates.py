"""The table of schemes, and which of them a run may use.

To add a scheme, write a class that follows `scheme.Scheme`, estimate its work and memory in
`costs`, and give it an entry in `_table`. Nothing else in the folder names a scheme. The tests of
order in ``test_schemes.py`` need a line for it too.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sepmix.continuum.linear.solver import Goal
from sepmix.continuum.time import chebyshev, rosenbrock
from sepmix.continuum.time.costs import Costs
from sepmix.continuum.time.scheme import Scheme
from sepmix.continuum.time.trajectory import Trajectory
from sepmix.support import memory

logger = logging.getLogger(__name__)

IMPLICIT_REACH = 8  # an implicit step is about this much longer than an explicit one of equal error


@dataclass(eq=False, kw_only=True)
class Candidate:
    """A scheme, which is built only when it is first tried, and what is known of it beforehand."""

    name: str
    build: Callable[[], Scheme]
    work: Callable[[float], float]  # of a step of a given length
    longest: float  # step
    memory: float = 0.0  # in bytes, beyond `costs.explicit_memory`
    reach: float = 1.0  # the length of its step at a given error, relative to an explicit one
    applies: bool = True  # to this problem

    last_used: float = 0.0  # the run's total work at that moment
    failures: int = 0  # of its attempts to take over, since it last ran

    @cached_property
    def scheme(self) -> Scheme:
        return self.build()


def _table(trajectory: Trajectory, costs: Costs) -> list[Candidate]:
    """The first scheme starts every run. An earlier one has the first claim on the memory."""
    system, species = trajectory.system, trajectory.species

    def implicit() -> Scheme:
        accuracy = 0.1 * math.sqrt(trajectory.tolerance)  # a motion is at most about that root
        goal = Goal(accuracy, scales=trajectory.highest[species])
        return rosenbrock.Rosenbrock(system, trajectory.conservation, species, costs.method, goal)

    return [
        Candidate(
            name="explicit",
            build=lambda: chebyshev.Chebyshev(system),
            work=costs.explicit,
            longest=chebyshev.MAX_STIFFNESS * system.euler_step,
        ),
        Candidate(
            name="implicit",
            build=implicit,
            work=costs.implicit,
            longest=rosenbrock.MAX_STIFFNESS * system.euler_step,
            memory=costs.implicit_memory,
            reach=IMPLICIT_REACH,
            applies=len(species) > 0,
        ),
    ]


def on_offer(trajectory: Trajectory, costs: Costs, bytes_in_use: float) -> list[Candidate]:
    """The first scheme, and those others that apply and fit in the memory together."""
    first, *others = _table(trajectory, costs)
    offered = [first]
    for candidate in others:
        if not candidate.applies:
            continue
        if memory.fits(bytes_in_use + candidate.memory):
            offered.append(candidate)
            bytes_in_use += candidate.memory
        else:
            gibibytes = candidate.memory / 2**30
            logger.info("%s steps are left out: no room for %.2g GiB", candidate.name, gibibytes)
    return offered
