"""Reactions in the PDE, against exact solutions, a plain integration and the particles."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sepmix as sm
from sepmix import Reaction
from sepmix.continuum.linear.multigrid import Multigrid
from sepmix.continuum.steady import linearisation, reacting
from sepmix.continuum.time import costs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CELL, PAIR = [sm.Species("a")], [sm.Species("a"), sm.Species("b", 0.3)]
WALLS, EMPTY = {"x": "wall"}, sm.Reservoir([0])
PREDATION = Reaction(("b", "a"), ("b", "b"), 1)
CLOSURE = {"closure": "accurate"}


def division(rate, name="a"):
    return Reaction((name, None), (name, name), rate)


def death(rate, name="a"):
    return Reaction(name, None, rate)


def lump(x, *_):
    return 0.2 * (x < 0.3)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("method", ["structure-preserving", "paper"])
def test_a_uniform_population_grows_logistically(method, dim):
    model = sm.Model(CELL, dim, boundaries={"y": "wall"}, reactions=[division(2)])
    found = sm.solve(model, [0.1], [1], size=4, method=method, **CLOSURE).density
    np.testing.assert_allclose(
        found, 1 / (1 + 9 * np.exp(-2)), atol=5e-4 if method == "paper" else 5e-5
    )


@pytest.mark.parametrize("points", [8, 200])
def test_implicit_steps_keep_the_growth(points):
    start = [lambda x, y: 0.37 + 1e-3 * np.sin(2 * np.pi * x)]
    model = sm.Model(CELL, reactions=[division(1)])
    found = sm.solve(model, start, [3.3], size=(points, 1), **CLOSURE).density
    np.testing.assert_allclose(found, 1 / (1 + 63 / 37 * np.exp(-3.3)), atol=2e-5)


def test_the_wave_of_ablowitz_and_zeppetella_is_followed_at_second_order():
    def wave(x, t):
        return (1 + np.exp((x - 40) / np.sqrt(6) - 5 * t / 6)) ** -2

    model, errors = sm.Model(CELL, extent=(90, 1), boundaries=WALLS, reactions=[division(1)]), []
    for points in (180, 360, 720):
        options = {"size": (points, 1), "tolerance": 1e-10, **CLOSURE}
        fields = sm.solve(model, [lambda x, y: wave(x, 0)], [5], **options)
        errors.append(np.abs(fields.density.ravel() - wave(fields.coordinates[0], 5)).max())
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.03)


@pytest.mark.parametrize("share", [0.995, 1.005])
def test_a_patch_must_be_longer_than_pi_roots(share):
    """Just above that length, the peak is 3 pi / 8 times the excess 1 - 1 / share^2."""
    box = {"extent": (share * np.pi * 0.5, 1), "boundaries": {"x": (EMPTY, EMPTY)}}
    model, options = sm.Model(CELL, reactions=[division(4)], **box), {"size": (200, 1), **CLOSURE}
    steady = sm.steady_state(model, [0.3], **options)
    assert steady.max() == pytest.approx(max(3 * np.pi / 8 * (1 - share**-2), 0), rel=0.01, abs=0)
    np.testing.assert_allclose(
        sm.solve(model, [0.3], [1e4], **options).density[0], steady, atol=1e-8
    )


def test_a_plain_integration_agrees_in_a_box():
    """Mean field on the same cells, with a solid, walls and a rate that varies."""
    solid = np.zeros((8, 6), bool)
    solid[3:5, :4] = True
    rate, rng = 3 * np.random.default_rng(0).random(solid.shape), np.random.default_rng(1)
    reactions = [division(rate), PREDATION, death(0.4, "b"), Reaction(None, "b", 0.1)]
    box = {"extent": (2, 1.5), "boundaries": {"x": "wall", "y": "wall"}, "solid": solid}
    start = rng.uniform(0.1, 0.3, (2, 8, 6)) * ~solid

    def change(_, flat):
        a, b = densities = flat.reshape(start.shape)
        room = (1 - a - b) * ~solid
        total = np.array([rate * a * room - a * b, a * b - 0.4 * b + 0.1 * room])
        padded, vacant = np.pad(densities, [(0, 0), (1, 1), (1, 1)]), np.pad(room, 1)
        for shift in [(1, 0), (-1, 0), (0, 1), (0, -1)]:
            there = np.roll(padded, shift, (1, 2))[:, 1:-1, 1:-1]
            hops = there * room - densities * np.roll(vacant, shift, (0, 1))[1:-1, 1:-1]
            total += 16 * np.array([1, 0.3])[:, None, None] * hops
        return total.ravel()

    expected = solve_ivp(change, (0, 3), start.ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    model = sm.Model(PAIR, reactions=reactions, **box)
    found = sm.solve(model, start, [3], size=4, closure="mean-field", tolerance=1e-9)
    np.testing.assert_allclose(found.density.ravel(), expected, atol=1e-6)


def test_what_divides_inside_flows_out():
    model = sm.Model(CELL, extent=(8, 1), boundaries={"x": (EMPTY, EMPTY)}, reactions=[division(1)])
    fields = sm.solve(model, [0.5], [50, 1e5], size=(200, 1), **CLOSURE)
    rho, outflow = fields.density[-1], np.diff(fields.throughput().value[:, 0] @ [-1, 1])
    assert outflow / (1e5 - 50) == pytest.approx(8 * (rho * (1 - rho)).mean(), rel=1e-7)


def test_a_rate_that_varies_wakes_an_idle_axis():
    model = sm.Model(
        CELL, reactions=[Reaction(None, "a", lambda x, y: 1e-6 * np.sin(np.pi * y) ** 2)]
    )
    found = sm.solve(model, [0], [2], size=(3, 100), **CLOSURE).density[0, 0, 0]
    wave = np.cos(2 * np.pi * np.arange(1, 101) / 100) / (8 * np.pi**2)
    np.testing.assert_allclose(1e6 * found, 1 - wave, atol=2e-5)


def test_a_population_comes_back_from_a_deep_trough():
    def change(_, logs):
        a, b = np.exp(logs)
        return [1 - a - 2 * b, a - 0.015]

    expected = solve_ivp(change, (0, 200), np.log([0.3, 0.1]), rtol=1e-11, atol=1e-11).y
    model = sm.Model(PAIR, reactions=[division(1), PREDATION, death(0.015, "b")])
    found = sm.solve(model, [0.3, 0.1], [200], size=1, **CLOSURE).density.ravel()
    assert expected[0].min() < np.log(1e-6)
    np.testing.assert_allclose(found, np.exp(expected[:, -1]), rtol=3e-3)


SITES = st.sampled_from([None, "a", "b", "c"])
SIDES = st.tuples(SITES, SITES) | st.tuples(st.tuples(SITES, SITES), st.tuples(SITES, SITES))
CHANGES = SIDES.filter(
    lambda sides: (
        sides[0] != sides[1] and (not isinstance(sides[0], tuple) or sides[0] != sides[1][::-1])
    )
)
TABLES = st.lists(st.tuples(CHANGES, st.sampled_from([0.5, 20, 1e5])), min_size=1, max_size=3)


@settings(max_examples=30)
@given(TABLES, st.sampled_from(["mean-field", "self-consistent"]), st.booleans())
def test_any_table_keeps_the_bounds_and_its_masses(table, closure, is_open):
    reactions = [Reaction(*sides, rate) for sides, rate in table]
    ends = {"x": (sm.Reservoir([0.5, 0.1, 0]), "wall")} if is_open else {}
    model = sm.Model([*PAIR, sm.Species("c", 2)], boundaries=ends, reactions=reactions)
    start = [lump, lambda x, y: 0.6 * (x > 0.6), 0.1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the reactions can make fronts|a pair reacts")
        fields = sm.solve(model, start, [0, 0.01, 2], size=(20, 1), closure=closure)
    assert fields.density.min() >= 0 and fields.density.sum(axis=1).max() <= 1 + 1e-12
    made = fields.density.mean(axis=(2, 3)) - fields.throughput().value @ [1, -1]
    changes = [
        [new.count(s) - old.count(s) for s in "abc"] for old, new in (r.sides for r in reactions)
    ]
    unexplained = np.eye(3) - np.linalg.pinv(changes) @ changes
    assert np.abs((made - made[0]) @ unexplained).max() < 1e-10


@pytest.mark.parametrize("rate", [1e4, 1e9])
def test_a_stiff_annihilation_leaves_the_surplus(rate):
    model = sm.Model(PAIR, boundaries=WALLS, reactions=[Reaction(("a", "b"), (None, None), rate)])
    start = [lambda x, y: 0.5 * (x < 0.5), lambda x, y: 0.4 * (x > 0.5)]
    with pytest.warns(UserWarning, match="cells of 0.025 do not resolve"):
        fields = sm.solve(model, start, [1e-3, 0.1, 1e5], size=(40, 1), **CLOSURE)
    assert fields.density.min() >= 0 and fields.steps < 3000
    np.testing.assert_allclose(fields.density[-1, :, :, 0].T - [0.05, 0], 0, atol=1e-12)


def test_a_layer_is_within_five_per_cent_until_the_grid_gets_a_warning():
    def current(stiffness):
        ends = {"x": (sm.Reservoir([0.5]), "wall")}
        model = sm.Model(CELL, extent=(40, 1), boundaries=ends, reactions=[death(stiffness)])
        state = sm.steady_state(model, [0], size=1, **CLOSURE)
        return sm.currents(model, state, size=1, **CLOSURE).ends[0, 0, 0] / (0.5 * stiffness**0.5)

    assert 0.95 < current(0.39) < 0.96
    with pytest.warns(UserWarning, match="at least 2 times the points"):
        assert current(0.45) < 0.95


def test_a_front_in_a_crowd_is_thin_and_a_fast_equilibrium_is_not():
    contagion = sm.Model(PAIR, extent=(30, 1), boundaries=WALLS, reactions=[PREDATION])
    start = [lambda x, y: 0.9 * (x > 4), lambda x, y: 0.9 * (x < 4)]
    with pytest.warns(UserWarning, match="cells of 0.25 do not resolve"):
        sm.solve(contagion, start, [20], size=(120, 1), **CLOSURE)
    turning = sm.Model(PAIR, conversions={("a", "b"): 3000, ("b", "a"): 3000})
    sm.solve(
        turning,
        2 * [lambda x, y: 0.2 + 0.1 * np.sin(2 * np.pi * x)],
        [0.1],
        size=(32, 1),
        **CLOSURE,
    )


def test_a_rate_that_is_narrower_than_a_cell_is_refused():
    def left(rate, points):
        model = sm.Model(CELL, boundaries=WALLS, reactions=[death(rate)])
        return sm.solve(model, [0.1], [2], size=(points, 1), **CLOSURE).density.mean()

    def peak(x, y):
        return 20 * np.exp(-(((x - 0.5) / 0.01) ** 2))

    for points in (16, 32, 33):
        with pytest.raises(ValueError, match="so narrow a peak"):
            left(peak, points)
    assert left(peak, 100) == pytest.approx(left(peak, 1000), rel=0.01)
    assert left(lump, 8) == pytest.approx(0.1 * np.exp(-0.1), rel=0.01)  # a step is rounded


def test_an_empty_pore_stays_empty_and_lets_the_rest_settle():
    box = {"extent": (8, 1), "boundaries": WALLS, "solid": lambda x, y: abs(x - 6) < 0.2}
    model = sm.Model(CELL, reactions=[division(1), death(0.5)], **box)
    fields = sm.solve(model, [lump], [1e8], size=(80, 1), **CLOSURE)
    assert fields.steps < 500
    np.testing.assert_allclose(
        fields.density.ravel(), 0.5 * (fields.coordinates[0] < 5.8), atol=1e-12
    )


# Stirring.

FIXED = [sm.Species("a", 0), sm.Species("b", 0), sm.Species("c")]
CALLS = {
    "solve": lambda model, start: sm.solve(model, start, [1], size=8, **CLOSURE),
    "steady_state": lambda model, start: sm.steady_state(model, start, size=8, **CLOSURE),
    "covariance": lambda model, start: sm.covariance(model, start, [1], size=8, **CLOSURE),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "species, reaction, start, reason",
    [
        (FIXED, PREDATION, [0.1, 0.1, 0.1], "neither of the two can hop"),
        (FIXED[:1], division(1), [0.1], "neither of the two can hop"),
        (FIXED, division(1), [0.1, 0, 0.1], "ties two fixed particles"),
        (PAIR, PREDATION, [0.99, 0.01], "the lattice is full"),
        (
            FIXED,
            Reaction(("a", "c"), ("a", None), 1),
            [lambda x, y: x < 0.3, 0, lambda x, y: 0.2 * (x > 0.3)],
            "surface",
        ),
    ],
)
def test_a_pair_that_nothing_stirs_is_refused(call, species, reaction, start, reason):
    with pytest.raises(ValueError, match=f"stir the pair.*{reason}.*simulate"):
        CALLS[call](sm.Model(species, reactions=[reaction]), start)


@pytest.mark.parametrize("method", ["structure-preserving", "paper"])
def test_a_pair_in_a_region_that_has_filled_up_gets_a_warning(method):
    options = {"size": 4, "method": method, **CLOSURE}
    sm.solve(sm.Model(PAIR, reactions=[division(9), division(9, "b")]), [0.3, 0.01], [1], **options)
    with pytest.warns(UserWarning, match="region that has filled up"):
        sm.solve(sm.Model(PAIR, reactions=[division(9), PREDATION]), [0.3, 0.01], [5], **options)


def test_moving_predators_stir_their_fixed_prey_well_enough():
    model = sm.Model([FIXED[0], sm.Species("b", 100)], extent=64, reactions=[PREDATION])
    problem = model, [0.3, 0.2], [1, 2, 4, 8]
    totals = sm.simulate(*problem, size=1, realisations=8, seed=1).profile(width=64)
    gaps = np.abs(totals.value - sm.solve(*problem, size=1, **CLOSURE).profile(width=64).value)
    assert (gaps < 0.01 + 3 * totals.error).all()


# Steady states and their stability.


@pytest.mark.parametrize(
    "start, rate, end",
    [(lump, 0.5, 0.5), (1e-30, 0.5, 0.5), (0, 0.5, 0), (lump, 1, 0), (0.1, 1, 0), (1, 2, 0)],
)
def test_a_population_survives_or_dies_out(start, rate, end):
    model = sm.Model(CELL, reactions=[division(1), death(rate)])
    found = sm.steady_state(model, [start], size=(50, 1), **CLOSURE)
    np.testing.assert_allclose(found, end, rtol=1e-7)


def test_pairs_that_adsorb_fill_the_box_in_the_end():
    model = sm.Model(CELL, reactions=[Reaction((None, None), ("a", "a"), 1)])
    assert (sm.steady_state(model, [0], size=8, **CLOSURE) == 1).all()


def test_a_population_outlasts_a_drug_that_nearly_kills_it():
    """It falls to about 1e-22 on the way."""
    poison = Reaction(("b", "a"), ("b", None), 25)
    model = sm.Model(PAIR, reactions=[division(1), death(0.1), poison, death(0.1, "b")])
    assert sm.steady_state(model, [0.3, 0.3], size=1, **CLOSURE).ravel() == pytest.approx([0.9, 0])


def test_a_trough_below_all_floating_point_numbers_gets_a_warning():
    model = sm.Model(PAIR, reactions=[division(1), PREDATION, death(3e-4, "b")])
    with pytest.warns(UserWarning, match="the exact PDE would bring it back"):
        assert not sm.steady_state(model, [0.06, 0.1], size=1, **CLOSURE).any()


def test_an_oscillation_that_hardly_decays_is_refused(monkeypatch):
    monkeypatch.setattr(reacting, "MAX_STEPS", 100)
    model = sm.Model(PAIR, reactions=[division(1), PREDATION, death(0.03, "b")])
    with pytest.raises(ValueError, match="still change at t = .* after 100 steps"):
        sm.steady_state(model, [0.3, 0.1], size=1, **CLOSURE)


def test_a_passing_collapse_of_oxygen_is_no_stall():
    """Cells in a scaffold, in micrometres and hours."""
    solid = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 16)), 1) > 0.1
    box = {"solid": solid, "boundaries": {"x": (sm.Reservoir([0, 0.01]), "wall"), "y": "wall"}}
    reactions = [Reaction(("a", "b"), ("a", None), 100), division(0.05), death(0.01)]
    model = sm.Model(
        [sm.Species("a", 300), sm.Species("b", 7.2e6)], extent=400, reactions=reactions, **box
    )
    with pytest.warns(UserWarning, match="do not resolve|is validated"):
        steady = sm.steady_state(model, [0.1, 0], size=(16, 16), **CLOSURE)
        rough = sm.solve(model, [0.1, 0], [1e4], size=(16, 16), tolerance=1e-4, **CLOSURE)
    np.testing.assert_allclose(steady, rough.density[0], atol=1e-6)


def test_the_start_decides_between_rivals():
    fight = Reaction(("a", "b"), (None, None), 1)
    model = sm.Model(
        PAIR, reactions=[division(1), division(1, "b"), death(0.2), death(0.2, "b"), fight]
    )

    def end(start):
        return sm.steady_state(model, start, size=8, **CLOSURE)[:, 0, 0]

    assert end([0.2, 0.19]) == pytest.approx([0.8, 0])
    assert end([0.19, 0.2]) == pytest.approx([0, 0.8])
    with pytest.warns(UserWarning, match="unstable: a ripple grows at a rate of about 0.27"):
        assert end([0.2, 0.2]) == pytest.approx([0.8 / 3] * 2)


def test_one_species_can_be_unstable():
    model = sm.Model(CELL, reactions=[division(4), death(2)])
    assert sm.growth_rates(model, [0], (1, 0), "accurate") == pytest.approx([1])
    assert sm.growth_rates(model, [0.5], (1, 0), "accurate") == pytest.approx([-3])
    with pytest.raises(ValueError, match="reactions change 'a' at the rate 0.25"):
        sm.growth_rates(model, [0.25], (1, 0), "accurate")


def test_an_epidemic_ends_where_its_course_has_taken_it():
    """Kermack and McKendrick's final size."""
    infection = Reaction(("i", "s"), ("i", "i"), 4)
    model = sm.Model(
        list(map(sm.Species, "sir")), conversions={("i", "r"): 1}, reactions=[infection]
    )
    spared = brentq(lambda s: np.log(s / 0.5) + 4 * (0.501 - s), 0.01, 0.25)
    found = sm.steady_state(model, [0.5, 0.001, 0], size=4, **CLOSURE)[:, 0, 0]
    assert found == pytest.approx([spared, 0, 0.501 - spared], abs=2e-5)


