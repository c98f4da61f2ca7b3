"""The result of a simulation, and the estimates that it gives."""

from dataclasses import dataclass

import numpy as np

from sepmix.model.description import RESERVOIR
from sepmix.model.features import EVENTS, refuse_unknown
from sepmix.results.densities import RECORDED, Densities
from sepmix.results.profiles import Estimate, Profile, binned, check_axis, mean_and_error
from sepmix.support import checks, memory
from sepmix.support.arrays import Array, Floats
from sepmix.theory.energy import energy_density

# The features that `_varying_axes` examines, and those that act alike everywhere.
EXAMINED = {"potentials", "forces", "walls", "reservoirs", "a solid", EVENTS}
UNIFORM = {"an extent"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Densities):
    """What :func:`sepmix.simulate` returns.

    Attributes:
        times: The macroscopic times.
        density: The ensemble mean, with axes (time, species, x, y, ...).
        snapshots: The first realisation, with axes (time, x, y, ...): 0 for an empty or
            solid site, 1 for the first species, 2 for the second, and so on.
        layer_counts: The particles in each layer of sites, with axes
            (realisation, time, species, axis, position). A short axis is padded with zeros.
        configurations: Every realisation, labelled like ``snapshots``, with axes
            (realisation, time, x, y, ...). It is ``None`` without ``keep_configurations``.
        earlier_seeds: The seeds of the runs that this one continues, oldest first.

    It also keeps its set-up: ``names``, ``diffusivities``, ``forces``, ``dim`` and ``extent``;
    ``potentials``, ``initial`` and ``solid`` on the grid; ``boundaries``, which names both ends of
    each axis; the densities of ``reservoirs``, with axes (species, axis, end); the
    rates of ``conversions``, with axes (old species, new species), however they were given; and
    all other ``reactions``, whose rates are numbers or arrays on the grid. Then there are
    ``size``, which is the sites per unit length however it was given, ``realisations``, ``seed``
    and ``version``. In a continued run, ``initial`` is the mean of the configurations from which it
    went on.
    """

    snapshots: Array
    layer_counts: Array
    size: float
    realisations: int
    seed: int
    configurations: Array | None = None
    earlier_seeds: tuple[int, ...] = ()
    _earlier_axes: tuple[int, ...] = ()  # those along which the earlier runs' set-ups varied
    _energies: Floats | None = None  # Landscape.energies, where they are not the potentials

    _axes = Densities._axes | {
        "snapshots": ("time", "..."),
        "configurations": ("realisation", "time", "..."),
        "layer_counts": ("realisation", "time", "species", "axis", "position"),
    }

    def __repr__(self) -> str:
        return (
            f"Simulation({', '.join(self.names)}; size={self.size:.10g}, dim={self.dim}, "
            f"{len(self.times)} times, realisations={self.realisations}, seed={self.seed})"
        )

    def _layers(self, axis: int) -> Floats:
        length = self.solid.shape[check_axis(axis, self.dim)]
        return self.layer_counts[:, :, :, axis, :length] / (self.solid.size // length)

    def _varying_axes(self) -> tuple[int, ...]:
        """The axes along which the exact mean density can vary.

        A saved result does not list its model's features, so this must know all that one can keep.
        """
        refuse_unknown(RECORDED, EXAMINED | UNIFORM, "the search for varying axes")
        fields = [self.potentials] if self.earlier_seeds else [self.potentials, self.initial]
        fields.append(1.0 * self.solid[None])
        fields += [rate[None] / rate.max() for rate in self.reaction_rates]
        return tuple(
            axis
            for axis in range(self.dim)
            if axis in self._earlier_axes
            or RESERVOIR in self.boundaries[axis]
            or (self.forces[:, axis].any() and not self._grid.periodic(axis))
            or any(np.ptp(field, axis=axis + 1).max() > checks.ROUNDING for field in fields)
        )

    def profile(self, axis: int = 0, width: float | None = None) -> Profile:
        """Average over the other axes, with standard errors across realisations.

        Args:
            axis: The axis to keep: 0 for x.
            width: The width of a bin, a multiple of ``1 / size``; one site by default.
                If it does not divide the box, the last bin is narrower.
        """
        x, samples = binned(self._layers(axis), self._grid, axis, width)
        return self._profile(int(axis), x, mean_and_error(samples))

    def covariance(self, axis: int = 0, width: float | None = None) -> Estimate:
        """How the profile of a single run scatters, which :func:`sepmix.covariance` predicts.

        The arguments are those of :meth:`profile`.

        Returns:
            An :class:`Estimate` with axes (time, species, bin, species, bin). Its errors come from
            the scatter of the products, so they need some tens of realisations, and are 0 for a
            bin whose count never varied.
        """
        _, samples = binned(self._layers(axis), self._grid, axis, width)
        runs, times, species, bins = samples.shape
        if runs < 3:
            raise ValueError("a covariance needs an error bar; simulate realisations >= 3")
        memory.require(32.0 * times * (species * bins) ** 2, "raise width")
        shifted = samples - samples[0]  # so that a count that never varies gives exactly 0
        departures = (shifted - shifted.mean(axis=0)).reshape(runs, times, -1).transpose(1, 2, 0)
        products = departures @ departures.swapaxes(1, 2) / runs
        squares = departures**2 @ departures.swapaxes(1, 2) ** 2 / runs
        error = np.sqrt(np.maximum(squares - products**2, 0) / (runs - 1))
        shape, unbiased = (times, species, bins, species, bins), runs / (runs - 1)
        return Estimate(unbiased * products.reshape(shape), unbiased * error.reshape(shape))

    def throughput(self, axis: int = 0) -> Estimate:
        """The net amount that has crossed each end of an axis in the positive direction.

        An amount is a density times a volume, and counts from :math:`t = 0`. Nothing crosses a
        wall, and the two ends of a periodic axis are the same place.

        Returns:
            An :class:`Estimate` with axes (time, species, end), low end first. Its errors at two
            times are not independent, so to measure a steady current, continue a run that has
            settled.
        """
        return mean_and_error(self._crossings(check_axis(axis, self.dim)))

    def profile_free_energy(self, axis: int = 0, *, unbiased: bool = False) -> Estimate:
        """The free energy of the mean profile at each time, with jackknife errors.

        Noise in the profile raises this estimate, because the free energy is convex.
        ``unbiased=True`` removes the leading part of that bias, also by the jackknife.
        The set-up must depend on ``axis`` alone.
        """
        layers, count = self._layers(axis), self.realisations
        if count < 2:
            raise ValueError("the free energy needs an error bar; simulate realisations >= 2")
        if set(self._varying_axes()) - {axis}:
            raise ValueError(
                f"the potentials, boundaries or initial densities vary across axis={axis}, so its "
                "profile does not give the free energy; use sepmix.free_energy on .density instead"
            )
        energies = self.potentials if self._energies is None else self._energies
        along = np.moveaxis(energies, axis + 1, 1).reshape(*layers.shape[2:], -1)

        def energy(profiles: Floats) -> Floats:
            by_species = np.moveaxis(profiles, -2, 0)
            potential = np.einsum("...sx,sx->...x", profiles, along[:, :, 0])
            return (energy_density(by_species) + potential).mean(axis=-1) * self._grid.volume

        whole = energy(layers.mean(axis=0))
        left_out = energy((layers.sum(axis=0) - layers) / (count - 1))
        bias = (count - 1) * (left_out.mean(axis=0) - whole)
        return Estimate(whole - unbiased * bias, np.sqrt(count - 1) * left_out.std(axis=0))
