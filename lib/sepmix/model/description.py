"""The description of a mixture, which every method takes."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sepmix.model.labels import Listed, axis_name, components, order_of, split_species
from sepmix.support import checks, foreign
from sepmix.support.arrays import Array, Floats

Field = ArrayLike | Callable[..., ArrayLike]
PERIODIC, WALL, RESERVOIR = "periodic", "wall", "reservoir"


class ReadOnly(dict):
    """A dict that was checked when it was made. Unlike a MappingProxyType, it can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a model is read-only; make a new one, as with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnly, (dict(self),)


def booleans(values: Array) -> Array:
    """A new array of the solid's sites. An image is never turned into floats on the way."""
    solid = values.astype(bool, order="C")
    if values.dtype != bool and (values != solid).any():
        raise ValueError(
            "solid must be true or false at each site, and not masked; write it as a comparison, "
            "such as image != 0"
        )
    return solid


def _own_copy(name: str, field: Field, convert: Callable[[Array], Array]) -> Field:
    """So that the caller may go on to change an array. Labels are kept until there is a grid."""
    if callable(field):
        return field
    values = convert(foreign.numbers_of(name, field))
    if foreign.axes_of(name, field):
        labelled = copy.deepcopy(field)
        np.asarray(labelled).flags.writeable = False
        return labelled
    values.flags.writeable = False
    return values if values.ndim else float(checks.finite(name, values))


@dataclass(frozen=True, eq=False)
class Species:
    r"""One kind of particle.

    It hops from :math:`x` to an empty neighbour :math:`y` at the rate
    :math:`(D / h^2) \exp[(V(x) - V(y) + F \cdot (y - x)) / 2]`, where :math:`h` is the lattice
    spacing.

    Args:
        name: Its label in results and plots.
        diffusivity: :math:`D`. Zero makes a fixed obstacle.
        potential: :math:`V`, in units of the thermal energy: a number, an array on the grid,
            or a function of the coordinates. Along a periodic axis it should be periodic too;
            one that jumps where the lattice closes gets a warning. An array is copied.
            Its values inside a solid are ignored, and may be NaN, infinite or masked.
        force: :math:`F`, a uniform force with one component per axis. Unlike a potential, it can
            drive a current round a periodic axis.
    """

    name: str
    diffusivity: float = 1.0
    potential: Field = 0.0
    force: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"name must be a non-empty string such as 'red', not {self.name!r}")
        object.__setattr__(self, "diffusivity", checks.number("diffusivity", self.diffusivity))
        potential = _own_copy("potential", self.potential, lambda values: values.astype(float))
        object.__setattr__(self, "potential", potential)
        if self.force is not None:
            if callable(self.force) or (force := components("force", self.force)).ndim != 1:
                raise ValueError(
                    f"force must list one number per axis, such as (2, 0), not {self.force!r:.60}; "
                    "for a force that varies, give a potential"
                )
            object.__setattr__(self, "force", tuple(force.tolist()))


@dataclass(frozen=True, eq=False)
class Reservoir:
    r"""An open end, beyond which the densities are held fixed.

    It acts as a site half a spacing outside the last layer, whose content is drawn afresh at every
    attempt. A species enters an empty end site at the rate :math:`2 D \rho_\sigma / h^2`, and
    leaves at :math:`2 D (1 - \rho) / h^2`, with the reservoir's densities. Potentials and forces
    bias both over that half spacing. A potential given as an array is extrapolated to the end
    from the last two sites, with a neighbour's slope where the inner one is solid. Only a slope
    that :ref:`lasts for several sites <steep>` goes on, so a step in a segmented image stops at its
    last value. To set the value at the end yourself, give a function.

    Args:
        densities: One per species, in a list, or by name in a dict or a labelled array.
            A fixed species must have 0.
    """

    densities: Sequence[float] | Mapping[str, float]

    def __post_init__(self) -> None:
        name = "a Reservoir's densities"
        labels, listed = split_species(name, self.densities)
        if checks.finite(name, self.densities if listed is None else listed).ndim != 1:
            raise ValueError(f"{name} must list one number per species, such as [0.5, 0.1]")
        values = checks.densities(name, listed or [], len(listed or [])).tolist()
        densities: Any = tuple(values)
        if labels and labels.names:
            densities = ReadOnly(zip(labels.names, values, strict=True))
        elif hasattr(self.densities, "_make"):  # a named tuple keeps its own labels
            densities = self.densities._make(values)
        elif labels and labels.sets:
            densities = Listed(values)
            densities.labels = labels
        object.__setattr__(self, "densities", densities)


