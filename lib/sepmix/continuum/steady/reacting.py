"""The steady state of a model whose events do more than recolour.

A population may die out, either of two rivals may win, and an epidemic ends wherever its course has
taken it. Only the history tells these states apart, so the PDE is followed until it is at rest.
"""

import numpy as np

from sepmix.continuum.space.conservation import chambers_of
from sepmix.continuum.space.idle_axes import without_idle_axes
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.steady import balance
from sepmix.continuum.steady.driven import Search
from sepmix.continuum.steady.instability import growth_rate, warn_if_unstable
from sepmix.continuum.time.controller import Controller
from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Floats

TOLERANCE = 1e-6  # of each step, as in `solve`
MAX_STEPS = 20_000
LATE = 1e3  # in slowest times. A barrier E prolongs that by exp(E)
FADED = 1e-6  # of its highest density. A species that is late and still falls below this is gone
STILL = 1e-7  # of that density too: the change in the last three quarters of the time
POWER_LAW = 1.2, 100  # the factors by which such a species falls in that time
SAME = 1e-4  # states this close have the same stability


def _without_the_dying(controller: Controller, earlier: Floats) -> Floats:
    """The state, less what fades as a power of the time, which would never get to 0.

    A species does so at the threshold of survival, and the vacancies where pairs adsorb.
    """
    layout, state = controller.trajectory.system.layout, controller.state
    chambers = chambers_of(layout, state)
    now, before = (chambers.totals(layout.on_grid(one)) for one in (state, earlier))
    sites = chambers.totals(np.ones((1, *chambers.labels.shape)))
    is_faded = now < FADED * np.append(controller.trajectory.highest, 1)[:, None] * sites
    is_dying = is_faded & (POWER_LAW[0] * now < before) & (before < POWER_LAW[1] * now)
    rows = np.where(chambers.sites_of(is_dying), 0, layout.on_grid(state))
    is_filling = chambers.sites_of(is_dying[-1])
    rows[:, is_filling] /= rows[:, is_filling].sum(axis=0)
    return rows[:-1]


def _is_balanced(system: FiniteVolumes, densities: Floats) -> bool:
    state, rate = system.layout.pack(densities), system.new_rows()
    system.rate_of_change(state, rate, system.new_tally())
    return not balance.unbalanced_sites(system, state, rate).any()


def settled(start: Floats, landscape: Landscape, search: Search) -> Floats:
    """The state that ``start`` leads to, once it has passed the test of balance."""
    kept, layout = without_idle_axes(start, landscape)
    system = FiniteVolumes(search.closure, layout, search.team)
    late = LATE * system.slowest_time
    has_leaked = late * np.exp(min(landscape.energy_range, 100))
    earlier, found, tested, rate = layout.pack(kept), kept, np.full_like(kept, np.inf), 0j
    for controller in search.followed(system, kept, TOLERANCE, MAX_STEPS):
        last, found, time = found, layout.unpack(controller.state), controller.trajectory.time
        if time > late:
            found = _without_the_dying(controller, earlier)
        earlier = controller.state.copy()
        changes = np.abs(found - last).reshape(len(found), -1).max(axis=1)
        is_still = (changes <= STILL * controller.trajectory.highest).all()
        is_due = time > system.slowest_time or controller.at_rest
        if not (is_due and _is_balanced(system, found)):
            continue
        if np.abs(found - tested).max() > SAME * found.max():
            tested, rate = found, growth_rate(found, start, landscape, search.closure)
        # The steps stay short on an unstable state, to which only an exact symmetry can have led.
        if controller.at_rest or (time > has_leaked and is_still) or rate:
            warn_if_unstable(rate)
            return np.broadcast_to(found, start.shape).copy()
    raise ValueError(
        f"no steady state was found: the densities still change at t = {time:.3g}, after "
        f"{controller.steps:,} steps. They may oscillate, or settle very slowly, so follow them "
        "with solve"
    )
