"""The sites of a box, and fields evaluated on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from sepmix.model.description import (
    PERIODIC,
    RESERVOIR,
    Field,
    Model,
    booleans,
    extents,
    kinds_of_ends,
)
from sepmix.model.labels import axis_name, components, grid_axes, site_order
from sepmix.support import checks, foreign
from sepmix.support.arrays import Array, Floats

Size = float | Sequence[int]  # sites per unit length, or the sites on each axis
MOST_SITES = 1e15  # far more than any memory holds, and few enough to count in floats


def _is_whole(number: float) -> bool:
    """Up to the rounding of a length in single precision, but never by a visible share of 1."""
    return abs(number - round(number)) <= checks.SINGLE_ROUNDING * min(number, 1000)


def _require_countable(sites: list[float]) -> None:
    if not all(count >= 1 - checks.SINGLE_ROUNDING for count in sites):
        raise ValueError(f"size gives an axis only {min(sites):.3g} sites; raise it")
    if math.prod(sites) > MOST_SITES:
        raise ValueError(f"size gives more sites than the limit of {MOST_SITES:.0e}; lower it")


def grid_shape(model: Model, size: Size) -> tuple[int, ...]:
    """The sites on each axis, from the sites per unit length or from a count for each axis."""
    if not isinstance(model, Model):
        raise ValueError("model must be a Model, such as Model([Species('red')])")
    if size is None or isinstance(size, bool):
        raise ValueError(
            "size must be the number of sites per unit length, or a tuple that counts the sites "
            f"on each axis, not {size!r}"
        )
    given = components("size", size)
    if given.ndim:
        if given.shape != (model.dim,) or given.min() < 1 or (given % 1).any():
            raise ValueError(
                f"size must be one number, or {model.dim} whole numbers that count the sites on "
                f"each axis, not {size!r}; give 1 for an axis on which nothing depends, "
                "and give the Model dim= for another number of axes"
            )
        _require_countable(given.tolist())
        return tuple(map(int, given))
    per_length = checks.number("size", size, positive=True)
    _require_countable([length * per_length for length in extents(model)])
    for axis, length in enumerate(extents(model)):
        if not _is_whole(sites := length * per_length):
            raise ValueError(
                f"the extent {length!r} along {axis_name(axis)} is {sites:.10g} sites at "
                f"size={size}; choose a size that makes it a whole number, or count the sites on "
                "each axis in a tuple"
            )
    return tuple(round(length * per_length) for length in extents(model))


def sites_per_length(model: Model, shape: tuple[int, ...]) -> float:
    """The one 1 / h of a lattice on which particles hop. It is an int where it is whole."""
    lengths = extents(model)
    per_length = np.divide(shape, lengths)
    if np.ptp(per_length) > 2 * checks.SINGLE_ROUNDING * per_length.max():
        spacings = ", ".join(f"{1 / sites:.7g}" for sites in per_length)
        raise ValueError(
            f"size={shape} in a box of extent {lengths} gives the spacings ({spacings}), but "
            "particles need the same spacing on every axis; make size proportional to the extent, "
            "or give the number of sites per unit length"
        )
    sites = float(per_length[0])
    return round(sites) if _is_whole(sites) else sites


@dataclass(frozen=True, eq=False)
class Grid:
    """The geometry of a model at one size. ``boundaries`` names both ends of each axis."""

    shape: tuple[int, ...]
    extent: tuple[float, ...]
    boundaries: tuple[tuple[str, ...], ...]
    solid: Array

    @classmethod
    def of(cls, model: Model, shape: tuple[int, ...]) -> "Grid":
        grid = cls(shape, extents(model), kinds_of_ends(model), np.broadcast_to(False, shape))
        for axis, ends in enumerate(grid.boundaries):
            if RESERVOIR in ends and shape[axis] < 2:
                raise ValueError(
                    f"size gives one point along {axis_name(axis)}, which ends in a reservoir; "
                    "give that axis at least 2"
                )
        if model.solid is None:
            return grid
        solid = grid.solid_of(model.solid)
        if solid.all():
            raise ValueError("solid covers every site and leaves no room; shrink it or raise size")
        return replace(grid, solid=solid)

    @property
    def spacings(self) -> Floats:
        return np.divide(self.extent, self.shape)

    @property
    def volume(self) -> float:
        return math.prod(self.extent)

    @property
    def is_unit_torus(self) -> bool:
        closed = all(map(self.periodic, range(len(self.shape))))
        return closed and set(self.extent) == {1} and not self.solid.any()

    def periodic(self, axis: int) -> bool:
        return self.boundaries[axis][0] == PERIODIC

    def coordinates(self, axis: int) -> Floats:
        """The paper's i h on a periodic axis, and (i - 1/2) h on a bounded one, for i >= 1."""
        positions = np.arange(1, self.shape[axis] + 1) - (0 if self.periodic(axis) else 0.5)
        return positions * self.extent[axis] / self.shape[axis]

    def axes(self) -> list[Floats]:
        return [self.coordinates(axis) for axis in range(len(self.shape))]

    def arranged(self, name: str, given: ArrayLike) -> Array:
        """A read-only view of an array on this grid, in the order that its labels say."""
        values, dim = foreign.numbers_of(name, given), len(self.shape)
        varying = [axis for axis in range(dim) if self.shape[axis] > 1]
        if axes := foreign.axes_of(name, given):
            places = grid_axes(name, axes, range(dim) if len(axes) == dim else varying, dim)
            for k, (axis, place) in enumerate(zip(axes, places, strict=True)):
                if axis.labels and len(axis.labels) == self.shape[place] > 1:
                    box = self.extent[place], self.periodic(place)
                    values = values.take(site_order(name, axis.labels, place, *box), k)
            missing = [axis for axis in range(dim) if axis not in places]
            values = np.expand_dims(values.transpose(np.argsort(places)), missing)
        elif values.shape == tuple(self.shape[axis] for axis in varying):
            values = values.reshape(self.shape)
        if values.ndim and (
            values.ndim != dim
            or any(n not in (1, length) for n, length in zip(values.shape, self.shape, strict=True))
        ):
            raise ValueError(
                f"{name} has shape {values.shape}, and the grid has {self.shape}; give it the "
                "grid's shape, with x first, or choose a size that matches it"
            )
        return np.broadcast_to(values, self.shape)

    def solid_of(self, solid: Field) -> Array:
        return booleans(self.arranged("solid", evaluated("solid", solid, self.axes())))

    def field(self, name: str, field: Field) -> Floats:
        """A read-only view of a field. Unless it is one number, it is 0 in the solid."""
        return self.outside_solid(name, self.arranged(name, evaluated(name, field, self.axes())))

    def outside_solid(self, name: str, values: Array) -> Floats:
        """Every field passes through here, so that no value inside the solid can reach a result."""
        values = compact(values)
        has_solid = values.size > 1 and compact(self.solid).any()
        if has_solid:
            values = np.where(self.solid, 0, values)
        checks.require_finite(name, values, " outside the solid" * bool(has_solid))
        return np.broadcast_to(values.astype(float, copy=False), self.shape)

    def bonds(self, axis: int) -> Array:
        """Whether each site has a bond to the next one along this axis."""
        joined = ~(self.solid | np.roll(self.solid, -1, axis))
        if not self.periodic(axis):
            np.moveaxis(joined, axis, 0)[-1] = False
        return joined


def evaluated(name: str, field: Field, axes: Sequence[Floats]) -> ArrayLike:
    if not callable(field):
        return field
    try:
        with np.errstate(all="ignore"):  # NaN is allowed in a solid, and refused elsewhere
            return field(*np.meshgrid(*axes, indexing="ij"))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must take {len(axes)} coordinate arrays and use NumPy's functions "
            f"on them, but it raised: {error}"
        ) from error


def nearest(wanted: Array) -> tuple[Array, ...]:
    """For each site, the index of the nearest one that is wanted."""
    return tuple(
        ndimage.distance_transform_edt(~wanted, return_distances=False, return_indices=True)
    )


def compact(values: Array) -> Array:
    """Undo ``np.broadcast_to``: keep one point of each axis along which a view only repeats."""
    return values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]


def squeezed(values: Array) -> Array:
    """With one point on each axis along which the values are equal."""
    values = compact(values)
    for axis in range(values.ndim):
        if (values == (first := values.take([0], axis))).all():
            values = first
    return values


def stacked(fields: Sequence[Floats]) -> Floats:
    """Fields on one grid as a new array, with one point on each axis along which none varies."""
    return np.array(np.broadcast_arrays(*map(compact, fields)), order="C")
