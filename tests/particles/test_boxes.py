"""Particles among walls, solids, reservoirs and forces, against exact results."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm
from small_boxes import KERNELS, placed

import sepmix as sm
from sepmix import exact
from sepmix.exact.master import evolve
from sepmix.particles import simulation

RED = sm.Species("red", 1.5, lambda x, y, z=0: np.sin(2 * np.pi * x) + y * (1 - y), force=(2, -1))
BLUE = sm.Species("blue", 0.5, force=(-1, 3))
LEFT, RIGHT = sm.Reservoir([0.5, 0.1]), sm.Reservoir([0.05, 0.25])


CASES = {
    "forces on the torus": (sm.Model([RED, BLUE]), 3, placed((3, 3), (0, 0), (1, 0))),
    "walls and a solid": (
        sm.Model([RED, BLUE], extent=(2, 1.5), boundaries={"y": "wall"}, solid=np.eye(4, 3) > 0),
        2,
        placed((4, 3), (0, 1), (3, 0)),
    ),
    "a channel": (
        sm.Model([RED, BLUE], extent=(2, 1), boundaries={"x": (LEFT, RIGHT)}),
        2,
        placed((4, 2), (0, 1), (3, 0)),
    ),
    "three reservoirs, a solid and a rock": (
        sm.Model(
            [RED, BLUE, sm.Species("rock", 0, force=(9, 9))],
            boundaries={
                "x": ("wall", sm.Reservoir([0, 0, 0])),
                "y": (sm.Reservoir([0.4, 0.6, 0]), sm.Reservoir([0.1, 0.2, 0])),
            },
            solid=placed((3, 3), (1, 0))[0],
        ),
        3,
        placed((3, 3), (0, 0), (2, 2), (2, 1)),
    ),
    "conversions, to and from a fixed species": (
        sm.Model(
            [RED, BLUE, sm.Species("rock", 0)],
            conversions={("red", "blue"): 4, ("blue", "rock"): 7, ("rock", "red"): 3},
        ),
        3,
        placed((3, 3), (0, 0), (1, 0), (2, 2)),
    ),
    "conversions in a channel": (
        sm.Model(
            [RED, BLUE],
            extent=(1.5, 1),
            boundaries={"x": (sm.Reservoir([0.5, 0]), "wall")},
            conversions={("red", "blue"): 5},
        ),
        2,
        placed((3, 2), (0, 1), (2, 0)),
    ),
    "three dimensions": (
        sm.Model(
            [sm.Species("red", 1, lambda x, y, z: x * z, force=(0, 2, 1))],
            dim=3,
            extent=(1, 1, 1.5),
            boundaries={"x": "wall", "z": (sm.Reservoir([0.1]), sm.Reservoir([0.8]))},
        ),
        2,
        placed((2, 2, 3), (0, 0, 1)),
    ),
}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", CASES)
def test_the_master_equation_judges_densities_and_throughputs(name, kernel, monkeypatch):
    monkeypatch.setattr(simulation, "choose_kernel", KERNELS[kernel])
    (model, size, start), times, count = CASES[name], [0.03, 0.4], 2500
    density, crossed = evolve(model, start, times, size)
    run = sm.simulate(model, start, times, size=size, realisations=count, seed=1, workers=1)
    spread = np.sqrt(np.abs(density * (1 - density)) / count)
    assert (np.abs(run.density - density) <= 4.2 * spread + 1 / count).all()
    for axis in range(model.dim):
        value, error = run.throughput(axis)
        allowed = 4.2 * error + 3 / (count * size**model.dim)  # a rare crossing may go unseen
        assert (np.abs(value - crossed[:, :, axis]) <= allowed).all()


def test_the_master_equation_has_the_stated_reservoir_rule():
    """Two sites in a row, written out by hand. States count the occupations in binary."""
    ends = sm.Reservoir([0.7]), sm.Reservoir([0.2])
    red = sm.Species("red", 1.5, force=(2, 0))
    model = sm.Model([red], extent=(1, 0.5), boundaries={"x": ends, "y": "wall"})
    whole, half, rates = np.exp(0.5), np.exp(0.25), np.zeros((4, 4))
    rates[2, 1], rates[1, 2] = whole, 1 / whole
    rates[[0, 1], [2, 3]], rates[[2, 3], [0, 1]] = 2 * 0.7 * half, 2 * 0.3 / half
    rates[[0, 2], [1, 3]], rates[[1, 3], [0, 2]] = 2 * 0.2 / half, 2 * 0.8 * half
    chances = expm(0.1 * 1.5 * 4 * (rates - np.diag(rates.sum(axis=1))))[0]
    found = exact.master_equation(model, [0], [0.1], size=2).ravel()
    assert found == pytest.approx([chances[[2, 3]].sum(), chances[[1, 3]].sum()], rel=1e-10)


def test_the_master_equation_ends_in_the_gibbs_measure():
    closed = sm.Model([RED, BLUE], boundaries={"x": "wall", "y": "wall"}, solid=np.eye(3)[1:2].T)
    fed = sm.Model(
        [sm.Species("red", 1, lambda x, y: 2 * x, force=(1, 0)), sm.Species("blue")],
        boundaries={"x": (sm.Reservoir([0.3, 0]), "wall")},
    )
    for model, size, start in [
        (closed, 3, placed((3, 3), (0, 0), (2, 1))),
        (fed, 2, [0, np.eye(2)]),
    ]:
        late = exact.master_equation(model, start, [40], size=size)[0]
        np.testing.assert_allclose(late, exact.gibbs_density(model, start, size=size), atol=1e-7)


def settled(model, start, wait, times, **run):
    earlier = sm.simulate(model, start, [wait], keep_configurations=True, seed=2, **run)
    return sm.simulate(model, earlier, times, keep_configurations=True, seed=2)


def assert_within_noise(estimate, expected):
    assert (np.abs(estimate.value - expected) <= 4 * estimate.error).all()


@pytest.mark.parametrize("size", [2, 12])
def test_one_species_between_reservoirs(size):
    ends = sm.Reservoir([0.8]), sm.Reservoir([0.1])
    model = sm.Model([sm.Species("red", 1.5)], extent=(2, 1), boundaries={"x": ends, "y": "wall"})
    run = settled(model, [0], 3, [10], size=size, realisations=200)
    assert_within_noise(run.throughput(), 10 * 1.5 * 0.7 / 2)
    assert_within_noise(run.profile(), 0.8 - 0.35 * run.coordinates[0])
    assert not run.throughput(axis=1).value.any()


def test_equal_reservoirs_give_a_product_measure():
    model = sm.Model([sm.Species("red"), sm.Species("blue", 0.4)], boundaries={"y": (LEFT, LEFT)})
    sites = settled(model, [0, 0.9], 8, [0], size=4, realisations=3000, workers=1).configurations
    for label, density in [(1, 0.5), (2, 0.1)]:
        numbers = (sites == label).sum(axis=(1, 2, 3))
        mean, variance = 16 * density, 16 * density * (1 - density)
        assert abs(numbers.mean() - mean) < 4 * np.sqrt(variance / 3000)
        assert abs(numbers.var() / variance - 1) < 4 * np.sqrt(2.3 / 3000)


def test_a_force_against_a_wall_gives_the_fermi_profile():
    model = sm.Model(
        [sm.Species("red", force=(4, 0))], boundaries={"x": (sm.Reservoir([0.1]), "wall")}
    )
    run = sm.simulate(model, [0.9], [8], size=8, realisations=400, seed=3)
    assert_within_noise(run.profile(), 1 / (1 + 9 * np.exp(-4 * run.coordinates[0])))


def test_a_force_round_a_ring_gives_the_current():
    model = sm.Model(
        [sm.Species("red", 0.5, force=(0, 3))], extent=(0.5, 2), boundaries={"x": "wall"}
    )
    run = sm.simulate(model, [0.25], [20], size=8, realisations=100, seed=4)
    mobility = 0.5 * 0.25 * 0.75 * 64 / 63  # at a fixed number of particles
    assert_within_noise(run.throughput(axis=1), 20 * 0.5 * mobility * 16 * np.sinh(3 / 16))


@pytest.mark.parametrize("before, reservoir", [(0, 0.9), (0.9, 0)])
def test_filling_and_draining_keep_time(before, reservoir):
    """The slots are numbered afresh many times. One species obeys the heat equation exactly."""
    ends = (sm.Reservoir([reservoir]),) * 2
    model, times = sm.Model([sm.Species("red")], boundaries={"x": ends}), [0.01, 0.05, 0.2]
    run = sm.simulate(model, [before], times, size=40, realisations=150, seed=5)
    heat = sm.solve(model, [before], times, size=(40, 1), closure="mean-field", tolerance=1e-8)
    assert_within_noise(run.throughput(), heat.throughput().value)
    gained = run.density.mean(axis=(2, 3)) - before
    np.testing.assert_allclose(gained, -np.diff(run.throughput().value)[..., 0], atol=1e-12)


def test_checkpoints_and_executors_change_nothing(tmp_path):
    model, size, start = CASES["a channel"]

    def run(model=model, **options):
        result = sm.simulate(model, start, [0.5], size=size, realisations=6, seed=1, **options)
        return result.density.tolist(), result.throughput().value.tolist()

    with ThreadPoolExecutor(2) as pool:
        assert run() == run(executor=pool) == run(checkpoint=tmp_path) == run(checkpoint=tmp_path)
    other = sm.Model([RED, BLUE], extent=(2, 1), boundaries={"x": (LEFT, "wall")})
    assert run(other, checkpoint=tmp_path) == run(other) != run()


def test_a_new_solid_may_not_bury_particles():
    earlier = settled(sm.Model([sm.Species("red")]), [0.9], 0, [0], size=4, realisations=2)
    with pytest.raises(ValueError, match="solid covers particles"):
        sm.simulate(sm.Model([sm.Species("red")], solid=np.eye(4)), earlier, [1], seed=1)
