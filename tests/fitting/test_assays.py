"""Counts as a lab has them: no lattice, miscounts, and wells that differ."""

import itertools
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import sepmix as sm
from sepmix import plots
from sepmix.fitting.prediction import FINE, Parameters, Prediction, Starts
from sepmix.fitting.room import Room
from sepmix.fitting.scatter import Scatter
from sepmix.studies import assays
from sepmix.studies.assays import CAPACITY, GUESS, TIMES, TRUTH, assay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, FULL = np.arange(25, 1900, 50), CAPACITY * 50 * 1430


@cache
def wells(count=3, scatter=0.25, miscount=0.08):
    rng = np.random.default_rng(34)
    return np.array([assays.well(rng, scatter, miscount) for _ in range(count)])


def table(counts, headers=("Well", "Time (h)", "Position (µm)", "Cell count")):
    labels = ["ABCDEF"[k] for k in range(len(counts))], TIMES, X
    index = pd.MultiIndex.from_product(labels, names=headers[:3])
    return pd.DataFrame({headers[3]: counts.ravel()}, index).reset_index()


def fit(counts, guess=GUESS, build=assay, times=TIMES, **options):
    options = {"capacity": CAPACITY, "closure": "accurate"} | options
    return sm.fit(build, guess, None, times, counts, **options)


@cache
def best():
    return fit(table(wells()), times=None)


def fisher_kpp(start, motility, division, times=TIMES):
    """By SciPy, with two cells in a bin."""

    def slope(time, u):
        return motility * np.diff(np.pad(u, 1, "edge"), 2) / 625 + division * u * (1 - u / FULL)

    span = 0, times[-1]
    u = integrate.solve_ivp(slope, span, np.repeat(start, 2), t_eval=times, rtol=1e-8).y
    return u.T.reshape(len(times), -1, 2).mean(axis=-1)


def test_a_table_fits_as_it_stands():
    assert (best().noise, best().capacity) == ("estimated", CAPACITY)
    for name, true in TRUTH.items():
        assert best().interval(name)[0] < true < best().interval(name)[1]
    assert "Student's t, 2.0 degrees" in repr(best())
    assert "finite lattice: division by +" in repr(best())


def test_only_simulations_default_to_the_particles_noise():
    model = assay(300, 0.045, (500, 500))
    start = [lambda x, y: 0.4 * (x < 250)]
    run = sm.simulate(model, start, [0, 12], size=0.04, realisations=3, seed=1)
    problem = lambda **rates: assay(**rates, extent=(500, 500)), GUESS, start, [0, 12]
    for counts, noise in [([run], "particles"), (run.layer_counts[:, :, :, 0], "estimated")]:
        assert sm.fit(*problem, counts, capacity=0.0016, closure="accurate").noise == noise


@pytest.mark.parametrize("factors", list(itertools.product([0.2, 5], repeat=2)))
def test_guesses_that_are_five_times_off(factors):
    found = fit(wells(), dict(zip(TRUTH, np.multiply(factors, [300, 0.045]), strict=True)))
    assert found.value == pytest.approx(best().value, rel=2e-3)


def test_a_fitted_capacity_does_not_depend_on_its_guess():
    low, high = (fit(wells(), GUESS | {"full": k * CAPACITY}, capacity="full") for k in (0.2, 5))
    assert low.value == pytest.approx(high.value, rel=5e-3) and low.capacity == low.value["full"]
    assert low.interval("full")[0] < CAPACITY < low.interval("full")[1]
    assert low.error["division"] > best().error["division"]


def test_build_gets_the_capacity_if_it_takes_it():
    def scaled(motility, per_cell, full):
        return assay(motility, per_cell * full)

    found = fit(wells(), {"motility": 300, "per_cell": 30, "full": 0.002}, scaled, capacity="full")
    plain = fit(wells(), GUESS | {"full": 0.002}, capacity="full")
    rate = found.value["per_cell"] * found.capacity
    assert rate == pytest.approx(plain.value["division"], rel=2e-3)


@pytest.mark.parametrize("noise", ["estimated", "particles"])
def test_counts_above_a_full_bin_are_data(noise, recwarn):
    counts = wells().copy()
    counts[0, -1, 0, :2] = counts[1, 0, 0, 0] = 135
    found = fit(counts, noise=noise)
    assert found.counts.max() == 135 and found.expected.max() == pytest.approx(FULL)
    assert found.value["division"] == pytest.approx(best().value["division"], rel=0.05)


