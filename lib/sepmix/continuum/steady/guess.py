"""A first guess for the driven state between reservoirs.

Let u solve Laplace's equation in the pores, with u = 0 in one reservoir and u = 1 in the other.
Without potentials, forces, events or obstacles, the steady state of the PDE is that of a plain
membrane with u in place of x. On a grid this *conformal* solution is exact for one species, and
close for more. With other numbers of reservoirs, the densities themselves are interpolated.
"""

import numpy as np

from sepmix.continuum.linear.selection import method_for
from sepmix.continuum.linear.solver import Dimensions, Goal
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.network import Network
from sepmix.continuum.steady import fates
from sepmix.model.description import Model, Reservoir, Species
from sepmix.model.features import EVENTS, refuse_unknown
from sepmix.model.landscape import Landscape, Opening
from sepmix.support.arrays import Array, Floats

MEMBRANE_POINTS = 200
MARGIN = 1e-4  # the least density in a guess, as a share of that species' peak
DEEPEST = 20  # well in a guess. A deeper one would leave it no vacancies

# The features that `is_conformal` examines, and those that Laplace's equation takes in.
EXAMINED = {"potentials", "forces", EVENTS}
GEOMETRIC = {"an extent", "walls", "reservoirs", "a solid"}


def is_conformal(layout: Layout, obstacles: Floats) -> bool:
    """Whether the particles do nothing but diffuse in the pores."""
    refuse_unknown(layout.landscape.features, EXAMINED | GEOMETRIC, "the conformal guess")
    return bool(layout.level.all()) and not (layout.landscape.events or obstacles.any())


def harmonic_weights(network: Network, goal: Goal) -> list[Floats]:
    """For each reservoir, the solution of Laplace's equation that is 1 there and 0 in the rest."""
    landscape, sites = network.layout.landscape, len(network.cells)
    others, weights = landscape.openings[1:], []
    if others:
        method = method_for(Dimensions.of(landscape.grid, 1), len(others))
        solver = method(network.laplacian, 1)
        solver.take_laplacian()
        weights = [solver.solve(network.source_from(opening), goal) for opening in others]
    first = np.ones(sites) - sum(weights)
    return [np.clip(weight, 0, 1) for weight in (first, *weights)]  # a guess must be in bounds


def membrane(landscape: Landscape) -> Landscape:
    """The same species between the same two reservoirs, with nothing else in the way."""
    species = [Species(str(s), rate) for s, rate in enumerate(landscape.diffusivities)]
    ends = [Reservoir(opening.densities.tolist()) for opening in landscape.openings]
    dim = len(landscape.grid.shape)
    model = Model(species, dim, boundaries={"x": ends})
    return Landscape.of(model, (MEMBRANE_POINTS,) + (1,) * (dim - 1))


def composed(profiles: Floats, openings: tuple[Opening, ...], u: Floats) -> Floats:
    """A membrane's densities, with the axes (species, point), at the positions u."""
    x = np.concatenate([[0], (np.arange(MEMBRANE_POINTS) + 0.5) / MEMBRANE_POINTS, [1]])
    low, high = (opening.densities for opening in openings)
    return np.array([np.interp(u, x, row) for row in np.column_stack([low, profiles, high])])


def with_support(densities: Floats, support: Array, landscape: Landscape) -> Floats:
    """The same guess, but positive exactly in ``support``, and with room on every free site.

    A closure's flux has an infinite slope where a density falls to 0 beside one that does not, so
    Newton's method cannot start there. A species that is yet to be made gets a share of the rest.
    """
    moves = fates.can_move(landscape)
    contents = densities[moves] * support[moves]
    space = (1 - densities[~moves].sum(axis=0)) * ~landscape.grid.solid
    peaks = contents.reshape(len(contents), -1).max(axis=1)
    peaks = landscape.per_species(np.where(peaks > 0, peaks, peaks.max() or MARGIN))
    contents = np.maximum(contents, MARGIN * peaks * space * support[moves])
    room = np.maximum(space - contents.sum(axis=0), MARGIN * space)
    guess = densities.copy()
    guess[moves] = contents * space / np.where(space > 0, room + contents.sum(axis=0), 1)
    return guess


def in_potentials(densities: Floats, weights: list[Floats], landscape: Landscape) -> Floats:
    """The same guess, with the Boltzmann factor of each potential's height above the reservoirs'.

    At a tall step, the flux hardly depends on a density that is far above its equilibrium, and so
    shows Newton's method no way back.
    """
    free, moves = ~landscape.grid.solid, landscape.diffusivities > 0
    ends = [one.potentials[:, free[one.layer]].mean(axis=1) for one in landscape.openings]
    heights = landscape.potentials[:, free] - np.transpose(ends) @ weights
    contents = densities[:, free]
    room = np.maximum(1 - contents.sum(axis=0), 0)
    weighted = contents[moves] * np.exp(-heights[moves].clip(-DEEPEST, 10 * DEEPEST))
    total = room + weighted.sum(axis=0)
    contents[moves] = weighted * (room + contents[moves].sum(axis=0)) / np.where(total, total, 1)
    guess = densities.copy()
    guess[:, free] = contents
    return guess
