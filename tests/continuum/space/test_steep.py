"""Steep forces and potentials, against exact currents and against far finer grids."""

import re
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit

import sepmix as sm

S, R, M = sm.Species, sm.Reservoir, sm.Model
X = (np.arange(4000) + 0.5) / 4000


def barrier(x, y):
    return 8 * np.exp(-(((x - 0.5) / 0.02) ** 2))


def exact_current(potential, force, left, right):
    """By shooting through thin level slabs, between which the chemical potential is continuous."""
    energies = np.array([potential(x, 0) - force * x for x in (0, *X, 1)], float)
    factors = np.exp(-np.diff(energies)).tolist()

    def miss(current):
        density = left
        for k, factor in enumerate(factors):
            density = density * factor / (1 - density + density * factor)
            density -= current / len(X) * (k < len(X))
            if not 0 <= density <= 1:
                return density - (density < 0)
        return density - right

    return brentq(miss, -100, 100, xtol=1e-14, rtol=1e-6)


def current(potential, force, left, right, points):
    model = M([S("a", 1, potential, (force, 0))], boundaries={"x": (R([left]), R([right]))})
    options = {"size": (points, 1), "closure": "accurate"}
    return sm.currents(model, sm.steady_state(model, [0], **options), **options).ends[0, 0, 0]


@pytest.mark.parametrize("fall", [0.5, 2.5, 20, 300])
@pytest.mark.parametrize("density", [1e-4, 0.3, 0.99])
def test_a_uniform_drift_is_exact_on_any_grid(fall, density):
    model = M([S("a", force=(10 * fall, 0))])
    found = sm.currents(model, [density], size=10, closure="accurate").ends[0, 0, 0]
    assert found == pytest.approx(density * (1 - density) * 10 * fall, rel=1e-6)


@pytest.mark.parametrize("force", [-25, 4, 25])
def test_a_constant_force_is_exact_at_low_density(force):
    expected = 1e-6 * force / -np.expm1(-force)
    assert current(0, force, 1e-6, 0, 10) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("points", [40, 100])
def test_a_narrow_barrier(points):
    assert exact_current(barrier, 0, 1e-3, 0) == pytest.approx(2.47e-5, rel=3e-3)
    assert current(barrier, 0, 1e-3, 0, points) == pytest.approx(2.47e-5, rel=0.01)


def test_a_grid_that_misses_a_well_is_refused_and_the_advised_one_is_right():
    def well(x, y):
        return -barrier(x, y)

    with pytest.raises(ValueError, match="too narrow") as refusal:
        current(well, 0, 0.1, 0, 10)
    points = int(re.search(r"size=\((\d+), 1\)", str(refusal.value))[1])
    expected = exact_current(well, 0, 0.1, 0)
    assert current(well, 0, 0.1, 0, points) == pytest.approx(expected, rel=0.05)


def drawn(rng):
    height, place = rng.choice([-8, -3, 2, 5, 10]), rng.uniform(0.2, 0.8)
    width = rng.choice([0.01, 0.03, 0.1])
    shapes = [
        lambda x, y: height * np.exp(-(((x - place) / width) ** 2)),
        lambda x, y: height * np.tanh((x - place) / width) / 2,
        lambda x, y: height * (x > place),
        lambda x, y: height * (abs(x - 0.5) < 2 * width),
        lambda x, y: height * np.cos(4 * np.pi * x) / 2,
    ]
    ends = [(1e-3, 0), (0.5, 0.1), (0.99, 0.9), (0.9, 0), (0.2, 0.6)][rng.integers(5)]
    return shapes[rng.integers(5)], rng.choice([0, 0, 3, -10]), *ends


def test_the_current_is_within_five_per_cent_or_refused():
    rng, errors = np.random.default_rng(0), []
    for _ in range(80):
        problem, points = drawn(rng), int(rng.choice([20, 40, 100]))
        try:
            errors.append(current(*problem, points) / exact_current(*problem) - 1)
        except ValueError as error:
            assert "use size=" in str(error)
    assert len(errors) >= 65 and np.abs(errors).max() < 0.05


def test_a_step_in_an_array_lies_halfway_between_two_sites():
    expected = exact_current(lambda x, y: 6 * (x > 0.5), 0, 0.5, 0)
    assert current(6.0 * (np.arange(20) >= 10), 0, 0.5, 0, 20) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("closure", ["mean-field", "accurate"])
def test_bounds_energy_and_equilibrium_survive_a_steep_potential(closure):
    species = [S("a", 1, barrier, (5, 0)), S("b", 0.3, lambda x, y: -6.0 * (x > 0.71))]
    model, start = M(species, boundaries={"x": "wall"}), [lambda x, y: 0.6 * (x < 0.4), 0.4]
    run = sm.solve(model, start, np.geomspace(1e-4, 1e6, 31), size=(50, 1), closure=closure)
    assert run.density.min() >= 0 and run.density.sum(axis=1).max() <= 1 + 1e-13
    assert np.diff(run.free_energy).max() < 1e-12
    np.testing.assert_allclose(
        run.density[-1], sm.steady_state(model, start, size=(50, 1)), atol=1e-7
    )