def test_the_error_is_that_of_the_mean_of_the_wells():
    counts = wells(6, 0.5)
    alone = [fit(one).value["motility"] for one in counts]
    together = fit(counts)
    assert together.error["motility"] == pytest.approx(stats.sem(alone), rel=0.25)
    reach = np.ptp(together.interval("motility")) / 2 / together.error["motility"]
    assert reach == pytest.approx(stats.t.ppf(0.975, 5), rel=0.1)


def test_wells_that_agree_keep_the_particles_noise(recwarn):
    copies = wells(1, 0, 0)[[0, 0, 0]]
    estimated, particles = fit(copies), fit(copies, noise="particles")
    assert "identical counts" in repr(estimated) and "identical" not in repr(best())
    for name in TRUTH:
        assert 0.99 < estimated.error[name] / particles.error[name] < 1.15


def test_one_well_says_what_it_cannot_see():
    assert "differences between wells cannot be seen" in repr(fit(wells()[0]))
    assert "cannot be seen" not in repr(best())


@pytest.mark.parametrize("count, least", [(2, 0.945), (3, 0.925), (6, 0.935), (20, 0.94)])
def test_the_rule_for_the_reach_covers_at_any_scatter(count, least):
    """Gaussian wells, of whose variance a share is known. The draws leave an error of 0.1%."""
    pulls = np.random.default_rng(count).normal(size=(count, 50_000)) / count
    shares = np.full((count, 1), 1 / count)
    assert Scatter.between(pulls[:, :1], shares).freedom == pytest.approx(count - 1)
    scatter = Scatter(count * pulls.var(axis=0, ddof=1)[None, None], np.array([count - 1]))
    for known in (0, 0.03, 0.1, 0.2, 0.4, 0.7, 1):
        reach = scatter.squared_reach(0, known / count, np.array(1.96))
        assert least < np.mean(pulls.sum(axis=0) ** 2 < reach) < (0.98 if count > 2 else 0.996)


def test_the_profile_is_calibrated_for_few_wells():
    for name in TRUTH:
        values, deviance = best().profile_likelihood(name)
        np.testing.assert_allclose(np.interp(best().interval(name), values, deviance), 3.84, 0.05)


def test_miscounts_in_the_first_image_do_not_raise_the_motility():
    """The same wells with and without miscounts, so that the particles' noise cancels."""
    clean = wells(60, 0, 0)
    noise = np.random.default_rng(1).normal(size=clean.shape) * np.sqrt(3 * clean)
    plain, *mirrored = (fit(np.round(clean + sign * noise).clip(0)) for sign in (0, 1, -1))
    shift = np.mean([one.value["motility"] for one in mirrored]) / plain.value["motility"] - 1
    with pytest.warns(UserWarning, match="noise='estimated'"):
        naive = [fit(np.round(clean + s * noise).clip(0), noise="particles") for s in (1, -1)]
    bias = np.mean([one.value["motility"] for one in naive]) / plain.value["motility"] - 1
    assert bias > 0.03 and abs(shift) < bias / 3
    assert "miscounts at t = 0: motility by -" in repr(mirrored[0])


def test_a_typing_mistake_is_named_and_is_not_taken_for_miscounts():
    counts = wells().copy()
    counts[1, 1, 0, 4] = 300
    with pytest.warns(UserWarning) as caught:
        found = fit(table(counts))
    assert "the count 300 at t = 12 and x = 225, in Well B" in str(caught[0].message)
    assert found._notes[0] == best()._notes[0]
    assert found.value == pytest.approx(best().value, rel=0.1)
    counts[1, 1, 0, 4] = 590
    with pytest.raises(ValueError, match="590 at t = 12 and x = 225.*check that count"):
        fit(counts)
    with pytest.warns(UserWarning) as caught:
        found = fit(counts, GUESS | {"full": 0.002}, capacity="full")
    assert "the count 590" in str(caught[0].message) and found.interval("full")[0] < CAPACITY


def test_a_few_gaps_in_the_first_image_cost_little():
    counts = wells(6, 0).copy()
    counts[np.random.default_rng(0).random(counts.shape) < 0.05] = np.nan
    whole, found = fit(wells(6, 0)), fit(counts)
    for name in TRUTH:
        assert found.error[name] < 1.5 * whole.error[name]
        assert abs(found.value[name] - whole.value[name]) < found.error[name]


