"""Compiled loops of the time steps. Every array of fields has the rows of a state."""

import numpy as np

from sepmix.support.arrays import Floats
from sepmix.support.jit import in_place, subroutine

UNDERFLOW = 1e-250  # smaller densities have lost their digits, and become zero

# For a species that dies out, as shares of the highest density that it once had.
FADED = 1e-6  # below this, the tolerance no longer refers to its present peak
EXTINCT = 1e-20  # below this it becomes zero. Its motion would count as rounding anyway
EXTINCT_IF_MADE = 1e-180  # the same for one that reactions could bring back


@in_place
def first_stage(
    start: int,
    stop: int,
    step: float,
    origin: Floats,
    change: Floats,
    newer: Floats,
    older: Floats,
    state: Floats,
) -> None:
    """An Euler step, which starts the recurrence."""
    for row in range(len(state)):
        new, old, out = newer[row, start:stop], older[row, start:], state[row, start:]
        base, rate = origin[row, start:], change[row, start:]
        for i in range(len(new)):
            gain = step * rate[i]
            new[i], old[i], out[i] = gain, 0.0, base[i] + gain


@in_place
def chebyshev_stage(
    start: int,
    stop: int,
    a: float,
    b: float,
    c: float,
    d: float,
    newer: Floats,
    older: Floats,
    change: Floats,
    first_change: Floats,
    state: Floats,
) -> None:
    """Overwrite the older increment with the next, and move the state on to it."""
    for row in range(len(state)):
        new, old, out = newer[row, start:stop], older[row, start:], state[row, start:]
        now, then = change[row, start:], first_change[row, start:]
        for i in range(len(new)):
            gain = a * new[i] + b * old[i] + c * now[i] + d * then[i]
            old[i], out[i] = gain, out[i] + (gain - new[i])


@subroutine
def _peak(fields: Floats, row: int) -> float:
    """Floats are ordered in size like their bits, and only integer maxima can be vectorised."""
    top = np.int64(0)
    for i in range(fields.shape[1]):
        top = max(top, np.float64(fields[row, i]).view(np.int64) & 0x7FFFFFFFFFFFFFFF)
    return np.int64(top).view(np.float64)


@in_place
def compensated_sum(
    start: Floats, increment: Floats, carry: Floats, extinct: Floats, out: Floats, new_carry: Floats
) -> bool:
    """Add an increment, and say whether the result is in bounds.

    What rounding drops is carried to the next step, so that it cannot pile up. ``extinct`` has
    the density below which each species is gone.
    """
    outside = 0
    for row in range(len(out)):
        least = UNDERFLOW
        if row < len(extinct) and _peak(start, row) < extinct[row]:
            least = max(extinct[row], UNDERFLOW)
        for i in range(out.shape[1]):
            added = increment[row, i] + carry[row, i]
            total = start[row, i] + added
            kept = not abs(total) < least
            new_carry[row, i] = added - (total - start[row, i]) if kept else 0.0
            out[row, i] = total if kept else 0.0
            outside += not ((total > -least) & (total < 2))
    return not outside


@in_place
def defect(increment: Floats, step: float, before: Floats, after: Floats, out: Floats) -> None:
    """Four fifths of the departure from the trapezoidal rule. Only the species are measured."""
    for row in range(len(out) - 1):
        for i in range(out.shape[1]):
            out[row, i] = 0.8 * (increment[row, i] - step / 2 * (before[row, i] + after[row, i]))


@in_place
def measure(
    state: Floats, highest: Floats, floors: Floats, increment: Floats, error: Floats
) -> tuple[float, float, float]:
    """The motion, the largest error on the same scale, and the largest error of a faded species.

    A species' scale is its peak density, or that at which it faded. The last value is relative to
    what is left of the species. This also updates ``highest``, of which the ``floors`` are
    the shares at which each is extinct.
    """
    motion = worst = worst_faded = 0.0
    for s in range(len(highest)):
        peak = _peak(state, s)
        change = _peak(increment, s)
        mistake = _peak(error, s)
        highest[s] = max(highest[s], peak)
        scale = max(peak, FADED * highest[s]) if highest[s] > 1e-200 else 1.0
        motion = max(motion, change / scale)
        worst = max(worst, mistake / scale)
        if max(floors[s] * highest[s], 1e-200) < peak < FADED * highest[s]:
            worst_faded = max(worst_faded, mistake / max(peak, change))
    return motion, worst, worst_faded
