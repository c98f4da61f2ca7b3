"""Density profiles and estimates: the forms in which particles and PDEs are compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sepmix.model.grid import Grid
from sepmix.model.labels import axis_name, order_of
from sepmix.results.archive import Result
from sepmix.support import checks, messages
from sepmix.support.arrays import Array, Floats


class Estimate(NamedTuple):
    """A ``value`` and its ``error``, which is one standard error unless stated otherwise."""

    value: Any
    error: Any


def mean_and_error(samples: Array) -> Estimate:
    """Average over the first axis, which counts independent realisations."""
    if len(samples) < 2:
        messages.warn(
            "one realisation gives no standard error, so it is NaN; use realisations >= 2"
        )
        return Estimate(samples[0], np.full(samples.shape[1:], np.nan))
    return Estimate(samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Profile(Result):
    """Densities averaged over every axis but one. Solid sites count as empty.

    Attributes:
        x: The centre of each bin.
        value: The density, with axes (time, species, bin).
        error: One standard error across realisations; zero for a PDE.
        times: The macroscopic times.
        names: The species' names.
        axis: The axis that was kept.
        extent: The length of the box along it.
    """

    x: Floats
    value: Floats
    error: Floats
    times: Floats
    names: tuple[str, ...]
    axis: int
    extent: float = 1.0

    _axes = dict.fromkeys(["value", "error"], ("time", "species", "..."))

    def __repr__(self) -> str:
        return f"Profile({', '.join(self.names)}; {len(self.times)} times, {len(self.x)} bins)"

    def misfit(self, other: "Profile") -> Floats:
        r"""The root-mean-square difference at each time, in standard errors.

        Profiles that agree give about 1. Species are matched by name.

        A bin without any scatter, such as one that no particle reached, has no standard error. A
        gap of :math:`k` particles there, in all the realisations together, counts as
        :math:`\sqrt k` errors, as it would for a Poisson count. With :math:`k < 1` the bin counts
        only as that share of a bin, so that empty space does not flatter the rest.
        """
        if not isinstance(other, Profile):
            raise ValueError("other must be a Profile; call .profile() on a result")
        if other.axis != self.axis:
            raise ValueError(
                f"other runs along {axis_name(other.axis)} and this profile along "
                f"{axis_name(self.axis)}; take both with the same axis"
            )
        if not same_values(other.times, self.times):
            raise ValueError("other has different times; run both to the same times")
        if not same_values(other.x, self.x):
            raise ValueError("other has different bins; use the same size and width for both")
        order = order_of(self.names, other.names, "other")
        error = np.hypot(self.error, other.error[:, order])
        gap = self.value - other.value[:, order]
        noisy = error > checks.ROUNDING
        if not noisy.any():
            raise ValueError("neither profile has errors; one must come from realisations >= 2")
        # The sites behind a bin's value, as the scatter of the other bins shows them.
        measured = np.where(self.error > checks.ROUNDING, self.value, other.value[:, order])
        sites = (measured * (1 - measured))[noisy].sum() / (error[noisy] ** 2).sum()
        squares = np.where(noisy, (gap / np.where(noisy, error, 1)) ** 2, sites * np.abs(gap))
        bins = np.where(noisy, 1, np.minimum(squares, 1)).sum(axis=(1, 2))
        return np.sqrt(squares.sum(axis=(1, 2)) / np.maximum(bins, 1))


def same_values(one: Floats, other: Floats) -> bool:
    """Whether two lists of times or places differ by no more than rounding."""
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-5, atol=0)


def check_axis(axis: int, dim: int) -> int:
    if checks.integer("axis", axis, 0) >= dim:
        raise ValueError(f"axis must be below dim={dim}: 0 for x, 1 for y, and so on")
    return int(axis)


def layers_per_bin(grid: Grid, axis: int, width: float | None) -> int:
    length, spacing = grid.shape[axis], float(grid.spacings[axis])
    sites = 1.0 if width is None else checks.number("width", width, positive=True) / spacing
    if (
        abs(sites - round(sites)) > checks.SINGLE_ROUNDING * sites
        or not 1 <= round(sites) <= length
    ):
        raise ValueError(
            f"width must be a multiple of the spacing {spacing!r}, and at most "
            f"{grid.extent[axis]:g}, not {width!r}"
        )
    return round(sites)


def binned(values: Array, grid: Grid, axis: int, width: float | None) -> tuple[Floats, Floats]:
    """Centres of, and means over, bins of the last axis. The last bin may be narrower."""
    length = grid.shape[axis]
    starts = np.arange(0, length, layers_per_bin(grid, axis, width))
    sizes = np.diff(starts, append=length)
    centres = np.add.reduceat(grid.coordinates(axis), starts) / sizes
    return centres, np.add.reduceat(values, starts, axis=-1) / sizes


def bins_in(length: float, width: float) -> int:
    count = length / width
    if not (count < 1e15 and abs(count - round(count)) <= 10 * checks.SINGLE_ROUNDING * count):
        raise ValueError(
            f"width={width!r} does not divide the box's length {length:g} along the axis; choose a "
            "width that does"
        )
    return round(count)


@dataclass(frozen=True, eq=False)
class Bins:
    """Equal bins along one axis, each of a whole number of layers.

    The grid is the particles' lattice, unless ``per_volume`` says how many fill a unit volume.
    """

    grid: Grid
    axis: int
    count: int
    per_volume: float | None = None

    def __post_init__(self) -> None:
        sites, length = self.grid.shape[self.axis], self.grid.extent[self.axis]
        if self.count < 1 or sites % self.count:
            raise ValueError(
                f"counts has {self.count} bins in the box, which do not divide its {sites} sites "
                f"along {axis_name(self.axis)}: each would hold {sites / max(self.count, 1):.4g}. "
                f"Check axis, the units, the extent and size, which must be a multiple of "
                f"{self.count / length:.6g}, or give capacity in place of size"
            )

    @classmethod
    def of_width(cls, grid: Grid, axis: int, width: float | None) -> "Bins":
        layers_per_bin(grid, axis, width)
        count = grid.shape[axis] if width is None else bins_in(grid.extent[axis], width)
        return cls(grid, axis, count)

    @property
    def width(self) -> float:
        return self.grid.extent[self.axis] / self.count

    @property
    def layers(self) -> int:
        """In each bin."""
        return self.grid.shape[self.axis] // self.count

    @property
    def of_layer(self) -> Array:
        return np.repeat(np.arange(self.count), self.layers)

    def totals(self, layers: Array) -> Array:
        """The sums over each bin, of values with the layers on their last axis."""
        return layers.reshape(*layers.shape[:-1], self.count, self.layers).sum(axis=-1)

    @property
    def centres(self) -> Floats:
        if self.per_volume:
            return self.width * np.arange(0.5, self.count, dtype=np.float64)
        return self.totals(self.grid.coordinates(self.axis)) / self.layers

    @property
    def per_site(self) -> float:
        """The particles that fill one point of the grid."""
        return self.per_volume * self.grid.volume / self.grid.solid.size if self.per_volume else 1

    @cached_property
    def free_in_layer(self) -> Array:
        """The particles that fill it, outside the solid."""
        free = np.moveaxis(~self.grid.solid, self.axis, 0)
        return self.per_site * free.reshape(len(free), -1).sum(axis=1)

    @cached_property
    def capacities(self) -> Array:
        return self.totals(self.free_in_layer)

    def across_gaps(self, rows: Floats, is_known: Array) -> Floats:
        """Each row of values by bin, with straight lines through the bins that are not known."""
        places = np.arange(self.count)
        period = self.count if self.grid.periodic(self.axis) else None
        pairs = zip(rows.reshape(-1, self.count), is_known.reshape(-1, self.count), strict=True)
        lines = [
            np.interp(places, places[known], row[known], period=period) for row, known in pairs
        ]
        return np.reshape(lines, rows.shape)
