"""What acts on the particles: potentials, forces, reservoirs and events, on one grid.

All three engines read a model through this, so they agree on what it means.
"""

from collections.abc import Callable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sepmix.model.description import Field, Model, Reservoir, Species, ends_of
from sepmix.model.events import Events, room_beside
from sepmix.model.extrapolation import beyond_the_end
from sepmix.model.features import HOPS, features_of, refuse_unknown
from sepmix.model.grid import Grid, compact, evaluated, stacked
from sepmix.model.labels import axis_name
from sepmix.support import messages
from sepmix.support.arrays import Array, Floats

SEAM_FACTOR = 3  # a jump across the seam this many times any other is taken for a mistake
SEAM_FLOOR = 0.01  # unless it is below this, in units of the thermal energy
BALANCED = 1e-10  # reservoirs whose chemical potentials differ by less drive nothing
RESERVOIR_DISTANCE = 0.5  # from the last layer of sites, in spacings
RESERVOIR_CONDUCTANCE = 1 / RESERVOIR_DISTANCE  # of the bond to it, where any other bond has 1


class Opening(NamedTuple):
    """A reservoir. Its fields keep the axis that it closes, with length 1.

    It acts as a site whose content is drawn afresh at every attempt. In lattice units, a species
    enters an empty site beside it, and leaves that site, at the rates

        RESERVOIR_CONDUCTANCE D density exp(rise / 2),
        RESERVOIR_CONDUCTANCE D room exp(-rise / 2),

    where the rise is the energy that leaving costs. The Landscape gives the rises and both rates.
    """

    axis: int
    side: int  # 0 for the low end, 1 for the high one
    densities: Floats
    potentials: Floats  # (species, x, y, ...), in the reservoir itself

    @property
    def layer(self) -> tuple[slice, ...]:
        """The index of the sites beside it."""
        return (*[slice(None)] * self.axis, slice(-1, None) if self.side else slice(0, 1))

    @property
    def outward(self) -> int:
        """The step along the axis that leads into it."""
        return 1 if self.side else -1

    @property
    def room(self) -> float:
        return room_beside(self.densities)


class Bends(NamedTuple):
    """The faces along one axis on which a potential is no gentle straight line, for the PDE.

    ``rows`` has a place for each face, from the low end to the high one, and one point on every
    other axis along which nothing varies. It holds a row of the other two arrays, or -1.
    """

    axis: int
    rows: Array
    resistances: Floats
    likeness: Floats
    is_rough: bool


def forces_of(model: Model) -> Floats:
    return np.array([one.force or (0.0,) * model.dim for one in model.species])


def _warn_of_a_seam(name: str, potential: Floats, grid: Grid) -> None:
    for axis, length in enumerate(grid.shape):
        if length < 3 or not grid.periodic(axis) or compact(potential).shape[axis] == 1:
            continue
        jumps = np.abs(np.roll(potential, -1, axis) - potential) * grid.bonds(axis)
        jumps = np.moveaxis(jumps, axis, 0)
        seam, elsewhere = jumps[-1].max(), jumps[:-1].max()
        if seam > max(SEAM_FACTOR * elsewhere, SEAM_FLOOR):
            x, end = axis_name(axis), grid.extent[axis]
            messages.warn(
                f"{name} jumps by {seam:.3g} across the seam of the torus, from {x} = {end:g} to "
                f"{x} = 0, and by at most {elsewhere:.3g} elsewhere. If that cliff is not meant, "
                f"make the potential periodic, close the axis with boundaries={{'{x}': 'wall'}}, "
                "or give a uniform slope as a force"
            )


def function_of_position(one: Species, values: Floats, grid: Grid) -> Callable[..., Any] | None:
    """Its potential, if that can be evaluated anywhere. ``values`` are those on the grid.

    A function that draws random numbers, looks up a table or divides by its own maximum gives
    other values when it is asked for one site alone. It counts as an array.
    """
    if not callable(one.potential):
        return None
    for sign in (1, -1):
        outside = np.where(compact(grid.solid), -np.inf, sign * compact(values))
        site = np.unravel_index(outside.argmax(), outside.shape)
        point = [x[[k]] for x, k in zip(grid.axes(), site, strict=True)]
        try:
            alone = np.asarray(evaluated(one.name, one.potential, point), float).item()
        except (ValueError, IndexError, ArithmeticError):
            return None
        if not np.isclose(alone, values[site], rtol=1e-6, atol=1e-6):
            return None
    return one.potential


