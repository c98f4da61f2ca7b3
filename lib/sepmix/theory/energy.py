"""The free energy, which every closure shares."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.initial import densities_on_grid, shape_of
from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Floats


def x_log_x(x: Floats) -> Floats:
    """With its limit 0 at x = 0, which also serves a vacancy that rounds to -1e-16."""
    return x * np.log(np.where(x > 0, x, 1.0))


def energy_density(densities: Floats) -> Floats:
    """The entropic part, for densities with the species on their first axis."""
    return x_log_x(densities).sum(axis=0) + x_log_x(1 - densities.sum(axis=0))


def total_energy(densities: Floats, landscape: Landscape) -> float:
    local = energy_density(densities) + (densities * landscape.energies).sum(axis=0)
    return float(np.where(landscape.grid.solid, 0, local).mean() * landscape.grid.volume)


def free_energy(model: Model, density: ArrayLike | Mapping[str, ArrayLike]) -> float:
    r"""The free energy of densities with axes (species, x, y, ...), or in a dict by name.

    .. math::

        E = \int \Big[ \sum_\sigma \rho_\sigma (\log \rho_\sigma + V_\sigma)
        + (1 - \rho) \log (1 - \rho) \Big] \, \mathrm dx

    The integral leaves out the solid. Along an axis with ends, a force adds :math:`-F x` to
    :math:`V`. Reservoirs that are in equilibrium with each other subtract their chemical
    potential from :math:`V`, so that :math:`E` still falls. It need not fall if the model has
    reactions, if a force drives a current round a periodic axis, or if the reservoirs differ, are
    full or lack a species.

    Example:
        >>> import numpy as np, sepmix as sm
        >>> round(sm.free_energy(sm.Model([sm.Species("red")]), np.full((1, 8, 8), 0.5)), 6)
        -0.693147
    """
    shape = shape_of(model, density, "density")
    landscape = Landscape.of(model, shape, "free_energy", {EVENTS})
    return total_energy(densities_on_grid(model, density, landscape.grid, "density"), landscape)
