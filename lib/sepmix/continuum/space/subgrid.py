"""What a potential does between two sites of the grid.

The flux of Scharfetter and Gummel takes the energy to be a straight line from one site to the next.
This file finds the faces that are *bent*, by a step, a curve or a steep rise, and samples the
energy along them. `bends` turns the samples into a flux.

A function is simply evaluated there. An array has only the slope that a bond shares with one of its
neighbours, and the rest of its rise is a step halfway between the sites.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sepmix.continuum.space.bends import likeness_of, resistances_of
from sepmix.model.description import Model
from sepmix.model.grid import squeezed
from sepmix.model.landscape import Bends, Landscape, function_of_position
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats

# A face is bent beyond these, in thermal energies. Short of them, its flux is 2% off at most.
BENT, STEEP = 0.01, 0.5  # the distance from the straight line, and the rise
ROUGH = 0.4  # a rise, or ten times such a distance, beyond which only a finer grid shows the error
SCANNED, SAMPLED = 2**16, 2**20  # values at a time: to find the bent faces, and then along them
FARTHEST = 1e4  # from the straight line, so that a singular potential stays finite


def _squeezed(values: Array) -> Array:
    """With one point on each axis after the first along which nothing varies."""
    least = squeezed(values)
    return np.broadcast_to(least, (len(values), *least.shape[1:]))


class Lines(NamedTuple):
    """The bonds along one axis, which comes first in every array.

    They join the *knots*: the sites, and the ends of the box. A ring starts and ends at one site.
    """

    axis: int
    knots: Floats
    across: list[Floats]  # the coordinates on each other axis
    is_ring: bool
    is_free: Array  # by bond: whether the sites that it joins are not solid
    walls: tuple[int, ...]  # the bonds that lead to a wall, as 0 or -1

    @classmethod
    def of(cls, landscape: Landscape, axis: int) -> "Lines":
        grid, across = landscape.grid, landscape.grid.axes()
        is_ring = grid.periodic(axis)
        knots = np.concatenate([[0], across.pop(axis), [] if is_ring else [grid.extent[axis]]])
        free = ~_squeezed(np.moveaxis(grid.solid, axis, 0))
        free = np.concatenate([free[-1:], free] if is_ring else [free[:1], free, free[-1:]])
        open_ends = [-one.side for one in landscape.openings if one.axis == axis]
        walls = () if is_ring else tuple(end for end in (0, -1) if end not in open_ends)
        return cls(axis, knots, across, is_ring, free[:-1] & free[1:], walls)

    @property
    def lengths(self) -> Floats:
        return np.diff(self.knots).reshape(-1, *[1] * len(self.across))

    def at_knots(self, landscape: Landscape, s: int) -> Floats:
        """One species' potential. A wall has that of the site beside it."""
        inside = _squeezed(np.moveaxis(landscape.potentials[s], self.axis, 0))
        parts = [inside[-1:], inside] if self.is_ring else [inside[:1], inside, inside[-1:]]
        for opening in landscape.openings:
            if opening.axis == self.axis:
                parts[-opening.side] = _squeezed(np.moveaxis(opening.potentials[s], self.axis, 0))
        shape = np.broadcast_shapes(*(part.shape[1:] for part in parts))
        return np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in parts])

    def points(self, bonds: Array, shares: Floats) -> Floats:
        """Along these bonds, with an axis for the shares of the way. The share 1 is exact."""
        near, far = self.knots[bonds, None], self.knots[bonds + 1, None]
        return far - (1 - shares) * (far - near)

    def in_order(self, along: Any, across: list[Any]) -> list[Any]:
        return [*across[: self.axis], along, *across[self.axis :]]

    def neighbours(self, rises: Floats) -> tuple[Floats, Floats]:
        """The rises of the bonds before and after each. An end's half bond has its own."""
        before, after = np.roll(rises, 1, 0), np.roll(rises, -1, 0)
        if not self.is_ring:
            before[[0, -1]] = after[[0, -1]] = rises[[0, -1]]
            before[1], after[-2] = 2 * rises[0], 2 * rises[-1]
        return before, after


def _scanned(function: Callable[..., Any], lines: Lines, count: int) -> Floats:
    """A function's values at so many points of every bond, with axes (bond, point, other axes)."""
    bonds = np.arange(len(lines.knots) - 1)
    along = lines.points(bonds, np.arange(1, count + 1) / count).ravel()
    axes = lines.in_order(along, lines.across)

    def on_mesh(sparse: bool) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*np.meshgrid(*axes, indexing="ij", sparse=sparse)), float)
        values = np.broadcast_to(values, tuple(map(len, axes)))
        values = _squeezed(np.moveaxis(values, lines.axis, 0))
        return values.reshape(len(bonds), count, *values.shape[1:])

    with suppress(Exception):  # most functions broadcast, and then cost next to nothing
        return on_mesh(sparse=True)
    memory.require(40.0 * math.prod(map(len, axes)), "lower size")
    return on_mesh(sparse=False)


