"""The test that every steady state must pass, and answers that once slipped past it."""

import logging

import numpy as np
import pytest
from scipy.optimize import brentq

import sepmix as sm
from sepmix.continuum.steady import driven, guess, jams, newton
from sepmix.continuum.time import forecast
from sepmix.theory import gibbs

S, R, M = sm.Species, sm.Reservoir, sm.Model
pytestmark = [
    pytest.mark.filterwarnings("error", "ignore:closure='accurate' is validated"),
    pytest.mark.usefixtures("any_grid"),
]


def well(x, y):
    return 2 * np.cos(2 * np.pi * x)


def between(species, low, high, **features):
    return M(species, boundaries={"x": (R(low), R(high))}, **features)


def steady(model, points, start=None, closure="accurate"):
    start = [0] * len(model.names) if start is None else start
    return sm.steady_state(model, start, size=(points, 1), closure=closure)


def late(model, points, start=None, closure="accurate"):
    start = [0] * len(model.names) if start is None else start
    return sm.solve(model, start, [1e6], size=(points, 1), closure=closure).density[0]


MEMBRANE = between([S("a", 1, well), S("b", 0.1, well)], [0.2, 0.3], [0, 0.2])
OPPOSED = between([S("a", 1, force=(-5, 0)), S("b", 0.1, force=(5, 0))], [0.2, 0.6], [0.8, 0])


@pytest.mark.parametrize(
    "model, points, means", [(MEMBRANE, 24, [0.2010, 0.5085]), (OPPOSED, 100, [0.721, 0.136])]
)
@pytest.mark.parametrize("smoothing", [newton.SMOOTHING_STEPS, 0])
def test_a_density_that_was_floored_is_not_forgotten(model, points, means, smoothing, monkeypatch):
    """Without its smoothing, Newton's method falls into the hole, and the test must notice."""
    if not smoothing:
        monkeypatch.setattr(newton, "SMOOTHING_STEPS", 0)
        monkeypatch.setattr(newton, "FLOOR", 0.01)
        monkeypatch.setattr(newton, "LARGEST_CHANGE", 1e9)
    state = steady(model, points)
    assert state.mean(axis=(1, 2)) == pytest.approx(means, abs=5e-4)
    np.testing.assert_allclose(state, late(model, points), atol=1e-8)


@pytest.mark.parametrize("size", [16, (16, 1), (1, 1), (1, 5)])
@pytest.mark.parametrize("count", [1, 2])
def test_a_uniform_drift_leaves_the_densities_uniform(size, count):
    model = M([S("a", force=(1, 0)), S("b", 0.5)][:count])
    state = sm.steady_state(model, [0.3] * count, size=size, closure="accurate")
    np.testing.assert_allclose(state, 0.3, rtol=1e-14)


def spoil(monkeypatch, owner, name, spoiled):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoiled(original(*arguments)))


def dented(values):
    values = np.array(values)
    values.flat[-2] *= 1 - 1e-6
    return values


@pytest.mark.parametrize(
    "model, owner, shortcut",
    [
        (M([S("a", 1, well)]), gibbs, "in_closed_chambers"),
        (M([S("a", 1, well)], boundaries={"x": (R([0.2]), "wall")}), gibbs, "beside_reservoirs"),
        (between([S("a")], [0.1], [0.5]), guess, "harmonic_weights"),
        (MEMBRANE, driven.Search, "between_reservoirs"),
    ],
)
def test_an_error_in_any_shortcut_is_found_and_mended(model, owner, shortcut, monkeypatch, caplog):
    start = [0.2] * len(model.names)
    expected = steady(model, 12, start)
    spoil(monkeypatch, owner, shortcut, dented)
    with caplog.at_level(logging.INFO, "sepmix"):
        np.testing.assert_allclose(steady(model, 12, start), expected, rtol=1e-9)
    assert "out of balance" in caplog.text


def test_a_state_that_cannot_be_mended_is_refused(monkeypatch):
    turns = {("a", "b"): 1, ("b", "a"): 3}
    filled = M([S("a"), S("b")], boundaries={"x": (R([1, 0]), "wall")}, conversions=turns)
    spoil(monkeypatch, jams, "filled_shares", lambda shares: shares[::-1])
    with pytest.raises(ValueError, match="do not balance"):
        steady(filled, 4)

    for name in ("between_reservoirs", "from_guess"):
        spoil(monkeypatch, driven.Search, name, dented)
    with pytest.raises(ValueError, match="do not balance"):
        steady(MEMBRANE, 12)


def test_a_balanced_state_with_the_wrong_mass_is_mended(monkeypatch):
    spoil(monkeypatch, gibbs, "in_closed_chambers", lambda densities: densities / 2)
    np.testing.assert_allclose(steady(M([S("a")]), 4, [0.4]), 0.4)


