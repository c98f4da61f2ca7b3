"""Conversions in the PDE, and the growth of small waves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sepmix as sm
from sepmix import exact

pytestmark = pytest.mark.usefixtures("any_grid")

SPECIES = [sm.Species("a"), sm.Species("b", 0.2), sm.Species("c", 0)]
RATES = {("a", "b"): 30, ("b", "a"): 5, ("b", "c"): 20, ("c", "a"): 8}
GENERATOR = np.array([[-30, 5, 8], [30, -25, 0], [0, 20, -8]])


def active(pull, passive_rate=1, **box):
    right, left = sm.Species("right", force=(pull, 0)), sm.Species("left", force=(-pull, 0))
    turns = {("right", "left"): 1, ("left", "right"): 1}
    return sm.Model([right, left, sm.Species("passive", passive_rate)], conversions=turns, **box)


@pytest.mark.parametrize("method, error", [("structure-preserving", 3e-5), ("paper", 3e-3)])
@pytest.mark.parametrize("start", [[0.6, 0, 0], [0.3, 0.3, 0.4]], ids=["with room", "full"])
def test_a_uniform_mixture_follows_the_matrix_exponential(start, method, error):
    model, times = sm.Model(SPECIES, conversions=RATES), [0.01, 0.05, 3]
    fields = sm.solve(model, start, times, size=8, closure="low-regularised", method=method)
    expected = [expm(t * GENERATOR) @ start for t in times]
    np.testing.assert_allclose(fields.density[..., 0, 0], expected, atol=error)


def test_the_master_equation_follows_it_too():
    start = np.zeros((3, 2, 2))
    start[0, 0] = 1
    found = exact.master_equation(sm.Model(SPECIES, conversions=RATES), start, [0.05], size=2)
    np.testing.assert_allclose(found[0].mean(axis=(1, 2)), expm(0.05 * GENERATOR) @ [0.5, 0, 0])


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["mean-field", "self-consistent"]), st.booleans())
def test_bounds_and_the_total_mass(seed, closure, is_open):
    rng = np.random.default_rng(seed)
    rates = {pair: rng.choice([0, 1, 300]) for pair in RATES}
    ends = {"x": (sm.Reservoir([0.7, 0.1, 0]), "wall")} if is_open else {}
    pulled = sm.Species("a", force=(rng.choice([0, 40]), 0))
    model = sm.Model([pulled, *SPECIES[1:]], conversions=rates, boundaries=ends)
    weights = rng.choice([0, 0, 1e-9, 1], (4, 4, 1))
    weights[-1][weights.sum(axis=0) == 0] = 1
    start = (weights / weights.sum(axis=0)).repeat(6, axis=1)[:-1]
    fields = sm.solve(model, start, [0, 0.01, 2], size=(24, 1), closure=closure)
    assert fields.density.min() >= 0 and fields.density.sum(axis=1).max() <= 1 + 1e-12
    inflow = fields.throughput().value.sum(axis=1) @ [1, -1]
    assert np.ptp(fields.density.sum(axis=1).mean(axis=(1, 2)) - inflow) < 1e-12


def test_a_species_that_decays_in_a_channel():
    """At equal rates and low density, it falls off as sinh(sqrt(k) (1 - x))."""
    ends = sm.Reservoir([1e-6, 0]), sm.Reservoir([0, 0])
    species = [sm.Species("a"), sm.Species("b")]
    model = sm.Model(species, boundaries={"x": ends}, conversions={("a", "b"): 9})
    steady = sm.steady_state(model, [0, 0], size=(200, 1), closure="accurate")[:, :, 0]
    x = (np.arange(200) + 0.5) / 200
    np.testing.assert_allclose(1e6 * steady[0], np.sinh(3 * (1 - x)) / np.sinh(3), atol=5e-5)
    np.testing.assert_allclose(1e6 * steady.sum(axis=0), 1 - x, atol=1e-8)


@pytest.mark.parametrize("rates", [{("left", "right"): 2}, active(1).conversions])
def test_the_steady_state_between_walls_is_where_the_pde_ends(rates):
    model = sm.Model(active(3).species, boundaries={"x": "wall"}, conversions=rates)
    options = {"size": (30, 1), "closure": "composite"}
    late = sm.solve(model, [0.1, 0.3, 0.2], [200], **options).density[0]
    np.testing.assert_allclose(sm.steady_state(model, [0.1, 0.3, 0.2], **options), late, atol=1e-8)


def own_closure(densities, diffusivities):
    return np.ones((3, 3, 1)) * (0.3 + densities[0] * densities[2])


@pytest.mark.parametrize("closure", ["mean-field", "accurate", own_closure])
def test_a_small_wave_grows_at_the_predicted_rate(closure):
    model, state = active(9, passive_rate=0.4, extent=(3, 1)), np.array([0.27, 0.27, 0.2])
    rates = sm.growth_rates(model, state, (2 * np.pi / 3, 0), closure)
    start = [lambda x, y: 0.27 + 1e-6 * np.sin(2 * np.pi * x / 3), 0.27, 0.2]
    times = 0.1 * np.arange(4)
    fields = sm.solve(model, start, times, size=(400, 1), closure=closure, tolerance=1e-12)
    # The amplitudes at successive times are related by the exponential of the linearised PDE.
    waves = np.fft.fft(fields.density[..., 0])[..., 1].T
    found = np.log(np.linalg.eigvals(waves[:, 1:] @ np.linalg.inv(waves[:, :-1]))) / 0.1
    assert np.abs(found[:, None] - rates).min(axis=0).max() < 5e-3
    assert (np.diff(rates.real) <= 0).all()


def test_colours_mix_at_the_rate_of_self_diffusion():
    model = sm.Model([sm.Species("red"), sm.Species("blue"), sm.Species("absent")], dim=3)
    rates = sm.growth_rates(model, {"blue": 0.2, "red": 0.3, "absent": 0}, (1, 2, 2), "accurate")
    D_s = sm.self_diffusion(0.5, "accurate", dim=3)
    np.testing.assert_allclose(rates, [-9 * D_s, -9 * D_s, -9])


@pytest.mark.parametrize("passive, edges", [(0.05, (0.500, 0.807)), (0.15, (0.482, 0.673))])
def test_the_unstable_range_of_mason_jack_and_bruna(passive, edges):
    waves = np.outer(np.geomspace(0.01, 10, 200), [1, 0])

    def unstable(phi):
        state = [phi / 2, phi / 2, passive]
        return sm.growth_rates(active(6), state, waves, "composite").real.max() > 0

    around = np.add.outer(edges, [-0.002, 0.002]).ravel()
    assert list(map(unstable, around)) == [False, True, True, False]
