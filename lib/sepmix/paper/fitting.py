"""The library's stored constants: the series for D_s, and the accurate closure's fit."""

import numpy as np
from scipy.optimize import least_squares

from sepmix.checks import Floats
from sepmix.exact.series import recursion_series
from sepmix.paper.datasets import Dataset
from sepmix.paper.measurements import Row, Rows
from sepmix.theory.closures import VALIDATED_RATIO
from sepmix.theory.diffusion import escape_cubic
from sepmix.theory.self_consistent import TERMS, correction_polynomial, fill_accurate


def _fit(data: Dataset, cubic: Floats) -> Floats:
    """Weighted least squares for M_rr. The sum rule then gives the other entries."""
    densities, ratios = data["densities"], data["ratio"]
    measured, error = (column[:, 0] for column in data.estimate("diagonal"))
    # Points beyond the validated ratio only steer the extrapolation.
    noise = np.hypot(error / measured, np.where(ratios <= VALIDATED_RATIO, 0.001, 0.03))

    def residuals(fit: Floats) -> Floats:
        couplings = np.empty((len(ratios), 1))
        for state, ratio, out in zip(densities, ratios, couplings, strict=True):
            rates = np.array([1, 1 / ratio])
            fill_accurate(state[:, None], rates, cubic, correction_polynomial(fit, rates), out)
        fast, slow = densities.T
        return np.log((1 - fast - slow) * fast * (1 - couplings[:, 0] * slow) / measured) / noise

    return least_squares(residuals, np.zeros(len(TERMS)), jac="3-point", ftol=1e-14).x


def coefficients(grid: Dataset) -> Rows:
    """The content of the library's theory/coefficients.json."""
    rows: list[Row] = []
    for dim in (2, 3):
        dilute, full = (recursion_series(dim=dim, full=end).value[2] for end in (False, True))
        cubic = escape_cubic(dim, dilute, full)
        rows.append(
            {"dim": dim, "escape": cubic, "fit": _fit(grid.select(grid["dim"] == dim), cubic)}
        )
    return {"escape": "from the series", "fit": f"to '{grid.command}'", "terms": TERMS}, rows