End = str | Reservoir
Sites = str | None | Sequence[str | None]


def _checked_sites(name: str, sites: Any) -> Sites:
    is_pair = isinstance(sites, list | tuple) and len(sites) == 2
    if not all(one is None or isinstance(one, str) for one in (sites if is_pair else [sites])):
        raise ValueError(
            f"{name} must be a species' name, None for a vacancy, or a pair of those such as "
            f"('cell', None), not {sites!r:.60}"
        )
    return tuple(sites) if is_pair else sites


@dataclass(frozen=True, eq=False)
class Reaction:
    """A change of one site, or of a site and its neighbour.

    A reaction on one site happens at its rate wherever the site is as ``before`` says. In a
    reaction on a pair, a site that matches the first name picks one of its :math:`2 d` neighbours
    at that rate. If the neighbour matches the second name, both change. Nothing happens if it is
    a wall, a solid or a reservoir. The PDE needs :ref:`hops that stir a pair <stirring>`.

    Args:
        before: A species' name, ``None`` for a vacancy, or a pair of those.
        after: The same, for what takes its place.
        rate: A macroscopic rate. It is a number, or a field of the first site, given as a
            potential is. An array is copied.

    Example:
        >>> import sepmix as sm
        >>> division = sm.Reaction(("cell", None), ("cell", "cell"), 1.0)
        >>> death = sm.Reaction("cell", None, 0.25)
        >>> model = sm.Model([sm.Species("cell")], reactions=[division, death])
        >>> sm.steady_state(model, [0.01], size=(4, 1), closure="accurate").ravel().round(9)
        array([0.75, 0.75, 0.75, 0.75])
    """

    before: Sites
    after: Sites
    rate: Field

    def __post_init__(self) -> None:
        for name in ("before", "after"):
            object.__setattr__(self, name, _checked_sites(name, getattr(self, name)))
        before, after = self.sides
        if len(before) != len(after):
            raise ValueError(
                f"before={self.before!r} and after={self.after!r} must both be one site or both "
                "a pair; write None for a vacancy, as in ('cell', None), ('cell', 'cell')"
            )
        if before in (after, after[::-1]):
            raise ValueError(
                f"after={self.after!r} makes no net change to before={self.before!r}; remove that "
                "reaction. Particles move only by hops, which the diffusivity sets"
            )
        rate = _own_copy("rate", self.rate, lambda values: values.astype(float))
        if isinstance(rate, float):
            checks.number("rate", rate)
        object.__setattr__(self, "rate", rate)

    @property
    def sides(self) -> tuple[tuple[str | None, ...], ...]:
        """``before`` and ``after``, each as a tuple of one or two sites."""
        return tuple(one if isinstance(one, tuple) else (one,) for one in (self.before, self.after))

    def __str__(self) -> str:
        return " -> ".join(" + ".join(name or "vacancy" for name in side) for side in self.sides)


