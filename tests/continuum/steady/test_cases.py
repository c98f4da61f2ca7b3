"""Steady states with known answers, and those that must come with a reason."""

import logging

import numpy as np
import pytest
from scipy import ndimage

import sepmix as sm
from sepmix.continuum.linear import multigrid, selection
from sepmix.continuum.steady import driven, newton
from sepmix.continuum.steady.linearisation import Linearisation
from sepmix.support import memory

S, R, M = sm.Species, sm.Reservoir, sm.Model
PAIR = [S("red"), S("blue", 0.2)]
OPEN = {"x": (R([0.5, 0.1]), R([0.05, 0.25])), "y": "wall"}
CROSSING = {"x": (R([0.5, 0]), R([0, 0.5])), "y": "wall", "z": "wall"}
TURNS = {("right", "left"): 1, ("left", "right"): 1}


def flow(model, size, closure="self-consistent", start=None):
    state = sm.steady_state(model, start or [0] * len(model.names), size=size, closure=closure)
    return sm.currents(model, state, size=size, closure=closure)


def pores(shape, porosity, seed=0):
    """A solid that leaves winding channels, dead ends and closed pockets."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.8)
    return noise > np.quantile(noise, porosity)


@pytest.mark.parametrize("closure", ["mean-field", "accurate"])
def test_a_reacting_slab_takes_up_what_the_thiele_modulus_says(closure):
    ends = {"x": (R([1e-3, 0]), "wall")}
    model = M([S("A"), S("B")], boundaries=ends, conversions={("A", "B"): 3e4})
    uptake = flow(model, (2000, 1), closure).ends[:, 0, 0]
    assert uptake == pytest.approx(1e-3 * np.sqrt(3e4) * np.array([1, -1]), rel=2e-3)


def test_one_species_between_a_full_and_an_empty_reservoir():
    solid = np.zeros((8, 8), bool)
    solid[0, 1] = solid[1, 0] = True
    found = flow(M([S("a")], boundaries={"x": (R([1]), R([0])), "y": "wall"}, solid=solid), 8)
    assert found.ends[0, 0] == pytest.approx(0.889603, abs=1e-6)
    assert found.density[0, 0, 0] == 1


def test_a_full_reservoir_fills_a_box_with_one_mixture_or_says_why_not():
    ends = {"x": (R([1, 0]), "wall")}
    converting = M(PAIR, boundaries=ends, conversions={("red", "blue"): 1, ("blue", "red"): 3})
    filled = sm.steady_state(converting, [0, 0.2], size=4, closure="low")
    np.testing.assert_allclose(filled[:, 1, 2], [0.75, 0.25])
    assert (
        sm.steady_state(M(PAIR, boundaries=ends), [0.3, 0], size=4, closure="low")[0] == 1
    ).all()
    with pytest.raises(ValueError, match="full.*more than one species.*history"):
        sm.steady_state(M(PAIR, boundaries=ends), [0, 0.2], size=4, closure="low")


@pytest.mark.parametrize("force", [(0, 0), (0, 3)])
def test_nothing_passes_a_layer_of_fixed_particles(force):
    model = M([S("a", force=force), S("rock", 0)], boundaries={"x": "wall"})
    start = np.array([[0.8, 0.4, 0, 0, 0], [0, 0, 1, 0, 0]])
    state = sm.steady_state(model, list(start), size=(5, 1), closure="low")
    np.testing.assert_allclose(state[0, :, 0], [0.6, 0.6, 0, 0, 0], atol=1e-12)


def test_a_lattice_without_vacancies_stays_as_it_is():
    start = [lambda x, y: 1.0 * (x <= 0.5), lambda x, y: 1.0 * (x > 0.5)]
    np.testing.assert_array_equal(sm.steady_state(M(PAIR), start, size=(2, 1))[..., 0], np.eye(2))


@pytest.mark.parametrize("ends", ["wall", (R([0.3, 0]), R([0.1, 0]))], ids=["closed", "driven"])
def test_obstacles_that_close_the_lattice_are_named(ends):
    model = M([S("a"), S("rock", 0)], boundaries={"x": ends})
    start = [lambda x, y: 0.3 * (x < 0.3), lambda x, y: 0.6 * (abs(x - 0.5) < 0.2)]
    with pytest.raises(ValueError, match="'self-consistent'.*close the lattice"):
        sm.steady_state(model, start, size=(10, 1), closure="self-consistent")
    assert sm.steady_state(model, start, size=(10, 1), closure="mean-field")[0].min() > 0


def test_a_closed_face_that_cuts_nothing_off_is_no_obstacle():
    rocks = np.zeros((4, 4))
    rocks[1, 1:3] = 0.7
    problem = M([S("a"), S("rock", 0)]), [lambda x, y: 0.2 * x, rocks]
    options = {"size": 4, "closure": "self-consistent"}
    late = sm.solve(*problem, [100], **options).density[0]
    np.testing.assert_allclose(sm.steady_state(*problem, **options), late, atol=1e-9)


def test_a_closed_lattice_in_which_nothing_would_move_is_its_own_steady_state():
    model = M([S("a"), S("rock", 0)])
    state = sm.steady_state(model, [0.1, 0.7], size=3, closure="self-consistent")
    np.testing.assert_allclose(state[0], 0.1)


@pytest.mark.filterwarnings("error")
def test_a_near_jam_is_named_as_one():
    """Whether or not Newton's method gets there."""
    species = [S("a", force=(60, 0)), S("b", 0.5, force=(40, 0))]
    model = M(species, boundaries={"x": (R([0.2, 0.2]), "wall")}, conversions={("a", "b"): 1e-14})
    with pytest.raises(ValueError, match="nearly jammed"):
        sm.steady_state(model, [0, 0], size=(30, 1), closure="mean-field")


