"""Formulas for the self-diffusion coefficient."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from sepmix.support import checks
from sepmix.support.arrays import Floats
from sepmix.theory.coefficients import stored
from sepmix.theory.green import alpha

APPROXIMATIONS = ("mean-field", "low", "high", "composite", "nakazato-kitahara", "accurate")


def composite_curvature(dim: int) -> float:
    a = alpha(dim)
    return a * (2 * a - 1) / (2 * a + 1)


def escape_cubic(dim: int, dilute: float, full: float) -> Floats:
    r"""The coefficients of a cubic :math:`H(\phi)` for :math:`D_s = (1-\phi) H / (H+\phi)`.

    They give :math:`D_s` its exact tangents, and these second-order coefficients at the dilute
    and the full end. Nothing is fitted. The constant term comes first.
    """
    a = alpha(dim)
    start, end = 1 / a, 1 / (2 * a)
    start_slope = (dilute - a - a**2) * start**2
    end_slope = (2 * a - full * (1 + 2 * a) ** 2) * end**2
    cubic = start_slope + end_slope - 2 * (end - start)
    return np.array([start, start_slope, end - start - start_slope - cubic, cubic])


def _possible(value: Floats, name: str, remedy: str) -> Any:
    """A tangent at zero density falls below 0 before the lattice is full. A full one may round."""
    if (value < -checks.ROUNDING).any():
        raise ValueError(
            f"the straight line of approximation='low' has fallen below 0 at this value of {name}; "
            f"no process has such a coefficient, so use {remedy}"
        )
    return np.maximum(value, 0) if value.ndim else max(float(value), 0.0)


def self_diffusion(phi: ArrayLike, approximation: str, dim: int = 2) -> Any:
    r"""The self-diffusion coefficient :math:`D_s(\phi)` when every particle hops at rate 1.

    Args:
        phi: The occupied share of the sites: a number or an array.
        approximation: One of

            - ``"mean-field"``: :math:`1 - \phi`.
            - ``"low"``: :math:`1 - (1 + \alpha) \phi`, the tangent at 0. It is refused where it
              is negative.
            - ``"high"``: :math:`(1 - \phi) / (1 + 2 \alpha)`, the tangent at 1.
            - ``"composite"``: the paper's cubic, which has both tangents.
            - ``"nakazato-kitahara"``: :math:`(1 - \phi) / [1 + 2 \alpha \phi / (2 - \phi)]`.
            - ``"accurate"``: within 0.01% of the true value, for ``dim`` 2 and 3.
        dim: The dimension of the lattice.

    Example:
        >>> import sepmix as sm
        >>> sm.self_diffusion([0, 0.5, 1], "accurate").round(4)
        array([1.    , 0.3554, 0.    ])
    """
    phi, a = checks.fraction("phi", phi), alpha(dim)
    match checks.choice("approximation", approximation, APPROXIMATIONS):
        case "mean-field":
            value = 1 - phi
        case "low":
            value = 1 - (1 + a) * phi
        case "high":
            value = (1 - phi) / (1 + 2 * a)
        case "composite":
            value = (1 - phi) * (1 - a * phi + composite_curvature(dim) * phi**2)
        case "nakazato-kitahara":
            value = (1 - phi) / (1 + 2 * a * phi / (2 - phi))
        case _:
            value = (1 - phi) / (1 + phi / polyval(phi, stored(dim)["escape"]))
    return _possible(np.asarray(value), "phi", "'accurate' or 'composite'")


def tracer_diffusion(
    densities: ArrayLike,
    diffusivities: ArrayLike,
    tracer_rate: float,
    approximation: str,
    dim: int = 2,
) -> Any:
    r"""The self-diffusion coefficient of a tracer in a dilute mixture.

    .. math:: D_s = D \Big[1 - \sum_\sigma
        \Big(1 + \frac{2 \alpha D}{D + D_\sigma}\Big) \phi_\sigma\Big]

    Args:
        densities: :math:`\phi_\sigma`, with shape ``(n, ...)``.
        diffusivities: :math:`D_\sigma`, one per species.
        tracer_rate: :math:`D`.
        approximation: ``"low"``, or ``"mean-field"``, which leaves out :math:`\alpha`. Densities at
            which the formula is negative are refused.
        dim: The dimension of the lattice.

    Example:
        >>> import sepmix as sm
        >>> round(sm.tracer_diffusion([0.05, 0.05], [1.5, 0.5], 1.5, "low"), 4)
        1.243
    """
    checks.same_species(densities=densities, diffusivities=diffusivities)
    rates = checks.diffusivities(diffusivities)
    phi = checks.densities("densities", densities, len(rates))
    rate = checks.number("tracer_rate", tracer_rate)
    correlated = checks.choice("approximation", approximation, ("mean-field", "low")) == "low"
    gamma = rate / (rate / 2 + rates / 2) if rate else 0 * rates
    share = 1 - np.tensordot(1 + correlated * alpha(dim) * gamma, phi, axes=1)
    return rate * _possible(share, "densities", "measure_self_diffusion, or lower densities")
