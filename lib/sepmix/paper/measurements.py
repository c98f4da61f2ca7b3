"""The long simulations whose results the book stores.

Each returns its fixed parameters and one row per state point. Rows carry their own seed, and
every keyword goes on to the ensembles (workers, checkpoint, progress).
"""

import itertools
from typing import Any

import numpy as np

from sepmix.particles.tracers import measure_self_diffusion
from sepmix.particles.transport import measure_mobility
from sepmix.theory.closures import mobility

Row = dict[str, Any]
Rows = tuple[Row, list[Row]]

TRACER_RUNS: Row = {"size": 1000, "duration": 300, "realisations": 10}  # the paper's section 4


def _tracer_row(densities: list[float], rates: list[float], seed: int, **options: Any) -> Row:
    run = measure_self_diffusion(densities, rates, seed=seed, **TRACER_RUNS, **options)
    ratio = run.estimate("ratio")
    return {
        "phi": round(sum(densities), 9),
        "seed": seed,
        "slope": run.value[0],
        "slope_error": run.error[0],
        "ratio": ratio.value[0],
        "ratio_error": ratio.error[0],
    }


def tracer_in_mixture(**options: Any) -> Rows:
    """Figure 2. The paper names neither the fixed gamma nor the fixed phi; these are our choice."""
    points = [("phi", k / 40, 1.5) for k in range(1, 9)]
    points += [("gamma", 0.1, k / 4) for k in range(1, 9)]
    rows = [
        {"sweep": sweep, "gamma": gamma}
        | _tracer_row([phi / 2] * 2, [gamma, 2 - gamma], 200 + i, **options)
        for i, (sweep, phi, gamma) in enumerate(points)
    ]
    return TRACER_RUNS | {"densities": "phi / 2 each", "diffusivities": "gamma, 2 - gamma"}, rows


def tracer_at_equal_rates(**options: Any) -> Rows:
    """Figure 3."""
    phis = [0.05, *(k / 10 for k in range(1, 10)), 0.95]
    rows = [_tracer_row([phi], [1], 300 + i, **options) for i, phi in enumerate(phis)]
    return TRACER_RUNS | {"diffusivities": [1]}, rows


def tracer_precision(**options: Any) -> Rows:
    """D_s to 0.03%, as slopes from t to 3t for three values of t. Nothing is fitted to these."""
    rows = []
    for dim, size, duration, tracers in [(2, 512, 120, 2.5e7), (3, 64, 60, 1.7e7)]:
        for tenths in range(1, 10):
            row: Row = {
                "dim": dim,
                "size": size,
                "duration": duration,
                "realisations": round(tracers / (tenths / 10 * size**dim)),
                "seed": 1000 * dim + tenths,
            }
            run = measure_self_diffusion([tenths / 10], [1], **row, **options)
            first, last = np.array([0, 1, 3]), np.array([2, 5, 11])
            squares = run.mean_squared_displacement[:, :, 0] / (2 * dim)
            slopes = (squares[:, last] - squares[:, first]) / (run.times[last] - run.times[first])
            row["phi"] = (run.densities[0] * size**dim - 1) / (size**dim - 1)
            row["start"] = run.times[first]
            row["slope"] = slopes.mean(axis=0)
            row["slope_error"] = slopes.std(axis=0, ddof=1) / np.sqrt(len(slopes))
            rows.append(row)
    return {"diffusivities": [1], "phi": "(N - 1) / (M - 1)"}, rows