@pytest.mark.filterwarnings("error")
def test_an_unstable_state_is_named_as_one():
    species = [S("right", force=(7.5, 0)), S("left", force=(-7.5, 0)), S("passive")]
    model = M(species, extent=(4, 1), conversions=TURNS)

    def steady(each):
        start = [each, each, lambda x, y: 0.1 + 0.01 * np.sin(np.pi * x / 2)]
        return sm.steady_state(model, start, size=(200, 1), closure="composite")

    np.testing.assert_allclose(steady(0.1), 0.1)
    with pytest.raises(UserWarning, match="unstable"):
        steady(0.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("force", [20, 30])
def test_the_start_decides_between_a_free_flow_and_a_jam(force):
    """At the lower force, Newton's method first finds the unstable state between the two."""
    species = [S("a", force=(force, 0)), S("b", force=(-force, 0))]
    model = M(species, boundaries={"x": (R([0.3, 0.6]), R([0.6, 0.3]))})
    options = {"size": (40, 1), "closure": "accurate"}
    free, jammed = (sm.steady_state(model, [each] * 2, **options) for each in (0, 0.45))
    assert free.mean() < 0.2 and jammed.mean() > 0.48
    for each, state in [(0, free), (0.45, jammed)]:
        late = sm.solve(model, [each] * 2, [1e9], **options).density[0]
        np.testing.assert_allclose(state, late, atol=1e-5)


@pytest.mark.parametrize("size", [(32, 8, 8), (32, 32, 32)])
def test_stability_is_tested_on_a_large_grid_too(size):
    species = [S("right", force=(20, 0, 0)), S("left", force=(-20, 0, 0))]
    model = M(species, 3, extent=(2, 2, 2), conversions=TURNS)
    start = [lambda x, y, z: 0.35 + 0.01 * np.sin(np.pi * (x + y + z)), 0.35]
    with pytest.warns(UserWarning, match="unstable"):
        sm.steady_state(model, start, size=size, closure="accurate")


@pytest.mark.filterwarnings("error")
def test_a_barrier_is_crossed_or_named():
    """A force along y changes no density, but it takes the search through Newton's method."""

    def steady(barrier, force):
        potential = np.array([0, 0, 0, barrier, barrier, 2, 2, 2])
        model = M([S("a", 1, potential, (0, force))], boundaries={"x": "wall"})
        return sm.steady_state(model, [0.2], size=(8, 1), closure="mean-field")

    np.testing.assert_allclose(steady(20, 1), steady(20, 0), atol=1e-7)
    for barrier in (30, 40, 60):
        with pytest.raises(ValueError, match="barrier.*too slow to resolve"):
            steady(barrier, 1)


def test_each_chamber_keeps_its_own_mass():
    model = M([S("red")], boundaries={"x": "wall"}, solid=lambda x, y: x == 0.5)
    state = sm.steady_state(model, [lambda x, y: x], size=(5, 1))
    np.testing.assert_allclose(state.ravel(), [0.2, 0.2, 0, 0.8, 0.8])


def test_thousands_of_pockets_each_take_their_gibbs_state():
    rng, shape = np.random.default_rng(0), (200, 200)
    solid, potentials = rng.random(shape) < 0.55, 5 * rng.random((2, *shape))
    species = [S("a", 1, potentials[0]), S("b", 1, potentials[1])]
    model = M(species, boundaries={"x": "wall", "y": "wall"}, solid=solid)
    start = rng.choice([0, 0.2, 0.4], (2, *shape)) * ~solid
    state = sm.steady_state(model, start, size=200)

    labels, count = ndimage.label(~solid)
    pockets = np.arange(1, count + 1)
    assert count > 3000
    for before, after, potential in zip(start, state, potentials, strict=True):
        masses = [ndimage.sum(density, labels, pockets) for density in (before, after)]
        np.testing.assert_allclose(*masses, rtol=1e-11)
        activity = after * np.exp(potential) / (1 - state.sum(axis=0))
        extremes = (
            ndimage.minimum(activity, labels, pockets),
            ndimage.maximum(activity, labels, pockets),
        )
        np.testing.assert_allclose(*extremes, rtol=1e-9)


def test_a_steady_flow_round_a_sphere():
    def sphere(x, y, z):
        return (x - 0.5) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2 < 0.09

    ends = {"x": (R([0.5, 0]), R([0, 0.5]))}
    model = M([S("red"), S("blue")], 3, boundaries=ends, solid=sphere)
    red_in, red_out = flow(model, 10, "accurate").ends[0, 0]
    free = sm.self_diffusion(0.5, "accurate", 3) / 2
    assert red_in == pytest.approx(red_out, rel=1e-7) and 0.7 * free < red_in < 0.9 * free


@pytest.mark.parametrize(
    "model",
    [
        M([S("a")], 3, boundaries={"x": (R([1]), R([0]))}, solid=pores((14,) * 3, 0.4)),
        M(PAIR, 3, boundaries=OPEN, solid=pores((14,) * 3, 0.4)),
        M([S("a", force=(4, 0, 0))], 3, solid=pores((14,) * 3, 0.4)),
        M([S("a", force=(4, 0, 0)), S("b", 0.2)], 3, solid=pores((14,) * 3, 0.4)),
        M(PAIR, 3, boundaries=OPEN, conversions={("red", "blue"): 20}, solid=pores((14,) * 3, 0.4)),
        M(PAIR, 3, boundaries=CROSSING, solid=pores((18,) * 3, 0.3, seed=5)),
        M([S("a", force=(10, 0, 0))], 3, solid=pores((14,) * 3, 0.5, seed=1)),
    ],
    ids=["one species", "two", "one forced", "two forced", "converting", "crossing", "pushed hard"],
)
def test_multigrid_agrees_with_a_factorisation(model, monkeypatch, caplog):
    """At the first try: a fallback would hide a failure of multigrid."""
    caplog.set_level(logging.INFO, "sepmix")
    monkeypatch.setattr(driven.Search, "_by_following", None)
    start, size = [0.2] * len(model.names), len(model.solid)
    direct = flow(model, size, start=start)
    monkeypatch.setattr(selection, "LONGEST_FACTORISATION", 0)
    monkeypatch.setattr(multigrid, "COARSEST", 30)
    iterated = flow(model, size, start=start)
    np.testing.assert_allclose(iterated.density, direct.density, atol=1e-7)
    np.testing.assert_allclose(iterated.ends, direct.ends, atol=1e-8)
    assert "out of balance" not in caplog.text


def test_multigrid_keeps_the_masses_where_its_coarse_grids_do_not(monkeypatch):
    """On a large image, PyAMG leaves a few sites out of its interpolation."""
    coarsen, solve = multigrid.Multigrid._coarsen, Linearisation.solve

    def conserving(self, *arguments):
        change = solve(self, *arguments)
        inside = change[0, self.system.layout.free_cells]
        assert abs(inside.mean()) < 0.1 * inside.std()
        return change

    def leaking(self):
        levels = coarsen(self)
        self.interpolations[-1].data[::20] = 0
        return levels

    model = M([S("a", force=(10, 0, 0))], 3, solid=pores((14,) * 3, 0.5, seed=1))
    direct = flow(model, 14, start=[0.3])
    monkeypatch.setattr(selection, "LONGEST_FACTORISATION", 0)
    monkeypatch.setattr(multigrid, "COARSEST", 30)
    monkeypatch.setattr(multigrid.Multigrid, "_coarsen", leaking)
    monkeypatch.setattr(Linearisation, "solve", conserving)
    monkeypatch.setattr(driven.Search, "_by_following", None)
    np.testing.assert_allclose(flow(model, 14, start=[0.3]).density, direct.density, atol=1e-7)


def behind_a_shell(height, dim, count=1):
    def shell(*position):
        return height * (abs(np.sqrt(sum((x - 0.5) ** 2 for x in position)) - 0.25) < 0.08)

    ends = {"x": (R([0.3, 0.1][:count]), R([0.1, 0.3][:count]))}
    return M([S("a", 1, shell), S("b", 0.2)][:count], dim, boundaries=ends)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("height, count", [(6, 1), (15, 1), (-10, 1), (15, 2)])
def test_multigrid_reaches_behind_a_step_in_a_potential(height, count, monkeypatch):
    model = behind_a_shell(height, 3, count)
    direct = flow(model, 12)
    monkeypatch.setattr(selection, "LONGEST_FACTORISATION", 0)
    monkeypatch.setattr(multigrid, "COARSEST", 30)
    monkeypatch.setattr(driven.Search, "_by_following", None)
    np.testing.assert_allclose(flow(model, 12).density, direct.density, atol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("height", [30, 100])
@pytest.mark.parametrize("by_multigrid", [False, True])
def test_a_cavity_that_has_yet_to_fill_is_not_taken_for_steady(height, by_multigrid, monkeypatch):
    if by_multigrid:
        monkeypatch.setattr(selection, "LONGEST_FACTORISATION", 0)
        monkeypatch.setattr(multigrid, "COARSEST", 30)
    monkeypatch.setattr(newton, "MAX_MATRICES", 8)
    with pytest.raises(ValueError, match="too slow to resolve"):
        flow(behind_a_shell(height, 2), 16)


def test_the_conformal_guess_needs_one_matrix(monkeypatch):
    sizes, update = [], Linearisation.update

    def counting(self, state, shift):
        sizes.append(state.shape[1])
        update(self, state, shift)

    monkeypatch.setattr(Linearisation, "update", counting)
    flow(M(PAIR, boundaries=OPEN, solid=pores((64, 64), 0.75)), 64)
    assert sizes.count(66**2) == 1


def test_following_the_pde_takes_over_where_newtons_method_fails(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "sepmix")
    model = M(PAIR, boundaries=OPEN, conversions={("red", "blue"): 20})
    expected = flow(model, (30, 1)).density
    monkeypatch.setattr(newton, "MAX_MATRICES", 1)
    np.testing.assert_allclose(flow(model, (30, 1)).density, expected, atol=1e-8)
    assert "Newton's method failed" in caplog.text and "following the PDE" in caplog.text


def test_a_solve_that_cannot_fit_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**26)
    monkeypatch.setattr(multigrid.Multigrid, "_coarsen", None)
    model = M(PAIR, 3, boundaries=OPEN, solid=pores((48,) * 3, 0.6))
    with pytest.raises(ValueError, match="GiB of memory.*smaller part"):
        sm.steady_state(model, [0, 0], size=48, closure="low")


def test_a_bar_follows_the_search(capsys):
    sm.steady_state(M(PAIR, boundaries=OPEN), [0, 0], size=8, closure="low", progress=True)
    assert "steady state" in capsys.readouterr().err
