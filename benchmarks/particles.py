"""The particle kernel against plain_loop.c, in particle-time per second."""

import subprocess
import tracemalloc
import warnings
from functools import partial
from statistics import geometric_mean, median

import sepmix as sm
from benchmarks import compiled, race, seconds
from sepmix import paper

CASES = [  # size, phi, rates, duration
    (100, 0.5, (1, 1), 10000),
    (1000, 0.1, (1.5, 0.5), 300),
    (1000, 0.5, (1, 1), 100),
    (1000, 0.9, (1, 1), 100),
]


def measure(size, phi, rates, duration, realisations=2, workers=1, dim=2):
    run = {"size": size, "duration": duration, "realisations": realisations, "workers": workers}
    sm.measure_self_diffusion([phi / 2] * 2, rates, seed=1, dim=dim, progress=False, **run)


def ours(size, phi, rates, duration, dim=2):
    """The whole public call, with set-up and twelve readings of the displacements."""
    work = 2 * size**dim * phi / 2 * sum(rates) * duration
    return work / seconds(partial(measure, size, phi, rates, duration, dim=dim))


def plain(program, size, phi, rates, duration):
    """The program's own figure, which leaves out its set-up."""
    count = round(size**2 * phi / 2)
    arguments = map(str, [size, count, count, *rates, 0, duration / 2, 1, 1])
    return float(subprocess.check_output([program, *arguments]).split()[-1])


def main():
    warnings.filterwarnings("ignore", "duration=.* is too short")  # only speed and memory matter
    measure(4, 0.5, (1, 1), 1)
    print("\nParticles, one core (median of 3)")
    with compiled("plain_loop.c") as program:
        ratios = []
        for case in CASES:
            turns = [(ours(*case), plain(program, *case)) for _ in range(3)]
            speed, yardstick = map(median, zip(*turns, strict=True))
            ratios.append(speed / yardstick)
            print(f"  {case[:3]}: {speed:.3g} against {yardstick:.3g}, {ratios[-1]:.2f}x")
    print(f"  geometric mean: {geometric_mean(ratios):.2f}x plain_loop.c")

    for case in (CASES[0], CASES[1]):
        one, two = race(*(partial(measure, *case, 4, workers) for workers in (1, 2)))
        print(f"  two cores over one, size {case[0]}: {one / two:.2f}x")

    model, start = paper.mixing(0.5)
    flat = sm.Model([sm.Species("red"), sm.Species("blue")])
    run = {"size": 100, "realisations": 4, "seed": 1, "workers": 1, "progress": False}
    pulled, free = race(*(partial(sm.simulate, m, start, [0.3], **run) for m in (model, flat)))
    print(f"  time with figure 5's potentials over time without: {pulled / free:.2f}x")

    print("Attempts a second against size, at phi 0.5, set-up included")
    for size, dim in [(100, 2), (300, 2), (1000, 2), (3000, 2), (256, 3)]:
        speed = 2 * dim * ours(size, 0.5, (1, 1), max(80 / dim**2, 4e7 / size**dim), dim)
        tracemalloc.start()
        measure(size, 0.5, (1, 1), 0.1, dim=dim)
        peak = tracemalloc.get_traced_memory()[1] / size**dim
        tracemalloc.stop()
        print(f"  {size}^{dim}: {speed:.3g}, {peak:.1f} bytes a site")
