"""The currents in one state, read from the solver's own fluxes."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepmix.continuum.space.idle_axes import without_idle_axes
from sepmix.continuum.space.resolution import with_bends
from sepmix.continuum.space.team import team_for
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.grid import Size, grid_shape
from sepmix.model.initial import Initial, densities_on_grid
from sepmix.model.landscape import Landscape
from sepmix.results.archive import Result
from sepmix.results.box import InBox
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Currents(Result, InBox):
    """What :func:`sepmix.currents` returns.

    Attributes:
        field: The current density at each site, with axes (species, axis, x, y, ...). It is the
            mean of the currents through the site's two faces along that axis, and 0 in a solid.
        ends: The amount per unit time through each end, with axes (species, axis, end), low end
            first. It counts in the positive direction, as :meth:`Solution.throughput` does.
        density: The state, with axes (species, x, y, ...).

    It also keeps ``names``, ``closure``, ``extent``, ``boundaries``, ``solid`` and ``version``.
    """

    field: Floats
    ends: Floats
    density: Floats
    names: tuple[str, ...]
    closure: str
    extent: tuple[float, ...]
    boundaries: tuple[tuple[str, ...], ...]
    solid: Array

    _axes: ClassVar[dict[str, tuple[str, ...]]] = {
        "field": ("species", "axis", "..."),
        "ends": ("species", "axis", "end"),
        "density": ("species", "..."),
        "solid": ("...",),
    }

    def __repr__(self) -> str:
        return (
            f"Currents({', '.join(self.names)}; size={self.solid.shape}, closure={self.closure!r})"
        )


def field_and_ends(landscape: Landscape, law: Closure, densities: Floats) -> tuple[Floats, Floats]:
    kept, layout = without_idle_axes(densities, landscape)
    with team_for(law) as team:
        system, state = FiniteVolumes(law, layout, team), layout.pack(kept)
        tally = system.new_tally()
        fluxes = system.face_fluxes(state, tally)
        system.require_well_posed(state)

    field = np.zeros((len(densities), densities.ndim - 1, *densities.shape[1:]))
    for k, axis in enumerate(layout.axes):
        both_faces = layout.on_grid(fluxes[k] + np.roll(fluxes[k], layout.strides[k], axis=1))
        # A flux is per unit diffusivity, and counts against the axis.
        scales = landscape.diffusivities / layout.spacings[k] / 2
        field[:, axis] -= landscape.per_species(scales) * both_faces
    return field, layout.amounts(tally)


def currents(
    model: Model, densities: Initial, *, size: Size, closure: str | UserClosure
) -> Currents:
    r"""The currents of the PDE in a given state, which need not be steady.

    .. math:: J_\sigma = -\sum_{\sigma'} M_{\sigma \sigma'} (\nabla \mu_{\sigma'} - F_{\sigma'})

    These are the fluxes of :func:`solve` itself, so what passes an end here is the rate at which
    :meth:`Solution.throughput` grows.

    Args:
        model: The species and their box.
        densities: The state, in any form that ``initial`` can have in :func:`solve`.
        size: As for :func:`solve`.
        closure: As for :func:`solve`.

    Example:
        >>> import sepmix as sm
        >>> ends = sm.Reservoir([0.8]), sm.Reservoir([0.2])
        >>> channel = sm.Model([sm.Species("red", 2)], extent=(1, 0.5), boundaries={"x": ends})
        >>> state = sm.steady_state(channel, [0], size=8, closure="accurate")
        >>> flow = sm.currents(channel, state, size=8, closure="accurate")
        >>> flow.ends[0, 0].round(9)  # of the first species, through both ends of x
        array([0.6, 0.6])
        >>> flow.field[0, :, 3, 2].round(9)  # its current density at one site
        array([1.2, 0. ])
    """
    shape, count = grid_shape(model, size), len(model.species)
    law = Closure(closure, model.diffusivities, model.dim)
    per_site = 8.0 * (4 + count * (4 + model.dim * (2 + count)))
    memory.require(per_site * math.prod(shape), "lower size")
    landscape = Landscape.of(model, shape, "currents", {EVENTS})
    given = densities_on_grid(model, densities, landscape.grid, "densities")
    law.warn_outside_validation(given)

    field, ends = field_and_ends(with_bends(model, landscape, law, given), law, given)
    return Currents(
        field=field,
        ends=ends,
        density=given,
        names=model.names,
        closure=law.name,
        extent=landscape.grid.extent,
        boundaries=landscape.grid.boundaries,
        solid=np.array(landscape.grid.solid),
    )