def test_fast_conversions_do_not_hide_a_wrong_flux(monkeypatch):
    turns = {("a", "b"): 1e6, ("b", "a"): 1e6}
    model = between([S("a"), S("b")], [0.2, 0.2], [0.1, 0.1], conversions=turns)
    expected = steady(model, 8)
    bump = 1 + 1e-6 * (np.arange(8) == 4)[:, None]
    spoil(monkeypatch, driven.Search, "between_reservoirs", lambda state: state * bump)
    np.testing.assert_allclose(steady(model, 8), expected, rtol=1e-9)


@pytest.mark.parametrize("points", [10, 400])
@pytest.mark.parametrize("difference", [1e-11, 1e-9])
@pytest.mark.parametrize("closure", ["accurate", None])
def test_reservoirs_that_barely_differ_drive_ficks_current(points, difference, closure):
    model = between([S("a")], [0.3 + difference], [0.3])
    if closure is None and difference > 1e-10:
        with pytest.raises(ValueError, match="give a closure"):
            steady(model, points, closure=None)
        return
    state = steady(model, points, closure=closure)
    ends = sm.currents(model, state, size=(points, 1), closure="accurate").ends[0, 0]
    np.testing.assert_allclose(ends, difference, rtol=0, atol=3e-16 * points)


TRAPS = {("a", "t"): 10, ("t", "a"): 1}


@pytest.mark.parametrize("start", [[0, 0], [0, 1], [0.3, 0.7]])
def test_reversible_traps_have_one_steady_state(start):
    model = between([S("a"), S("t", 0)], [0.01, 0], [0, 0], conversions=TRAPS)
    state = steady(model, 50, start)
    assert state.mean(axis=(1, 2)) == pytest.approx([0.004454, 0.04454], rel=2e-4)
    np.testing.assert_allclose(state, late(model, 50), atol=1e-9)


def test_traps_in_a_closed_box_follow_langmuirs_isotherm():
    model = M([S("a", 1, well), S("t", 0)], conversions=TRAPS)
    boltzmann = np.exp(-well(np.arange(1, 21) / 20, 0))

    def free(activity):
        return activity * boltzmann / (1 + 11 * activity * boltzmann)

    activity = brentq(lambda z: 11 * free(z).mean() - 0.3, 0, 1, xtol=1e-15)
    state = steady(model, 20, [0.1, lambda x, y: 0.4 * (x > 0.5)], "mean-field")
    np.testing.assert_allclose(state[:, :, 0], np.outer([1, 10], free(activity)), rtol=1e-8)


def test_fixed_species_that_decay_or_turn_into_each_other():
    turns = {("seed", "a"): 1, ("rock", "stone"): 3, ("stone", "rock"): 1}
    model = M([S("a"), S("seed", 0), S("rock", 0), S("stone", 0)], conversions=turns)
    start = [0, lambda x, y: 0.2 * (x > 0.5), lambda x, y: 0.4 * x, 0]
    state = steady(model, 6, start, "mean-field")
    np.testing.assert_allclose(state, late(model, 6, start, "mean-field"), atol=1e-9)
    np.testing.assert_allclose(state[3, :, 0], 0.3 * np.arange(1, 7) / 6)


def test_a_species_that_washes_out_is_gone():
    species = [
        S(name, rate, lambda x, y, phase=phase: 3 * np.sin(2 * np.pi * x + phase))
        for name, rate, phase in [("a", 1, 0), ("b", 0.1, 2), ("c", 0.01, 4)]
    ]
    model = between(species, [0, 0, 0], [0, 0.3, 0.4])
    state = sm.steady_state(model, [0.2] * 3, size=16, closure="accurate")
    assert not state[0].any()
    np.testing.assert_allclose(state[:, :, :1], late(model, 16, [0.2] * 3), atol=1e-8)


def test_a_species_washes_out_of_one_chamber_and_stays_in_another():
    ends = {"x": (R([0.3, 0.1]), R([0, 0.2]))}
    pair = [S("a", force=(0, 1)), S("b", 0.1, well)]
    model = M(pair, boundaries=ends, solid=lambda x, y: x == 0.5)
    state = steady(model, 9, [0.3, 0.3])
    assert state[0, :4].all() and not state[0, 4:].any()
    np.testing.assert_allclose(state, late(model, 9, [0.3, 0.3]), atol=1e-8)


def test_a_decay_with_two_products_shares_out_the_mass_by_its_rates():
    species = [S("a", 1, well), S("b", 0.5), S("c", 0.1, force=(1, 0))]
    model = M(species, conversions={("b", "a"): 3, ("b", "c"): 1})
    state = steady(model, 16, [0.1, lambda x, y: 0.8 * (x <= 0.5), 0])
    np.testing.assert_allclose(state.mean(axis=(1, 2)), [0.4, 0, 0.1], rtol=1e-12)


