"""What the pictures of densities accept: results or plain states, times, and Axes."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sepmix.continuum.currents import Currents
from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.initial import densities_on_grid, shape_of
from sepmix.model.labels import order_of
from sepmix.model.landscape import Landscape
from sepmix.particles.result import Simulation
from sepmix.results.densities import Densities, set_up_of
from sepmix.results.profiles import Estimate, Profile, check_axis
from sepmix.support import checks

At = int | Sequence[int] | None


class State(Densities):
    """Densities that belong to no time, such as a steady state, in the box of their model."""

    @classmethod
    def of(cls, model: Model, densities: Any, name: str) -> "State":
        landscape = Landscape.of(model, shape_of(model, densities, name), "a plot", {EVENTS})
        state = densities_on_grid(model, densities, landscape.grid, name)
        set_up = set_up_of(model, landscape)
        return cls(times=np.zeros(1), density=state[None], initial=state, **set_up)

    def profile(self, axis: int) -> Profile:
        axis = check_axis(axis, self.dim)
        value = self.density.mean(axis=tuple(2 + k for k in range(self.dim) if k != axis))
        return self._profile(axis, self.coordinates[axis], Estimate(value, 0 * value))


def as_results(results: Sequence[Any], model: Model | None) -> list[Densities]:
    found = []
    for position, result in enumerate(results):
        name = f"results[{position}]"
        if isinstance(result, list | tuple) and any(isinstance(r, Densities) for r in result):
            raise ValueError(f"{name} is a list of results; give them one by one, as in *results")
        if isinstance(result, Currents):
            raise ValueError(f"{name} holds currents; draw them with streamlines")
        if isinstance(result, Densities):
            found.append(result)
        elif model is not None:
            found.append(State.of(model, result, name))
        else:
            raise ValueError(
                f"{name} must be a simulation or a solution, but has the type "
                f"{type(result).__name__}; to draw plain densities, such as a steady state, also "
                "give model="
            )
    if not found:
        raise ValueError("results must be one or more simulations or solutions")
    return found


def require_alike(results: Sequence[Densities]) -> None:
    for position, result in enumerate(results):
        order_of(results[0].names, result.names, f"results[{position}]")
        lengths, first = result.extent, results[0].extent
        if len(lengths) != len(first) or not np.allclose(lengths, first, checks.SINGLE_ROUNDING, 0):
            raise ValueError("results must have the same extent; draw each box on its own")


def require_particles(particles: Any) -> None:
    if not isinstance(particles, Simulation):
        raise ValueError(
            f"particles must come from simulate, but has the type {type(particles).__name__}; "
            "draw densities with density_maps or profiles"
        )


def moments(result: Densities, at: At) -> list[int]:
    """The positions in the result's times that ``at`` asks for."""
    count = len(result.times)
    if at is None or isinstance(result, State):
        return list(range(count))
    listed: list[Any] = list(at) if np.iterable(at) else [at]
    whole = all(isinstance(k, Integral) and not isinstance(k, bool) for k in listed)
    if not (listed and whole and all(-count <= k < count for k in listed)):
        raise ValueError(
            f"at must list positions in times, from 0 to {count - 1} or from -1 for the last, "
            f"not {at!r}"
        )
    return [int(k) for k in listed]


def given_axes(axes: Any, count: int, remedy: str = "choose times with at=") -> Any:
    flat = np.ravel(axes)
    if len(flat) != count or not all(isinstance(ax, Axes) for ax in flat):
        raise ValueError(f"axes must hold {count} Axes, one per panel; or {remedy}")
    return flat
