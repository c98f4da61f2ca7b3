"""The linear stability of a uniform mixture."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sepmix.model.description import Field, Model, extents
from sepmix.model.events import Events
from sepmix.model.features import EVENTS, features_of
from sepmix.model.grid import evaluated
from sepmix.model.labels import by_name, components
from sepmix.model.landscape import forces_of
from sepmix.support import checks
from sepmix.support.arrays import Array, Floats
from sepmix.theory.stirring import require_stirred_pairs
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure

NUDGE = 1e-5
STEADY = 1e-6  # the net source of a species that counts as none, as a share of the gross


def _sampled(model: Model, name: str, field: Field) -> Floats:
    """A function is tried at points that no period of the box repeats."""
    shares = np.arange(1, int(5000 ** (1 / model.dim)) + 2) * (np.sqrt(5) - 1) / 2 % 1
    return checks.finite(name, evaluated(name, field, [side * shares for side in extents(model)]))


def _uniform_events(model: Model) -> Events:
    """The table of a model that must be the same everywhere."""
    if not isinstance(model, Model):
        raise ValueError("model must be a Model, such as Model([Species('red')])")
    fields = {f"the potential of {s.name!r}": s.potential for s in model.species if s.diffusivity}
    faults = [
        name for name in fields if np.ptp(_sampled(model, name, fields[name])) > checks.ROUNDING
    ]
    events = Events.of(model, partial(_sampled, model))
    for event in events.where(lambda row: np.ptp(row.rate) > checks.ROUNDING * row.rate.max()):
        faults.append(f"the rate of {event.named(model.names)}")
    others = features_of(model) - {"potentials", "forces", "an extent", EVENTS}
    arguments = {"walls": "its boundaries", "reservoirs": "its boundaries", "a solid": "its solid"}
    faults += sorted({arguments.get(feature, feature) for feature in others})
    if faults:
        raise ValueError(
            f"model is not uniform, because of {' and '.join(faults)}; growth rates need a "
            "periodic box with only forces and uniform rates. Leave the rest out, or use solve"
        )
    return events


def _steady_densities(
    model: Model, events: Events, densities: ArrayLike | Mapping[str, float]
) -> Floats:
    listed = list(by_name(model.names, densities, "densities").values())
    state = checks.densities("densities", listed, len(model.species))
    if state.ndim != 1:
        raise ValueError(f"densities must list one number per species, not the shape {state.shape}")
    frequencies = events.frequencies(state)
    net, gross = frequencies @ events.changes, frequencies @ np.abs(events.changes)
    if (unsteady := np.abs(net) > STEADY * gross).any():
        s = unsteady.argmax()
        raise ValueError(
            f"densities is not a steady state: the reactions change {model.names[s]!r} at the "
            f"rate {net[s]:.3g}. Give densities at which they balance"
        )
    no_feeds = np.zeros((0, len(state)))
    rippled = state[:, None] + np.finfo(float).tiny  # a wave may bring in an absent species
    require_stirred_pairs(events, model.names, model.diffusivities, rippled, no_feeds)
    return state


def _drift_slopes(law: Closure, state: Floats, forces: Floats) -> Floats:
    """The derivative of the current M F in the densities, with axes (species, axis, density).

    The couplings are differenced towards each corner of the simplex, so a closure is never asked
    about an impossible state.
    """
    count, room = len(state), max(1 - state.sum(), 0)
    corners = np.vstack([np.eye(count), np.zeros(count)])
    nudged = state + NUDGE * np.multiply.outer([0, 1, 2], corners - state)
    couplings = law.couplings(np.moveaxis(nudged, -1, 0)).reshape(-1, 3, count + 1)
    towards_corners = np.einsum("pnc,n->pc", couplings, [-1.5, 2, -0.5]) / NUDGE
    slopes = towards_corners[:, :-1] - towards_corners[:, -1:]

    # M is a polynomial in the densities and the couplings, so this difference is all but exact.
    def currents(sign: int) -> Floats:
        densities = state[:, None] + sign * NUDGE * np.eye(count)
        reduced = law.reduced(densities, couplings[:, 0, :1] + sign * NUDGE * slopes)
        return np.einsum("abc,bc,bx->axc", reduced, densities, forces) * (room - sign * NUDGE)

    return (currents(1) - currents(-1)) / (2 * NUDGE)


def growth_rates(
    model: Model,
    densities: ArrayLike | Mapping[str, float],
    wavevector: ArrayLike,
    closure: str | UserClosure,
) -> Array:
    r"""How fast small waves on a uniform state grow or decay.

    A wave :math:`e^{i q \cdot x + \lambda t}` obeys the linearised PDE if :math:`\lambda` is an
    eigenvalue of

    .. math:: -|q|^2 M E'' - i\, \partial (M F \cdot q) / \partial \rho + K,

    where :math:`E''` is the Hessian of the free energy and :math:`K` is the derivative of the
    reactions' source. It grows if the real part is positive, and has the velocity
    :math:`-\mathrm{Im}\,\lambda / |q|`.

    Args:
        model: A periodic model, without a solid, or a potential or a rate that varies.
        densities: One number per species, in a list or by name, at which the
            reactions balance.
        wavevector: :math:`q`, with one component per axis. The extent of the box is ignored; a
            wave that fits it has :math:`q = 2 \pi n / \text{extent}`. The shape ``(..., dim)``
            gives many at once.
        closure: As for :func:`mobility`.

    Returns:
        One complex rate per species, with the largest real part first; shape ``(..., n)``.

    Example:
        >>> import sepmix as sm
        >>> model = sm.Model([sm.Species("red", force=(3, 0))])
        >>> sm.growth_rates(model, [0.25], (2, 0), "accurate").round(6)
        array([-4.-3.j])
    """
    events = _uniform_events(model)
    state, q = _steady_densities(model, events, densities), components("wavevector", wavevector)
    if q.shape[-1:] != (model.dim,):
        raise ValueError(
            f"wavevector has the shape {q.shape}; give it one component for each of the "
            f"dim={model.dim} axes, such as {(1,) + (0,) * (model.dim - 1)}"
        )
    law = Closure(closure, model.diffusivities, model.dim)
    law.warn_outside_validation(state)
    # M E'' stays finite where a density vanishes, once that density is cancelled.
    hessian = max(1 - state.sum(), 0) * np.eye(len(state)) + state[:, None]
    diffusion = law.reduced(state, law.possible_couplings(state)) @ hessian
    drift = np.einsum("axc,...x->...ac", _drift_slopes(law, state, forces_of(model)), q)
    squares = (q**2).sum(axis=-1)[..., None, None]
    matrices = events.jacobian(state) - squares * diffusion - 1j * drift
    return np.sort_complex(np.linalg.eigvals(matrices))[..., ::-1]
