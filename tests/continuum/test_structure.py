"""Mass, bounds, the free energy and the state of rest, on hard problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

import sepmix as sm
from sepmix import paper
from sepmix.continuum.space.free_energy import local_energies

pytestmark = [
    pytest.mark.filterwarnings("ignore:closure='accurate' is validated"),
    pytest.mark.usefixtures("any_grid"),
]


@st.composite
def problems(draw):
    closure = draw(st.sampled_from(sm.theory.closures.CLOSURES))
    count = draw(st.integers(1, 3))
    rates = [
        1 if closure == "composite" else draw(st.sampled_from([1, 0.01, 0])) for _ in range(count)
    ]
    shape = draw(st.sampled_from([(32, 1), (8, 8), (4, 4, 4)]))
    steepness = draw(st.sampled_from([0, 0.1, 1.5, 5])) * shape[0]  # up to 30 between neighbours
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    grid = np.indices(shape).T / shape
    waves = [np.sin(2 * np.pi * (grid + rng.random(len(shape)))).sum(axis=-1).T for _ in rates]
    species = [sm.Species(str(s), rates[s], steepness * waves[s]) for s in range(count)]
    # Blocks that are empty, full, nearly so, or mixed, with steps between them.
    weights = rng.choice([0, 0, 1e-9, 0.3, 1], (count + 1, *np.minimum(shape, 4)))
    weights[-1][weights.sum(axis=0) == 0] = 1
    start = np.kron(weights / weights.sum(axis=0), np.ones(np.maximum(np.array(shape) // 4, 1)))
    return sm.Model(species, len(shape)), start[:-1], shape, closure


@settings(max_examples=200)
@given(problems())
def test_structure_is_preserved(problem):
    model, start, shape, closure = problem
    try:
        fields = sm.solve(model, start, [0, 1e-5, 1e-3, 0.01, 0.1], size=shape, closure=closure)
    except ValueError as error:
        assert closure == "low" and "not positive semi-definite" in str(error)
        return
    masses = fields.density.reshape(5, len(start), -1).mean(axis=2)
    assert fields.steps < 5000
    assert np.ptp(masses, axis=0).max() < 1e-14
    assert fields.density.min() >= 0 and fields.density.sum(axis=1).max() <= 1 + 1e-13
    assert np.diff(fields.free_energy).max() <= 1e-12
    fixed = model.diffusivities == 0
    np.testing.assert_array_equal(fields.density[-1, fixed], start[fixed])


@pytest.mark.parametrize(
    "closure", ["mean-field", "low-regularised", "self-consistent", "accurate"]
)
@pytest.mark.parametrize("phi, rates", [(0.5, (1, 1)), (0.4, (1.8, 0.2)), (0.1, (2, 0.1))])
def test_rest_is_the_gibbs_state(closure, phi, rates):
    problem = paper.mixing(phi, rates)
    fields = sm.solve(*problem, [1e7], size=(40, 1), closure=closure)
    assert np.abs(fields.density[0] - sm.steady_state(*problem, size=(40, 1))).max() < 1e-10


def test_rest_among_obstacles_in_two_dimensions():
    red = sm.Species("red", 1, lambda x, y: 3 * np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y))
    model = sm.Model([red, sm.Species("blue", 0.01), sm.Species("rock", 0)])
    start = [lambda x, y: 0.4 * (x < 0.5), lambda x, y: 0.3 * (y < 0.5), lambda x, y: 0.3 * x]
    fields = sm.solve(model, start, [300], size=12, closure="low-regularised")
    assert np.abs(fields.density[0] - sm.steady_state(model, start, size=12)).max() < 1e-10


@pytest.mark.parametrize("closure", ["mean-field", "composite"])
def test_a_full_block_beside_a_void_spreads(closure):
    model = sm.Model([sm.Species("red"), sm.Species("blue")])
    start = [lambda x, y: x <= 0.25, lambda x, y: (x > 0.25) & (x <= 0.5)]
    fields = sm.solve(model, start, [3], size=(64, 1), closure=closure)
    np.testing.assert_allclose(fields.density, 0.25, atol=1e-9)


@pytest.mark.parametrize("method", ["structure-preserving", "paper"])
def test_an_ill_posed_state_is_refused_when_it_is_reached(method):
    trap = sm.Species("slow", 0.05, lambda x, y: 6 * np.cos(2 * np.pi * x))
    problem = sm.Model([sm.Species("fast"), trap]), [0.01, 0.5]
    options = {"size": (16, 1), "method": method}
    assert sm.solve(*problem, [0.01], closure="low", **options).density.max() < 0.6
    with pytest.raises(ValueError, match="not positive semi-definite.*self-consistent"):
        sm.solve(*problem, [5], closure="low", **options)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40))
def test_the_solvers_own_logarithm(values):
    found = np.zeros(len(values))
    local_energies(np.array([values]), np.zeros((1, len(values))), np.ones(len(values)), found)
    np.testing.assert_allclose(found, xlogy(values, values), rtol=1e-15, atol=1e-300)


def test_slow_leakage_is_not_mistaken_for_rest():
    model = sm.Model([sm.Species("red", 1, lambda x, y: 6 * np.cos(4 * np.pi * x))])
    start = [lambda x, y: 0.01 * (np.abs(x - 0.25) < 0.1)]  # in one of two deep wells
    fields = sm.solve(model, start, [1, 1e6], size=(16, 1), closure="low")
    halves = fields.profile(width=0.5).value[:, 0]
    assert halves[0, 1] < 0.1 * halves[0, 0]
    assert halves[1, 1] == pytest.approx(halves[1, 0], rel=1e-6)
