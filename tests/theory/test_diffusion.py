import numpy as np
import pytest

import sepmix as sm
from sepmix import exact


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["composite", "nakazato-kitahara", "accurate"])
def test_tangents_and_monotony(name, dim):
    for phi, tangent in [(1e-5, "low"), (1 - 1e-5, "high")]:
        assert abs(sm.self_diffusion(phi, name, dim) - sm.self_diffusion(phi, tangent, dim)) < 1e-10
    assert (np.diff(sm.self_diffusion(np.linspace(0, 1, 1001), name, dim)) < 0).all()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("phi, tangent", [(1e-5, "low"), (1 - 1e-5, "high")])
def test_accurate_has_the_exact_curvature(phi, tangent, dim):
    gap = sm.self_diffusion(phi, "accurate", dim) - sm.self_diffusion(phi, tangent, dim)
    series = exact.recursion_series(dim=dim, full=tangent == "high")
    assert gap / 1e-10 == pytest.approx(series.value[2], abs=2e-5)


def test_accurate_against_the_reference_simulation():
    assert sm.self_diffusion(0.5, "accurate") == pytest.approx(0.3556, abs=0.0006)


def test_tracer_formula_against_one_crowder_on_a_large_torus():
    slope = (sm.tracer_diffusion([0.01], [0.5], 1.5, "low") - 1.5) / 0.01
    assert (sm.exact_self_diffusion(80, 1, 1.5, 0.5) - 1.5) * 6399 == pytest.approx(slope, rel=1e-3)
    assert sm.tracer_diffusion([0.1, 0.2], [1, 0], 2, "mean-field") == pytest.approx(1.4)
