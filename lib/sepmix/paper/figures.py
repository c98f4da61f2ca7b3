"""The paper's seven figures. Each function writes its data to a folder and returns an Axes."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sepmix import plots
from sepmix.continuum.solution import solve
from sepmix.continuum.steady.state import steady_state
from sepmix.paper import measurements
from sepmix.paper.setups import BIN_WIDTH, EXPERIMENTS, mixing
from sepmix.particles.simulation import simulate
from sepmix.results.datasets import Dataset, Rows, write_data
from sepmix.theory.diffusion import self_diffusion, tracer_diffusion
from sepmix.theory.energy import free_energy
from sepmix.theory.green import alpha, psi

# The legend's label for each straight line for D_s. Here "low" is a tangent, not the closure "low".
LABELS = {
    "mean-field": "mean-field",
    "low": r"tangent at $\phi = 0$",
    "high": r"tangent at $\phi = 1$",
}


def _store(out: Path, number: int, rows: Rows) -> Dataset:
    data = Dataset(f"sepmix reproduce {number}", *rows)
    write_data(out / f"figure{number}.json", data)
    return data


def auxiliary_function(out: Path, **_: Any) -> Axes:
    offsets = np.moveaxis(np.mgrid[-10:11, -10:11], 0, -1)
    values = psi(offsets)[..., 0]
    rows = [{"offset": offsets[i], "psi_1": value} for i, value in np.ndenumerate(values)]
    _store(out, 1, ({"dim": 2}, rows))
    return plots.signed_map(values, label=r"$\psi_1$", xlabel=r"$\hat y_1$", ylabel=r"$\hat y_2$")


def tracer_in_mixture(out: Path, **options: Any) -> Axes:
    data = _store(out, 2, measurements.tracer_in_mixture(**options))
    axes = plots.panels(2, 2, sharex="col", height_ratios=(3, 2))
    for sweep, column in zip(("phi", "gamma"), axes.T, strict=True):
        part = data.select(data["sweep"] == sweep)

        def formula(value: float, name: str, sweep: str = sweep, part: Dataset = part) -> float:
            state = part.rows[0] | {sweep: value}
            rates = [state["gamma"], 2 - state["gamma"]]
            return tracer_diffusion([state["phi"] / 2] * 2, rates, rates[0], name)

        theories = {
            LABELS[name]: np.vectorize(partial(formula, name=name))
            for name in ("low", "mean-field")
        }
        labels: dict[str, Any] = {"xlabel": rf"$\{sweep}$", "ylabel": "$D_{s,r}$"}
        plots.against_theory(part[sweep], part.estimate("ratio"), theories, column, **labels)
    return axes[0, 0]


def tracer_at_equal_rates(out: Path, **options: Any) -> Axes:
    data = _store(out, 3, measurements.tracer_at_equal_rates(**options))
    # Only the cubic's error is drawn: the others would run off a scale on which it can be seen.
    cubic = {"composite": partial(self_diffusion, approximation="composite")}
    top, _ = plots.against_theory(
        data["phi"], data.estimate("ratio"), cubic, xlabel=r"$\phi$", ylabel="$D_s$"
    )
    phi = np.linspace(0, 1, 101)
    lines = {
        label: 1 - (1 + alpha(2)) * phi if name == "low" else self_diffusion(phi, name)
        for name, label in LABELS.items()
    }
    return plots.curves(phi, lines, top, xlim=(0, 1), ylim=(0, 1))


def collective(number: int, out: Path, **options: Any) -> Axes:
    phi, rates, times, size, realisations, closures = EXPERIMENTS[number]
    model, start = mixing(phi, rates)
    particles = simulate(
        model, start, times, size=size, realisations=realisations, seed=number, **options
    )
    particles.save(out / f"figure{number}-particles.npz")
    fields = [solve(model, start, times, size=(size, 1), closure=name) for name in closures]
    for field in fields:
        field.save(out / f"figure{number}-{field.closure}.npz")
    if number == 4:
        return plots.snapshots(particles)[0]
    if number == 6:
        floor = free_energy(model, steady_state(model, start, size=(size, 1)))
        return plots.free_energies(particles, *fields, floor=floor)
    return plots.profiles(particles, *fields, width=BIN_WIDTH)[0]


FIGURES: dict[str, Any] = {
    "1": auxiliary_function,
    "2": tracer_in_mixture,
    "3": tracer_at_equal_rates,
    **{str(number): partial(collective, number) for number in EXPERIMENTS},
}
