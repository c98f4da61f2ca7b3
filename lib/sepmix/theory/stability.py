"""The linear stability of a uniform mixture."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sepmix.model.description import Model, Species, extents
from sepmix.model.features import features_of
from sepmix.model.grid import evaluated
from sepmix.model.labels import by_name, components
from sepmix.model.landscape import conversions_of, forces_of, reactions_of
from sepmix.support import checks
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure

NUDGE = 1e-5
STEADY = 1e-6  # the net conversion of a species that counts as none, as a share of the gross


def _is_level(one: Species, model: Model) -> bool:
    """A function is tried at points that no period of the box repeats."""
    shares = np.arange(1, int(5000 ** (1 / model.dim)) + 2) * (np.sqrt(5) - 1) / 2 % 1
    name = f"the potential of {one.name!r}"
    values = evaluated(name, one.potential, [length * shares for length in extents(model)])
    return not one.diffusivity or float(np.ptp(checks.finite(name, values))) <= checks.ROUNDING


def _require_uniform(model: Model) -> None:
    if not isinstance(model, Model):
        raise ValueError("model must be a Model, such as Model([Species('red')])")
    faults = [f"the potential of {s.name!r}" for s in model.species if not _is_level(s, model)]
    others = features_of(model) - {"potentials", "forces", "an extent", "conversions"}
    arguments = {"walls": "its boundaries", "reservoirs": "its boundaries", "a solid": "its solid"}
    faults += sorted({arguments.get(feature, feature) for feature in others})
    if faults:
        raise ValueError(
            f"model is not uniform, because of {' and '.join(faults)}; growth rates need a "
            "periodic box with only forces and conversions. Leave the rest out, or use solve"
        )


def _steady_densities(model: Model, densities: ArrayLike | Mapping[str, float]) -> Floats:
    listed = list(by_name(model.names, densities, "densities").values())
    state = checks.densities("densities", listed, len(model.species))
    if state.ndim != 1:
        raise ValueError(f"densities must list one number per species, not the shape {state.shape}")
    reactions = reactions_of(conversions_of(model))
    net, gross = reactions @ state, np.abs(reactions) @ state
    if (unsteady := np.abs(net) > STEADY * gross).any():
        s = unsteady.argmax()
        raise ValueError(
            f"densities is not a steady state: the conversions change {model.names[s]!r} at the "
            f"rate {net[s]:.3g}. Give densities at which they balance"
        )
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

    where :math:`E''` is the Hessian of the free energy and :math:`K` holds the conversions. It
    grows if the real part is positive, and has the velocity :math:`-\mathrm{Im}\,\lambda / |q|`.

    Args:
        model: A periodic model, without a solid or a potential that varies.
        densities: One number per species, in a list or by name, at which the
            conversions balance.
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
    _require_uniform(model)
    state, q = _steady_densities(model, densities), components("wavevector", wavevector)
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
    matrices = reactions_of(conversions_of(model)) - squares * diffusion - 1j * drift
    return np.sort_complex(np.linalg.eigvals(matrices))[..., ::-1]