def _at_end(one: Species, inside: Floats, grid: Grid, axis: int, side: int) -> Floats:
    """The potential in a reservoir. It is not used beside a solid site, and is 0 there."""
    last = (*[slice(None)] * axis, slice(-1, None) if side else slice(0, 1))
    layer = replace(grid, shape=inside[last].shape, solid=grid.solid[last])
    name = f"the potential of {one.name!r} at the reservoir"
    if function_of_position(one, inside, grid):
        axes = grid.axes()
        axes[axis] = np.array([side * grid.extent[axis]])
        values = layer.arranged(name, evaluated(name, one.potential, axes))
    else:
        inwards = slice(None, None, -1 if side else 1)
        potential = np.moveaxis(inside, axis, 0)[inwards]
        solid = np.moveaxis(grid.solid, axis, 0)[inwards]
        values = np.expand_dims(beyond_the_end(potential, solid), axis)
    return layer.outside_solid(name, values)


def _rate_on(grid: Grid, name: str, rate: Field) -> Floats:
    """One that is the same on every site outside the solid counts as uniform."""
    values = compact(grid.field(name, rate))
    outside = values[~grid.solid] if values.shape == grid.shape else values
    return values if np.ptp(outside) else np.full((1,) * values.ndim, outside.flat[0])


def _less(fields: Floats, amount: Floats) -> Floats:
    """The difference, as a view that stores only the axes along which it varies."""
    return np.broadcast_to(compact(fields) - amount, fields.shape)


