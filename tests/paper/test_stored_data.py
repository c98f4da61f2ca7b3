"""The stored results: that they can be remade, and that they bear out what the book claims."""

import copy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import sepmix as sm
from sepmix import paper
from sepmix.paper import command, measurements
from sepmix.studies import (
    membranes,
    mixtures,
    obstacles,
    percolation,
    self_diffusion,
    survey,
    triangle,
    two_species,
    vacancy,
)
from sepmix.studies.validation import matrix_errors, tracer_errors
from sepmix.studies.zero_force import at_weak_force

DATA = Path(__file__).parents[2] / "book" / "data"


def read(name):
    return paper.read_data(DATA / f"{name}.json")


def test_every_file_names_a_command_that_remakes_it():
    targets = {paper.read_data(path).command.split()[-1] for path in DATA.glob("*.json")}
    assert targets == {"2", "3", *command.MEASUREMENTS}


def test_the_coefficients_are_what_the_command_makes(tmp_path):
    for name in (f"{source}.json" for source in command.SOURCES):
        (tmp_path / name).write_bytes((DATA / name).read_bytes())
    assert command.main(["reproduce", "coefficients", "--out", str(tmp_path), "--quiet"]) == 0
    fresh = paper.read_data(tmp_path / "coefficients.json")
    shipped = paper.read_data(Path(sm.theory.__file__).with_name("coefficients.json"))
    np.testing.assert_allclose(fresh["escape"], shipped["escape"], atol=1e-6)
    np.testing.assert_allclose(fresh["obstruction"], shipped["obstruction"], atol=1e-3)
    for one, other in zip(fresh.rows, shipped.rows, strict=True):
        np.testing.assert_allclose(one["strengths"], other["strengths"], rtol=1e-9)