def _mobility_row(
    dim: int, state: tuple[float, ...], seed: int, precision: float, budget: float, **options: Any
) -> Row:
    """The diagonal at (density, fast share, rate ratio), extrapolated to zero force.

    Runs at F and 2F cancel the bias of order F^2. They are as long as the relative precision
    asks for, within a budget of attempts.
    """
    total, share, ratio = state
    densities, rates = total * np.array([share, 1 - share]), np.array([1, 1 / ratio])
    size, force = {2: (48, 0.08), 3: (16, 0.15)}[dim]
    force *= 1 if ratio <= 10 else 0.6
    rough = mobility(densities, rates, "self-consistent", dim)[0, 0]
    site_time = min(4 / (rough * (force * precision) ** 2), budget / (2 * dim * densities @ rates))
    row: Row = {"dim": dim, "size": size, "duration": float(f"{site_time / 16 / size**dim:.2g}")}
    weak, strong = (
        measure_mobility(
            densities, rates, **row, force=f, realisations=count, seed=stream, **options
        )
        for f, count, stream in [(force, 16, 2 * seed), (2 * force, 4, 2 * seed + 1)]
    )
    one, two = weak.pooled(), strong.pooled()
    return row | {
        "force": force,
        "seeds": [weak.seed, strong.seed],
        "densities": weak.densities,
        "ratio": ratio,
        "diagonal": np.diag(4 * one.value - two.value) / 3,
        "diagonal_error": np.diag(np.hypot(4 * one.error, two.error)) / 3,
        "force_shift": two.value[0, 0] / one.value[0, 0] - 1,
    }


_MOBILITY_RUNS: Row = {
    "diffusivities": "1, 1 / ratio",
    "realisations": "16 at force, 4 at twice the force",
    "diagonal": "pooled, and extrapolated to zero force in force^2",
}


def mobility_grid(**options: Any) -> Rows:
    """The points to which the accurate closure is fitted."""
    rows = []
    for dim, budget in [(2, 5e9), (3, 2.5e9)]:
        grid = itertools.product(
            [0.2, 0.4, 0.55, 0.7, 0.8, 0.9], [0.08, 0.25, 0.5, 0.8], [2, 5, 10, 30, 100]
        )
        for i, state in enumerate(grid):
            effort = (0.003, budget) if state[2] <= 10 else (0.01, budget / 4)
            rows.append(_mobility_row(dim, state, 10000 * dim + i, *effort, **options))
    return _MOBILITY_RUNS, rows


def mobility_validation(**options: Any) -> Rows:
    """Points that play no part in the fit.

    Per dimension, 24 are random up to a ratio of 10, and 12 from there to 100. A few more probe
    the hardest corner: a scarce fast species, scarcer than any in the fit, in a slow crowd.
    """
    rows = []
    for dim in (2, 3):
        rng = np.random.default_rng(dim)
        for i in range(36):
            total, share = rng.uniform(0.1, 0.9), rng.uniform(0.03, 0.97)
            ratio = 10 ** (rng.uniform() + (i >= 24))
            state = (round(total, 3), round(share, 3), round(ratio, 2))
            effort = (0.0025, 1.5e10) if i < 24 else (0.007, 3e9)
            row = _mobility_row(dim, state, 10000 * dim + 5000 + i, *effort, **options)
            rows.append({"set": "random" if i < 24 else "beyond"} | row)
    for i, (dim, total) in enumerate([(2, 0.48), (2, 0.63), (2, 0.85), (3, 0.63), (3, 0.85)]):
        row = _mobility_row(dim, (total, 0.02, 10), 40000 + i, 0.003, 1.5e10, **options)
        rows.append({"set": "corner"} | row)
    return _MOBILITY_RUNS | {"state_seed": "dim"}, rows


def mobility_biases(**options: Any) -> Rows:
    """M_rr at one hard state, against the force and the size, and by the Einstein relation."""
    fixed: Row = {"densities": [0.25, 0.5], "diffusivities": [1, 0.1], "realisations": 32}
    cases = [(48, force, 4e7 / force**2) for force in (0.05, 0.08, 0.12, 0.16)]
    cases += [(size, 0.08, 6e9) for size in (12, 16, 24)] + [(16, 0.0, 6e9)]
    rows = []
    for i, (size, force, site_time) in enumerate(cases):
        row: Row = {"size": size, "duration": round(site_time / 32 / size**2), "seed": 400 + i}
        if not force:  # many short runs keep the Einstein windows at 400
            row |= {"duration": 20000, "realisations": round(site_time / 20000 / size**2)}
        how: Row = {"force": force} if force else {"method": "einstein"}
        run = measure_mobility(**(fixed | row), **how, **options)
        value, error = run.pooled()
        row |= {"realisations": run.realisations, "force": force}
        rows.append(row | {"value": value[0, 0], "error": error[0, 0]})
    return fixed, rows