def test_binding_keeps_two_masses_that_overlap():
    """With one potential for a and for the complex, the law of mass action holds at each site."""

    def well(x, y):
        return np.sin(2 * np.pi * x)

    species = [sm.Species("a", 1, well), PAIR[1], sm.Species("c", 0.5, well)]
    reactions = [Reaction(("a", "b"), ("c", None), 30), Reaction(("c", None), ("a", "b"), 3)]
    a, b, c = sm.steady_state(
        sm.Model(species, reactions=reactions), [0.2, 0.3, 0], size=(60, 1), **CLOSURE
    )
    np.testing.assert_allclose(30 * a * b, 3 * c * (1 - a - b - c), rtol=1e-7)
    assert [(a + c).mean(), (b + c).mean()] == pytest.approx([0.2, 0.3], abs=1e-13)


def test_each_pore_of_a_volume_has_its_own_fate():
    solid = np.random.default_rng(2).random((10, 10, 10)) < 0.6
    start = 0.1 * (np.random.default_rng(3).random(solid.shape) < 0.3)
    box = {"solid": solid, "boundaries": {"x": (sm.Reservoir([0.2]), EMPTY)}}
    model = sm.Model(CELL, 3, reactions=[division(10), death(5)], **box)
    steady = sm.steady_state(model, [start], size=10, **CLOSURE)
    late = sm.solve(model, [start], [1e3], size=10, **CLOSURE).density[0]
    np.testing.assert_allclose(steady, late, atol=1e-8)
    assert (steady[0, ~solid] == 0).any() and np.isclose(steady, 0.5).any()


