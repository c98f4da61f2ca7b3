"""The noise that reactions add, and fits of their rates."""

import re

import numpy as np
import pytest

import sepmix as sm
from sepmix import Reaction, plots
from sepmix.continuum.noise.covariance import lattice_of
from sepmix.continuum.noise.omissions import pair_factors

LATTICE = {"size": 1, "closure": "accurate"}


def cells(hop_rate, division, death=0, **box):
    reactions = [Reaction(("a", None), ("a", "a"), division), Reaction("a", None, death)]
    return sm.Model([sm.Species("a", hop_rate)], reactions=reactions, **box)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_total_has_the_variance_death_over_division(dim):
    model = cells(10, 1, 0.3, dim=dim, extent=16)
    variance = sm.covariance(model, [0.7], [30], width=16, **LATTICE).item()
    assert 16**dim * variance == pytest.approx(0.3, rel=2e-3)


def test_adsorption_keeps_the_sites_independent():
    reactions = [Reaction(None, "a", 2), Reaction("a", None, 1)]
    model = sm.Model([sm.Species("a")], extent=12, boundaries={"x": "wall"}, reactions=reactions)
    rho = 2 / 3 * (1 - np.exp(-0.9))
    found = 36 * sm.covariance(model, [0], [0.3], width=3, **LATTICE)[0, 0, :, 0]
    np.testing.assert_allclose(found, rho * (1 - rho) * np.eye(4), atol=5e-4)


def test_a_sparse_population_branches_as_yule_found():
    """Each founder's family has the variance g (g - 1) when it has grown by g."""
    variance = sm.covariance(cells(10, 1, extent=(10, 10**6)), [1e-4], [3], width=10, **LATTICE)
    assert 1e11 * variance.item() == pytest.approx(np.exp(3) * np.expm1(3), rel=0.015)


def test_predators_and_prey_scatter_as_the_particles_do():
    reactions = [
        Reaction(("a", None), ("a", "a"), lambda x, y: 0.5 + x / 24),
        Reaction(("b", "a"), ("b", "b"), 1),
        Reaction("b", None, 0.3),
    ]
    species = [sm.Species("a", 10), sm.Species("b", 5)]
    box = {"boundaries": {"y": "wall"}, "solid": lambda x, y: np.hypot(x - 12, y - 12) < 4}
    problem = sm.Model(species, extent=24, reactions=reactions, **box), [0.3, 0.3], [3]
    value, error = sm.simulate(*problem, size=1, realisations=2000, seed=1).covariance(width=8)
    assert (np.abs(sm.covariance(*problem, width=8, **LATTICE) - value) < 4 * error).all()


@pytest.mark.parametrize(
    "model, start, message",
    [
        (cells(0.5, 1, extent=16), 0.1, "only 2 hops for each reaction"),
        (cells(2, 1, extent=(96, 20)), 0.005, "stays close to the PDE"),
        (cells(60, 2, extent=32), 0.004, "stays close to the PDE"),  # it has since filled the box
    ],
)
def test_the_theory_refuses_few_hops_and_few_founders(model, start, message):
    with pytest.raises(ValueError, match=message):
        sm.covariance(model, [start], [4], width=8, **LATTICE)


@pytest.mark.parametrize(
    "wall", [{"boundaries": {"y": "wall"}}, {"solid": np.arange(3)[None] == 0}]
)
def test_a_fit_knows_that_no_daughter_lands_in_a_wall(wall):
    """Two rows between walls lack a quarter of their neighbours."""

    def build(division):
        return cells(200, division, extent=(400, 2 + ("solid" in wall)), **wall)

    run = sm.simulate(build(1), [0.2], [1, 2], size=1, realisations=20, seed=2)
    best = sm.fit(build, {"division": 0.3}, [0.2], None, run, width=100, **LATTICE)
    assert abs(best.value["division"] - 1) < 4 * best.error["division"] < 0.1


