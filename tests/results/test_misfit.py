import numpy as np
import pytest

import sepmix as sm

HALVES = sm.Model(
    [sm.Species("a")], boundaries={"x": "wall"}, solid=lambda x, y: abs(x - 0.5) < 0.05
)


def profiles(right, realisations=20):
    start, options = [lambda x, y: 0.5 * (x < 0.5)], {"times": [0.01], "size": 20}
    run = sm.simulate(HALVES, start, realisations=realisations, seed=1, **options)
    start = [lambda x, y: np.where(x < 0.5, 0.5, right)]
    return run.profile(), sm.solve(HALVES, start, closure="accurate", **options).profile()


def test_a_gap_counts_where_the_particles_have_no_scatter():
    """Nine bins of 400 sites lack 360 particles each, which is about 19 errors in half the bins."""
    measured, predicted = profiles(0)
    assert measured.misfit(predicted) < 1.6
    measured, predicted = profiles(0.9)
    assert measured.misfit(predicted) == pytest.approx(np.sqrt(360 / 2), rel=0.2)
    assert predicted.misfit(measured) == pytest.approx(measured.misfit(predicted))


def test_a_tail_that_no_particle_is_expected_to_reach_changes_nothing():
    assert np.subtract(*(a.misfit(b) for a, b in map(profiles, (1e-7, 0)))) == pytest.approx(
        0, abs=1e-3
    )
