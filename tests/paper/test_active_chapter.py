"""The functions that the chapter on active mixtures defines: its model, and the binodal."""

import ast
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import sepmix as sm
from sepmix import paper
from sepmix.studies import active

BOOK = Path(__file__).parents[2] / "book"


@pytest.fixture(scope="module")
def chapter():
    """The notebook's imports and functions, without running the rest of it."""
    cells = json.loads((BOOK / "16-active.ipynb").read_text(encoding="utf-8"))["cells"]
    source = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    tree, names = ast.parse(source), {}
    kept = (ast.Import, ast.ImportFrom, ast.FunctionDef)
    tree.body = [statement for statement in tree.body if isinstance(statement, kept)]
    exec(compile(tree, "16-active.ipynb", "exec"), names)
    return SimpleNamespace(**names)


def test_the_chapters_model_repeats_a_stored_run(chapter):
    data = paper.read_data(BOOK / "data" / "active-separation.json")
    stored, row = data.parameters, data.rows[0]
    model = chapter.mixture(stored["peclet"], stored["length"], stored["passive_rate"])
    start = [row["active"] / 2, row["active"] / 2, stored["passive"]]
    options = {"size": stored["size"], "realisations": 1, "seed": row["seed"]}
    run = sm.simulate(model, start, stored["times"][:2], **options)
    contrast = active.strip_densities(run)[0].std(axis=1)
    np.testing.assert_allclose(contrast, row["contrast"][0][:2], atol=5e-5)


def test_the_chapters_model_is_that_of_the_stored_wave(chapter):
    stored = paper.read_data(BOOK / "data" / "travelling-wave.json").parameters
    assert active.WAVE.items() <= stored.items()

    def evolved(mixture):
        model = mixture(stored["peclet"], stored["length"])
        start = [lambda x, y: 0.1 + x / 100, 0.2, 0.3]
        return sm.solve(model, start, [1], size=(32, 1), closure=stored["closure"]).density

    np.testing.assert_array_equal(evolved(chapter.mixture), evolved(active.mixture))


@pytest.mark.parametrize("passive_rate", [1, 0.3, 3])
def test_the_binodal_gives_the_plateaus_of_the_pde(chapter, passive_rate):
    model = chapter.mixture(6.5, length=16, passive_rate=passive_rate)
    coarse, fine = (chapter.long_run(model, 0.62, 0.02, n).sum(axis=0) for n in (400, 800))
    plateaus = [(4 * extreme(fine) - extreme(coarse)) / 3 for extreme in (np.min, np.max)]
    predicted = chapter.coexisting(model, "accurate", z=0.02 / (1 - 0.64))[:2]
    np.testing.assert_allclose(plateaus, predicted, atol=1e-4)


def test_the_binodal_is_that_of_mason_jack_and_bruna(chapter):
    """The values are read from the diagram in demo.ipynb of their Nonreciprocal_APLG."""
    actives, passives = chapter.binodal(chapter.mixture(6), "composite")
    found = [actives[0], actives[-1], passives.max()]
    np.testing.assert_allclose(found, [0.247, 0.912, 0.157], atol=0.002)


@settings(max_examples=10)
@example(peclet=8, z=0)  # the loop's top lies above the last pressure that is tabulated
@given(peclet=st.floats(5.5, 8), z=st.floats(0, 0.2))
def test_mean_field_phases_have_equal_pressures_and_areas(chapter, peclet, z):
    dilute, dense, level = chapter.coexisting(chapter.mixture(peclet), "mean-field", z)

    def pressure(rho):
        return -np.log(1 - rho) + peclet**2 / 2 * (1 - rho) * (rho - z * (1 - rho))

    area = quad(lambda rho: pressure(rho) / (1 - rho) ** 4, dilute, dense)[0]
    total_weight = ((1 - dense) ** -3 - (1 - dilute) ** -3) / 3
    assert dense - dilute > 0.1
    levels = [pressure(dilute), pressure(dense), area / total_weight]
    np.testing.assert_allclose(levels, level, rtol=1e-6)


def test_no_phases_coexist_below_the_critical_point(chapter):
    """In mean field it is exactly at Pe = 4 and a density of 3/4."""
    phases = chapter.coexisting(chapter.mixture(4.001), "mean-field", 0)[:2]
    assert 0.73 < phases[0] < 0.75 < phases[1] < 0.77
    with pytest.raises(ValueError, match="no phases coexist"):
        chapter.coexisting(chapter.mixture(3.999), "mean-field", 0)
