"""The rates of the particle process in lattice units, and the frame round its lattice.

The lattice is a flat array of *cells*: the sites, and a frame one cell thick, so that a hop is one
addition. Directions run +x, -x, +y, and so on. A *face* is the bond from one site to a reservoir.

Lattice time is t / h^2, so a free particle hops at the rate D, in whatever units D was given.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, SupportsInt

import numpy as np

from sepmix.model.description import PERIODIC, RESERVOIR, WALL
from sepmix.model.events import Events
from sepmix.model.features import EVENTS, HOPS, refuse_unknown
from sepmix.model.grid import compact
from sepmix.model.landscape import RESERVOIR_CONDUCTANCE, RESERVOIR_DISTANCE, Landscape, Opening
from sepmix.particles.ensembles.inputs import Description, Input
from sepmix.support import messages
from sepmix.support.arrays import Array, Floats

MAX_CELLS = 2**31 - 1  # the kernels convert particle numbers through signed 32-bit integers
MAX_SPECIES = 255  # a site's label is one byte
MAX_JUMP = 1000  # of the energy between neighbours; a rate is the exponential of half of it
PARKING_LAYERS = 6  # that a lattice with spare slots appends
KINDS = (PERIODIC, WALL, RESERVOIR)
# The features that `describe` records. Two runs that differ in another would share a checkpoint.
DESCRIBED = HOPS | {EVENTS}


def check_size(
    shape: tuple[int, ...],
    species: int,
    open_axes: int = 0,
    slots: bool = False,
    reactions: int = 0,
) -> None:
    dim, layers = len(shape), shape[0] + 2 + PARKING_LAYERS * slots
    copies = max(1 + open_axes, 2 * reactions)  # a reaction numbers its places, spare slots too
    if copies * layers * math.prod(length + 2 for length in shape[1:]) > MAX_CELLS:
        raise ValueError(
            f"size gives {' x '.join(map(str, shape))} sites, too many for the kernel's 32-bit "
            f"site numbers; the limit for a unit torus in {dim} dimensions is "
            f"size={int(MAX_CELLS ** (1 / dim)) - 2}, and lower with reservoirs or reactions"
        )
    if species > MAX_SPECIES:
        raise ValueError(f"the limit is {MAX_SPECIES} species, not {species}; merge some")


class Faces(NamedTuple):
    cells: Array  # (face,) that of the site
    directions: Array  # (face,) in which a particle comes in
    entry_rates: Floats  # (face, species) of coming in, if the site is empty


@dataclass(frozen=True, eq=False)
class HopRates:
    """The rate of every event, shared by all realisations.

    Species s hops in the direction k, from the cell x to an empty cell y, at the rate

        bounds[s] exp(log_acceptance[s, k] + (potentials[s, x] - potentials[s, y]) / 2).

    The exponential is at most 1, so a kernel can make attempts at the rate bounds[s] and accept
    them with that probability. If y is in a reservoir, the rate is that of `Landscape.exit_rates`,
    split in the same way:

        RESERVOIR_CONDUCTANCE bounds[s] exits[s, k] exp((potentials[s, x] - potentials[s, y]) / 2).
    """

    features: frozenset[str]  # those of the model
    size: float  # 1 / h
    solid: Array  # (x, y, ...)
    ends: Array  # (direction,) the place in KINDS of the end that it leads to
    is_unit_torus: bool  # with no solid and no events, as in the paper
    changing: Array  # (species,) false for those that neither hop nor take part in an event

    bounds: Floats  # (species,)
    log_acceptance: Floats  # (species, direction)
    min_acceptance: float  # every attempt is accepted with at least this probability
    potentials: Floats  # (species, cell); no columns if there is no potential

    reservoirs: Floats  # (reservoir, species) their densities
    exits: Floats  # (species, direction)
    faces: Faces
    events: Events
    event_acceptance: Floats  # (event, cell) its rate over its fastest; no columns if all are 1

    @classmethod
    def of(cls, landscape: Landscape, size: float) -> "HopRates":
        grid, diffusivities = landscape.grid, landscape.diffusivities
        is_unit_torus = grid.is_unit_torus and not landscape.events
        tilts = _tilts(landscape.forces / size)
        steepest = _steepest(landscape, tilts, is_unit_torus)
        faces = _faces(landscape)

        exits = np.zeros_like(tilts)
        for opening in landscape.openings:
            outward = _outward(opening)
            log_acceptance = tilts[:, outward] * RESERVOIR_DISTANCE - steepest
            exits[:, outward] = opening.room * np.exp(log_acceptance * (diffusivities > 0))
        reservoirs = [opening.densities for opening in landscape.openings]
        return cls(
            features=landscape.features,
            size=size,
            solid=grid.solid,
            ends=np.array([KINDS.index(kind) for ends in grid.boundaries for kind in ends[::-1]]),
            is_unit_torus=is_unit_torus,
            changing=landscape.changing | landscape.events.needs[:, 1:].any(axis=0),
            bounds=diffusivities * np.exp(steepest),
            log_acceptance=tilts - steepest[:, None],
            min_acceptance=float(np.exp(-2 * steepest.max())),
            potentials=_framed_potentials(landscape),
            reservoirs=np.reshape(reservoirs, (-1, len(diffusivities))),
            exits=exits,
            faces=faces,
            events=landscape.events.with_rates(lambda event: event.rate / float(size) ** 2),
            event_acceptance=_framed_acceptance(landscape),
        )

    @property
    def species(self) -> int:
        return len(self.bounds)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.solid.shape

    @property
    def dim(self) -> int:
        return self.solid.ndim

    @property
    def conserves_numbers(self) -> bool:
        return not (len(self.reservoirs) or self.events)

    @property
    def without_potential(self) -> Floats:
        """The rates of hops where the potential is level, with axes (species, direction)."""
        moves = self.bounds[:, None] > 0
        return self.bounds[:, None] * np.exp(np.where(moves, self.log_acceptance, 0))

    @property
    def exits_without_potential(self) -> Floats:
        """The same for hops into a reservoir; 0 in a direction that leads to none."""
        return RESERVOIR_CONDUCTANCE * self.bounds[:, None] * self.exits

    @property
    def steps(self) -> Array:
        """The change of cell in each direction."""
        framed = _framed_shape(self.shape)
        strides = [math.prod(framed[axis + 1 :]) for axis in range(self.dim)]
        return np.outer(strides, [1, -1]).ravel()

    @property
    def wraps(self) -> Array:
        """What takes a cell of the frame back inside; 0 where the axis is not periodic."""
        return -self.steps * np.repeat(self.shape, 2) * self.leads_to(PERIODIC)

    def leads_to(self, kind: str) -> Array:
        """For each direction, whether it leads to this kind of end."""
        return self.ends == KINDS.index(kind)

    def blocked(self) -> Array:
        """The cells of the framed lattice that are in a wall or a solid."""
        blocked = with_frame(self.solid, False)
        for direction in np.flatnonzero(self.leads_to(WALL)):
            blocked[frame_towards(direction)] = True
        return blocked

    def describe(self) -> Description:
        """For checkpoints. What formats 1 and 2 could describe keeps its shorter description."""
        refuse_unknown(self.features, DESCRIBED, "the description of a run")
        log_acceptance = self.log_acceptance
        if self.is_unit_torus and not np.ptp(log_acceptance, axis=1).any():
            log_acceptance = log_acceptance + 0.0  # with no force, the hash has 0.0 and never -0.0
        hops = [
            Input.on_any_scale("size", self.size),
            Input.exact("dim", self.dim),
            Input.on_any_scale("bounds", self.bounds),
            Input.of_order_one("log_acceptance", log_acceptance),
            Input.of_order_one("potentials", self.potentials),
            Input.on_any_scale("min_acceptance", self.min_acceptance),
        ]
        if self.is_unit_torus:
            return ["Dynamics", *hops]
        others = [
            Input.exact("event_labels", self.events.labels),
            Input.on_any_scale("event_rates", self.events.fastest),
            Input.on_any_scale("event_acceptance", self.event_acceptance),
        ]
        return [
            "Channel",
            *hops,
            Input.exact("ends", self.ends),
            Input.exact("solid", self.solid),
            Input.on_any_scale("reservoirs", self.reservoirs),
            Input.on_any_scale("exits", self.exits),
            Input.on_any_scale("entries", self.faces.entry_rates),
            Input.exact("entry_cells", self.faces.cells),
            Input.exact("entry_directions", self.faces.directions),
            Input.on_any_scale("conversions", self.events.recolourings),
            *([] if self.events.only_recolours else others),
        ]


def with_frame(values: Array, fill: int) -> Array:
    """Values at the sites, with a frame round them. np.pad takes as long as a small realisation."""
    framed = np.full(_framed_shape(values.shape), fill, values.dtype)
    framed[(slice(1, -1),) * values.ndim] = values
    return framed


def frame_towards(direction: SupportsInt, depth: int = 0) -> tuple[slice | int, ...]:
    """The index of the side of the frame that a direction leads to, or of a layer inside it."""
    axis, is_backward = divmod(int(direction), 2)
    return (*[slice(None)] * axis, depth if is_backward else -1 - depth)


def _framed_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length + 2 for length in shape)


def _outward(opening: Opening) -> int:
    """The direction that leads into a reservoir."""
    return 2 * opening.axis + 1 - opening.side


def _tilts(forces: Floats) -> Floats:
    """Half the work of a hop in each direction, from forces per site with axes (species, axis)."""
    return np.stack([forces / 2, -forces / 2], axis=2).reshape(len(forces), -1)


def _largest(fields: Floats) -> Floats:
    """The largest magnitude of each species' field."""
    return np.abs(fields).reshape(len(fields), -1).max(axis=1)


