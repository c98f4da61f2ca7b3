"""Few particles, bounds, strong forces, coarse starts and rival optima."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import sepmix as sm
from sepmix.fitting.likelihood import CUSHION

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

S, R, M = sm.Species, sm.Reservoir, sm.Model
BOX, START, TIMES = (
    {"extent": (36, 40), "boundaries": {"x": "wall"}},
    [lambda x, y: 0.45 * (x < 12)],
    [10, 30],
)


def strip(rate, force=0):
    return M([S("a", rate, force=(force, 0))], **BOX)


def fit(build, truth, guess, start=START, times=TIMES, size=1, runs=1, counted=False, **options):
    run = sm.simulate(build(**truth), start, times, size=size, realisations=runs, seed=1, workers=1)
    initial = None if counted else start
    return sm.fit(build, guess, initial, None, run, size=size, closure="accurate", **options)


def covers(found, truth, level=0.99):
    ends = {name: found.interval(name, level) for name in truth}
    return all(low < truth[name] < high for name, (low, high) in ends.items())


def decay(rate):
    return M([S("red", 0), S("blue", 0)], extent=(5, 3), conversions={("red", "blue"): rate})


@pytest.mark.parametrize("guess", [0, 0.01, 1])
def test_no_conversion_gives_the_rule_of_three(guess):
    with pytest.warns(UserWarning, match="on its bound 0,"):
        found = fit_counts(decay, {"rate": guess}, [1, 0], [2], [[[15], [0]]])
    assert found.interval("rate") == pytest.approx((0, -np.log(0.05) / 30), rel=0.05)


@pytest.mark.parametrize("converted", [1, 4, 14])
def test_a_few_conversions_give_the_binomial_likelihood_interval(converted):
    counts = [[[15 - converted], [converted]]]
    found = fit_counts(decay, {"rate": 1}, [1, 0], [2], counts)
    best = -np.log1p(-converted / 15) / 2

    def excess(rate):
        logs = stats.binom.logpmf(converted, 15, -np.expm1(-2 * np.array([best, rate])))
        return 2 * (logs[0] - logs[1]) - 1.96**2

    exact = optimize.brentq(excess, 1e-9, best), optimize.brentq(excess, best, 9)
    assert found.interval("rate") == pytest.approx(exact, rel=0.03, abs=CUSHION / 30)


@pytest.mark.parametrize("converted", [0, 1, 4, 14])
def test_estimated_noise_is_no_surer_of_a_few_conversions(converted):
    problem = decay, {"rate": 1}, [1, 0], [2], [[[15 - converted], [converted]]]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the optimum of|the data cannot determine")
        low, high = fit_counts(*problem).interval("rate")
        lower, higher = fit_counts(*problem, noise="estimated").interval("rate")
    assert lower <= 1.03 * low and higher >= 0.97 * high


@pytest.mark.filterwarnings("ignore:the optimum of")
@pytest.mark.parametrize("guess", [0.5, 1])
def test_a_reservoir_that_is_nearly_full(guess):
    def inlet(rate, feed):
        return M([S("a", rate)], extent=(36, 40), boundaries={"x": (R([feed]), "wall")})

    truth = {"rate": 2, "feed": 0.97}
    found = fit(inlet, truth, {"rate": 1, "feed": guess}, [0], width=6)
    assert covers(found, truth) and 0.8 < found.interval("feed")[0] < found.interval("feed")[1] <= 1


def test_a_strong_force_has_the_particles_own_drift():
    def ring(force):
        return M([S("a", 1, force=(force, 0))], extent=(200, 40))

    start = [lambda x, y: 0.3 * (abs(x - 40) < 20)]
    found = fit(ring, {"force": 5}, {"force": 3}, start, [2, 5], width=5)
    assert covers(found, {"force": 5}) and found.error["force"] < 0.1


def test_what_coarse_bins_hide_at_the_start_widens_the_interval():
    def unit(rate):
        return M([S("a", rate)], boundaries={"x": "wall"})

    start, times = [lambda x, y: 0.8 * (abs(x - 0.5) < 0.04)], [0, 0.005, 0.01]
    with pytest.warns(UserWarning) as caught:
        found = fit(unit, {"rate": 1}, {"rate": 1}, start, times, 100, counted=True, width=0.2)
    assert covers(found, {"rate": 1}, 0.95)
    assert any("too coarse for a start" in str(one.message) for one in caught)


def test_a_wave_that_has_gone_round_has_a_rival():
    def ring(force):
        return M([S("a", 1, force=(force, 0))])

    start = [lambda x, y: 0.05 + 0.05 * np.cos(2 * np.pi * x)]
    with pytest.warns(UserWarning, match="a rival optimum fits as well"):
        found = fit(ring, {"force": 40}, {"force": 1}, start, [0.03], 100, width=0.1)
    assert covers(found, {"force": 40})
    found = fit(
        ring,
        {"force": 40},
        {"force": 30},
        start,
        [0.03],
        100,
        width=0.1,
        bounds={"force": (25, 55)},
    )
    assert covers(found, {"force": 40}) and np.ptp(found.interval("force")) < 15


@pytest.mark.parametrize(
    "guess, bounds",
    [
        ({"rate": 1e-14, "force": 0}, None),
        ({"rate": 0, "force": 1e-14}, None),
        ({"rate": 1, "force": 0}, {"rate": (0, 1e100)}),
        ({"rate": 1, "force": 0}, {"force": (-1e100, 1e100)}),
    ],
)
def test_extreme_guesses_and_bounds_change_nothing(guess, bounds):
    truth = {"rate": 2, "force": 0.1}
    plain, found = (
        fit(strip, truth, truth, width=6),
        fit(strip, truth, guess, width=6, bounds=bounds),
    )
    for name in truth:
        ends = pytest.approx(plain.interval(name), abs=0.1 * plain.error[name])
        assert found.interval(name) == ends


def test_the_place_of_a_step_must_be_smoothed():
    def sharp(place):
        return M([S("a", 2, lambda x, y: 2.0 * (x > place))], **BOX)

    def smooth(place):
        return M([S("a", 2, lambda x, y: 1 + np.tanh(x - place))], **BOX)

    with pytest.raises(ValueError, match="smooth it"):
        fit(sharp, {"place": 18}, {"place": 15.2})
    assert covers(fit(smooth, {"place": 18}, {"place": 15.2}), {"place": 18})


def test_a_scarce_end_bin_is_that_of_the_particles():
    """Beside a reservoir that lacks a species, where the lattice differs most from the PDE."""

    def box(rate):
        ends = R([0.8, 0]), R([0, 0.8])
        return M([S("red", rate), S("blue", 1)], extent=(12, 40), boundaries={"x": ends})

    found = fit(box, {"rate": 1}, {"rate": 1}, [0.4, 0.4], [100], runs=200)
    seen, expected = found.counts[:, 0, 0, -1], found.expected[0, 0, 0, -1]
    assert expected == pytest.approx(40 * found.solution.density[0, 0, -1, 0])
    assert abs(seen.mean() - expected) < 3 * stats.sem(seen) < 0.3 * expected


def fit_counts(build, guess, initial, times, counts, **options):
    options = {"size": 1, "closure": "accurate", "noise": "particles"} | options
    return sm.fit(build, guess, initial, times, counts, **options)


@pytest.mark.parametrize("bounds", [None, {"place": (0, 36)}])
def test_a_well_is_found_from_afar(bounds):
    def well(place):
        return M([S("a", 2, lambda x, y: -np.exp(-((x - place) ** 2) / 8))], **BOX)

    counts = [[[10, 16, 11, 13, 4, 11, 12, 14, 16, 20, 12, 5]]]
    near, far = (
        fit_counts(well, {"place": x}, [0.1], [30], counts, bounds=bounds) for x in (27, 18)
    )
    assert far.interval("place") == pytest.approx(near.interval("place"), abs=0.1)


def test_counts_in_half_of_the_box():
    def long(rate):
        return M([S("a", rate)], extent=(200, 40), boundaries={"x": "wall"})

    start, times = [lambda x, y: 0.45 * (x < 50)], [0, 200]
    run = sm.simulate(long(0.5), start, times, size=1, realisations=1, seed=1)
    layers = run.layer_counts[0, :, 0, 0, :100].ravel()
    table = {"t": np.repeat(times, 100), "x": np.tile(np.arange(1, 101), 2), "count": layers}
    found = fit_counts(long, {"rate": 1}, None, None, table)
    assert covers(found, {"rate": 0.5}) and found.error["rate"] < 0.15


@pytest.mark.parametrize("guess", [0.01, 1])
def test_counts_that_limit_a_parameter_from_one_side(guess):
    def trap(stiffness):
        return M([S("a", 2, lambda x, y: stiffness * (x - 18) ** 2 / 2)], **BOX)

    with pytest.warns(UserWarning, match="cannot determine"):
        found = fit_counts(trap, {"stiffness": guess}, [15 / 1440], [100], [[[0, 0, 7, 8, 0, 0]]])
    low, high = found.interval("stiffness")
    outside = 2 * stats.norm.sf(6 * np.sqrt(low))  # the chance to lie beyond the two bins
    assert 0.01 < (1 - outside) ** 15 < 0.15 and high == np.inf


def test_a_profile_refuses_a_model_that_has_changed():
    force = 0
    found = fit(lambda rate: strip(rate, force), {"rate": 2}, {"rate": 1}, width=6)
    force = 0.1
    with pytest.raises(ValueError, match="has since changed"):
        found.profile_likelihood("rate")


def test_a_profile_that_reaches_a_jump_at_the_rate_zero():
    """The step for the slope there must not shrink with every visit, or it underflows."""

    def pushed(red, blue, push, pull):
        species = [S("red", red, force=(push, 0)), S("blue", blue, force=(pull, 0))]
        return M(species, extent=(200, 20), boundaries={"x": "wall"})

    truth = {"red": 0.02, "blue": 1, "push": 0.4, "pull": 0.4}
    start = [lambda x, y: 1.0 * (abs(x - 99.5) < 21), lambda x, y: 0.5 * (abs(x - 99.5) >= 21)]
    run = sm.simulate(pushed(**truth), start, [1000], size=1, realisations=1, seed=3)
    guess = {"red": 0.1, "blue": 0.1, "push": 0, "pull": 0}
    found = sm.fit(pushed, guess, start, [1000], run, size=1, closure="accurate")
    for name, value in truth.items():
        low, high = found.interval(name)
        assert low < value < high
