"""What a potential does between two sites of the grid.

The flux of Scharfetter and Gummel takes the energy to be a straight line from one site to the next.
This file finds the faces that are *bent*, by a step, a curve or a steep rise, and samples the
energy along them. `bends` turns the samples into a flux.

A function is simply evaluated there. An array has only the slope that a bond shares with one of its
neighbours, and the rest of its rise is a step halfway between the sites.

No flux can make up for a well that is too narrow for the sites to show, since it holds particles
that they do not. Such a grid is refused.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from sepmix.continuum.space.bends import likeness_of, resistances_of
from sepmix.model.description import Model, Species
from sepmix.model.grid import compact, evaluated
from sepmix.model.labels import axis_name
from sepmix.model.landscape import Bends, Landscape
from sepmix.support import checks, memory
from sepmix.support.arrays import Array, Floats

# A face is bent beyond these, in thermal energies. Short of them, its flux is 2% off at most.
BENT, STEEP = 0.01, 0.5  # the distance from the straight line, and the rise
SCANNED, SAMPLED = 2**16, 2**20  # values at a time: to find the bent faces, and then along them
FARTHEST = 1e4  # from the straight line, so that a singular potential stays finite

UNSEEN = 0.05  # the share of the particles, or of the vacancies, that the sites may miss
OVERSHOOT, SPIKE = 0.3, 1.5  # a turn so far beyond both sites, or a site beyond both neighbours
# Far from equilibrium, a step leaves an error of first order in the spacing and in the work of the
# force. These limits come from comparing one species' currents with the exact ones.
SHARP, TALL = 0.7, 8  # distances from the straight line: where it starts, and stops growing
MOST_WORK, MOST_ERROR = 1, 0.06
FINER = (2, 3, 4, 6, 8, 12, 16, 32, 64)  # the grids that are tried, for the advice


def _squeezed(values: Array) -> Array:
    """With one point on each axis after the first along which nothing varies."""
    length, values = len(values), compact(values)
    for axis in range(1, values.ndim):
        if (values == (first := values.take([0], axis))).all():
            values = first
    return np.broadcast_to(values, (length, *values.shape[1:]))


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


def _scanned(function: Callable[..., Any], lines: Lines, ends: Floats) -> Floats | None:
    """A function's values on every bond, with axes (bond, point, other axes), or None.

    None is for a function that is not one of position, such as a table of random numbers. It does
    not repeat its values at the sites, and counts as an array.
    """
    bonds = np.arange(len(lines.knots) - 1)
    count = int(np.clip(SCANNED // ends.size, 4, 256))
    along = lines.points(bonds, np.arange(1, count + 1) / count).ravel()
    axes = lines.in_order(along, lines.across)
    for sparse in (True, False):  # most functions broadcast, and then cost next to nothing
        if not sparse:
            memory.require(40.0 * math.prod(map(len, axes)), "lower size")
        with suppress(Exception), np.errstate(all="ignore"):
            mesh = np.meshgrid(*axes, indexing="ij", sparse=sparse)
            values = np.broadcast_to(np.asarray(function(*mesh), float), tuple(map(len, axes)))
            values = _squeezed(np.moveaxis(values, lines.axis, 0))
            values = values.reshape(len(bonds), count, *values.shape[1:])
            sites = slice(None if lines.is_ring else -1)
            if (np.isclose(values[:, -1], ends[1:], 1e-6, 1e-6) | ~lines.is_free)[sites].all():
                return values
    return None


class Potential:
    """One species' potential along some lines.

    Attributes:
        near, rises: Its value at the start of each bond, and its rise along the bond.
        slopes: The part of that rise which is no step, if it is an array.
        works: What the force takes off each rise.
        distances: The farthest that it strays from the straight line, on each bond.
    """

    def __init__(self, model: Model, one: Species, lines: Lines, ends: Floats) -> None:
        self.model, self.lines = model, lines
        self.near, self.rises = ends[:-1], np.diff(ends, axis=0) * lines.is_free
        self.function = one.potential if callable(one.potential) else None
        self.works = (one.force[lines.axis] if one.force else 0) * lines.lengths
        scan = _scanned(self.function, lines, ends) if self.function else None
        if scan is None:
            self.function = None
            self.slopes = np.median([self.rises, *lines.neighbours(self.rises)], axis=0)
            distances = np.abs(self.rises - self.slopes) / 2
        else:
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


def _in_batches(is_chosen: Array) -> tuple[Floats, list[tuple[Array, ...]]]:
    """The shares of the way at which to sample these bonds, and their places, a batch at a time."""
    places = np.nonzero(is_chosen)
    count = 2 * int(np.clip(SAMPLED // len(places[0]), 8, 64))
    size = SAMPLED // count
    starts = range(0, len(places[0]), size)
    batches = [tuple(place[start : start + size] for place in places) for start in starts]
    return (np.arange(count) + 0.5) / count, batches


def _unseen_share(potential: Potential, density: float) -> float:
    """The share of the particles or vacancies, in equilibrium, that the sites miss at its turns.

    It is found for a dilute species, and for one at about the given density. A step is no turn.
    Its place is rounded to the grid, as that of a solid is.
    """
    lines, shape = potential.lines, potential.is_bent.shape
    near, rises = (np.broadcast_to(one, shape) for one in (potential.near, potential.rises))
    is_free = np.broadcast_to(lines.is_free, shape)
    lengths = lines.lengths * is_free
    crowded = np.median(near[is_free]) + logit(np.clip(density, 1e-3, 0.99))
    mu = np.array([near[is_free].min() - 10, crowded]).reshape(2, *[1] * len(shape))
    seen = (expit(mu - near) + expit(mu - near - rises)) / 2
    particles = (seen * lengths).reshape(2, -1).sum(axis=1)

    before, after = lines.neighbours(rises)
    is_spike = np.zeros(shape, bool)
    for other in (before, after):
        is_spike |= (rises * other < 0) & (np.minimum(np.abs(rises), np.abs(other)) > SPIKE)
    reach = rises.copy()  # a slope may go on to a wall
    for wall in lines.walls:
        reach[wall] = -rises[1] / 2 if wall == 0 else rises[-2] / 2

    at_turns, anywhere = np.zeros((2, 2))
    shares, batches = _in_batches(potential.is_bent)
    for places in batches:
        _, heights = potential.along(places, shares)
        middle = reach[places][:, None] / 2
        overshoots = (np.abs(heights - middle) - np.abs(middle)).max(axis=1)
        held = expit(mu.reshape(2, 1, 1) - near[places][:, None] - heights).mean(axis=-1)
        missed = (held - seen[:, *places]) * lengths[places]
        at_turns += missed @ ((overshoots > OVERSHOOT) | is_spike[places])
        anywhere += missed.sum(axis=1)
    scarcer = np.minimum(particles, lengths.sum() - particles)
    return float((np.minimum(np.abs(at_turns), np.abs(anywhere)) / scarcer).max())


def _fault(potential: Potential, density: float, is_driven: bool, margin: float = 1) -> str | None:
    """Why the grid is too coarse for this potential, if it is."""
    if potential.function is None or not potential.is_bent.any():
        return None
    if margin * _unseen_share(potential, density) > UNSEEN:
        return (
            "has a well or a barrier that is too narrow: the grid would miss over "
            f"{UNSEEN:.0%} of the particles, or of the vacancies"
        )
    works, distances = np.abs(potential.works), potential.distances
    is_pushed = (works > MOST_WORK * (1 + checks.SINGLE_ROUNDING)) & (distances > SHARP)
    errors = np.minimum(distances / TALL, 1) * (0.6 / len(distances) + 0.1 * works)
    if is_driven and (is_pushed | (errors > MOST_ERROR)).any():
        return "changes so abruptly that the current could be over 5% off"
    return None


def _advice(model: Model, landscape: Landscape, s: int, axis: int, density: float) -> str:
    """The first finer grid that would do."""
    grid, one = landscape.grid, model.species[s]
    for factor in FINER:
        shape = tuple(n * factor if k == axis else n for k, n in enumerate(grid.shape))
        if not memory.fits(200.0 * math.prod(shape)):
            break
        finer = replace(grid, shape=shape, solid=np.repeat(grid.solid, factor, axis))
        values = finer.arranged(one.name, evaluated(one.name, one.potential, finer.axes()))
        trial = replace(landscape, grid=finer, potentials=np.nan_to_num(values)[None], openings=())
        lines = Lines.of(trial, axis)
        potential = Potential(model, one, lines, lines.at_knots(trial, 0))
        if not _fault(potential, density, landscape.driven, margin=2):
            return f"use size={shape}, or finer"
    return "smooth it, since a far finer grid would not do either"


def _bends_along(landscape: Landscape, lines: Lines, potentials: dict[int, Potential]) -> Bends:
    """A fixed species is not among the potentials, and its rows are those of a level one."""
    is_bent = np.logical_or.reduce(np.broadcast_arrays(*(p.is_bent for p in potentials.values())))
    is_bent[list(lines.walls)] = False
    count, faces = len(landscape.diffusivities), np.count_nonzero(is_bent)
    memory.require(16.0 * faces * count * (count + 7), "lower size")
    resistances, likeness = [np.zeros((0, count, 6))], [np.zeros((0, count, count + 1))]
    shares, batches = _in_batches(is_bent) if faces else (np.zeros(0), [])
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
    return Bends(lines.axis, rows, np.concatenate(resistances), np.concatenate(likeness))


def with_bends(model: Model, landscape: Landscape, densities: Floats) -> Landscape:
    """The landscape for the PDE. The ``densities`` say how crowded the box can be."""
    moving = np.flatnonzero(landscape.diffusivities > 0).tolist()
    if not landscape.features & {"potentials", "forces"}:
        return landscape
    crowding = densities[moving].sum() / np.count_nonzero(~landscape.grid.solid)
    crowding = max([crowding, *(one.densities.sum() for one in landscape.openings)])
    found = []
    for axis in np.flatnonzero(np.array(landscape.grid.shape) > 1).tolist():
        lines = Lines.of(landscape, axis)
        potentials = {
            s: Potential(model, model.species[s], lines, lines.at_knots(landscape, s))
            for s in moving
        }
        for s, potential in potentials.items():
            if fault := _fault(potential, crowding, landscape.driven):
                raise ValueError(
                    f"on {landscape.grid.shape[axis]} points along {axis_name(axis)}, the "
                    f"potential of {model.names[s]!r} {fault}; "
                    + _advice(model, landscape, s, axis, crowding)
                )
        if any(potential.is_bent.any() for potential in potentials.values()):
            found.append(_bends_along(landscape, lines, potentials))
    return replace(landscape, bends=tuple(bends for bends in found if len(bends.resistances)))
