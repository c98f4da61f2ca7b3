"""Particles that divide, die and prey on each other, against exact and reference values."""

import numpy as np
import pytest
from scipy.linalg import expm
from small_boxes import KERNELS, local, placed

import sepmix as sm
from sepmix import Reaction, exact
from sepmix.exact import master
from sepmix.particles import simulation

FOX = sm.Species("fox", 1.5, lambda x, y, z=0: np.sin(2 * np.pi * x))
HARE, ROCK = sm.Species("hare", 0.5), sm.Species("rock", 0)
CHASE = [
    Reaction(("hare", None), ("hare", "hare"), 9),
    Reaction(("fox", "hare"), ("fox", "fox"), 14),
    Reaction("fox", None, 2),
]


CASES = {
    "predation, with walls and a solid": (
        sm.Model(
            [FOX, HARE],
            boundaries={"y": "wall"},
            solid=np.eye(3)[::-1] * [1, 1, 0],
            reactions=CHASE,
        ),
        3,
        placed((3, 3), (0, 0), (1, 0)),
    ),
    "rates that vary, beside a reservoir": (
        sm.Model(
            [FOX, HARE],
            extent=(1.5, 1),
            boundaries={"x": (sm.Reservoir([0.1, 0.3]), "wall")},
            conversions={("fox", "hare"): 1},
            reactions=[
                Reaction((None, "hare"), ("fox", None), lambda x, y: 9 * x * y),
                Reaction(None, "hare", lambda x, y: 4 * (x > 1)),
                Reaction(("fox", "fox"), (None, None), 12),
                Reaction((None, None), ("fox", "fox"), 3),
                Reaction("hare", "fox", lambda x, y: 5 * y),
            ],
        ),
        2,
        placed((3, 2), (0, 1), (2, 0)),
    ),
    "a fixed catalyst": (
        sm.Model(
            [FOX, HARE, ROCK],
            reactions=[
                Reaction(("hare", "rock"), (None, "rock"), 20),
                Reaction(("rock", None), ("rock", "fox"), 6),
                Reaction(("fox", "hare"), ("hare", None), 8),
            ],
        ),
        3,
        placed((3, 3), (0, 0), (1, 0), (2, 2)),
    ),
    "no hops, and an axis of one site": (
        sm.Model(
            [ROCK],
            extent=(5, 1),
            reactions=[
                Reaction(("rock", None), ("rock", "rock"), 30),
                Reaction(("rock", "rock"), ("rock", None), 10),
            ],
        ),
        1,
        placed((5, 1), (0, 0)),
    ),
    "three dimensions": (
        sm.Model([FOX, HARE], dim=3, boundaries={"z": "wall"}, reactions=CHASE),
        2,
        placed((2, 2, 2), (0, 0, 1), (1, 1, 0)),
    ),
}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", CASES)
def test_the_master_equation_judges_the_particles(name, kernel, monkeypatch):
    monkeypatch.setattr(simulation, "choose_kernel", KERNELS[kernel])
    (model, size, start), times, count = CASES[name], [0.1, 0.6], 2500
    density = exact.master_equation(model, start, times, size=size)
    run = sm.simulate(model, start, times, size=size, realisations=count, seed=1, workers=1)
    spread = np.sqrt(np.abs(density * (1 - density)) / count)
    assert (np.abs(run.density - density) <= 4.2 * spread + 1 / count).all()
    totals = run.layer_counts[:, :, :, 0].sum(axis=-1)
    expected = density.reshape(*totals.shape[1:], -1).sum(axis=-1)
    assert (
        np.abs(totals.mean(axis=0) - expected) <= 4 * totals.std(axis=0) / count**0.5 + 1e-9
    ).all()


def test_the_master_equation_has_the_stated_rule():
    """Two sites between walls, written out by hand. States count the occupations in binary."""
    division = Reaction(("rock", None), ("rock", "rock"), np.array([8.0, 20.0]))
    box = {"extent": (2, 1), "boundaries": {"x": "wall", "y": "wall"}}
    model = sm.Model([ROCK], reactions=[division, Reaction("rock", None, 3)], **box)
    rates = np.zeros((4, 4))
    rates[2, 3], rates[1, 3] = 8 / 4, 20 / 4  # one direction of the four leads to the other site
    rates[[1, 2, 3, 3], [0, 0, 1, 2]] = 3
    chances = expm(0.3 * (rates - np.diag(rates.sum(axis=1))))[2]
    found = exact.master_equation(model, [[1, 0]], [0.3], size=1).ravel()
    assert found == pytest.approx([chances[[2, 3]].sum(), chances[[1, 3]].sum()], rel=1e-10)