def test_a_capacity_that_the_counts_do_not_feel_has_only_a_lower_limit():
    """The cells grow without any sign of crowding."""
    counts = np.round([3 * fisher_kpp(one[0, 0] / 3, 300, 0.045)[:3, None] for one in wells()])
    counts[:, 2] = np.round(1.06 * counts[:, 2])
    with pytest.warns(UserWarning) as caught:
        found = fit(counts, GUESS | {"full": CAPACITY}, times=TIMES[:3], capacity="full")
    assert "cannot determine 'full'" in str(caught[0].message)
    low, high = found.interval("full")
    assert CAPACITY / 2 < low < 3 * CAPACITY and high == np.inf


def test_diffusion_alone_is_told_that_the_total_grows():
    growth = wells()[:, -1].sum() / wells()[:, 0].sum()
    with pytest.warns(UserWarning) as caught:
        fit(wells(), {"motility": 300}, lambda motility: assay(motility, 0))
    said = " ".join(str(one.message) for one in caught)
    assert f"grows {growth:.1f}-fold" in said and "initial=None" not in said


def test_a_late_start_of_division_is_named():
    late = wells(6, 0)[:, [0, 0, 1, 2, 3]]
    with pytest.warns(UserWarning, match=r"At t = 12 the total of 'cell' is \d+% below the fit"):
        found = fit(late)
    assert found.error["division"] > 1.5 * fit(wells(6, 0)).error["division"]


def test_a_forecast_follows_the_pde_and_its_errors_follow_the_parameters():
    np.testing.assert_allclose(best().predict(TIMES).value, best().expected, atol=1e-9)
    found, start = best().predict([30, 60]), best().counts[2, 0, 0]
    values = np.array(list(best().value.values())) * [1, 0.98]  # the lattice's effect
    gaps = found.value[2, :, 0] - fisher_kpp(start, *values, [30, 60])
    assert np.abs(gaps[:, 6:-6]).max() < 0.3  # beside a wall, a cell has fewer places to divide
    ends = [
        [fisher_kpp(start, *(values + sign * step), [30, 60]) for sign in (1, -1)]
        for step in np.linalg.cholesky(best().covariance).T
    ]
    errors = np.linalg.norm(np.diff(ends, axis=1)[:, 0] / 2, axis=0)
    np.testing.assert_allclose(found.error[2, :, 0, 6:-6], errors[:, 6:-6], rtol=0.05, atol=0.02)


def test_new_counts_scatter_round_the_expected_ones():
    counts = wells().copy()
    counts[1, 2, 0, 5] = np.nan
    found = fit(counts)
    runs = np.array([found.simulate(seed) for seed in range(40)])
    np.testing.assert_array_equal(runs[0], found.simulate(0))
    np.testing.assert_array_equal(np.isnan(runs[0]), np.isnan(counts))
    np.testing.assert_array_equal(runs[0, :, 0], counts[:, 0])
    for part in (slice(None), slice(14, 24)):  # the whole image, and the scratch
        gaps = (runs - found.expected)[:, :, -1, 0, part].sum(axis=(1, 2))
        assert abs(gaps.mean()) < 4 * stats.sem(gaps)


def test_the_cell_cycle():
    def cycle(red, green, entry, division, extent=assays.IMAGE):
        reactions = [
            sm.Reaction("red", "green", entry),
            sm.Reaction(("green", None), ("red", "red"), division),
        ]
        cells = [sm.Species("red", red), sm.Species("green", green)]
        return sm.Model(cells, extent=extent, boundaries={"x": "wall"}, reactions=reactions)

    truth = {"red": 600, "green": 300, "entry": 0.08, "division": 0.1}
    start = [lambda x, y, level=level: level * (abs(x - 950) > 350) for level in (0.2, 0.1)]
    model = cycle(**truth, extent=assays.LATTICE)
    run = sm.simulate(model, start, TIMES, size=assays.SIZE, realisations=6, seed=1)
    counts = run.layer_counts[:, :, :, 0].reshape(6, 5, 2, 38, 2).sum(axis=-1)
    counts = np.round(counts * np.random.default_rng(1).normal(1, 0.08, counts.shape))
    found = fit(counts, {name: 2 * value for name, value in truth.items()}, cycle)
    for name, value in truth.items():
        assert abs(found.value[name] - value) < 4 * found.error[name] < 1.2 * value
    assert found.simulate(1).shape == counts.shape


