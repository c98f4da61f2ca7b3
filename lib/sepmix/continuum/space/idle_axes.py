"""Dropping the axes on which nothing depends, so that no time is spent on them."""

from collections.abc import Collection
from dataclasses import replace

from sepmix.continuum.space.layout import Layout, varies
from sepmix.model.features import EVENTS, refuse_unknown
from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Floats

# The features that `_is_idle` examines, and those that act alike everywhere.
EXAMINED = {"potentials", "forces", "walls", "reservoirs", "a solid", EVENTS}
UNIFORM = {"an extent"}


def _is_idle(axis: int, densities: Floats, landscape: Landscape) -> bool:
    """A force along a periodic axis drives a current, but leaves uniform densities uniform."""
    refuse_unknown(landscape.features, EXAMINED | UNIFORM, "the search for idle axes")
    grid, openings = landscape.grid, landscape.openings
    if any(opening.axis == axis for opening in openings):
        return False
    if landscape.forces[:, axis].any() and not grid.periodic(axis):
        return False
    if any(bends.rows.shape[axis] > 1 for bends in landscape.bends):
        return False
    fields = [grid.solid[None], densities, landscape.potentials]
    fields += [opening.potentials for opening in openings]
    fields += [event.rate[None] for event in landscape.events]
    return not any(varies(field, axis) for field in fields)


def _first_layer(axis: int, landscape: Landscape) -> Landscape:
    solid = landscape.grid.solid.take([0], axis)
    return replace(
        landscape,
        grid=replace(landscape.grid, shape=solid.shape, solid=solid),
        potentials=landscape.potentials.take([0], axis + 1),
        events=landscape.events.with_rates(lambda event: event.rate.take([0], axis)),
        openings=tuple(
            opening._replace(potentials=opening.potentials.take([0], axis + 1))
            for opening in landscape.openings
        ),
    )


def first_layers(
    densities: Floats, landscape: Landscape, kept_whole: Collection[int] = ()
) -> tuple[Floats, Landscape]:
    """The same problem, with one point on each idle axis that is not to be kept whole."""
    for axis, length in enumerate(landscape.grid.shape):
        if length > 1 and axis not in kept_whole and _is_idle(axis, densities, landscape):
            densities, landscape = densities.take([0], axis + 1), _first_layer(axis, landscape)
    return densities, landscape


def without_idle_axes(densities: Floats, landscape: Landscape) -> tuple[Floats, Layout]:
    """The densities of `first_layers`, and their layout."""
    kept, reduced = first_layers(densities, landscape)
    return kept, Layout(reduced, landscape.grid)
