"""Whether a ripple on a steady state grows, so that a solve would leave that state."""

import math

import numpy as np

from sepmix.continuum.linear.growth import fastest_growth
from sepmix.continuum.linear.solver import Unsolved
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.idle_axes import first_layers
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.network import Network
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.steady.linearisation import Linearisation, require_memory
from sepmix.continuum.time.rosenbrock import MAX_STIFFNESS
from sepmix.model.landscape import Landscape
from sepmix.support import messages
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure

SHIFT_FACTOR = 6  # between the growth rates that are searched for in turn
ACCURACY = 1e-5  # of an iterative solve, which must be finer than `growth.NEUTRAL`


def _fastest_drift(layout: Layout) -> float:
    """No mode grows faster than D F^2 in a force F."""
    return float((layout.scales * np.abs(layout.rises).max(axis=2) ** 2).max())


def may_form_patterns(system: FiniteVolumes, species: Array) -> bool:
    """It takes a mixture, and a drift that outruns diffusion. Any other has one, stable state."""
    return len(species) > 1 and _fastest_drift(system.layout) * system.slowest_time > 1


def _growth_rate(state: Floats, system: FiniteVolumes, species: Array) -> complex:
    """The search goes from the fastest growth down to the slowest that rounding leaves."""
    layout = system.layout
    matrix = Linearisation(system, Network(layout), species, state)
    conservation = Conservation.of(layout, state)
    noise = np.random.default_rng(0).normal(size=matrix.jacobian.rows.size)
    events = layout.landscape.events

    def resolvent(ripple: Floats) -> Floats:
        return matrix.solve_ripple(ripple, state, conservation, ACCURACY)

    # A round multiple of the rates could be the very rate at which an empty pore would fill.
    shift = _fastest_drift(layout) + math.e * events.turnover * events.can_amplify
    while shift * min(system.slowest_time, MAX_STIFFNESS * system.euler_step) > 1:
        matrix.update(state, shift)
        is_present = matrix.jacobian.is_present(state)
        if rate := fastest_growth(resolvent, shift, noise * is_present).rate:
            return rate
        shift /= SHIFT_FACTOR
    return 0


def growth_rate(found: Floats, start: Floats, landscape: Landscape, closure: Closure) -> complex:
    """That of a ripple which grows, or 0 if none does.

    A ripple may vary along each axis on which the state or the start does, or a force acts. The
    state's own axes are tried first, since they are often far fewer. Reactions can make a pattern
    along any axis, but only in a mixture.

    Raises:
        ValueError: If that cannot be decided.
    """
    species = landscape.changing_species(found)
    is_mixture, can_amplify = len(species) > 1, landscape.events.can_amplify
    drifts = landscape.forces.any() or landscape.potentials.any()
    if not (len(species) and (can_amplify or (is_mixture and drifts))):
        return 0
    pushed = np.flatnonzero(landscape.forces.any(axis=0)).tolist()
    patterned = list(range(found.ndim - 1)) if can_amplify and is_mixture else pushed
    found = np.broadcast_to(found, start.shape)
    shapes = set()
    for fields, whole in [(found, pushed), (np.concatenate([found, start]), patterned)]:
        kept, reduced = first_layers(fields, landscape, whole)
        if reduced.grid.shape not in shapes:
            shapes.add(reduced.grid.shape)
            layout = Layout(reduced, landscape.grid)
            require_memory(layout, len(species), is_linear=False)
            state = layout.pack(kept[: len(found)])
            try:
                rate = _growth_rate(state, FiniteVolumes(closure, layout), species)
            except Unsolved as error:
                raise ValueError(
                    "a steady state was found, but its stability could not be tested, since "
                    f"{error}; lower size, or follow the densities with solve"
                ) from error
            if rate:
                return rate
    return 0


def warn_if_unstable(rate: complex) -> None:
    if rate:
        messages.warn(
            "this steady state is unstable: a ripple grows at a rate of about "
            f"{rate.real:.2g}, so the least disturbance leads away from it. Use solve, from a "
            "start with a ripple, to see where it goes"
        )