def _steepest(landscape: Landscape, tilts: Floats, is_unit_torus: bool) -> Floats:
    """For each species, a bound on half the change of its energy in one hop.

    Any bound gives the same law, but each gives a seed another trajectory. That is why the unit
    torus keeps a looser one, which treats the force and the potential apart.
    """
    grid, potentials = landscape.grid, landscape.potentials
    axes, has_potential = range(len(grid.shape)), compact(potentials).any()
    if is_unit_torus:
        steepest = _largest(tilts)
        if has_potential:
            jumps = [_largest(potentials - np.roll(potentials, 1, axis + 1)) for axis in axes]
            steepest += np.max(jumps, axis=0) / 2
    else:
        if has_potential:
            rises = [_largest(landscape.rises(axis)) for axis in axes]
        else:  # the same, without a field of floats on what may be a huge lattice
            work = np.abs(landscape.forces * grid.spacings)
            rises = [work[:, axis] * grid.bonds(axis).any() for axis in axes]
        rises += [_largest(landscape.exit_rises(opening)) for opening in landscape.openings]
        steepest = np.max(rises, axis=0) / 2

    steepest = np.where(landscape.diffusivities > 0, steepest, 0)
    if steepest.max() > MAX_JUMP / 2:
        jump, limit = messages.apart(2 * steepest.max(), MAX_JUMP)
        raise ValueError(
            f"a potential or force changes the energy by {jump} between neighbours, and the limit "
            f"is {limit}; smooth it, or give the model a wall or a solid in its place"
        )
    return steepest