@pytest.mark.parametrize("order", [1, -1])
def test_multigrid_seeds_no_predators_in_a_pore_that_has_none(order, monkeypatch):
    for module in (costs, linearisation):
        monkeypatch.setattr(module, "method_for", lambda *_: Multigrid)
    hunt = [division(1), death(0.1), Reaction(("b", "a"), ("b", "b"), 7), death(1.3, "b")]
    box = {"extent": (2, 1), "boundaries": WALLS, "solid": lambda x, y: abs(x - 1) < 0.1}
    start = {"a": lambda x, y: 0.3 + 0.1 * np.sin(2 * np.pi * y), "b": lump}
    model = sm.Model(PAIR[::order], reactions=hunt, **box)
    prey, predators = sm.steady_state(model, start, size=10, **CLOSURE)[::order]
    assert not predators[11:].any()
    assert prey[[0, -1], 0] == pytest.approx([1.3 / 7, 0.9])


def test_a_small_wave_of_predators_and_prey_follows_its_growth_rates():
    model = sm.Model(PAIR, extent=(9, 1), reactions=[division(1), PREDATION, death(0.3, "b")])
    rates = sm.growth_rates(model, [0.3, 0.35], (2 * np.pi / 9, 0), "accurate")
    start = [lambda x, y: 0.3 + 1e-6 * np.sin(2 * np.pi * x / 9), 0.35]
    fields = sm.solve(model, start, [0, 1, 2], size=(300, 1), tolerance=1e-12, **CLOSURE)
    waves = np.fft.fft(fields.density[..., 0])[..., 1].imag.T
    found = np.log(np.linalg.eigvals(waves[:, 1:] @ np.linalg.inv(waves[:, :-1])) + 0j)
    assert np.abs(found[:, None] - rates).min(axis=0).max() < 1e-4


def test_growth_rates_refuse_an_invader_that_nothing_stirs():
    with pytest.raises(ValueError, match="stir the pair"):
        sm.growth_rates(sm.Model(FIXED[:2], reactions=[PREDATION]), [0.5, 0], (0, 0), "low")


def test_growth_rates_need_a_uniform_rate():
    with pytest.raises(ValueError, match="because of the rate of a -> vacancy"):
        sm.growth_rates(sm.Model(CELL, reactions=[death(lambda x, y: x)]), [0], (1, 0), "low")
