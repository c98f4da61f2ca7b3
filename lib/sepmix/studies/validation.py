"""Stored simulations and bounds, prepared for comparison with the formulas."""

import numpy as np
from numpy.typing import ArrayLike

from sepmix.results.datasets import Dataset, Row
from sepmix.results.profiles import Estimate
from sepmix.support.arrays import Floats
from sepmix.theory.diffusion import self_diffusion
from sepmix.theory.transport import Closure

TRACER = 1e-14  # a density at which a species does not meet itself


def _predicted(row: Row, closure: str) -> Floats:
    """Also where `mobility` would warn or refuse, since the point is to measure the error."""
    rates = np.array(row.get("diffusivities") or [1, 1 / row["ratio"]], float)
    law, densities = Closure(closure, rates, row["dim"]), np.array(row["densities"], float)
    return law.matrix(densities, law.couplings(densities))


def _per_cent(predicted: ArrayLike, measured: ArrayLike, error: ArrayLike) -> Estimate:
    """The error 100 (p / m - 1). The standard error of m changes it by 100 p error / m^2."""
    ratio = 100 * np.divide(predicted, measured)
    return Estimate(ratio - 100, np.abs(ratio * np.divide(error, measured)))


def closure_error(data: Dataset, closure: str) -> Estimate:
    """A closure's error in per cent in the diagonal of the mobility, with axes (row, species).

    ``data`` is a stored set of two species. The fast species comes first.
    """
    predicted = [np.diag(_predicted(row, closure)) for row in data.rows]
    return _per_cent(predicted, *data.estimate("diagonal"))


def matrix_errors(data: Dataset, closure: str) -> list[Estimate]:
    """A closure's error in per cent in every entry, for each of the stored mixtures."""
    return [
        _per_cent(_predicted(row, closure), row["mobility"], row["mobility_error"])
        for row in data.rows
    ]


def tracer_errors(data: Dataset, closure: str) -> Floats:
    """The least and the greatest error in per cent in a tracer's D_s that stored bounds allow.

    The axes are (end, row). The closure lies between the bounds where the two differ in sign.
    """
    predicted = []
    for row in data.rows:
        state = {"densities": [TRACER, row["phi"]], "diffusivities": [1, row["crowder_rate"]]}
        predicted.append(_predicted(row | state, closure)[0, 0] / TRACER)
    return 100 * (np.divide(predicted, [data["upper"], data["lower"]]) - 1)


def slopes_without_tail(data: Dataset) -> Estimate:
    """The stored self-diffusion slopes less their long-time tail, with axes (row, window).

    The tail is that of mode coupling, averaged from t to 3t. Its amplitude uses the paper's
    cubic, so the result owes nothing to the accurate formula.
    """
    tails = []
    for row in data.rows:
        phi, dim = row["phi"], row["dim"]
        value, ahead = self_diffusion([phi, phi + 1e-6], "composite", dim)
        coupling = (1 - value) / phi - (ahead - value) / 1e-6
        strength = phi * (1 - phi) * coupling**2 / (dim * (1 + value) ** (1 + dim / 2))
        times = np.outer(row["start"], np.linspace(1.005, 2.995, 200))
        tails.append((strength / (4 * np.pi * times) ** (dim / 2)).mean(axis=1))
    return Estimate(data["slope"] - tails, data["slope_error"])