def test_an_ill_posed_root_is_passed_over_for_the_state_that_the_pde_reaches():
    def wave(x, y):
        return 3 * np.sin(2 * np.pi * x + 2)

    species = [S("a", 0.2, well, (0, 2)), S("b", 0.01, wave, (-5, 0))]
    model = M(species, boundaries={"x": (R([0.6, 0.3]), "wall")})
    problem = model, 16, [lambda x, y: 0.6 * (x < 0.5), lambda x, y: 0.2 * (x < 0.5)], "low"
    end = sm.solve(model, problem[2], [1e12], size=(16, 1), closure="low").density[0]
    np.testing.assert_allclose(steady(*problem), end, atol=1e-7)


def test_traps_that_fill_until_they_close_the_lattice_are_named():
    species = [S("a", 0.1), S("t", 0), S("c", 0.5, force=(-5, 0))]
    model = between(species, [0.3, 0, 0.6], [0.2, 0, 0.3], conversions=TRAPS)
    with pytest.raises(ValueError, match="close the lattice"):
        steady(model, 8, closure="self-consistent")


def test_following_the_pde_ends_after_its_steps_and_names_only_our_arguments(monkeypatch):
    monkeypatch.setattr(newton, "MAX_MATRICES", 0)
    monkeypatch.setattr(driven, "MAX_STEPS", 3)
    monkeypatch.setattr(forecast, "LONG_SECONDS", 0)
    advice = pytest.warns(UserWarning, match="; lower size$")
    with advice, pytest.raises(ValueError, match="no steady state was found"):
        steady(MEMBRANE, 24)


@pytest.mark.parametrize("turns", [{("b", "c"): 1}, {("b", "c"): 3, ("c", "b"): 1}])
def test_obstacles_that_turn_into_each_other_between_reservoirs(turns):
    model = between([S("a"), S("b", 0), S("c", 0)], [0.3, 0, 0], [0, 0, 0], conversions=turns)
    problem = model, 20, [0, 0.2, 0], "mean-field"
    np.testing.assert_allclose(steady(*problem), late(*problem), atol=1e-9)


def test_a_conversion_that_never_happens_is_no_trap():
    species = [S("a"), S("b"), S("c", 0)]
    model = between(species, [0.3, 0, 0], [0, 0, 0], conversions={("b", "c"): 1})
    problem = model, 20, [0, 0, 0.1], "mean-field"
    np.testing.assert_allclose(steady(*problem), late(*problem), atol=1e-9)


@pytest.mark.parametrize("rate, points", [(1e-8, 400), (1e-5, 5000), (1e-7, 5000), (1e9, 50)])
def test_the_conversions_set_the_masses_however_slow_they_are(rate, points):
    turns = {("a", "b"): rate, ("b", "a"): 3 * rate}
    model = M([S("a", 1, well), S("b", 0.5)], conversions=turns)
    state = steady(model, points, [0.2, 0], "mean-field")
    np.testing.assert_allclose(state.mean(axis=(1, 2)), [0.15, 0.05], rtol=1e-12)
    if rate < 1:  # each species is then in its own equilibrium
        resting = steady(M(model.species), points, [0.15, 0.05])
        np.testing.assert_allclose(state, resting, atol=rate)


@pytest.mark.parametrize("size", [(64, 1), 64])
def test_a_uniform_start_does_not_hide_an_instability_along_a_force(size):
    def lanes(force):
        return M([S("a", force=(force, 0)), S("b", force=(-force, 0))])

    for force, is_unstable in [(1, False), (20, True)]:
        rates = sm.growth_rates(lanes(force), [0.4, 0.4], (2 * np.pi, 0), "mean-field")
        assert (rates.real.max() > 0) == is_unstable
    sm.steady_state(lanes(1), [0.4, 0.4], size=size, closure="mean-field")
    with pytest.warns(UserWarning, match="unstable"):
        sm.steady_state(lanes(20), [0.4, 0.4], size=size, closure="mean-field")


def test_the_far_tail_of_a_decaying_species_fakes_no_instability():
    def hills(x, y):
        return -6 * np.cos(2 * np.pi * x) * np.sin(2 * np.pi * y)

    model = M(
        [S("a", 1, hills), S("b", 0.02, force=(20, 0)), S("c", 2, force=(-2, 0))],
        boundaries={"x": (R([0, 0.3, 0.1]), R([0.9, 0, 0])), "y": "wall"},
        solid=np.random.default_rng(1304).random((15, 10)) < 0.2,
        conversions={("b", "c"): 10, ("b", "a"): 10},
    )
    start, options = [0.2, 0.1, 0.3], {"size": (15, 10), "closure": "accurate"}
    state = sm.steady_state(model, start, **options)
    rippled = state * np.random.default_rng(0).uniform(1 - 1e-6, 1, state.shape)
    later = sm.solve(model, rippled, [1], **options).density[0]
    np.testing.assert_allclose(later, state, atol=2e-6)
