"""The public face of the steady states, and the test that each of them must pass."""

import logging
import math

import numpy as np

from sepmix.continuum.refinement import require_converged
from sepmix.continuum.space.idle_axes import without_idle_axes
from sepmix.continuum.space.resolution import require_resolved_rates, with_bends
from sepmix.continuum.space.team import team_for
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.steady import balance, fates, percolation, reacting
from sepmix.continuum.steady.box import Box
from sepmix.continuum.steady.driven import Search
from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.grid import Size, grid_shape
from sepmix.model.initial import Initial, densities_on_grid
from sepmix.model.landscape import Landscape
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats
from sepmix.support.progress import progress_bar
from sepmix.theory.stirring import require_stirred
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure

logger = logging.getLogger(__name__)


def _failed_chambers(box: Box, search: Search) -> Array:
    """Those in which the box's state is out of balance, or has the wrong masses."""
    kept, layout = without_idle_axes(box.state, box.landscape)
    system = FiniteVolumes(search.closure, layout, search.team)
    state, rate = layout.pack(kept), system.new_rows()
    system.rate_of_change(state, rate, system.new_tally())
    unbalanced = np.zeros(kept.shape[1:])
    unbalanced[~layout.landscape.grid.solid] = balance.unbalanced_sites(system, state, rate)
    counts = box.chambers.totals(np.broadcast_to(unbalanced, (1, *box.room.shape)))[0]
    return (counts > 0) | box.with_wrong_masses()


def _checked_state(start: Floats, landscape: Landscape, search: Search) -> Floats:
    """Every answer leaves through here, and has passed the test in `balance`."""
    if not landscape.events.only_recolours:
        return reacting.settled(start, landscape, search)
    fates.require_reversible_traps(start, landscape)
    box = Box(start, landscape)
    is_trapped = box.moves & (landscape.diffusivities == 0)
    released = box.start * landscape.per_species(~is_trapped) if is_trapped.any() else box.start
    is_closed = percolation.closes_lattice(released, landscape, search.closure)
    if not is_closed:
        box.settle(search)
        is_closed = percolation.closes_lattice(box.state, landscape, search.closure)
    if is_closed:  # only a start that does not move is then an answer
        box.state = box.start

    failed = _failed_chambers(box, search)
    if failed.any() and is_closed:
        raise ValueError(percolation.refusal(search.closure))
    if failed.any():
        logger.info("%d chambers are out of balance, and go to Newton's method", failed.sum())
        box.improve(failed, search)
        failed = _failed_chambers(box, search)
    if failed.any():
        raise ValueError(
            "no steady state was found: in the best one, the fluxes do not balance in every cell. "
            "Follow the densities with solve"
        )
    return box.state


def steady_state(
    model: Model,
    initial: Initial,
    *,
    size: Size,
    closure: str | UserClosure | None = None,
    progress: bool | None = None,
) -> Floats:
    r"""The densities that no longer change.

    A model is *driven* if it has reactions, if a force acts along a periodic axis, or if its
    reservoirs are full or not in equilibrium with each other. If it is not, this is the Gibbs
    state, which minimises the free energy: moving species settle to
    :math:`\rho_\sigma \propto (1 - \rho) e^{-V_\sigma}`. In a driven model currents flow for ever,
    and the state depends on the mobility. Pass it to :func:`currents` to read them.

    Nothing passes a solid, or a site that fixed particles fill. Each part of the box that they cut
    off from every reservoir keeps its own masses, and a part without vacancies does not move.

    Where a population can die out, there are several steady states. This is the one that
    ``initial`` leads to, so it is found by following the PDE, which takes as long as a late solve.

    Every answer has passed :ref:`a test <steady-test>` that the fluxes balance in each cell.

    Args:
        model: The species and their box.
        initial: As for :func:`solve`. It places the fixed species, and sets the masses in every
            part of the box that no reservoir reaches. With reactions, all of it can matter.
        size: As for :func:`solve`.
        closure: As for :func:`solve`. A driven model needs it. In any other, it only decides
            whether fixed particles are dense enough to close the lattice.
        progress: As for :func:`solve`.

    Returns:
        Densities with axes (species, x, y, ...).

    Raises:
        ValueError: If the final state depends on the history, or rounding leaves it undetermined,
            or none is found, or the grid is too coarse for a potential or too large for the
            memory. The message says which.

    Warns:
        UserWarning: If the driven state that was found is unstable. It is steady all the
            same, but :func:`solve` leaves it at the least ripple.

    Example:
        >>> import sepmix as sm
        >>> model = sm.Model([sm.Species("red")])
        >>> sm.steady_state(model, [lambda x, y: 0.8 * (x <= 0.5)], size=(4, 1)).ravel().round(9)
        array([0.4, 0.4, 0.4, 0.4])
        >>> ends = sm.Reservoir([0.8]), sm.Reservoir([0])
        >>> channel = sm.Model([sm.Species("red")], boundaries={"x": ends})
        >>> sm.steady_state(channel, [0], size=(4, 1), closure="low").ravel().round(9)
        array([0.7, 0.5, 0.3, 0.1])
    """
    shape = grid_shape(model, size)
    # Every closure has the same Gibbs state, so the simplest serves to test it.
    law = Closure("mean-field" if closure is None else closure, model.diffusivities, model.dim)
    memory.require(80.0 * math.prod(shape) * (len(model.species) + 1), "lower size")
    landscape = Landscape.of(model, shape, "steady_state", {EVENTS})
    start = densities_on_grid(model, initial, landscape.grid)
    if closure is None and landscape.driven:
        raise ValueError(
            "this model is driven, by reservoirs, reactions or a force round a periodic axis, so "
            "its steady state depends on the mobility; give a closure, such as closure='accurate'"
        )
    if landscape.driven:  # a Gibbs state needs no flux
        landscape = with_bends(model, landscape, law, start)
    require_stirred(landscape, model.names, start)
    require_resolved_rates(model, landscape.grid)

    with team_for(law) as team, progress_bar(1, "steady state", progress) as bar:
        search = Search(law, team, lambda share: bar.update(max(share - bar.n, 0)))
        state = _checked_state(start, landscape, search)
        require_converged(
            model, landscape, law, start, state, lambda on, new: _checked_state(new, on, search)
        )
    if landscape.driven:
        law.warn_outside_validation(state)
    return state
