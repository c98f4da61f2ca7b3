"""The description of a mixture, which every method takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sepmix import checks
from sepmix.checks import Floats

Field = ArrayLike | Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Species:
    r"""One kind of particle.

    It hops from :math:`x` to an empty neighbour :math:`y` at the rate
    :math:`(D / h^2) \exp[(V(x) - V(y)) / 2]`, where :math:`h` is the lattice spacing.

    Args:
        name: Its label in results and plots.
        diffusivity: :math:`D`. Zero makes a fixed obstacle.
        potential: :math:`V`, in units of the thermal energy: a number, an array on the grid,
            or a function of the coordinates. The lattice is periodic, so it should be too.
    """

    name: str
    diffusivity: float = 1.0
    potential: Field = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"name must be a non-empty string such as 'red', not {self.name!r}")
        object.__setattr__(self, "diffusivity", checks.number("diffusivity", self.diffusivity))
        if not callable(self.potential):
            checks.finite("potential", self.potential)


@dataclass(frozen=True, eq=False)
class Model:
    """Species that exclude each other on the unit torus.

    Args:
        species: One or more :class:`Species`, with distinct names.
        dim: The dimension of the lattice, at least 2.

    Example:
        >>> import sepmix as sm
        >>> sm.Model([sm.Species("red", 1.5), sm.Species("rock", 0)], dim=2)
        Model(red: D=1.5, rock: D=0, dim=2)
    """

    species: Sequence[Species]
    dim: int = 2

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

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each species."""
        return tuple(one.name for one in self.species)

    @property
    def diffusivities(self) -> Floats:
        """The diffusivity of each species."""
        return np.array([one.diffusivity for one in self.species])

    def __repr__(self) -> str:
        listed = ", ".join(f"{one.name}: D={one.diffusivity:g}" for one in self.species)
        return f"Model({listed}, dim={self.dim})"


def grid_shape(model: Model, size: int | Sequence[int]) -> tuple[int, ...]:
    if not isinstance(model, Model):
        raise ValueError("model must be a Model, such as Model([Species('red')])")
    if not isinstance(size, tuple | list):
        return (checks.integer("size", size, 2),) * model.dim
    if len(size) != model.dim:
        raise ValueError(
            f"size must be one integer or {model.dim} of them, not {size!r}; "
            "give 1 for an axis on which nothing depends"
        )
    return tuple(checks.integer("each entry of size", length, 1) for length in size)


def coordinates(length: int) -> Floats:
    """The paper's sites, i / length for i = 1..length."""
    return np.arange(1, length + 1) / length


def on_grid(name: str, field: Field, shape: tuple[int, ...]) -> Floats:
    if callable(field):
        try:
            field = field(*np.meshgrid(*map(coordinates, shape), indexing="ij"))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must take {len(shape)} coordinate arrays and use NumPy's functions "
                f"on them, but it raised: {error}"
            ) from error
    values = checks.finite(name, field)
    if values.shape == tuple(length for length in shape if length > 1):
        return values.reshape(shape)
    if values.ndim and (
        values.ndim != len(shape)
        or any(given not in (1, length) for given, length in zip(values.shape, shape, strict=True))
    ):
        raise ValueError(f"{name} has shape {values.shape}; give it the grid's shape, {shape}")
    return np.broadcast_to(values, shape)


def potentials_on_grid(model: Model, shape: tuple[int, ...]) -> Floats:
    return np.stack(
        [on_grid(f"the potential of {one.name!r}", one.potential, shape) for one in model.species]
    )


def densities_on_grid(model: Model, initial: Sequence[Field], shape: tuple[int, ...]) -> Floats:
    count = len(model.species)
    listed = isinstance(initial, list | tuple) or np.ndim(initial) > 0  # type: ignore[arg-type]
    if not listed or len(initial) != count:
        raise ValueError(f"initial must be a list of {count} densities, one per species")
    fields = [on_grid(f"initial[{i}]", field, shape) for i, field in enumerate(initial)]
    return checks.densities("initial", np.stack(fields), count)
