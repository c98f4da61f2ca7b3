"""What every kind of time step provides. `candidates` says how to add one."""

from collections.abc import Callable
from typing import Protocol

from sepmix.continuum.linear.growth import Growth
from sepmix.continuum.space.volumes import Moment
from sepmix.support.arrays import Floats


class Scheme(Protocol):
    """All that follows ``increment`` refers to the step that it has just proposed."""

    error_order: int  # the estimated error is proportional to this power of the step
    safety: float  # the share that is taken of the step that the error would allow

    def increment(self, now: Moment, step: float) -> Floats:
        """The change of the state. The array is reused by the next call.

        It may raise `Unsolved`. Its rows must add up to zero, and its ghosts must be filled.
        """

    def error(self, now: Moment, then: Moment, step: float) -> Floats:
        """An estimate of the error in that change, in the species' rows."""

    def rounding(self, step: float) -> float:
        """What rounding alone may add to the change or its error, relative to the densities."""

    def crossed(self, now: Moment, then: Moment, step: float, accuracy: float) -> Floats:
        """The integral of the tally over the step, whose densities have this accuracy."""

    @property
    def damped_growth(self) -> Callable[[Moment, float, Growth | None], Growth] | None:
        """A search for a growing mode that longer steps would damp, or None if they damp none.

        It is given the state before the step, the step, and what the last search found.
        """