def test_a_stored_mobility_is_repeated_by_its_seed():
    row = two_species._mobility_row(3, (0.2, 0.8, 100), 30019, 0.01, 2.5e9 / 4)
    (stored,) = (
        r for r in paper.read_data(DATA / "mobility-grid.json").rows if 60038 in r["seeds"]
    )
    np.testing.assert_allclose(row["diagonal"], stored["diagonal"], rtol=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_accurate_self_diffusion_is_within_a_tenth_of_a_per_cent(dim):
    data = paper.read_data(DATA / "self-diffusion-validation.json")
    data = data.select(data["dim"] == dim)
    value, error = (column[:, -1] for column in paper.slopes_without_tail(data))
    assert (error / value).max() < 0.0004
    assert np.abs(sm.self_diffusion(data["phi"], "accurate", dim) / value - 1).max() < 0.001


def test_a_stored_mixture_is_repeated_by_its_seed():
    rows = paper.read_data(DATA / "mixture-fit.json").rows
    (stored,) = (row for row in rows if row["state_seed"] == 53006)
    row = mixtures.mixture_row(3, 53006, hard=False)
    np.testing.assert_allclose(row["mobility"], stored["mobility"], rtol=1e-8)


def test_a_validating_state_is_drawn_and_measured_again_by_its_seed():
    (stored,) = (row for row in read("mobility-validation").rows if row["state_seed"] == 92200)
    batch = survey.Batch("dilute", False, 10, 1, 0.002, 5e8)
    row = survey.survey_row(at_weak_force, 2, batch, 0, 92200)
    np.testing.assert_allclose(row["mobility"], stored["mobility"], rtol=1e-8)


def test_stored_tracer_bounds_are_what_the_study_makes():
    stored = next(row for row in read("tracer-bounds").rows if row["crowder_rate"] == 5)
    row = self_diffusion.tracer_row(2, stored["phi"], 5, self_diffusion.FAMILIES[2])
    assert row == pytest.approx(stored, rel=1e-6)


def test_a_row_of_the_table_is_what_the_study_makes():
    stored = next(row for row in read("mobility-table").rows if row["filling"] == 0.9)
    row = triangle.table_row(stored["dim"], stored["slow"], 0.9)
    for name in ("cut", "shorted"):
        np.testing.assert_allclose(row[name], stored[name], rtol=1e-5)


def test_a_stored_conductivity_is_repeated_by_its_seed():
    stored = next(row for row in read("maze-table").rows if row["dim"] == 3)
    row = obstacles.maze_row(3, stored["blocked"], stored["seed"])
    assert row == pytest.approx(stored, rel=1e-3, abs=1e-7)


def test_the_conductivity_of_straight_channels():
    """Open rows conduct along one axis. The column that joins them conducts along the other."""
    is_open = np.zeros((12, 12), bool)
    is_open[::3], is_open[:, 0] = True, True
    assert obstacles.conductivity(is_open) == pytest.approx((4 / 12 + 1 / 12) / 2)


def test_a_vacancy_gives_the_correlation_factor_at_equal_rates():
    """Quastel's matrix on the full square lattice, where that factor is 1 / (pi - 1)."""
    value, error = vacancy.vacancy_mobility(2, 0.3, 1.0, window=200, alloys=200, seed=1)
    assert abs(value - (0.3**2 + 0.3 * 0.7 / (np.pi - 1))) < 3 * error < 0.02 * value


def test_a_stored_walk_is_repeated_by_its_seed():
    stored = min(read("percolation-survey").rows, key=lambda row: row.get("window", np.inf))
    state = percolation.State(*(stored[name] for name in percolation.State._fields))
    row = percolation.factor_row(state, stored["seed"])
    assert row["factor"] == pytest.approx(stored["factor"])


def test_no_validating_state_served_the_closure():
    _, table, mazes, *fitted = map(read, command.SOURCES)
    used = {seed for data in fitted for seed in data["seeds"].flat}
    for name in ("mixture-validation", "mixture-survey", "mixture-repeats"):
        assert not used & set(read(name)["seeds"].flat)
    built, tested = (
        {(row["dim"], row["blocked"]) for row in data.rows}
        for data in (mazes, read("maze-validation"))
    )
    assert not built & tested
    nodes = [[row["filling"] * (1 - row["slow"]), row["slow"]] for row in table.rows]
    assert cdist(nodes, read("mobility-bounds")["densities"]).min() > 1e-4


@pytest.mark.parametrize("name", ["tracer-bounds", "tracer-validation"])
def test_an_accurate_tracer_is_within_its_bounds(name):
    least, greatest = tracer_errors(read(name), "accurate")
    assert (least < 0).all() and (greatest > 0).all()


def test_the_closure_is_within_the_bounds_up_to_a_ratio_of_ten():
    for row in read("mobility-bounds").rows:
        value = sm.mobility(row["densities"], [1, 1 / row["ratio"]], "accurate", row["dim"])[0, 0]
        assert row["lower"][-1] < value < row["upper"][-1]
        assert value == pytest.approx(triangle.meeting_point(row["lower"], row["upper"]), rel=0.001)


def test_the_closure_gives_the_conductivity_between_its_own_densities():
    for row in read("maze-validation").rows:
        state = [(1 - row["blocked"]) / 2, row["blocked"]], [1, 0]
        found = 4 * sm.mobility(*state, "accurate", row["dim"])[0, 0]
        assert found == pytest.approx(row["conductivity"], rel=0.01)


def factor_errors(data):
    """The closure's relative error in each row, and that row's relative noise."""
    errors = []
    for row in data.rows:
        state = row["densities"], row["diffusivities"]
        found, free = (sm.mobility(*state, c, row["dim"])[0, 0] for c in ("accurate", "mean-field"))
        errors.append(found / free / row["factor"] - 1)
    return np.array(errors), data["factor_error"] / data["factor"]


def test_the_closure_is_within_five_per_cent_near_percolation():
    survey, repeats = read("percolation-survey"), read("percolation-repeats")
    errors, noise = factor_errors(survey)
    clear = np.abs(errors) - noise
    assert clear.max() < 0.05 and np.abs(factor_errors(repeats)[0]).max() < 0.05
    for row in repeats.select(repeats["source"] == "percolation-survey").rows:
        alike = (survey["dim"] == row["dim"]) & (survey["method"] == row["method"])
        assert clear[row["index"]] == clear[alike].max() and row["seed"] not in survey["seed"]


def test_the_repeated_mixtures_are_the_worst():
    data = read("mixture-validation")
    data.rows.extend(read("mixture-survey").rows)
    worst = {}
    for row, (value, error) in zip(data.rows, matrix_errors(data, "accurate"), strict=True):
        clear, group = np.diag(np.abs(value) - error), (row["dim"], row["ratio"] <= 10)
        entry = clear.max(), row["state_seed"], clear.argmax()
        worst[group] = max(worst.get(group, entry), entry)
    repeated = {(row["state_seed"], row["species"]) for row in read("mixture-repeats").rows}
    assert {entry[1:] for entry in worst.values()} == repeated


@pytest.mark.parametrize(
    "name, target, standard_errors",
    [
        ("mobility-validation", 0.5, 3),
        ("mobility-scatter", 0.5, 3),
        ("mixture-validation", 2, 2),
        ("mixture-survey", 2, 2),
    ],
)
def test_the_accurate_diagonal_is_near_its_target_or_warns(name, target, standard_errors):
    """Beyond a ratio of 10 the target is 5%, and where the closure warns it is 10%."""
    data = read(name)
    for index, row in enumerate(data.rows):
        one = data.select(np.arange(len(data.rows)) == index)
        if "diagonal" in row and len(row["densities"]) == 2:
            value, error = paper.closure_error(one, "accurate")
        else:
            value, error = map(np.diag, matrix_errors(one, "accurate")[0])
        clear = (np.abs(value) - standard_errors * error).max()
        assert clear <= (target if row["ratio"] <= 10 else 10)
        if clear > 5:
            with pytest.warns(UserWarning, match="closure='accurate' is validated.*percolation"):
                sm.mobility(row["densities"], row["diffusivities"], "accurate", row["dim"])


def test_the_next_order_coupling_is_nearer_to_the_dilute_simulations():
    data, leading = read("mobility-dilute"), 2 * sm.alpha(2) / 1.1
    red, blue = data["densities"].T
    measured = data["mobility"][:, 0, 1] / (0.1 * red * blue * (1 - red - blue))
    slopes = leading - 0.1046 / 0.1, leading - 0.0818  # from c2 for a slow and a fast tracer
    next_order = leading + slopes[0] * red + slopes[1] * blue
    assert np.linalg.norm(next_order - measured) < np.linalg.norm(leading - measured) / 3


def test_an_error_bar_grows_with_the_ratio_of_predicted_to_measured():
    """Moving a measurement by its standard error must move the result by the error bar."""
    data = read("mobility-validation")
    moved = copy.deepcopy(data)
    for row in moved.rows:
        for name in ("diagonal", "mobility"):
            row[name] = np.add(row[name], 1e-3 * np.array(row[f"{name}_error"]))
    before, after = (paper.closure_error(d, "mean-field") for d in (data, moved))
    np.testing.assert_allclose(1e3 * (before.value - after.value), before.error, rtol=1e-3)
    before, after = (matrix_errors(d, "low")[0] for d in (data, moved))
    np.testing.assert_allclose(1e3 * abs(before.value - after.value), before.error, rtol=1e-3)


@pytest.mark.parametrize("dim, width", [(2, 2e-4), (3, 2e-4)])
def test_the_stored_bounds_are_tight_and_hold_the_simulations(dim, width):
    bounds, runs = (
        paper.read_data(DATA / f"self-diffusion-{n}.json") for n in ("bounds", "validation")
    )
    bounds, runs = (data.select(data["dim"] == dim) for data in (bounds, runs))
    assert (bounds["upper"] / bounds["lower"] - 1).max() < width
    value, error = (column[:, -1] for column in paper.slopes_without_tail(runs))
    assert (bounds["lower"] - 3 * error < value).all()
    assert (value < bounds["upper"] + 3 * error).all()
    formula = sm.self_diffusion(bounds["phi"], "accurate", dim)
    assert (bounds["lower"] < formula).all() and (formula < bounds["upper"]).all()


def test_a_stored_current_is_repeated_by_its_seed():
    stored = paper.read_data(DATA / "membrane-currents.json").rows[0]
    row = membranes.membrane_row(stored["case"], stored["size"])
    np.testing.assert_allclose(row["current"], stored["current"], rtol=1e-12)


def test_a_stored_pair_of_currents_is_repeated_by_its_seed():
    stored = paper.read_data(DATA / "selectivity-refinement.json").rows[5]
    pair = membranes.square_currents(stored["shape"], stored["feed"], stored["size"], 0)
    assert pair["seed"] == stored["seeds"][0]
    np.testing.assert_allclose(pair["currents"], stored["currents"][0], rtol=1e-12)


def test_the_stored_currents_obey_ficks_law():
    """It is exact on every lattice, so a miss would mean that the runs had not settled."""
    data = paper.read_data(DATA / "selectivity-refinement.json")
    totals = (data["currents"] / data.parameters["diffusivities"]).sum(axis=2)
    errors = totals.std(axis=1, ddof=1) / np.sqrt(totals.shape[1])
    assert (np.abs(totals.mean(axis=1) - data["feed"]) < 4 * errors).all()


def test_the_command_refuses_bad_arguments_before_any_work(tmp_path, capsys):
    assert command.main(["reproduce", "1", "8", "--out", str(tmp_path / "out")]) == 2
    assert "unknown figure '8'" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_command_writes_figures_and_data(tmp_path, monkeypatch):
    monkeypatch.setitem(measurements.TRACER_RUNS, "size", 24)
    assert command.main(["reproduce", "1", "2", "3", "4", "--out", str(tmp_path)]) == 0
    assert len(list(tmp_path.glob("figure?.png"))) == 4
    assert paper.read_data(tmp_path / "figure1.json")["psi_1"].min() == pytest.approx(2 / np.pi - 1)
    assert (sm.load(tmp_path / "figure4-particles.npz").snapshots == 1).sum() == 4 * 100
