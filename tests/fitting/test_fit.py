"""The fit's values, its warnings and its result, with only the particles' noise."""

import logging
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import sepmix as sm
from sepmix.fitting.likelihood import CUSHION

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BOX = {"extent": (24, 20), "boundaries": {"x": "wall"}}
START, TIMES = [lambda x, y: 0.8 * (x < 12), lambda x, y: 0.6 * (x > 12)], [20, 60]
TRUTH = {"red": 1.0, "blue": 0.4}


def pair(red, blue, push=0):
    return sm.Model([sm.Species("red", red, force=(push, 0)), sm.Species("blue", blue)], **BOX)


@cache
def runs(count=4, seed=1, **changes):
    model = pair(**TRUTH | changes)
    return sm.simulate(model, START, [0, *TIMES], size=1, realisations=count, seed=seed, workers=1)


def fit(build=pair, guess=TRUTH, initial=START, times=TIMES, counts=None, **options):
    counts = runs() if counts is None else counts
    options = {"size": 1, "closure": "accurate", "noise": "particles"} | options
    return sm.fit(build, guess, initial, times, counts, **options)


@cache
def best():
    return fit()


def test_the_values_maximise_the_multinomial_likelihood():
    counts = runs().layer_counts[:, 1:, :, 0].sum(axis=0)
    classes = np.concatenate([counts, 80 - counts.sum(axis=1, keepdims=True)], axis=1)

    def cost(logs):
        model = pair(*np.exp(logs))
        mean = sm.solve(model, START, TIMES, size=1, closure="accurate").profile().value
        shares = np.concatenate([mean, 1 - mean.sum(axis=1, keepdims=True)], axis=1)
        return -np.sum((classes + 4 * CUSHION) * np.log(80 * shares + 4 * CUSHION))

    options = {"xatol": 1e-3, "fatol": 1e-3}
    found = optimize.minimize(cost, [0.1, -1], method="Nelder-Mead", options=options)
    for name, value in zip(TRUTH, np.exp(found.x), strict=True):
        assert best().value[name] == pytest.approx(value, abs=0.05 * best().error[name])
        assert abs(value - TRUTH[name]) < 4 * best().error[name]


@pytest.mark.parametrize("factors", [(5, 5), (5, 0.2), (0.2, 5), (0.2, 0.2), (300, 300)])
def test_far_guesses_find_the_same_optimum(factors):
    found = fit(guess=dict(zip(TRUTH, np.multiply(factors, [1, 0.4]), strict=True)))
    for name in TRUTH:
        assert found.value[name] == pytest.approx(best().value[name], rel=2e-3)


def test_intervals_hardly_depend_on_how_a_rate_is_written():
    one = runs(1)
    plain = fit(counts=one)
    inverse = fit(lambda red, wait: pair(red, 1 / wait), {"red": 1, "wait": 2}, counts=one)
    low, high = plain.interval("blue")
    assert high > 4 * low  # so wide that symmetric intervals would differ by a factor of two
    np.testing.assert_allclose(inverse.interval("wait"), [1 / high, 1 / low], rtol=0.06)


def test_an_exact_error():
    """Fixed particles that convert are independent coins, and one count of them is binomial."""

    def decay(rate):
        still = [sm.Species("red", 0), sm.Species("blue", 0)]
        return sm.Model(still, conversions={("red", "blue"): rate})

    found = fit(decay, {"rate": 3}, [1, 0], [2], [[[300], [600]]], size=30)
    assert found.value["rate"] == pytest.approx(np.log(3) / 2, rel=1e-4)
    assert found.error["rate"] == pytest.approx(np.sqrt(2 / 900) / 2, rel=5e-3)
    exact = -np.log(stats.binomtest(300, 900).proportion_ci(method="wilson")) / 2
    np.testing.assert_allclose(found.interval("rate"), exact[::-1], rtol=3e-3)


def test_tiny_units_change_nothing():
    def in_metres(red, blue):
        species = [sm.Species("red", red), sm.Species("blue", blue)]
        return sm.Model(species, extent=(24e-6, 20e-6), boundaries={"x": "wall"})

    start = runs().initial
    counts = runs().layer_counts[:, 1:, :, 0]
    found = fit(in_metres, {"red": 2e-12, "blue": 2e-12}, start, counts=counts, size=1e6)
    np.testing.assert_allclose(found.covariance, 1e-24 * best().covariance, rtol=0.01)
    assert "e-13" in repr(found)