def _cells_of(landscape: Landscape, opening: Opening, *, inside: bool) -> Array:
    """The cell at one end of each face of a reservoir: its site, or the one in the frame."""
    grid, depth = landscape.grid, int(inside)
    positions = np.argwhere(~grid.solid[opening.layer]) + 1
    positions[:, opening.axis] = grid.shape[opening.axis] + 1 - depth if opening.side else depth
    return np.asarray(np.ravel_multi_index(tuple(positions.T), _framed_shape(grid.shape)))


def _faces(landscape: Landscape) -> Faces:
    species = len(landscape.diffusivities)
    found = [Faces(np.zeros(0, int), np.zeros(0, int), np.zeros((0, species)))]
    for opening in landscape.openings:
        cells = _cells_of(landscape, opening, inside=True)
        inward = np.full(len(cells), _outward(opening) ^ 1)
        entry_rates = landscape.entry_rates(opening)[:, ~landscape.grid.solid[opening.layer]]
        found.append(Faces(cells, inward, entry_rates.T))
    return Faces(*map(np.concatenate, zip(*found, strict=True)))


def _framed_potentials(landscape: Landscape) -> Floats:
    """With those of the reservoirs in the frame, and no columns if all of them are 0."""
    grid, count = landscape.grid, len(landscape.diffusivities)
    fields = [landscape.potentials, *(opening.potentials for opening in landscape.openings)]
    if not any(compact(field).any() for field in fields):
        return np.empty((count, 0))
    margins = [(0, 0)] + [(1, 1)] * len(grid.shape)
    framed = np.pad(landscape.potentials * ~grid.solid, margins).reshape(count, -1)
    for opening in landscape.openings:
        beyond = _cells_of(landscape, opening, inside=False)
        framed[:, beyond] = opening.potentials[:, ~grid.solid[opening.layer]]
    return framed if framed.any() else np.empty((count, 0))


def _framed_acceptance(landscape: Landscape) -> Floats:
    events, shape = landscape.events, landscape.grid.shape
    if all(event.rate.size == 1 for event in events):
        return np.empty((len(events), 0))
    shares = [np.broadcast_to(event.rate / event.rate.max(), shape) for event in events]
    return np.array([with_frame(share, 0).ravel() for share in shares])
