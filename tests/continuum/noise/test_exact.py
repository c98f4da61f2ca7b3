"""The noise of one run, against exact results and a dense solution of the same equation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

import sepmix as sm
from sepmix.continuum.linear.transposed import Transposed

RED, BLUE = sm.Species("red"), sm.Species("blue", 0.2)


def one_site(densities):
    """diag(rho) - rho rho^T, with the species on the first two axes."""
    eye = np.eye(len(densities)).reshape(len(densities), -1, *[1] * (densities.ndim - 1))
    return eye * densities - densities * densities[:, None]


def test_the_transposed_solve():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(30, 30)) * (rng.random((30, 30)) < 0.2) + np.eye(30)
    sources = rng.normal(size=(30, 5))
    found = Transposed(splu(sparse.csc_array(matrix))).solve(sources)
    np.testing.assert_allclose(matrix.T @ found, sources, atol=1e-9)


@pytest.mark.parametrize("closure", ["accurate", "mean-field", "low-regularised"])
@pytest.mark.parametrize("axis", [0, 1])
def test_sites_are_independent_in_equilibrium_with_every_feature(closure, axis):
    """The conversions and the reservoir are in detailed balance, and both species feel one V."""

    def potential(x, y):
        return np.sin(3 * x) * (1 + y)

    model = sm.Model(
        [
            sm.Species("red", 1, potential, force=(1, 0)),
            sm.Species("blue", 0.4, potential, force=(1, 0)),
            sm.Species("grey", 0.3, lambda x, y: -x * y),
        ],
        extent=(1, 0.5),
        boundaries={"x": (sm.Reservoir([0.1, 0.2, 0.3]), "wall"), "y": "wall"},
        solid=lambda x, y: (abs(x - 0.5) < 0.2) & (y < 0.2),
        conversions={("red", "blue"): 6, ("blue", "red"): 3},
    )
    set_up = {"size": 8, "closure": closure}
    state = sm.solve(model, [0, 0, 0], [500], **set_up).density[0]
    layers = one_site(state).sum(axis=3 - axis) / state.shape[2 - axis] ** 2
    expected = np.einsum("abi,ij->aibj", layers, np.eye(layers.shape[-1]))
    found = sm.covariance(model, [0, 0, 0], [500], axis=axis, **set_up)[0]
    np.testing.assert_allclose(found, expected, atol=2e-4 * expected.max())


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([0.05, 0.1, 0.25, 0.3]), min_size=1, max_size=3),
    st.sampled_from([0, 0.01, 1, 1e5]),
    st.sampled_from([2, 3]),
)
def test_a_uniform_torus_has_independent_sites_with_fixed_totals(densities, time, dim):
    species = [sm.Species(f"s{k}", 3.0**-k) for k in range(len(densities))]
    found = sm.covariance(sm.Model(species, dim), densities, [time], size=6, closure="accurate")
    expected = np.einsum("ab,ij->aibj", one_site(np.array(densities)), np.eye(6) - 1 / 6)
    np.testing.assert_allclose(found[0] * 6 ** (dim - 1), expected, atol=1e-5)


@pytest.mark.parametrize("left, right", [(0.9, 0.1), (1, 0), (0.2, 0.5)])
def test_spohns_long_range_correlations(left, right):
    model = sm.Model([RED], boundaries={"x": (sm.Reservoir([left]), sm.Reservoir([right]))})
    found = sm.covariance(model, [0], [10], size=100, closure="low", width=0.1)[0, 0, :, 0] * 100**2
    x = np.arange(0.05, 1, 0.1)
    apart = -((left - right) ** 2) * np.outer(x, 1 - x)
    np.testing.assert_allclose(np.triu(found, 1), np.triu(apart, 1), rtol=0.02)
    local = (left + right) / 2 - (left**2 + left * right + right**2) / 3
    assert found.mean() == pytest.approx(local - (left - right) ** 2 / 12, rel=1e-3)


@pytest.mark.parametrize(
    "closure, totals",
    [("accurate", [0.2227, -0.1324, 0.2108]), ("mean-field", [0.1798, -0.0921, 0.1756])],
)
def test_reference_values_of_counter_diffusion(closure, totals):
    ends = sm.Reservoir([0.8, 0]), sm.Reservoir([0, 0.8])
    model = sm.Model([RED, BLUE], boundaries={"x": ends})
    found = sm.covariance(model, [0.4, 0.4], [60], size=200, closure=closure, width=1)
    np.testing.assert_allclose(found.ravel()[[0, 1, 3]] * 200**2, totals, atol=3e-4)


def test_conversions_alone_make_independent_choices():
    still = [sm.Species("red", 0), sm.Species("blue", 0)]
    model = sm.Model(still, conversions={("red", "blue"): 2})
    times = np.array([0.1, 0.5, 3])
    found = sm.covariance(model, [0.5, 0], times, size=10, closure="accurate", width=1)
    left = np.exp(-2 * times)
    np.testing.assert_allclose(found[:, 0, 0, 0, 0] * 100**2, 50 * left * (1 - left), rtol=0.01)
    np.testing.assert_allclose(found[:, 0, 0, 1, 0], -found[:, 0, 0, 0, 0], rtol=1e-9)


def test_a_mixture_follows_the_dense_lyapunov_equation():
    """A uniform ring under forces, whose longest wave is linearised here from `mobility` alone."""
    pushed = sm.Species("red", 1, force=(3, 0))
    model, state, size = sm.Model([pushed, BLUE]), np.array([0.3, 0.2]), 40
    matrix = sm.mobility(state, model.diffusivities, "accurate")
    nudges = 1e-6 * np.eye(2)
    flows = [sm.mobility(state + n, model.diffusivities, "accurate")[:, 0] * 3 for n in nudges]
    drift = (np.transpose(flows) - 3 * matrix[:, :1]) / 1e-6
    k = 2 * np.pi
    jacobian = -(k**2) * matrix @ np.linalg.inv(one_site(state)) - 1j * k * drift
    steady = linalg.solve_continuous_lyapunov(jacobian, -2 * k**2 * matrix + 0j)

    times, wave = [0.02, 0.1, 2], np.exp(-1j * k * np.arange(size) / size)
    found = sm.covariance(model, state, times, size=size, closure="accurate")
    for time, one in zip(times, found, strict=True):
        decay = linalg.expm(jacobian * time)
        expected = steady + decay @ (one_site(state) - steady) @ decay.conj().T
        in_mode = np.einsum("i,aibj,j->ab", wave, one, wave.conj())
        np.testing.assert_allclose(in_mode, expected, atol=4e-4)
    assert np.abs(steady - one_site(state)).max() > 4e-3


def test_other_times_and_wider_bins_change_nothing():
    model, start = sm.Model([RED, BLUE]), [lambda x, y: 0.7 * (x <= 0.5), 0.2]
    set_up = {"size": 10, "closure": "accurate"}
    fine = sm.covariance(model, start, [0, 0.01, 0.01, 0.05], **set_up)
    wide = sm.covariance(model, start, [0.05], width=0.4, **set_up)
    means = np.repeat(np.eye(3) / [4, 4, 2], [4, 4, 2], axis=0)
    np.testing.assert_allclose(
        np.einsum("aibj,ik,jl->akbl", fine[3], means, means), wide[0], atol=5e-6
    )
    np.testing.assert_allclose(fine[1], fine[2], atol=1e-15)
    assert np.linalg.eigvalsh(fine.reshape(4, 20, 20)).min() > -1e-12


def active(speed):
    species = [sm.Species("right", force=(speed, 0)), sm.Species("left", force=(-speed, 0))]
    return sm.Model(species, conversions={("right", "left"): 100, ("left", "right"): 100})


def test_an_unstable_state_is_named():
    set_up = {"initial": [0.4, 0.4], "size": 24, "closure": "mean-field", "width": 0.5}
    assert sm.growth_rates(active(80), [0.4, 0.4], (2 * np.pi, 0), "mean-field").real.max() > 10
    for time in (0.1, 10):
        with pytest.raises(ValueError, match="unstable.*use simulate"):
            sm.covariance(active(80), times=[time], **set_up)


@pytest.mark.parametrize("size, axis", [(24, 0), (48, 0), (100, 0), (16, 1)])
def test_growth_is_seen_at_every_size_and_across_the_counted_axis(size, axis):
    opposed = sm.Model([sm.Species("a", force=(10, 0)), sm.Species("b", force=(-10, 0))])
    with pytest.raises(ValueError, match="the state is unstable"):
        sm.covariance(opposed, [0.35, 0.35], [1], size=size, closure="accurate", axis=axis, width=1)


def test_a_wandering_shock_is_named():
    """Its predicted variance would pass 1/4, which no density can have."""
    ends = sm.Reservoir([0.2]), sm.Reservoir([0.8])
    model = sm.Model([sm.Species("a", force=(1, 0))], extent=(40, 4), boundaries={"x": ends})
    with pytest.raises(ValueError, match="a front that wanders"):
        sm.covariance(model, [lambda x, y: 0.2 + 0.6 * (x > 20)], [100], size=1, closure="low")


@pytest.mark.filterwarnings("error")
def test_a_stable_driven_state_gives_no_warning():
    found = sm.covariance(active(10), [0.4, 0.4], [10], size=24, closure="mean-field", width=0.5)
    assert 0 < found.max() < 0.25 / 288


def test_a_random_maze_is_named():
    model = sm.Model([RED, sm.Species("rock", 0)])
    with pytest.raises(ValueError, match="maze.*use simulate"):
        sm.covariance(model, [0.2, 0.11], [0.1], size=8, closure="accurate")


@pytest.mark.parametrize(
    "change, message",
    [
        ({"size": (20, 1)}, "same spacing"),
        ({"width": 0.33}, "width must be a multiple"),
        ({"axis": 2}, "axis must be below"),
        ({"times": [1e15]}, "just settled"),
        ({"size": 2000, "times": np.linspace(1, 2, 1000)}, "raise width"),
        (
            {"model": sm.Model([RED], 3, solid=lambda x, y, z: x + y + z < 1), "size": 90},
            "lower size",
        ),
    ],
)
def test_bad_requests_are_refused_before_any_work(change, message):
    call = {"model": sm.Model([RED]), "initial": [0.5], "times": [1], "size": 10, "closure": "low"}
    with pytest.raises(ValueError, match=message):
        sm.covariance(**call | change)


def test_a_simulation_is_no_start():
    run = sm.simulate(sm.Model([RED]), [0.5], [0], size=4, realisations=2, seed=1)
    with pytest.raises(ValueError, match="already carry noise"):
        sm.covariance(sm.Model([RED]), run, [1], size=4, closure="low")
    with pytest.raises(ValueError, match="realisations >= 3"):
        run.covariance()