@dataclass(frozen=True, eq=False)
class Model:
    """Species that exclude each other in a box, which is the unit torus by default.

    Args:
        species: One or more :class:`Species`, with distinct names.
        dim: The dimension of the lattice, at least 2.
        extent: The length of the box: one number, or one per axis.
        boundaries: A dict by axis, ``"x"``, ``"y"`` or ``"z"``. An axis is ``"periodic"`` (the
            default), ``"wall"``, or a pair of ends, low then high, each ``"wall"`` or a
            :class:`Reservoir`. Sites lie at :math:`i h` on a periodic axis, and at
            :math:`(i - 1/2) h` on a bounded one, whose ends are then at 0 and its extent.
        solid: Where nothing can go: an array of booleans on the grid, or a function of the
            coordinates that gives one. Initial densities and potentials are ignored there.
        conversions: A dict of macroscopic rates by pair of names. With ``{("red", "blue"): 0.3}``,
            each red particle turns blue at the rate 0.3, where it stands. This is short for
            ``Reaction("red", "blue", 0.3)``.
        reactions: A list of :class:`Reaction`. The rates of equal ones add up.

    Example:
        >>> import sepmix as sm
        >>> sm.Model([sm.Species("red", 1.5), sm.Species("rock", 0)], dim=2)
        Model(red: D=1.5, rock: D=0, dim=2)
        >>> ends = sm.Reservoir([0.5]), sm.Reservoir([0.1])
        >>> sm.Model([sm.Species("red")], extent=(2, 0.5), boundaries={"x": ends, "y": "wall"})
        Model(red: D=1, dim=2, extent=(2, 0.5), x: reservoir to reservoir, y: wall to wall)
    """

    species: Sequence[Species]
    dim: int = 2
    _: KW_ONLY
    extent: Any = 1
    boundaries: Any = None
    solid: Field | None = None
    conversions: Any = None
    reactions: Sequence[Reaction] = ()

    def __post_init__(self) -> None:
        species = self.species
        if not (
            isinstance(species, Sequence)
            and species
            and all(isinstance(one, Species) for one in species)
        ):
            raise ValueError("species must be a list of one or more Species")
        object.__setattr__(self, "species", tuple(species))
        object.__setattr__(self, "dim", checks.dimension(self.dim))
        if len(set(self.names)) < len(species):
            raise ValueError(f"species must have distinct names, not {self.names}")
        for one in species:
            if one.force is not None and len(one.force) != self.dim:
                raise ValueError(
                    f"the force on {one.name!r} has {len(one.force)} components; "
                    f"give it one for each of the dim={self.dim} axes"
                )
        object.__setattr__(self, "extent", self._checked_extent())
        object.__setattr__(self, "boundaries", ReadOnly(self._checked_boundaries()))
        object.__setattr__(self, "conversions", ReadOnly(self._checked_conversions()))
        object.__setattr__(self, "reactions", self._checked_reactions())
        if self.solid is not None:
            object.__setattr__(self, "solid", _own_copy("solid", self.solid, booleans))

    def _checked_extent(self) -> float | tuple[float, ...]:
        extent = components("extent", self.extent)
        if extent.shape not in [(), (self.dim,)] or extent.min() <= 0:
            raise ValueError(
                f"extent must be one length above 0, or one for each of the dim={self.dim} axes, "
                f"not {self.extent!r}; for another number of axes, give dim="
            )
        return tuple(extent.tolist()) if extent.ndim else float(extent)

    def _checked_conversions(self) -> dict[tuple[str, str], float]:
        given = {} if self.conversions is None else self.conversions
        if not isinstance(given, Mapping) or any(
            not isinstance(pair, tuple) or len(pair) != 2 for pair in given
        ):
            raise ValueError(
                "conversions must be a dict of rates by pair of names, such as "
                "{('red', 'blue'): 0.3}"
            )
        for old, new in given:
            for name in (old, new):
                checks.choice("species in conversions:", name, self.names)
            if old == new:
                raise ValueError(f"conversions turns {old!r} into itself; remove that entry")
        return {pair: checks.number(f"conversions[{pair}]", rate) for pair, rate in given.items()}

    def _checked_reactions(self) -> tuple[Reaction, ...]:
        given = () if self.reactions is None else self.reactions
        if not (isinstance(given, Sequence) and all(isinstance(one, Reaction) for one in given)):
            raise ValueError(
                "reactions must be a list of Reaction, such as [Reaction('cell', None, 0.1)]"
            )
        for one in given:
            for name in sum(one.sides, ()):
                if name is not None and name not in self.names:
                    raise ValueError(
                        f"unknown species in reactions: {name!r}; choose from "
                        f"{', '.join(map(repr, self.names))}, or None for a vacancy"
                    )
        return tuple(given)

    def _checked_boundaries(self) -> dict[str, tuple[End, End]]:
        """Both ends of each axis that is not periodic."""
        given = {} if self.boundaries is None else self.boundaries
        if not isinstance(given, Mapping):
            raise ValueError("boundaries must be a dict by axis, such as {'x': 'wall'}")
        checked = {}
        for axis, value in given.items():
            checks.choice("axis in boundaries:", axis, list(map(axis_name, range(self.dim))))
            name = f"boundaries[{axis!r}]"
            ends = (value, value) if isinstance(value, str) else value
            if not isinstance(ends, list | tuple) or len(ends) != 2:
                raise ValueError(
                    f"{name} must be 'periodic', 'wall' or a pair of ends, such as "
                    "(Reservoir([0.5]), 'wall')"
                )
            low, high = (self._checked_end(name, end) for end in ends)
            if (low == PERIODIC) != (high == PERIODIC):
                raise ValueError(
                    f"{name} is periodic at one end only; make the whole axis 'periodic', "
                    "or give each end 'wall' or a Reservoir"
                )
            if low != PERIODIC:
                checked[axis] = low, high
        return checked

    def _checked_end(self, name: str, end: Any) -> End:
        if not isinstance(end, Reservoir):
            if isinstance(end, str) and end in (PERIODIC, WALL):
                return end
            raise ValueError(f"{name} has the end {end!r}; use 'wall', 'periodic' or a Reservoir")
        labels, listed = split_species(f"a Reservoir in {name}", end.densities)
        densities = listed or []
        if labels:
            order = order_of(self.names, labels, f"a Reservoir in {name}")
            densities = [densities[i] for i in order]
        if len(densities) != len(self.species):
            raise ValueError(
                f"a Reservoir in {name} has {len(densities)} densities; give one for each of the "
                f"species {list(self.names)}, with 0 for those that it lacks"
            )
        for one, density in zip(self.species, densities, strict=True):
            if density and not one.diffusivity:
                raise ValueError(
                    f"a Reservoir in {name} holds the fixed species {one.name!r}, which could "
                    "never come out; give it the density 0 there"
                )
        return Reservoir(dict(zip(self.names, densities, strict=True)))

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each species."""
        return tuple(one.name for one in self.species)

    @property
    def diffusivities(self) -> Floats:
        """The diffusivity of each species, in an array that is read-only, as all of a model is."""
        rates = np.array([one.diffusivity for one in self.species])
        rates.flags.writeable = False
        return rates

    def __repr__(self) -> str:
        parts = [f"{one.name}: D={one.diffusivity:g}" for one in self.species]
        parts.append(f"dim={self.dim}")
        if set(lengths := extents(self)) != {1}:
            parts.append(f"extent=({', '.join(f'{length:g}' for length in lengths)})")
        for axis, (low, high) in enumerate(kinds_of_ends(self)):
            if low != PERIODIC:
                parts.append(f"{axis_name(axis)}: {low} to {high}")
        if self.solid is not None:
            parts.append("a solid")
        for one in all_reactions(self):
            parts.append(
                f"{one}: {one.rate:g}" if isinstance(one.rate, float) else f"{one}: a field"
            )
        return f"Model({', '.join(parts)})"


def all_reactions(model: Model) -> list[Reaction]:
    short = [Reaction(old, new, rate) for (old, new), rate in model.conversions.items()]
    return [*short, *model.reactions]


def extents(model: Model) -> tuple[float, ...]:
    return model.extent if isinstance(model.extent, tuple) else (model.extent,) * model.dim


def ends_of(model: Model) -> list[tuple[End, End]]:
    return [model.boundaries.get(axis_name(axis), (PERIODIC,) * 2) for axis in range(model.dim)]


def kinds_of_ends(model: Model) -> tuple[tuple[str, ...], ...]:
    return tuple(
        tuple(end if isinstance(end, str) else RESERVOIR for end in ends) for ends in ends_of(model)
    )