@settings(max_examples=12, deadline=None)
@given(
    st.sampled_from([0, 1]),
    st.sampled_from(["wall", "periodic"]),
    st.sampled_from([0, 0.3]),
    st.booleans(),
    st.integers(1, 2),
)
def test_starts_that_are_solved_together_do_not_mix(axis, sides, force, has_solid, species):
    """Each is compared with a solve of its own, by the controller."""

    def build(rate):
        push = np.eye(2)[axis] * force
        cells = [sm.Species(n, rate * (k + 1), force=push) for k, n in enumerate("ab"[:species])]
        divide = sm.Reaction(("a", None), ("a", "a"), lambda *place: 0.1 + 0.01 * place[axis])
        return sm.Model(
            cells,
            extent=(12, 12),
            boundaries={"xy"[axis]: "wall", "yx"[axis]: sides},
            solid=(lambda x, y: np.hypot(x - 5, y - 7) < 2) if has_solid else None,
            reactions=[divide],
        )

    bins, times = Room(build(1), axis, capacity=1.1).bins(4), np.array([0, 1, 5.0])
    levels = np.random.default_rng(0).uniform(0, 0.45, (3, species, 4))
    parameters = Parameters(build, {"rate": 1}, None)
    prediction = Prediction(parameters, Starts(np.arange(3), bins, None, levels), times, "low")
    for start, together in enumerate(prediction.counts(parameters.guess, FINE)):
        course = prediction.course(parameters.guess, start)
        alone = course.binning(bins.of_layer) @ course.record(times, FINE)[-1]
        np.testing.assert_allclose(together[-1], alone.T, rtol=2e-4)
        np.testing.assert_allclose(together[0], levels[start] * bins.capacities)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"capacity": None}, "give either capacity"),
        ({"size": 0.04}, "give either capacity"),
        ({"capacity": -1}, "capacity must be one number > 0"),
        ({"capacity": "full"}, "unknown entry of guess"),
        ({"capacity": "full", "guess": GUESS | {"full": 0}}, "must be one number > 0"),
        ({"capacity": 122}, "check the units of capacity"),
        ({"capacity": 1.7e-9}, "check the units of capacity"),
        ({"capacity": 0.00017}, "check that count, capacity"),
        ({"capacity": True}, "give the name of an entry"),
        ({"noise": "real"}, "unknown noise"),
        ({"width": 70}, "does not divide"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fit(wells(), **options)


def test_a_refusal_of_the_fitted_model_names_its_values():
    with pytest.raises(ValueError, match="fitted best by motility=0, .*give bounds"):
        fit(wells()[:, [0] * 5])


def test_a_loaded_fit_prints_and_draws_as_before(tmp_path):
    best().save(tmp_path / "fit.npz")
    loaded = sm.load(tmp_path / "fit.npz")
    assert repr(loaded) == repr(best())
    exported = loaded.to_xarray()
    assert exported.attrs["capacity"] == CAPACITY
    np.testing.assert_array_equal(exported.counts.sel(experiment="Well B"), wells()[1])
    above, below = plots.fit(loaded, experiment=1)
    labels = above.get_title(), above.get_ylabel(), below.get_xlabel()
    assert labels == ("Well B", "Cell count", "Position (µm)")
    curves = [line for line in above.lines if line.get_label().endswith(" h")]
    assert [line.get_label() for line in curves] == [f"{time} h" for time in TIMES]
    assert len({tuple(line.get_color()) for line in curves}) == len(TIMES)
    np.testing.assert_array_equal(curves[-1].get_ydata(), best().expected[1, -1, 0])
    residuals = (best().counts - best().expected)[1, -1, 0]
    np.testing.assert_array_equal(below.lines[len(TIMES) - 1].get_ydata(), residuals)
    above.figure.canvas.draw()
    assert above.figure.legends[0].get_window_extent().x0 >= 0
    plt.close("all")
    for call in (lambda: loaded.predict([60]), lambda: loaded.simulate(1)):
        with pytest.raises(ValueError, match="needs build"):
            call()
    with pytest.raises(ValueError, match="experiment must be below 3"):
        plots.fit(loaded, experiment=3)


def test_a_saved_assay_still_opens():
    """`best().save` wrote this file, in version 0.5.0."""
    saved = sm.load(Path(__file__).parents[1] / "saved" / "format3-Fit-assay.npz")
    assert saved.interval("motility") == pytest.approx(best().interval("motility"), rel=0.02)
    assert "Student's t" in repr(saved) and plots.fit(saved)[0].get_title() == "Well A"
    plt.close("all")


def test_headers_stay_text():
    headers = r"$\nonsense$", "_t $a^$", "$x^$", "Cell count"
    columns = dict(zip(["experiment", "time", "position"], headers, strict=False))
    found = fit(table(wells(), headers), columns=columns)
    (ax,) = plots.fit(found, axes=[plots.panels()])
    ax.figure.canvas.draw()  # a formula like these would raise
    assert ax.get_xlabel() == r"\$x^\$" and len(ax.figure.legends[0].get_texts()) == 6
    plt.close("all")
