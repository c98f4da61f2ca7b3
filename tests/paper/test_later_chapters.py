"""What chapters 13 to 18 find with their committed parameters, and take from stored runs.

A reader may change the parameters, so the notebooks cannot assert these things themselves.
"""

import ast
import re
import warnings
from functools import partial

import numpy as np
import pytest
from chapters import BOOK, cell_with, code_cells, run

import sepmix as sm
from sepmix import paper


def assigned(chapter, name):
    """The literal that a cell gives to a name, without running the rest of that cell."""
    source = cell_with(chapter, f"{name} = {{")["source"]
    return ast.literal_eval(re.search(rf"(?m)^{name} = (.*)$", source)[1])


def stored(name):
    return paper.read_data(BOOK / "data" / f"{name}.json")


@pytest.mark.parametrize("chapter", range(10, 19))
def test_jupyterlab_folds_what_the_book_folds_and_shows_no_answer(chapter):
    for cell in code_cells(chapter):
        tags = set(cell["metadata"].get("tags", []))
        is_folded = bool(tags & {"hide-input", "hide-cell"}) and "parameters" not in tags
        assert cell["metadata"].get("jupyter", {}).get("source_hidden", False) == is_folded
        if "hide-cell" in tags and "remove-output" not in tags:
            assert not cell["outputs"]


def test_the_explorer_runs_without_the_values_that_its_text_quotes():
    lists = {"densities": [0.6, 0.2], "ratios": [2], "closures": ["low"], "times": [0.05]}
    chapter = run(13, "explorer(sliders", "def worst", **lists, size=21, realisations=5)
    assert chapter.hard_case == (0.6, 2, "low")
    assert 0.5 < float(chapter.at_equal_rates) < 3


def test_the_papers_closure_becomes_ill_posed_where_the_exercise_says():
    def solve(phi):
        problem = paper.mixing(phi, (20 / 11, 2 / 11))
        return sm.solve(*problem, [0.15], size=(50, 1), closure="low")

    solve(0.7)
    with pytest.raises(ValueError, match="ill-posed"):
        solve(0.9)


def test_what_flows_into_the_tutorials_image_flows_out():
    ends = run(14, "solid = image.T", "pixel = ", "flow = ").flow.ends[:, 0]
    assert np.all(ends > 0)
    np.testing.assert_allclose(ends[:, 1], ends[:, 0], rtol=1e-5)


@pytest.fixture(scope="module")
def membranes():
    cells = ["def channel", "def membrane", "cases = {", "def selectivity"]
    return run(15, *cells, size=8, realisations=2)


def test_the_stored_membranes_are_those_that_the_chapter_describes(membranes):
    refined = stored("membrane-currents").parameters
    for name, ends in refined["reservoirs"].items():
        assert ends == membranes.cases[name]
        assert refined["diffusivities"] == list(membranes.models[name].diffusivities)
        assert np.all(np.equal(refined["extent"], membranes.models[name].extent))

    ours = {"diffusivities": membranes.rates, "shares": membranes.shares, "drain": membranes.drain}
    assert (
        ours | {"channel": membranes.long_channel}
    ).items() <= membranes.stored.parameters.items()
    plain = assigned(15, "plain")
    shapes = {"plain": plain, "walls": plain | {"sides": "wall"}}
    assert (ours | {"shapes": shapes}).items() <= membranes.squares.parameters.items()
    assert set(membranes.squares["feed"]) == {0.5}


def test_the_selectivity_is_furthest_from_the_closure_where_the_chapter_says(membranes):
    gaps = {
        r["feed"]: abs(r["ratio"] / membranes.pde[r["feed"]] - 1) for r in membranes.finest.rows
    }
    assert max(gaps, key=gaps.get) == 0.5


def test_the_parabolas_fit_the_stored_selectivities(membranes):
    residuals = membranes.weighted @ membranes.fit - membranes.S / membranes.errors
    assert np.sum(residuals**2) < 15  # chi-squared, of 5 degrees of freedom


def test_the_stored_crossing_has_the_rates_that_the_chapter_describes():
    assert stored("noise-of-totals").parameters["diffusivities"] == [1, 0.2]


def test_the_assays_intervals_hold_its_true_rates():
    (output,) = cell_with(18, "best = sm.fit")["outputs"]
    rows = re.findall(r"(?m)^(\w+) .* (\S+) to (\S+)$", "".join(output["data"]["text/plain"]))
    intervals = {name: (float(low), float(high)) for name, low, high in rows}
    for name, true in stored("coverage-assays").parameters["truth"].items():
        assert intervals[name][0] <= true <= intervals[name][1]


def test_only_the_accurate_closure_finds_the_motilities_of_two_kinds_of_cell():
    given = {"quietly": partial(sm.fit, capacity=0.0017)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the model does not fit")
        chapter = run(18, "def mixture", "both = {", given=given)
    accurate, biased = chapter.both.values()
    assert not accurate.cautions
    for name in ("red", "blue"):
        true = chapter.rates[name]
        assert abs(accurate.value[name] - true) < 3 * accurate.error[name]
        assert biased.interval(name, 0.99)[1] < true