def test_a_state_that_is_not_listed_is_not_found():
    states = np.array([[0, 1], [1, 0]], np.uint8)
    for missing in ([0, 0], [1, 1]):
        with pytest.raises(RuntimeError, match="not listed"):
            master._find(states, np.array([missing], np.uint8))


def cells(hop_rate, side, dim=2):
    reactions = [Reaction(("cell", None), ("cell", "cell"), 1), Reaction("cell", None, 0.5)]
    return sm.Model([sm.Species("cell", hop_rate)], dim, extent=side, reactions=reactions)


@pytest.mark.parametrize(
    "dim, side, hop_rate, density, error",
    [(2, 64, 10, 0.49289, 1e-4), (2, 64, 2.5, 0.48099, 2.8e-4), (3, 16, 2.5, 0.49446, 3.2e-4)],
)
def test_the_steady_density_of_a_plain_loop(dim, side, hop_rate, density, error):
    times = np.arange(24, 220, 4)
    run = sm.simulate(cells(hop_rate, side, dim), [0.5], times, size=1, realisations=16, seed=2)
    means = run.layer_counts[:, :, 0, 0].sum(axis=-1).mean(axis=1) / side**dim
    allowed = 4 * np.hypot(error, means.std(ddof=1) / 4)
    assert abs(means.mean() - density) < allowed < 0.5 - density


@pytest.mark.parametrize("kernel", KERNELS)
def test_adsorption_keeps_time_while_the_box_fills_and_empties(kernel, monkeypatch):
    """The sites stay independent, so each follows its own rate equation."""
    monkeypatch.setattr(simulation, "choose_kernel", KERNELS[kernel])
    times = np.array([0.02, 0.2, 1, 3])
    for first, on, off in [(0, 2, 0.1), (1, 0.1, 2)]:
        reactions = [Reaction(None, "a", on), Reaction("a", None, off)]
        model = sm.Model([sm.Species("a")], extent=40, reactions=reactions)
        run = sm.simulate(model, [first], times, size=1, realisations=100, seed=3)
        mean = on / 2.1 + (first - on / 2.1) * np.exp(-2.1 * times)
        error = np.sqrt(mean * (1 - mean) / 160_000)
        assert (np.abs(run.density.mean(axis=(1, 2, 3)) - mean) < 4 * error).all()


def test_both_kernels_agree_while_predators_multiply(monkeypatch):
    """The batched kernel numbers its slots afresh many times, and must keep their owners."""
    model, totals = sm.Model([sm.Species("fox", 9), HARE], extent=30, reactions=CHASE), []
    for kernel in (KERNELS["batched"], lambda rates, _: local(rates, False, bound=10)):
        monkeypatch.setattr(simulation, "choose_kernel", kernel)
        run = sm.simulate(model, [0.02, 0.05], [0.4, 0.8, 1.5], size=1, realisations=300, seed=4)
        totals.append(run.layer_counts[:, :, :, 0].sum(axis=-1))
    error = np.sqrt(np.var(totals, axis=1).sum(axis=0) / 300)
    assert (np.abs(np.subtract(*np.mean(totals, axis=1))) < 4 * error).all()


def test_a_conversion_is_short_for_a_reaction():
    short = sm.Model([FOX, HARE], conversions={("fox", "hare"): 3, ("hare", "fox"): 1})
    reactions = [Reaction("hare", "fox", 1), Reaction("fox", "hare", 1), Reaction("fox", "hare", 2)]
    runs = [
        sm.simulate(model, [0.3, 0.2], [0.5], size=8, realisations=2, seed=5)
        for model in (short, sm.Model([FOX, HARE], reactions=reactions))
    ]
    np.testing.assert_array_equal(runs[0].snapshots, runs[1].snapshots)
    np.testing.assert_array_equal(runs[0].conversions, runs[1].conversions)


def test_a_checkpoint_tells_reactions_apart(tmp_path):
    def run(reactions, **options):
        model = sm.Model([HARE], reactions=reactions)
        return sm.simulate(model, [0.5], [1], size=6, realisations=2, seed=6, **options).density

    rates = [1, 2, lambda x, y: 2 * (x > 0.5), lambda x, y: 2 * (y > 0.5)]
    tables = [[], [Reaction(None, "hare", 1)], *([Reaction("hare", None, rate)] for rate in rates)]
    for reactions in 2 * tables:
        np.testing.assert_array_equal(run(reactions, checkpoint=tmp_path), run(reactions))
    assert len(list(tmp_path.glob("*.npz"))) == 2 * len(tables)