def test_a_reservoir_fills_a_steep_potential_to_the_fermi_function():
    model = M([S("a", 1, barrier)], boundaries={"x": (R([0.3]), "wall")})
    run = sm.solve(model, [0], [1e5], size=(40, 1), closure="accurate")
    expected = expit(logit(0.3) - barrier(run.coordinates[0], 0))
    np.testing.assert_allclose(run.density[0, 0, :, 0], expected, rtol=1e-6)


def peak(x, place=0.5, width=0.03):
    return np.exp(-(((x - place) / width) ** 2))


def on_an_advised_grid(compute, size):
    """The result on the first grid that is accepted, and the number of refusals before it."""
    for refusals in range(4):
        try:
            return compute(size), refusals
        except ValueError as error:
            size = tuple(map(int, re.search(r"size=\((\d+), (\d+)\)", str(error)).groups()))
    raise AssertionError("the advice does not lead to an answer")


def steady_currents(model, size):
    options = {"size": size, "closure": "accurate"}
    state = sm.steady_state(model, [0.1] * len(model.species), **options)
    return sm.currents(model, state, **options).ends[:, 0, 0]


def membrane(potential):
    return M([S("a", 1, potential), S("b", 0.2)], boundaries={"x": (R([0.3, 0.4]), R([0.05, 0.1]))})


@pytest.mark.parametrize(
    "potential",
    [lambda x, y: -5 * peak(x), lambda x, y: 4 * np.exp(-x / 0.01), lambda x, y: 3 * (x > 0.5)],
)
def test_a_steep_potential_in_a_mixture(potential):
    model = membrane(potential)
    found, _ = on_an_advised_grid(partial(steady_currents, model), (20, 1))
    np.testing.assert_allclose(found, steady_currents(model, (2000, 1)), rtol=0.05)


def test_solve_checks_a_mixture_too():
    model = membrane(lambda x, y: -5 * peak(x))
    with pytest.raises(ValueError, match="current of 'b' changes"):
        sm.solve(model, [0.1, 0.1], [20], size=(100, 1), closure="accurate")


def test_a_narrow_gap_in_a_barrier():
    wall = S("a", 1, lambda x, y: 8 * peak(x, width=0.02) * (1 - peak(y)))
    model = M([wall], boundaries={"x": (R([0.01]), R([0])), "y": "wall"})
    found, refusals = on_an_advised_grid(partial(steady_currents, model), (30, 30))
    assert refusals and found == pytest.approx(steady_currents(model, (150, 150)), rel=0.05)


@pytest.mark.parametrize("forces, rates", [((100, 0), (1, 0.2)), ((60, 60), (1, 0.01))])
def test_a_mixture_drifts_as_its_mobility_says(forces, rates):
    model = M([S(name, D, force=(F, 0)) for name, D, F in zip("ab", rates, forces, strict=True)])
    found, refusals = on_an_advised_grid(
        lambda size: sm.currents(model, [0.3, 0.3], size=size, closure="accurate"), (20, 1)
    )
    exact = sm.mobility([0.3, 0.3], rates, "accurate") @ forces
    assert refusals and found.ends[:, 0, 0] == pytest.approx(exact, rel=0.03)


def test_an_array_that_samples_a_narrow_peak_is_refused():
    def sampled(points):
        return current(barrier((np.arange(points) + 0.5) / points, 0), 0, 1e-3, 0, points)

    for points in (20, 40, 100, 200):
        with pytest.raises(ValueError, match="as a function"):
            sampled(points)
    assert sampled(260) == pytest.approx(2.47e-5, rel=0.05)


@pytest.mark.parametrize(
    "potential",
    [
        lambda x, y: 3 * peak(x, 0.4, 0.2) / peak(x, 0.4, 0.2).max(),
        lambda x, y: x**2 - (x**2).mean(),
    ],
)
def test_a_function_of_the_whole_grid_counts_as_an_array(potential):
    array = potential((np.arange(40) + 0.5) / 40, 0)
    assert current(potential, 0, 0.3, 0.1, 40) == pytest.approx(current(array, 0, 0.3, 0.1, 40))


def test_the_finer_grid_avoids_a_potential_that_is_undefined_in_the_solid():
    def distance(x, y):
        return np.hypot(x - 0.5, y - 0.5) - 0.2

    def channel(potential):
        ends = {"x": (R([0.3]), R([0.1]))}
        return M([S("a", 1, potential)], boundaries=ends, solid=lambda x, y: distance(x, y) < 0)

    bare = channel(lambda x, y: np.sqrt(distance(x, y)))
    filled = channel(lambda x, y: np.sqrt(np.abs(distance(x, y))))
    found, _ = on_an_advised_grid(partial(steady_currents, bare), (40, 40))
    assert found == pytest.approx(steady_currents(filled, (80, 80)), rel=0.05)
