"""Whether the intervals of `fit` are true for exact counts, with only the particles' noise.

The strip is the second set-up of Liu, Warne and Simpson, in lattice units.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sepmix.continuum.noise.covariance import lattice_of
from sepmix.fitting.fit import fit
from sepmix.fitting.prediction import Build
from sepmix.fitting.result import Fit
from sepmix.model.description import Model, Reservoir, Species
from sepmix.particles.simulation import simulate
from sepmix.results.datasets import Row, Rows
from sepmix.results.profiles import Bins
from sepmix.support import messages
from sepmix.support.arrays import Array, Floats
from sepmix.support.progress import progress_bar

EXPERIMENTS = 300


def strip(red: float, blue: float, push: float, pull: float) -> Model:
    species = [Species("red", red, force=(push, 0)), Species("blue", blue, force=(pull, 0))]
    return Model(species, extent=(200, 20), boundaries={"x": "wall"})


def inlet(red: float, blue: float, feed: float) -> Model:
    """A box that fills from a reservoir with equal shares of both species, past a disc."""
    return Model(
        [Species("red", red), Species("blue", blue)],
        extent=(40, 16),
        boundaries={"x": (Reservoir([feed / 2, feed / 2]), "wall"), "y": "wall"},
        solid=lambda x, y: np.hypot(x - 12, y - 8) < 4,
    )


def fading(rate: float, change: float) -> Model:
    """Red particles turn blue, and move alike in both colours."""
    species = [Species("red", rate), Species("blue", rate)]
    conversions = {("red", "blue"): change}
    return Model(species, extent=(36, 40), boundaries={"x": "wall"}, conversions=conversions)


def _in_the_band(x: Floats) -> Array:
    return (x > 79) & (x < 120)


class Design(NamedTuple):
    build: Build
    truth: dict[str, float]
    guess: dict[str, float]
    initial: list[Any]
    times: list[float]
    width: int
    seed: int


def _evenly(count: int) -> list[float]:
    return (1000 * np.arange(1, count + 1) / count).tolist()


ONCE = Design(
    strip,
    truth={"red": 0.2, "blue": 0.25, "push": 0.4, "pull": 0},
    guess={"red": 0.1, "blue": 0.1, "push": 0, "pull": 0},
    initial=[lambda x, y: 1.0 * _in_the_band(x), lambda x, y: 0.5 * ~_in_the_band(x)],
    times=_evenly(1),
    width=1,
    seed=180001,
)
DESIGNS = {
    "once": ONCE,
    "often": ONCE._replace(times=_evenly(20), seed=180002),
    "box": Design(
        inlet,
        truth={"red": 0.5, "blue": 0.2, "feed": 0.8},
        guess={"red": 0.3, "blue": 0.3, "feed": 0.5},
        initial=[0, 0],
        times=[100, 200, 400, 800],
        width=2,
        seed=180003,
    ),
} | {
    str(particles): Design(  # of 8 particles, none converts in three experiments out of ten
        fading,
        truth={"rate": 2, "change": 0.005},
        guess={"rate": 1, "change": 0.01},
        initial=[lambda x, y, density=particles / 480: density * (x < 12), 0],
        times=[10, 30],
        width=6,
        seed=181000 + particles,
    )
    for particles in (8, 30, 300)
}


def _bins_of(design: Design) -> Bins:
    return Bins.of_width(lattice_of(design.build(**design.truth), 1).grid, 0, design.width)


def experiments(design: Design, count: int, **options: Any) -> Array:
    """Counts from the particles, with axes (experiment, time, species, bin)."""
    problem = design.build(**design.truth), design.initial, design.times
    particles = simulate(*problem, size=1, realisations=count, seed=design.seed, **options)
    bins = _bins_of(design)
    return bins.totals(particles.layer_counts[:, :, :, 0, : bins.grid.shape[0]])


def _digits(numbers: Any) -> list[float]:
    """JSON has no infinity, so 1e300 stands for the end of an open interval."""
    return [float(f"{min(number, 1e300):.5g}") for number in numbers]


def fitted_row(design: Design, counts: Array) -> Row:
    """An experiment whose search fails would raise, and so none is left out."""
    problem = design.build, design.guess, design.initial, design.times, counts
    with messages.collected():  # the row keeps them
        return row_of(fit(*problem, size=1, closure="accurate", noise="particles", progress=False))


def row_of(best: Fit) -> Row:
    lower, upper = zip(*map(best.interval, best.parameters), strict=True)
    return {
        "value": _digits(best.value.values()),
        "value_error": _digits(best.error.values()),
        "lower": _digits(lower),
        "upper": _digits(upper),
        "independent_error": _digits(best._independent_errors),
        "p_value": _digits([best.p_value])[0],
        "cautions": len(best.cautions),
    }


def _described(design: Design) -> Row:
    kept = {name: getattr(design, name) for name in ("truth", "guess", "times", "width")}
    return {"model": design.build.__name__, "closure": "accurate", **kept}


def _coverage(design: Design, **options: Any) -> Rows:
    """Row i is realisation i of the seed."""
    rows = []
    with progress_bar(EXPERIMENTS, "fits", options.get("progress")) as bar:
        for counts in experiments(design, EXPERIMENTS, **options):
            rows.append({"seed": design.seed} | fitted_row(design, counts))
            bar.update(1)
    return _described(design), rows


COVERAGE = {f"coverage-{name}": partial(_coverage, design) for name, design in DESIGNS.items()}