@pytest.mark.parametrize("hops", [10, 40])
def test_a_fit_corrects_for_the_finite_lattice(hops):
    """So many cells are counted that their noise is far below the lattice's effect, 5% and 2%."""

    def build(motility, division):
        return cells(motility, division, extent=(120, 80), boundaries={"x": "wall"})

    start, truth = [lambda x, y: 0.2 * (abs(x - 60) > 20)], {"motility": hops / 4, "division": 1}
    run = sm.simulate(build(**truth), start, [0.5, 1, 1.5, 2], size=1, realisations=40, seed=3)
    best = sm.fit(build, {"motility": 3, "division": 0.3}, start, None, run, width=5, **LATTICE)
    for name, value in truth.items():
        assert (
            abs(best.value[name] - value)
            < 3 * best.error[name]
            < (0.15 if hops == 40 else 0.2) * value
        )
    correction = float(re.search(r"division by \+([\d.]+)%", repr(best))[1]) / 100
    assert abs(best.value["division"] - 1) < correction / 2


@pytest.mark.parametrize(
    "dim, side, hop_rate, density",
    [(2, 64, 10, 0.49289), (2, 64, 2.5, 0.48099), (3, 16, 2.5, 0.49446)],
)
def test_the_lattices_effect_on_a_steady_density(dim, side, hop_rate, density):
    """The densities come from a plain C loop, with division at the rate 1 and death at 0.5."""
    reactions = [Reaction(("a", None), ("a", "a"), 1), Reaction("a", None, 0.5)]
    model = sm.Model([sm.Species("a", hop_rate)], dim, extent=side, reactions=reactions)
    landscape, steady = lattice_of(model, 1), np.full((2, 1, 1), density)
    (factor,) = pair_factors(landscape, np.array([0, 1000.0]), steady, 1).values()
    assert 0.5 / factor - 0.5 == pytest.approx(0.5 - density, rel=0.15)


@pytest.mark.parametrize("time", [12, 25, 60])
def test_the_lattices_effect_after_a_growth_that_was_not_counted(time):
    def build(division):
        reactions = [Reaction(("a", None), ("a", "a"), division), Reaction("a", None, 0.5)]
        return sm.Model([sm.Species("a", 10)], extent=64, reactions=reactions)

    run = sm.simulate(build(1), [0.05], [time], size=1, realisations=8, seed=1)
    best = sm.fit(build, {"division": 0.8}, [0.05], None, run, width=64, **LATTICE)
    assert abs(best.value["division"] - 1) < 3 * best.error["division"] < 0.05


def test_the_lattices_effect_on_predators():
    def build(attack):
        reactions = [Reaction(("fox", "hare"), ("fox", "fox"), attack)]
        species = [sm.Species("fox", 3), sm.Species("hare", 3)]
        return sm.Model(species, extent=(64, 64), reactions=reactions)

    run = sm.simulate(build(2), [0.05, 0.3], [1, 2, 3], size=1, realisations=60, seed=1)
    best = sm.fit(build, {"attack": 1}, [0.05, 0.3], None, run, width=64, **LATTICE)
    correction = float(re.search(r"attack by \+([\d.]+)%", repr(best))[1]) / 100
    assert abs(best.value["attack"] / 2 - 1) < min(1.5 * best.error["attack"], correction / 2)


def test_a_fit_from_the_rate_zero_refuses_a_pair_that_nothing_stirs():
    def build(division):
        return cells(0, division, extent=20)

    counts = [[[40]], [[60]]]
    with pytest.raises(ValueError, match="stir the pair"):
        sm.fit(build, {"division": 0}, [0.1], [0, 1], counts, **LATTICE)


def test_a_fit_whose_model_gains_a_reaction_is_saved_and_drawn(tmp_path):
    def build(death):
        reactions = [Reaction("a", None, death)] if death else []
        return sm.Model([sm.Species("a")], extent=20, reactions=reactions)

    best = sm.fit(build, {"death": 0}, [0.5], [1], [[[50, 50]]], **LATTICE)
    assert best.value["death"] == pytest.approx(np.log(2), rel=1e-3)
    assert best.error["death"] == pytest.approx(np.sqrt(1 / 200), rel=0.01)  # of binomial survivors
    best.save(tmp_path / "fit.npz")
    saved = sm.load(tmp_path / "fit.npz")
    assert saved.solution.reactions[0].rate == best.value["death"]
    np.testing.assert_array_equal(plots.fit(saved)[0].lines[0].get_ydata(), best.expected[0, 0, 0])
