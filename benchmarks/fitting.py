"""`fit` against plain scripts with SciPy, and `covariance` against the particles."""

from functools import partial

import numpy as np
from scipy import integrate, optimize, special

import sepmix as sm
from benchmarks import race, seconds
from sepmix.studies import assays
from sepmix.studies.inference import ONCE

TRUTH, GUESS = ONCE.truth, ONCE.guess
ACROSS = 20
START = [
    lambda x, y: 1.0 * (abs(x % 200 - 99.5) < 21),
    lambda x, y: 0.5 * (abs(x % 200 - 99.5) >= 21),
]


def strip(length, red, blue, push, pull):
    """Every 200 columns repeat the start of the stored strip."""
    species = [sm.Species("red", red, force=(push, 0)), sm.Species("blue", blue, force=(pull, 0))]
    return sm.Model(species, extent=(length, ACROSS), boundaries={"x": "wall"})


def minimised(length, times, counts):
    """The same likelihood, without errors. With bounds, SciPy chooses L-BFGS-B."""
    classes = np.concatenate([counts, ACROSS - counts.sum(axis=1, keepdims=True)], axis=1)

    def cost(values):
        set_up = {"size": (length, 1), "closure": "accurate", "progress": False}
        mean = sm.solve(strip(length, *values), START, times, **set_up).density[..., 0]
        shares = np.concatenate([mean, 1 - mean.sum(axis=1, keepdims=True)], axis=1)
        return -special.xlogy(classes + 0.01, ACROSS * shares + 0.01).sum()

    bounds = [(1e-3, 5), (1e-3, 5), (-2, 2), (-2, 2)]
    return optimize.minimize(cost, list(GUESS.values()), bounds=bounds).x


def compare(length, count, rounds):
    times = 1000 * np.arange(1, count + 1) / count
    run = sm.simulate(strip(length, **TRUTH), START, times, size=1, realisations=1, seed=1)
    counts, found = run.layer_counts[0, :, :, 0], {}

    def ours():
        problem = partial(strip, length), GUESS, START, times, counts
        found["fit"] = sm.fit(
            *problem, size=1, closure="accurate", noise="particles", progress=False
        )

    def theirs():
        found["SciPy"] = minimised(length, times, counts)

    fitting, minimising = race(ours, theirs, rounds=rounds)
    best = found["fit"]
    gap = np.abs(found["SciPy"] - list(best.value.values())) / list(best.error.values())
    print(
        f"  {length} bins, {count} times: fit {fitting:.2f} s, SciPy {minimising:.2f} s, "
        f"{minimising / fitting:.1f}x; they end {gap.max():.2g} errors apart"
    )


def scripted(counts, cells):
    """What one would write for an assay, with so many grid points in a bin. It gives no errors."""
    spacing, full = 50 / cells, assays.CAPACITY * 50 * assays.IMAGE[1]

    def residuals(logs):
        motility, division = np.exp(logs)

        def slope(time, u):
            curvature = np.diff(np.concatenate([u[:1], u, u[-1:]]), 2) / spacing**2
            return motility * curvature + division * u * (1 - u / full)

        gaps = []
        for well in counts[:, :, 0]:
            start = np.repeat(well[0], cells)
            u = integrate.solve_ivp(slope, (0, 48), start, t_eval=assays.TIMES, rtol=1e-6).y
            gaps.append(u.T.reshape(*well.shape, cells).mean(axis=-1) - well)
        return np.ravel(gaps)

    return np.exp(optimize.least_squares(residuals, np.log(list(assays.GUESS.values()))).x)


def assay(wells):
    rng = np.random.default_rng(1)
    counts = np.array([assays.well(rng, 0.25, 0.08) for _ in range(wells)])
    problem = assays.assay, assays.GUESS, None, assays.TIMES, counts
    ours = partial(sm.fit, *problem, capacity=assays.CAPACITY, closure="accurate", progress=False)
    motility, grids = ours().value["motility"], (1, 2, 4)
    fitting, *others = race(ours, *(partial(scripted, counts, cells) for cells in grids), rounds=7)
    print(f"  {wells} wells: fit {fitting:.2f} s with 2 points in a bin, motility {motility:.0f}")
    for cells, time in zip(grids, others, strict=True):
        found = scripted(counts, cells)[0]
        print(f"    script with {cells}: {time:.2f} s, {time / fitting:.2f}x, motility {found:.0f}")


def noise():
    problem = strip(200, **TRUTH), START, [1000]
    predict = partial(sm.covariance, *problem, size=1, closure="accurate", progress=False)
    run = partial(
        sm.simulate, *problem, size=1, realisations=200, seed=1, workers=1, progress=False
    )
    predicting, running = race(predict, run)
    for_one_per_cent = running * 20000 / 200  # a variance from R runs is good to sqrt(2 / R)
    print(f"  one time: {predicting:.2f} s; 20,000 runs would take {for_one_per_cent:.0f} s")
    often = partial(sm.covariance, *problem[:2], np.linspace(50, 1000, 20), **predict.keywords)
    print(f"  twenty times: {seconds(often):.2f} s")


def main():
    print("\nA scratch assay, on one core")
    assay(3)
    assay(6)
    print("\nFour parameters, on one core")
    compare(200, 1, rounds=1)  # compiles
    compare(200, 1, rounds=3)
    for length, count in [(200, 10), (2000, 1), (2000, 10)]:
        compare(length, count, rounds=1)
    print("The covariance of two species in 200 bins")
    noise()