@dataclass(frozen=True, eq=False)
class Landscape:
    grid: Grid
    diffusivities: Floats
    potentials: Floats  # (species, x, y, ...); a read-only view, so a constant takes no memory
    forces: Floats  # (species, axis)
    openings: tuple[Opening, ...]
    events: Events
    features: frozenset[str]  # those of the model, which a part cut out of its box keeps
    bends: tuple[Bends, ...] = ()

    @classmethod
    def of(
        cls,
        model: Model,
        shape: tuple[int, ...],
        place: str = "this function",
        also: Set[str] = frozenset(),
    ) -> "Landscape":
        """The calling ``place`` names in ``also`` each feature beyond HOPS that it honours."""
        features = features_of(model)
        refuse_unknown(features, HOPS | also, place)
        grid, potentials = Grid.of(model, shape), []
        for one in model.species:
            name = f"the potential of {one.name!r}"
            potentials.append(grid.field(name, one.potential))
            if one.diffusivity > 0:
                _warn_of_a_seam(name, potentials[-1], grid)
        openings = []
        for axis, ends in enumerate(ends_of(model)):
            for side, end in enumerate(ends):
                if isinstance(end, Reservoir):
                    pairs = zip(model.species, potentials, strict=True)
                    outside = np.stack([_at_end(*pair, grid, axis, side) for pair in pairs])
                    densities = np.array(list(dict(end.densities).values()))  # type: ignore[arg-type]
                    openings.append(Opening(axis, side, densities, outside))
        forces = forces_of(model)
        events = Events.of(model, lambda name, rate: _rate_on(grid, name, rate))
        fields = np.broadcast_to(stacked(potentials), (len(potentials), *shape))
        rates = model.diffusivities.copy()  # a read-only array would compile each loop once more
        return cls(grid, rates, fields, forces, tuple(openings), events, features)

    @property
    def changing(self) -> Array:
        """Whether each species' density can change at all."""
        return (self.diffusivities > 0) | self.events.altered

    def changing_species(self, densities: Floats) -> Array:
        """The species that can change, and that are here, in a reservoir or made by an event."""
        present = np.array([field.any() for field in densities])
        for opening in self.openings:
            present |= opening.densities > 0
        return np.flatnonzero(self.events.reachable(present)[0] & self.changing)

    def per_species(self, values: Array) -> Array:
        """Give one value per species the axes of a field."""
        return values.reshape(-1, *[1] * len(self.grid.shape))

    def rises(self, axis: int, spacing: float | None = None) -> Floats:
        """The energy that a hop to the next site along an axis costs; 0 where there is none."""
        work = self.per_species(self.forces[:, axis]) * (spacing or self.grid.spacings[axis])
        rises = np.roll(self.potentials, -1, axis + 1) - self.potentials - work
        return rises * self.grid.bonds(axis) * self.per_species(self.diffusivities > 0)

    def exit_rises(self, opening: Opening) -> Floats:
        """The energy that a hop into a reservoir costs; 0 where there is none."""
        step = opening.outward * RESERVOIR_DISTANCE * self.grid.spacings[opening.axis]
        work = self.per_species(self.forces[:, opening.axis]) * step
        rises = opening.potentials - self.potentials[:, *opening.layer] - work
        return rises * ~self.grid.solid[opening.layer] * self.per_species(self.diffusivities > 0)

    def entry_rates(self, opening: Opening) -> Floats:
        """The rate at which each species enters an empty site from a reservoir."""
        return self._exchange_rates(opening, opening.densities, self.exit_rises(opening))

    def exit_rates(self, opening: Opening) -> Floats:
        """The rate at which a particle of each species leaves a site for a reservoir."""
        return self._exchange_rates(opening, opening.room, -self.exit_rises(opening))

    def _exchange_rates(self, opening: Opening, chance: Floats | float, falls: Floats) -> Floats:
        """``chance`` is that of finding in the reservoir what the hop needs. A solid has 0."""
        level = self.per_species(RESERVOIR_CONDUCTANCE * self.diffusivities * chance)
        return level * np.exp(falls / 2) * ~self.grid.solid[opening.layer]

    @cached_property
    def tilted(self) -> Floats:
        """The potentials V - F x, with the forces along those axes that have ends."""
        tilted, mesh = self.potentials, np.meshgrid(*self.grid.axes(), indexing="ij", sparse=True)
        for axis, x in enumerate(mesh):
            if self.forces[:, axis].any() and not self.grid.periodic(axis):
                tilted = _less(tilted, self.per_species(self.forces[:, axis]) * x)
        return tilted

    @cached_property
    def barrier(self) -> float:
        """The range of the potentials, with the peaks that lie between the sites."""
        hidden = max((np.log(one.resistances.max()) for one in self.bends), default=0)
        return float(np.ptp(compact(self.potentials)) + hidden)

    @property
    def energy_range(self) -> float:
        """The barrier, and the most work that a force does across the box."""
        return float(self.barrier + (np.abs(self.forces) @ self.grid.extent).max())

    @cached_property
    def chemical_potentials(self) -> Floats | None:
        """Those of the reservoirs, if they all agree: log(rho / rho_0) + V - F x.

        A species that they lack has minus infinity. A fixed one, or any in a closed box, has 0.
        """
        moving, found = self.diffusivities > 0, [np.zeros((len(self.diffusivities), 0))]
        for opening in self.openings:
            if not opening.room:
                return None
            with np.errstate(divide="ignore"):
                entropic = self.per_species(np.log(opening.densities / opening.room))
            total = entropic + self.tilted[:, *opening.layer] + self.exit_rises(opening)
            found.append(total[:, ~self.grid.solid[opening.layer]])
        values: Array = np.where(moving[:, None], np.hstack(found), 0)
        if not values.size:
            return np.zeros(len(values))
        return values[:, 0] if np.allclose(values, values[:, :1], rtol=0, atol=BALANCED) else None

    @property
    def circulates(self) -> bool:
        """Whether currents can flow for ever in a closed box: round a ring, or through events."""
        rings = [self.grid.periodic(axis) for axis in range(len(self.grid.shape))]
        return bool(self.forces[self.diffusivities > 0][:, rings].any() or self.events)

    @property
    def driven(self) -> bool:
        """Whether they can flow for ever at all."""
        return self.circulates or self.chemical_potentials is None

    @property
    def energy_falls(self) -> bool:
        return not self.driven and bool(np.isfinite(self.chemical_potentials).all())  # type: ignore[arg-type]

    @property
    def energies(self) -> Floats:
        """What a particle adds to the free energy, beyond its entropy."""
        if not self.openings or not self.energy_falls:
            return self.tilted
        return _less(self.tilted, self.per_species(np.asarray(self.chemical_potentials)))
