"""The self-consistent coupling of two species, and its correction in the accurate closure.

The accurate closure is the self-consistent one with 2 alpha replaced by a strength that depends
on the state. At equal rates the accurate D_s fixes that strength. Otherwise it is multiplied by
(1 + g)^2, where g is a polynomial fitted to simulations.
"""

import numpy as np

from sepmix.checks import Floats
from sepmix.jit import compiled

# With densities x, y and the contrast c of the rates, term (i, j, k) of g is
# x^i y^j c^k + x^j y^i (-c)^k. It is symmetric in the species, and vanishes at zero density and at
# equal rates, where the closure is exact without it. High powers of c act near a frozen species.
TERMS = tuple(
    (i, j, k)
    for k in (1, 2, 5, 6)
    for i, j in [(1, 0), (2, 0), (1, 1), (3, 0), (2, 1)]
    if i != j or k % 2 == 0
)


def correction_polynomial(fit: Floats, rates: Floats) -> Floats:
    """The coefficient of x^i y^j in g, at these two rates."""
    contrast = (rates[0] - rates[1]) / rates.sum()
    g = np.zeros((4, 4))
    for coefficient, (i, j, k) in zip(fit, TERMS, strict=True):
        g[i, j] += coefficient * contrast**k
        g[j, i] += coefficient * (-contrast) ** k
    return g


@compiled
def _root(strength: float, x: float, y: float, first: float, second: float) -> float:
    """The quadratic's smaller root, in a form that cannot cancel or take a negative's root."""
    trace, blocking = first * (1 - y) + second * (1 - x), strength * (first * y + second * x)
    discriminant = (trace - blocking) ** 2 + 4 * strength * abs(x + y) * first * second
    return 2 * strength / (trace + blocking + np.sqrt(discriminant))


@compiled
def fill_self_consistent(densities: Floats, rates: Floats, alpha: float, out: Floats) -> None:
    xs, ys, first, second = densities[0], densities[1], rates[0], rates[1]
    for i in range(len(out)):
        out[i] = _root(2 * alpha, xs[i], ys[i], first, second)


@compiled
def fill_accurate(densities: Floats, rates: Floats, cubic: Floats, g: Floats, out: Floats) -> None:
    xs, ys, first, second = densities[0], densities[1], rates[0], rates[1]
    h0, h1, h2, h3 = cubic
    g01, g02, g03, g10, g11, g12 = g[0, 1], g[0, 2], g[0, 3], g[1, 0], g[1, 1], g[1, 2]
    g20, g21, g30 = g[2, 0], g[2, 1], g[3, 0]
    for i in range(len(out)):
        x, y = xs[i], ys[i]
        total = x + y
        escape = h0 + total * (h1 + total * (h2 + total * h3))
        strength = (total + (2 - total) * escape) / (escape * (escape + total))  # (1 + D_s) / H
        factor = 1 + y * (g01 + y * (g02 + y * g03))
        factor += x * (g10 + y * (g11 + y * g12) + x * (g20 + y * g21 + x * g30))
        out[i] = _root(strength * factor**2, x, y, first, second)
