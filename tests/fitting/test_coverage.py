"""The intervals and the p-values are true: in the stored study, and in a small one run here."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sepmix as sm
from sepmix import paper
from sepmix.fitting.counts import Counts
from sepmix.fitting.errors import Sandwich
from sepmix.fitting.likelihood import Likelihood
from sepmix.fitting.prediction import FINE, Parameters, Prediction, Starts
from sepmix.fitting.room import Room
from sepmix.model.initial import densities_on_grid
from sepmix.studies import assays, inference

DATA = Path(__file__).parents[2] / "book" / "data"
EXACT = {"closure": "mean-field", "noise": "particles"}


@pytest.mark.parametrize("name", inference.DESIGNS)
def test_the_stored_intervals_cover_the_truth(name):
    data = paper.read_data(DATA / f"coverage-{name}.json")
    truth = list(data.parameters["truth"].values())
    covered = ((data["lower"] <= truth) & (truth <= data["upper"])).mean(axis=0)
    assert len(data.rows) >= 200 and ((covered >= 0.91) & (covered <= 0.98)).all()
    assert stats.binomtest(np.sum(data["p_value"] < 0.05), len(data.rows), 0.05).pvalue > 1e-3


def test_a_stored_experiment_is_repeated_by_its_seed():
    design, stored = inference.DESIGNS["once"], paper.read_data(DATA / "coverage-once.json").rows[1]
    row = inference.fitted_row(design, inference.experiments(design, 2)[1])
    for column in ("value", "lower", "upper"):
        assert (
            np.abs(np.subtract(row[column], stored[column])) < 0.02 * np.array(row["value_error"])
        ).all()


def test_the_predicted_noise_has_the_reference_values():
    """One run of the strip from a counted start, with the expected counts in place of data."""
    design, times = inference.ONCE, np.array(inference.ONCE.times)
    parameters = Parameters(design.build, design.truth, None)
    model = design.build(**design.truth)
    bins = Room(model, 0, size=1).bins(200)
    levels = densities_on_grid(model, design.initial, bins.grid).mean(axis=2)[None]
    starts = Starts(np.zeros(1, int), bins, levels=levels)
    prediction = Prediction(parameters, starts, times, "accurate")
    expected = prediction.counts(parameters.guess, FINE)
    likelihood = Likelihood(Counts(expected, times, bins), starts.of_experiment, has_rest=True)
    point = prediction.point(parameters.guess, expected, FINE)
    known = Sandwich(prediction, likelihood, point, is_estimated=False).known
    np.testing.assert_allclose(np.sqrt(known.diagonal()[:2]), [0.028, 0.060], atol=1e-3)


@pytest.mark.parametrize("design", assays.DESIGNS, ids=str)
def test_the_stored_assays_cover_the_mean_rates(design):
    data = paper.read_data(DATA / "coverage-assays.json")
    data, truth = data.select(data["seed"] == design.seed), list(assays.TRUTH.values())
    covered = ((data["lower"] <= truth) & (truth <= data["upper"])).mean(axis=0)
    assert len(data.rows) == 200 and (covered >= 0.9).all()
    if design.scatter:  # three wells cover the rate of division more often, as chapter 18 says
        assert (covered[: 1 if design.wells == 3 else 2] <= 0.98).all()
    assert stats.binomtest(np.sum(data["p_value"] < 0.05), 200, 0.05).pvalue > 1e-3
    if design.wells == 6 and not design.miscount:
        widths = data["particles_upper"] - data["particles_lower"]
        assert (((data["upper"] - data["lower"]) / widths).mean(axis=0) < 1.5).all()
    row = assays.fitted_row(design, 1)
    for column in ("value", "lower", "upper"):
        gaps = np.subtract(row[column], data[column][1])
        assert (np.abs(gaps) < 0.05 * data["value_error"][1]).all()


@pytest.mark.filterwarnings("ignore:the model does not fit")
@pytest.mark.parametrize("starts_from_counts", [False, True])
def test_a_quick_study(starts_from_counts):
    """Counts at close times, for which independent errors would be less than half the true ones."""

    def strip(rate):
        return sm.Model([sm.Species("red", rate)], extent=(12, 60), boundaries={"x": "wall"})

    start, times, count = [lambda x, y: 0.8 * (x < 4)], [0, *np.linspace(6, 7, 8)], 40
    run = sm.simulate(strip(1), start, times, size=1, realisations=count, seed=5, workers=1)
    initial = None if starts_from_counts else start
    fits = [
        sm.fit(strip, {"rate": 0.7}, initial, times, counts, size=1, **EXACT)
        for counts in run.layer_counts[:, :, :, 0, :12].reshape(count, 9, 1, 6, 2).sum(axis=-1)
    ]
    misses = np.array([fit.value["rate"] - 1 for fit in fits])
    squares = np.sum((misses / [fit.error["rate"] for fit in fits]) ** 2)
    assert 1e-3 < stats.chi2.sf(squares, count) < 1 - 1e-3
    assert (
        stats.chi2.sf(np.sum((misses / [fit._independent_errors[0] for fit in fits]) ** 2), count)
        < 1e-6
    )
    covered = sum(low <= 1 <= high for low, high in (fit.interval("rate") for fit in fits))
    assert stats.binomtest(covered, count, 0.95).pvalue > 1e-3
    assert stats.kstest([fit.p_value for fit in fits], "uniform").pvalue > 1e-3


def test_the_lattice_at_a_reservoir_does_not_bias_the_rates():
    """Without the correction, red would be five errors too low with this many runs."""

    def box(red, blue):
        ends = sm.Reservoir([0.6, 0]), sm.Reservoir([0, 0.6])
        species = [sm.Species("red", red), sm.Species("blue", blue)]
        return sm.Model(species, extent=(24, 20), boundaries={"x": ends})

    truth, times = {"red": 1, "blue": 0.3}, [30, 100, 300]
    run = sm.simulate(box(**truth), [0, 0], times, size=1, realisations=400, seed=9, workers=1)
    best = sm.fit(box, truth, [0, 0], times, run, size=1, closure="accurate", width=2)
    for name, value in truth.items():
        assert abs(best.value[name] - value) < 3 * best.error[name]
