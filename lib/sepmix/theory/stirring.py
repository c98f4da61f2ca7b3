"""When the hops keep a reacting pair independent, which the source of the PDE assumes."""

import itertools

import numpy as np

from sepmix.model.events import VACANCY, Event, Events
from sepmix.model.landscape import Landscape
from sepmix.support import checks
from sepmix.support.arrays import Array, Floats

REMEDY = "use simulate, which is exact"


def stirring_rate(event: Event, rates: Floats) -> float:
    """The mean diffusivity of the particles that a pair needs, or makes if it needs none."""
    labels = [label for label in event.before if label != VACANCY] or event.after
    return float(np.mean([rates[label - 1] for label in labels if label != VACANCY]))


def _fault(event: Event, is_fixed: Array, fills_a_site: Array, any_hops: bool) -> str | None:
    """The masks are by label."""
    before, after = is_fixed[list(event.before)], is_fixed[list(event.after)]
    if before.all() or not any_hops:
        return "neither of the two can hop; give one a diffusivity, or"
    if (before | after).all():
        return "it ties two fixed particles to neighbouring sites; give them a diffusivity, or"
    if (before & fills_a_site[list(event.before)]).any():
        return "the fixed one fills some sites, and reacts only at their surface;"
    return None


def require_stirred_pairs(
    events: Events, names: tuple[str, ...], rates: Floats, densities: Floats, feeds: Floats
) -> None:
    """Refuse a pair that can come to react, and that nothing can stir.

    ``densities`` has the axes (species, site), and ``feeds`` those of the reservoirs, with the axes
    (reservoir, species).
    """
    present, possible = events.reachable(densities.max(axis=1) + feeds.sum(axis=0) > 0)
    is_fixed = np.append(False, rates == 0)
    fills_a_site = np.append(False, densities.max(axis=1) > 1 - checks.ROUNDING)
    gets_room = (feeds.sum(axis=1) < 1 - checks.ROUNDING).any()
    gets_room |= (events.changes[possible].sum(axis=1) < 0).any()
    is_full = not gets_room and densities.sum(axis=0).min() > 1 - checks.ROUNDING
    for event in itertools.compress(events, possible):
        if not event.is_pair:
            continue
        fault = _fault(event, is_fixed, fills_a_site, bool(rates[present].any()))
        if is_full:
            fault = None if VACANCY in event.before else "the lattice is full; leave some room, or"
        if fault:
            raise ValueError(
                f"the PDE needs hops that stir the pair in the reaction {event.named(names)}, but "
                f"{fault} {REMEDY}"
            )


def require_stirred(landscape: Landscape, names: tuple[str, ...], start: Floats) -> None:
    """The same, for a start on a grid."""
    if landscape.events.pairs:
        feeds = np.reshape([opening.densities for opening in landscape.openings], (-1, len(start)))
        densities = start[:, ~landscape.grid.solid]
        require_stirred_pairs(landscape.events, names, landscape.diffusivities, densities, feeds)