class Potential:
    """One species' potential along some lines.

    Attributes:
        near, rises: Its value at the start of each bond, and its rise along the bond.
        slopes: The part of that rise which is no step, if it is an array.
        works: What the force takes off each rise.
        distances: The farthest that it strays from the straight line, on each bond.
    """

    def __init__(self, model: Model, landscape: Landscape, s: int, lines: Lines) -> None:
        one, ends = model.species[s], lines.at_knots(landscape, s)
        self.model, self.lines = model, lines
        self.near, self.rises = ends[:-1], np.diff(ends, axis=0) * lines.is_free
        self.function = function_of_position(one, landscape.potentials[s], landscape.grid)
        self.works = (one.force[lines.axis] if one.force else 0) * lines.lengths
        if self.function is None:
            self.slopes = np.median([self.rises, *lines.neighbours(self.rises)], axis=0)
            distances = np.abs(self.rises - self.slopes) / 2
        else:
            scan = _scanned(self.function, lines, int(np.clip(SCANNED // ends.size, 4, 256)))
            shares = np.linspace(0, 1, scan.shape[1] + 1)[1:].reshape(-1, *[1] * (ends.ndim - 1))
            straight = self.near[:, None] + shares * self.rises[:, None]
            distances = np.fmax.reduce(np.abs(scan - straight), axis=1)
        self.distances = np.nan_to_num(distances) * lines.is_free
        self.is_bent = self.distances > BENT
        if self.rises.any() or not lines.is_ring:  # else the axis may be idle, and must stay so
            self.is_bent |= (np.abs(self.rises - self.works) > STEEP) & lines.is_free

    def along(self, places: tuple[Array, ...], shares: Floats) -> tuple[Floats, Floats]:
        """On these bonds: the rise, and the height above the near site at each share of the way."""
        lines, rises = self.lines, _at(self.rises, places)
        if self.function is None:
            slopes = _at(self.slopes, places)[:, None]
            return rises, slopes * shares + (rises[:, None] - slopes) * (shares > 0.5)
        across = [x[place, None] for x, place in zip(lines.across, places[1:], strict=True)]
        mesh = np.broadcast_arrays(*lines.in_order(lines.points(places[0], shares), across))
        points = [x.reshape(*x.shape, *[1] * (len(mesh) - 2)).copy() for x in mesh]
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(*points), float) + np.zeros(points[0].shape)
            if callable(self.model.solid):  # a bond can graze it
                values[np.broadcast_to(self.model.solid(*points), values.shape) != 0] = np.nan
        straight = rises[:, None] * shares
        gaps = values.reshape(straight.shape) - _at(self.near, places)[:, None] - straight
        gaps = np.nan_to_num(gaps.clip(-FARTHEST, FARTHEST))
        return rises, straight + gaps


def _at(values: Array, places: tuple[Array, ...]) -> Array:
    """The entries at these places, of an array that may have one point on some axes."""
    return values[tuple(place % length for place, length in zip(places, values.shape, strict=True))]


def in_batches(is_chosen: Array) -> tuple[Floats, list[tuple[Array, ...]]]:
    """The shares of the way at which to sample these bonds, and their places, a batch at a time."""
    places = np.nonzero(is_chosen)
    count = 2 * int(np.clip(SAMPLED // len(places[0]), 8, 64))
    size = SAMPLED // count
    starts = range(0, len(places[0]), size)
    batches = [tuple(place[start : start + size] for place in places) for start in starts]
    return (np.arange(count) + 0.5) / count, batches


def bends_along(landscape: Landscape, potentials: dict[int, Potential]) -> Bends:
    """A fixed species is not among the potentials, and its rows are those of a level one."""
    moving = list(potentials.values())
    lines = moving[0].lines
    is_bent = np.logical_or.reduce(np.broadcast_arrays(*(one.is_bent for one in moving)))
    is_bent[list(lines.walls)] = False
    count, faces = len(landscape.diffusivities), np.count_nonzero(is_bent)
    memory.require(16.0 * faces * count * (count + 7), "lower size")
    resistances, likeness = [np.zeros((0, count, 6))], [np.zeros((0, count, count + 1))]
    shares, batches = in_batches(is_bent) if faces else (np.zeros(0), [])
    for places in batches:
        rises = np.zeros((len(places[0]), count))
        heights = np.zeros((*rises.shape, len(shares)))
        for s, potential in potentials.items():
            work = _at(potential.works, places)
            rises[:, s], heights[:, s] = potential.along(places, shares)
            rises[:, s] -= work
            heights[:, s] -= work[:, None] * shares
        resistances.append(resistances_of(rises, heights))
        likeness.append(likeness_of(rises, heights))
    rows = np.full(is_bent.shape, -1, np.int32)
    rows[is_bent] = np.arange(faces)
    rows = np.concatenate([rows, rows[:1]]) if lines.is_ring else rows
    rows = np.moveaxis(rows, 0, lines.axis)
    is_rough = any(max(np.abs(one.rises).max(), 10 * one.distances.max()) > ROUGH for one in moving)
    return Bends(lines.axis, rows, np.concatenate(resistances), np.concatenate(likeness), is_rough)
