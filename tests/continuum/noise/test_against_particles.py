"""The predicted covariance, against that of simulated runs.

The lattice differs from the PDE by some per cent at these sizes, which the tolerance allows for.
"""

import numpy as np
import pytest

import sepmix as sm

RED, BLUE, GREY = sm.Species("red"), sm.Species("blue", 0.3), sm.Species("grey", 0.6)
LATTICE = 0.04  # of the product of the two standard deviations


def step(left, right):
    return lambda x, y, z=0: np.where(x <= 0.5, left, right)


def between(left, right):
    return {"x": (sm.Reservoir(left), sm.Reservoir(right))}


CASES = {
    "one species from a step": (sm.Model([RED]), [step(0.8, 0.2)], [0, 0.005, 0.03]),
    "one species between reservoirs": (
        sm.Model([RED], boundaries=between([0.9], [0.1])),
        [0.1],
        [0.02, 0.6],
    ),
    "two species mix": (sm.Model([RED, BLUE]), [step(0.7, 0), step(0, 0.7)], [0.02, 0.1]),
    "two species cross": (
        sm.Model([RED, GREY], boundaries=between([0.6, 0], [0, 0.6])),
        [0.3, 0.3],
        [0.05, 1],
    ),
    "three species with every feature": (
        sm.Model(
            [
                sm.Species("red", 1, force=(3, 1)),
                sm.Species("blue", 0.5, lambda x, y: np.sin(2 * np.pi * (x + y))),
                GREY,
            ],
            boundaries={"x": (sm.Reservoir([0.3, 0.1, 0.2]), "wall")},
            solid=lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.2,
            conversions={("red", "blue"): 5, ("blue", "grey"): 10},
        ),
        [0.1, 0.2, 0.1],
        [0.03, 0.3],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_transients_and_steady_states(name):
    model, start, times = CASES[name]
    run = sm.simulate(model, start, times, size=16, realisations=800, seed=17, workers=1)
    measured = run.covariance(width=0.25)
    predicted = sm.covariance(model, start, times, size=16, closure="accurate", width=0.25)
    deviations = np.sqrt(np.einsum("taiai->tai", predicted))
    scales = np.einsum("tai,tbj->taibj", deviations, deviations)
    assert (
        np.abs(measured.value - predicted) <= 4 * measured.error + LATTICE * scales + 1e-7
    ).all()
    totals = run.covariance(width=1)
    gaps = totals.value[..., 0, :, 0] - predicted.mean(axis=(2, 4))
    rounding = 0.25 / 256**2  # of a fixed total to a whole number
    allowed = 4 * totals.error + LATTICE * totals.value.max() + rounding
    assert (np.abs(gaps) <= allowed[..., 0, :, 0]).all()


@pytest.mark.parametrize(
    "start",
    [
        [step(0.8, 0.2)],  # twice the variance of independent sites with a fixed total
        [step(0.04, 0.01)],
        [lambda x, y: 0.5 + 0.4 * np.sin(2 * np.pi * x)],
        [step(0.6, 0.2), step(0.2, 0.6)],
        [0.3, step(0.1, 0.6)],
    ],
)
def test_the_start_is_that_of_simulate(start):
    model = sm.Model([RED, BLUE][: len(start)])
    run = sm.simulate(model, start, [0], size=32, realisations=1500, seed=3, workers=1)
    measured = run.covariance(width=0.5)
    predicted = sm.covariance(model, start, [0], size=32, closure="accurate", width=0.5)
    assert (np.abs(measured.value - predicted) <= 4 * measured.error).all()


def test_a_start_in_which_the_species_overlap():
    model, start = sm.Model([RED, BLUE]), [step(0.6, 0), step(0.3, 0.1)]
    run = sm.simulate(model, start, [0], size=20, realisations=6000, seed=3, workers=1)
    measured = run.covariance(width=0.5)
    predicted = sm.covariance(model, start, [0], size=20, closure="accurate", width=0.5)
    assert (np.abs(measured.value - predicted) <= 4 * measured.error + 1e-15).all()
    assert predicted[0, 1, 0, 1, 0] == pytest.approx(5.89e-4, rel=0.02)  # from 60,000 runs


def test_the_estimate_and_its_error():
    run = sm.simulate(sm.Model([RED, BLUE]), [0.3, 0.2], [0], size=12, realisations=900, seed=2)
    value, error = run.covariance(axis=1, width=0.5)
    samples = run.layer_counts[:, 0, :, 1].reshape(900, 4, 6).sum(axis=-1) / 72
    np.testing.assert_allclose(value.reshape(4, 4), np.cov(samples.T), atol=1e-15)
    variances = value.reshape(4, 4).diagonal()
    gaussian = np.sqrt((np.outer(variances, variances) + value.reshape(4, 4) ** 2) / 899)
    np.testing.assert_allclose(error.reshape(4, 4), gaussian, rtol=0.2)