def test_a_species_that_was_not_counted():
    counts = runs().layer_counts[:, 1:, :, 0].astype(float)
    counts[:, :, 1] = counts[0, :, 0, ::2] = np.nan
    found = fit(counts=counts)
    for name in TRUTH:
        assert abs(found.value[name] - TRUTH[name]) < 4 * found.error[name]
    assert found.error["blue"] > best().error["blue"]


def test_each_experiment_can_start_from_its_own_counts():
    counts = runs(2).layer_counts[:, :, :, 0].copy()
    counts[1] = counts[1, :, :, ::-1]  # a mirror image is as likely
    plain = fit(initial=None, times=None, counts=runs(2))
    mirrored = fit(initial=None, times=[0, *TIMES], counts=counts)
    np.testing.assert_allclose(mirrored.covariance, plain.covariance, rtol=0.01)
    np.testing.assert_allclose(mirrored.expected[:, 0], counts[:, 0], atol=1e-9)


def test_a_coarse_start_is_named():
    def one(rate):
        return sm.Model([sm.Species("red", rate)], extent=(24, 400), boundaries={"x": "wall"})

    wave = [lambda x, y: 0.5 + 0.5 * np.cos(np.pi * x / 24)]
    run = sm.simulate(one(1), wave, [0, 20], size=1, realisations=1, seed=1)
    with pytest.warns(UserWarning) as caught:
        fit(one, {"rate": 1}, None, None, run, width=6)
    assert any("too coarse for a start" in str(warning.message) for warning in caught)


def test_the_search_steps_back_from_a_refusal(caplog):
    def fussy(red, blue):
        if red > 1.5:
            raise ValueError("too fast")
        return pair(red, blue)

    with caplog.at_level(logging.INFO, "sepmix"):
        found = fit(fussy, {"red": 1.4, "blue": 0.05})
    assert "too fast" in caplog.text
    assert found.value == pytest.approx(best().value, rel=2e-3)


def test_a_search_that_is_walled_off_is_no_answer():
    def fussy(red, blue):
        if red > 0.5:
            raise ValueError("too fast")
        return pair(red, blue)

    with pytest.raises(ValueError, match="not an optimum.*too fast"):
        fit(fussy, {"red": 0.3, "blue": 0.3})
    with pytest.raises(ValueError, match="determine no parameter"):
        fit(lambda unused: pair(30, 30), {"unused": 1})


def test_the_optimum_on_a_bound_is_named():
    with pytest.warns(UserWarning, match="'red' is on its bound 0.85"):
        found = fit(
            guess={"red": 0.5, "blue": 1}, bounds={"red": (None, 0.85), "blue": (0, np.inf)}
        )
    assert found.value["red"] == pytest.approx(0.85) and found.interval("red")[1] == 0.85


@pytest.mark.parametrize(
    "build, names",
    [
        (lambda a, b, blue: pair(a * b, blue), "'a' and 'b'"),
        (lambda a, b, blue: pair(a + b, blue), "'a' and 'b'"),
        (lambda a, b, blue: pair(a, blue), "'b'"),
    ],
)
def test_an_undetermined_parameter_is_named(build, names):
    with pytest.warns(UserWarning, match=f"cannot determine {names}:"):
        found = fit(build, {"a": 0.5, "b": 0.7, "blue": 1})
    assert found.error["b"] == found.interval("b")[1] == np.inf
    assert found.error["blue"] == pytest.approx(best().error["blue"], rel=0.02)
    assert "cannot determine" in repr(found)


def test_counts_at_rest_determine_no_rate():
    late = sm.simulate(pair(**TRUTH), START, [5000], size=1, realisations=1, seed=1)
    with pytest.warns(UserWarning, match="cannot determine"):
        found = fit(times=None, counts=late)
    for name, value in TRUTH.items():
        assert found.interval(name)[0] < value and found.interval(name)[1] == np.inf


def test_a_wrong_model_is_named():
    with pytest.warns(UserWarning) as caught:
        found = fit(counts=runs(push=0.3))
    assert any("the model does not fit: chi-square" in str(one.message) for one in caught)
    assert found.p_value < 1e-6


