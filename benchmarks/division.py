"""Dividing particles against plain_division.c, at 20 hops for each division."""

import subprocess
import time
from statistics import geometric_mean, median

import sepmix as sm
from benchmarks import compiled

HOP_RATE = 5  # towards each of four neighbours, where division has the rate 1
CASES = [  # side, first density, rate of death, duration
    (100, 0.5, 0.5, 1000),
    (1000, 0.5, 0.5, 10),
    (300, 0.05, 0, 5),
    (1000, 0.05, 0, 5),
]


def ours(side, density, death, duration):
    """The last density, and the seconds of the whole public call."""
    reactions = [sm.Reaction(("a", None), ("a", "a"), 1), sm.Reaction("a", None, death)]
    model = sm.Model([sm.Species("a", HOP_RATE)], extent=side, reactions=reactions)
    run = {"size": 1, "realisations": 1, "seed": 1, "progress": False}
    start = time.perf_counter()
    found = sm.simulate(model, [density], [duration], **run)
    return found.density.mean(), time.perf_counter() - start


def plain(program, side, density, death, duration):
    """The same from the program, which leaves out its set-up."""
    arguments = map(str, [side, round(density * side**2), HOP_RATE, 1, death, duration, 1])
    return tuple(map(float, subprocess.check_output([program, *arguments]).split()))


def main():
    ours(4, 0.5, 0.5, 1)
    print("\nDividing particles, one core (median of 5)")
    with compiled("plain_division.c") as program:
        ratios = []
        for case in CASES:
            turns = [(*ours(*case), *plain(program, *case)) for _ in range(5)]
            density, seconds, its_density, its_seconds = map(median, zip(*turns, strict=True))
            ratios.append(its_seconds / seconds)
            print(
                f"  {case}: {seconds:.3g} s against {its_seconds:.3g} s, {ratios[-1]:.2f}x; "
                f"last density {density:.3f} against {its_density:.3f}"
            )
    print(f"  geometric mean: {geometric_mean(ratios):.2f}x plain_division.c")
