"""Whether the intervals of `fit` are true in scratch assays whose wells differ and are miscounted.

The particles run on a lattice of 25 micrometres with 122 sites in a bin. The fit is told only the
size of the image and the capacity, as it would be in a lab.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sepmix.fitting.fit import fit
from sepmix.model.description import Model, Reaction, Species
from sepmix.particles.simulation import simulate
from sepmix.results.datasets import Row, Rows
from sepmix.studies.inference import row_of
from sepmix.support import messages
from sepmix.support.arrays import Floats
from sepmix.support.progress import progress_bar

TRUTH, GUESS = {"motility": 300, "division": 0.045}, {"motility": 1000, "division": 0.05}
TIMES, CAPACITY, IMAGE = [0, 12, 24, 36, 48], 0.0017, (1900, 1430)
SIZE, LATTICE = 1 / 25, (1900, 1525)
ASSAYS = 200


class Design(NamedTuple):
    wells: int
    scatter: float  # the standard deviation of a well's motility, over its mean
    miscount: float  # that of a count's mistake, over the count
    seed: int


DESIGNS = [
    Design(3, 0.25, 0.08, 340001),
    Design(6, 0.25, 0.08, 340002),
    Design(3, 0, 0, 340003),
    Design(6, 0, 0, 340004),
    Design(1, 0, 0.08, 340005),
]


def assay(motility: float, division: float, extent: tuple[float, float] = IMAGE) -> Model:
    divide = Reaction(("cell", None), ("cell", "cell"), division)
    cells = [Species("cell", motility)]
    return Model(cells, extent=extent, boundaries={"x": "wall"}, reactions=[divide])


def well(rng: np.random.Generator, scatter: float, miscount: float) -> Floats:
    """Its counts by (time, species, bin). Each has a density and a scratch of its own."""
    density, left, right = rng.uniform([0.2, 550, 1250], [0.3, 650, 1350])
    motility = TRUTH["motility"] * (rng.gamma(scatter**-2, scatter**2) if scatter else 1)
    model, seed = assay(motility, TRUTH["division"], LATTICE), int(rng.integers(2**32))
    start = [lambda x, y: density * ((x < left) | (x > right))]
    run = simulate(model, start, TIMES, size=SIZE, realisations=1, seed=seed, progress=False)
    counts = run.layer_counts[0, :, :, 0].reshape(len(TIMES), 1, -1, 2).sum(axis=-1)
    return np.round(counts * rng.normal(1, miscount, counts.shape)).clip(0)


def fitted_row(design: Design, index: int) -> Row:
    """Each is fitted again with only the particles' noise; exact counts on their own lattice."""
    rng = np.random.default_rng([design.seed, index])
    counts = np.array([well(rng, design.scatter, design.miscount) for _ in range(design.wells)])
    data: dict[str, Any] = {"initial": None, "times": TIMES, "counts": counts, "progress": False}
    with messages.collected():  # the row keeps them
        row = row_of(fit(assay, GUESS, **data, capacity=CAPACITY, closure="accurate"))
        room: Any = {"capacity": CAPACITY} if design.miscount else {"size": SIZE}
        build = partial(assay, extent=IMAGE if design.miscount else LATTICE)
        other = row_of(fit(build, GUESS, **data, **room, closure="accurate", noise="particles"))
    del row["independent_error"]
    return design._asdict() | row | {f"particles_{end}": other[end] for end in ("lower", "upper")}


def assay_coverage(**options: Any) -> Rows:
    """The assay i of a design draws everything from the seed [seed, i]."""
    rows = []
    with progress_bar(ASSAYS * len(DESIGNS), "fits", options.get("progress")) as bar:
        for design in DESIGNS:
            for index in range(ASSAYS):
                rows.append(fitted_row(design, index))
                bar.update(1)
    return {"truth": TRUTH, "guess": GUESS, "times": TIMES, "capacity": CAPACITY}, rows