def test_experiments_with_different_rates_are_named():
    mixed = [runs(10, red=0.6), runs(10, seed=2, red=1.6)]
    with pytest.warns(UserWarning) as caught:
        fit(counts=mixed)
    assert any("scatter in 'red'" in str(warning.message) for warning in caught)


def test_the_closure_warns_once_and_only_about_the_answer():
    assert not fit(guess={"red": 1, "blue": 1e-3}).cautions
    with pytest.warns(UserWarning) as caught:
        fit(lambda red: pair(red, red / 500), {"red": 1}, counts=runs(1, blue=0.002))
    assert "closure='accurate' is validated" in str(caught[0].message) and len(caught) == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "change, message",
    [
        ({"build": pair(1, 1)}, "build must be a function"),
        ({"build": lambda red, blue: None}, "must return a Model"),
        ({"guess": [1, 1]}, "guess must be a dict"),
        ({"guess": {"red": 1}}, "build cannot take.*'blue'"),
        ({"guess": {"red": [1, 2], "blue": 1}}, "must be one number"),
        ({"guess": {"red": -1, "blue": 1}}, "diffusivity must be"),
        ({"bounds": {"green": (0, 1)}}, "unknown parameter in bounds"),
        ({"bounds": {"red": (2, 3)}}, "move it inside"),
        ({"bounds": {"red": (1, 1)}}, "leave it out of guess"),
        ({"initial": None}, "counts at t = 0"),
        ({"size": 2}, "use that extent and size=1"),
        ({"width": 5}, "does not divide"),
        ({"closure": "exact"}, "unknown closure"),
        (
            {
                "build": lambda red, blue: sm.Model(
                    pair(1, 1).species, **BOX, solid=lambda x, y: y < red
                )
            },
            "keep them the same",
        ),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        fit(
            **{"counts": runs(1).layer_counts[0, 1:, :, 0] // 2} | change
            if "build" in change
            else change
        )


def test_a_long_fit_shows_progress(capsys):
    fit(progress=True)
    assert "fit" in capsys.readouterr().err


def test_a_fit_saves_loads_and_exports(tmp_path):
    best().save(tmp_path / "fit.npz")
    loaded = sm.load(tmp_path / "fit.npz")
    assert repr(loaded) == repr(best()) and repr(loaded).startswith("parameter")
    for one, other in [(loaded, best()), (loaded.solution, best().solution)]:
        for name, value in vars(other).items():
            if name != "solution":
                np.testing.assert_array_equal(getattr(one, name), value, strict=True)
    np.testing.assert_allclose(20 * loaded.solution.profile().value, loaded.expected[0], atol=1e-9)
    assert loaded.to_xarray().error.sel(parameter="blue") == best().error["blue"]


def test_a_saved_fit_still_opens():
    saved = sm.load(Path(__file__).parents[1] / "saved" / "format2-Fit.npz")
    assert saved.interval("blue") == pytest.approx((0.19313, 0.41690), abs=1e-5)
    assert saved.value == pytest.approx(best().value, rel=0.01) and "384 counts" in repr(saved)
    assert saved.solution.density.shape == (2, 2, 24, 20)


def test_a_saved_fit_keeps_its_profiled_intervals():
    """`best().save` wrote this file, in version 0.5.0."""
    saved = sm.load(Path(__file__).parents[1] / "saved" / "format3-Fit.npz")
    for level in (0.5, 0.95, 0.99):
        assert saved.interval("red", level) == pytest.approx(best().interval("red", level), 0.01)
    with pytest.raises(ValueError, match="fit again"):
        saved.profile_likelihood("red")


def test_the_profile_passes_through_the_ends_of_the_interval():
    values, deviance = best().profile_likelihood("blue")
    assert values[deviance.argmin()] == best().value["blue"] and min(deviance[[0, -1]]) > 8
    for level in (0.68, 0.95):
        heights = np.interp(best().interval("blue", level), values, deviance)
        np.testing.assert_allclose(heights, stats.chi2.ppf(level, 1), rtol=0.06)
    assert best().interval("blue", 0.999)[1] > best().interval("blue", 0.99)[1]
