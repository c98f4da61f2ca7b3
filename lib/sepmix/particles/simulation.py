"""Ensembles of particles that start from a density profile."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sepmix.model.description import RESERVOIR, Model, all_reactions, kinds_of_ends, order_of
from sepmix.model.features import EVENTS
from sepmix.model.grid import Grid, Size, grid_shape, sites_per_length
from sepmix.model.initial import Initial, densities_on_grid
from sepmix.model.landscape import Landscape
from sepmix.particles.ensembles.checkpoint import Observation
from sepmix.particles.ensembles.ensemble import BYTES_PER_REALISATION, Ensemble
from sepmix.particles.ensembles.inputs import Description, Input
from sepmix.particles.hop_rates import HopRates, check_size
from sepmix.particles.kernels.configurations import scatter
from sepmix.particles.kernels.lattice import BYTES_PER_SITE, Tick
from sepmix.particles.kernels.selection import Kernel, choose_kernel
from sepmix.particles.result import Simulation
from sepmix.results.archive import PathLike
from sepmix.results.densities import set_up_of
from sepmix.support import checks, memory
from sepmix.support.arrays import Array, Floats


@dataclass(frozen=True)
class _SnapshotTask:
    """Its observation is the configuration and the crossings of each end, at each time."""

    kernel: Kernel
    initial: Floats
    lattice_times: Floats

    @property
    def lattice_time(self) -> float:
        return self.lattice_times[-1]

    def describe(self) -> Description:
        return [
            "_Snapshots",
            *self.kernel.rates.describe(),
            Input.of_order_one("initial", self.initial),
            Input.on_any_scale("lattice_times", self.lattice_times),
        ]

    def run(self, rng: np.random.Generator, tick: Tick) -> Observation:
        return self.resume(scatter(self.initial, rng), rng, tick)

    def resume(self, labels: Array, rng: np.random.Generator, tick: Tick) -> Observation:
        state, crossings = self.kernel.start(labels, rng), []
        snapshots = np.empty((len(self.lattice_times), *labels.shape), np.uint8)
        for i, interval in enumerate(np.diff(self.lattice_times, prepend=0)):
            state.advance(interval, tick)
            snapshots[i] = state.labels()
            crossings.append(state.crossed())
        return snapshots, np.array(crossings)


class _Totals:
    """What is kept of the realisations. Sums of whole numbers do not depend on their order."""

    def __init__(self, shape: tuple[int, ...], realisations: int, kept: int) -> None:
        times, count, *sites = shape
        self.occupations = np.zeros(shape)
        self.layer_counts = np.zeros((realisations, times, count, len(sites), max(sites)), np.int32)
        self.crossings = np.zeros((realisations, times, count, len(sites), 2))
        self.configurations = np.empty((kept, times, *sites), np.uint8)
        self.crossings_known = True

    def collect(self, index: int, observation: Observation) -> None:
        if isinstance(observation, tuple):
            snapshots, self.crossings[index] = observation
        else:  # from a checkpoint in format 1
            snapshots, self.crossings_known = observation, False
        if index < len(self.configurations):
            self.configurations[index] = snapshots
        for species in range(self.occupations.shape[1]):
            present = snapshots == species + 1
            self.occupations[:, species] += present
            for axis, length in enumerate(present.shape[1:]):
                others = tuple(other for other in range(1, present.ndim) if other != axis + 1)
                self.layer_counts[index, :, species, axis, :length] = present.sum(axis=others)


def _last_configurations(
    model: Model, grid: Grid, earlier: Simulation, size: float, realisations: int
) -> Array:
    """Where each realisation of an earlier run ended, in the labels of this model."""
    if earlier.configurations is None:
        raise ValueError(
            "initial is a Simulation that kept no configurations to go on from; "
            "run it with keep_configurations=True"
        )
    same: dict[str, ArrayLike] = {
        "dim": model.dim,
        "extent": grid.extent,
        "size": size,
        "realisations": realisations,
    }
    for name, value in same.items():
        # Lengths may have been rounded, on any scale.
        tolerance = checks.SINGLE_ROUNDING if name in ("extent", "size") else 0
        if not np.allclose(value, getattr(earlier, name), rtol=tolerance, atol=0):
            raise ValueError(
                f"{name}={value!r} differs from the earlier run's; "
                f"use {name}={getattr(earlier, name)} to continue it"
            )
    order_of(model.names, earlier.names, "initial")
    if earlier.configurations[:, -1, grid.solid].any():
        raise ValueError(
            "the model's solid covers particles of the earlier run, which would be lost; "
            "put it only where that run had a solid"
        )
    labels = np.array([0, *(model.names.index(name) + 1 for name in earlier.names)], np.uint8)
    return labels[earlier.configurations[:, -1]]


def simulate(
    model: Model,
    initial: Initial,
    times: ArrayLike,
    *,
    size: Size | None = None,
    realisations: int | None = None,
    seed: int,
    keep_configurations: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Run the exact, continuous-time particle process.

    Each site starts with each species with the probability in ``initial``. The number of
    particles of a species is fixed, up to rounding, if the initial densities are uniform
    or do not overlap. Otherwise it is right on average.

    Args:
        model: The species and their box.
        initial: One density per species, in a list or in a dict by name. Each is a number, an
            array on the grid, or a function of the coordinates. Or give a :class:`Simulation`
            that kept its configurations: each realisation then goes on from its last one, with
            fresh random numbers even under the same seed. The rates, potentials, forces,
            boundaries and reactions may change.
        times: Macroscopic times (hop rates :math:`D / h^2`), in increasing order. In a
            continued run they count from the end of the earlier one.
        size: Sites per unit length, :math:`1 / h`: any number that gives a whole number of
            sites on each axis. Or a tuple that counts those sites, and gives them one spacing.
            Only a continued run may leave it out.
        realisations: The number of independent runs. A continued run may leave it out too.
        seed: An integer >= 0. It fixes the result, however the work is shared out.
        keep_configurations: Whether to keep every realisation, at a byte per site and time.
        workers: The number of threads; one per core by default.
        executor: Any :class:`concurrent.futures.Executor`, in place of the threads.
        checkpoint: A folder that keeps finished realisations, so that the call can resume.
        progress: Whether to show a bar; by default, in a terminal and in JupyterLab.

    Example:
        >>> import sepmix as sm
        >>> model = sm.Model([sm.Species("red"), sm.Species("blue")])
        >>> run = sm.simulate(model, [0.25, 0.5], [0.01], size=20, realisations=4, seed=1)
        >>> run.density.shape
        (1, 2, 20, 20)
        >>> run.density.mean(axis=(0, 2, 3))
        array([0.25, 0.5 ])
    """
    earlier = initial if isinstance(initial, Simulation) else None
    if earlier is not None:
        size = earlier.size if size is None else size
        realisations = earlier.realisations if realisations is None else realisations
    shape = grid_shape(model, size)  # type: ignore[arg-type]  # it explains a missing size
    size = sites_per_length(model, shape)
    realisations = checks.integer("realisations", realisations, 1)
    times = checks.times(times)
    dim, count = model.dim, len(model.species)
    open_axes = sum(RESERVOIR in ends for ends in kinds_of_ends(model))
    reactions = all_reactions(model)
    slots = bool(open_axes or reactions)
    check_size(shape, count, open_axes, slots, len(model.reactions))
    ensemble = Ensemble(realisations, seed, workers, executor, checkpoint, progress)
    kept = realisations if keep_configurations else 1
    working = BYTES_PER_SITE + slots * (20 + 8 * count) + 2 * len(times)
    per_site = ensemble.threads * working + (4 + kept) * len(times)
    if any(not isinstance(one.rate, float) for one in reactions):
        per_site += 32 * len(reactions)
    memory.require(
        math.prod(shape) * (per_site + 8 * count * (len(times) + 4) + 8 * dim)
        + 4 * realisations * len(times) * count * dim * (max(shape) + 8)
        + BYTES_PER_REALISATION * realisations,
        "lower size, workers, realisations or the number of times"
        + ", or leave out keep_configurations" * bool(keep_configurations),
    )
    landscape = Landscape.of(model, shape, "simulate", {EVENTS})
    earlier_seeds: tuple[int, ...] = ()
    if earlier:
        starts = _last_configurations(model, landscape.grid, earlier, size, realisations)
        earlier_seeds = (*earlier.earlier_seeds, earlier.seed)
        ensemble = replace(ensemble, starts=starts, leg=len(earlier_seeds))
    start = densities_on_grid(model, initial, landscape.grid)
    kernel = choose_kernel(HopRates.of(landscape, size), start.reshape(count, -1).sum(axis=1))
    task = _SnapshotTask(kernel, start, times * float(size) ** 2)

    totals = _Totals((len(times), count, *shape), realisations, kept)
    ensemble.run(task, totals.collect)
    totals.occupations /= realisations
    return Simulation(
        times=times,
        density=totals.occupations,
        snapshots=totals.configurations[0],
        configurations=totals.configurations if keep_configurations else None,
        layer_counts=totals.layer_counts,
        initial=start,
        size=size,
        realisations=realisations,
        seed=int(seed),
        earlier_seeds=earlier_seeds,
        _earlier_axes=earlier._varying_axes() if earlier else (),
        _crossed=totals.crossings / float(size) ** dim if totals.crossings_known else None,
        _energies=None if landscape.energies is landscape.potentials else landscape.energies,
        **set_up_of(model, landscape),
    )
