"""Each mistake raises a ValueError that names the argument at fault."""

import math

import numpy as np
import pytest

import sepmix as sm
from sepmix import exact, paper

PAIR = sm.Model([sm.Species("red", 1.5), sm.Species("blue", 0.5)])
RING = sm.Model([sm.Species("red", force=(1, 0))])
RUN = {"size": 8, "realisations": 2, "seed": 1}


def simulate(model=PAIR, initial=(0.1, 0.1), times=(0.01,), **changes):
    return sm.simulate(model, initial, times, **RUN | changes)


def solve(model=PAIR, initial=(0.1, 0.1), times=(0.01,), **changes):
    return sm.solve(model, initial, times, **{"size": 8, "closure": "low"} | changes)


def one(potential):
    return {"model": sm.Model([sm.Species("red", 1, potential)]), "initial": [0.1]}


def boxed(**box):
    return sm.Model([*PAIR.species, sm.Species("rock", 0)], **box)


TO_ROCK = boxed(conversions={("red", "rock"): 1})


def along_x(*ends):
    return boxed(boundaries={"x": ends})


@pytest.mark.parametrize("run", [simulate, solve])
@pytest.mark.parametrize(
    "changes, message",
    [
        ({"initial": [-0.1, 0.1]}, r"initial must lie in \[0, 1\]"),
        ({"initial": [0.6, 0.6]}, "initial must sum to at most 1"),
        ({"initial": [np.nan, 0.1]}, r"initial\[0\] holds NaN"),
        ({"initial": [0.1]}, "initial must be a list of 2"),
        ({"initial": 0.1}, "initial must be a list of 2"),
        ({"initial": [np.zeros(8), 0.1]}, r"initial\[0\] has shape"),
        ({"initial": [0.1, lambda x: x]}, r"initial\[1\] must take 2"),
        ({"initial": [0.1, "0.1"]}, r"initial\[1\] must be a real number"),
        ({"initial": {"red": 0.1}}, r"initial has the species \['red'\].*'blue'"),
        ({"initial": {"red": 0.1, "blue": np.nan}}, r"initial\['blue'\] holds NaN"),
        ({"initial": [0.6, 0.40000002]}, r"the sum reaches 1\.00000002"),
        ({"initial": np.float32([0.6, 0.40001])}, r"the sum reaches 1\.00001"),
        ({"initial": [1.00000002, 0]}, r"reaches 1\.00000002"),
        ({"times": [-1]}, "times must be >= 0"),
        ({"times": [2, 1]}, "increasing"),
        ({"times": []}, "times must be a list"),
        ({"times": [np.inf]}, "times must be finite.*steady_state"),
        ({"size": 8.5}, "size.*(integer|whole number)"),
        ({"size": 10**7}, "limit"),
        ({"size": 1e200}, "size gives more sites than the limit"),
        ({"size": (10**200, 10**200)}, "size"),
        ({"model": sm.Model(PAIR.species, extent=(1, 0.3))}, r"0.3 along y is 2.4 sites.*whole"),
        ({"model": sm.Model(PAIR.species, solid=lambda x, y: x < 2)}, "leaves no room"),
        ({"model": sm.Model(PAIR.species, solid=lambda x, y: x - 0.5)}, "true or false"),
        ({"model": sm.Model(PAIR.species, solid=np.eye(3))}, "solid has shape"),
        ({"model": "red"}, "model must be a Model"),
        (one(lambda x, y: math.sin(x)), "potential of 'red' must take 2"),
        (one(lambda x, y: np.where(x > 0.5, np.inf, 0)), "potential of 'red' holds"),
    ],
)
def test_both_engines(run, changes, message):
    with pytest.raises(ValueError, match=message):
        run(**changes)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: sm.Species("red", -1), "diffusivity"),
        (lambda: sm.Species("red", 1, np.nan), "potential"),
        (lambda: sm.Model([]), "species"),
        (lambda: sm.Model([sm.Species("a"), sm.Species("a")]), "distinct"),
        (lambda: sm.Model([sm.Species("a")], dim=1), "dim must be at least 2"),
        (lambda: sm.Species("red", force=2), "one number per axis"),
        (lambda: sm.Model([sm.Species("red", force=(1, 0, 0))]), "3 components.*dim=2"),
        (lambda: sm.Reservoir([0.6, 0.5]), "sum to at most 1.*lower them"),
        (lambda: sm.Reservoir(0.5), "one number per species"),
        (lambda: along_x(sm.Reservoir([0.1, 0.1]), "wall"), "2 densities; give one for each"),
        (lambda: along_x(sm.Reservoir({"red": 0.1}), "wall"), "must have exactly"),
        (lambda: along_x(sm.Reservoir([0.1] * 3), "wall"), "fixed species 'rock'.*density 0"),
        (lambda: along_x("periodic", "wall"), "periodic at one end only"),
        (lambda: along_x("wall", "open"), "use 'wall', 'periodic' or a Reservoir"),
        (lambda: boxed(boundaries={"x": sm.Reservoir([0] * 3)}), "a pair of ends"),
        (lambda: boxed(boundaries={"z": "wall"}), "unknown axis.*'x', 'y'"),
        (lambda: boxed(boundaries="wall"), "dict by axis"),
        (lambda: boxed(extent=(1, 0)), "extent must be one length above 0"),
        (lambda: boxed(extent=(1, 1, 1)), "dim=2"),
        (lambda: solve(along_x(sm.Reservoir([0] * 3), "wall"), [0] * 3, size=(1, 4)), "at least 2"),
        (lambda: sm.steady_state(RING, [0.1], size=4), "driven.*give a closure"),
        (lambda: exact.gibbs_density(RING, [np.eye(2)], size=2), "driven.*master_equation"),
        (lambda: exact.pair_density(PAIR, [1, 1], 1, size=2), "at least 3"),
        (lambda: boxed(conversions={("red", "green"): 1}), "unknown species.*'green'.*'blue'"),
        (lambda: boxed(conversions={("red", "blue"): -1}), r"conversions\[\('red', 'blue'"),
        (lambda: boxed(conversions={("red", "red"): 1}), "into itself"),
        (lambda: boxed(conversions={"red": 1}), "dict of rates by pair"),
        (lambda: sm.steady_state(TO_ROCK, [0.1] * 3, size=4, closure="low"), "history.*solve"),
        (lambda: sm.growth_rates(TO_ROCK, [0.1] * 3, (1, 0), "low"), "not a steady state.*'red'"),
        (lambda: sm.growth_rates(RING, [0.1], 1, "low"), "wavevector.*dim=2"),
        (lambda: sm.growth_rates(paper.mixing(0.5)[0], [0.1] * 2, (1, 0), "low"), "not uniform"),
        (lambda: sm.growth_rates(along_x("wall", "wall"), [0] * 3, (1, 0), "low"), "boundaries"),
        (lambda: simulate().throughput(axis=2), "axis"),
        (lambda: sm.alpha(1), "dim"),
        (lambda: sm.alpha(2.5), "dim"),
        (lambda: sm.psi([1, 0, 0]), "offsets has shape"),
        (lambda: sm.psi([0.5, 0]), "whole numbers"),
        (lambda: sm.self_diffusion(1.1, "low"), "phi"),
        (lambda: sm.self_diffusion(0.1, "cubic"), "unknown approximation.*composite"),
        (lambda: sm.self_diffusion(0.1, "accurate", dim=4), "dim=2 and dim=3"),
        (lambda: sm.mobility([0.1], [1, 1], "low"), "densities has shape"),
        (lambda: sm.mobility([0.1, 0.1], [1, -1], "low"), "diffusivities"),
        (lambda: sm.self_diffusion_bounds(1.5), "phi"),
        (lambda: sm.self_diffusion_bounds(0.5, crowder_rate=0), "crowder_rate.*> 0"),
        (lambda: sm.self_diffusion_bounds(0.5, dim=4), "dim must be 2 or 3"),
        (lambda: sm.self_diffusion_bounds(0.5, sets=10**12), "GiB.*lower sets"),
        (lambda: solve(closure="best"), "unknown closure.*mean-field"),
        (lambda: solve(closure="composite"), "equal diffusivities"),
        (lambda: solve(method="euler"), "unknown method"),
        (lambda: solve(tolerance=0), "tolerance"),
        (lambda: solve(size=(8,)), "size must be one number, or 2"),
        (lambda: solve().profile(axis=2), "axis"),
        (lambda: solve().profile(width=0.3), "width"),
        (lambda: solve(method="paper", times=[1e9]), "would take .* steps"),
        (lambda: simulate(size=None), "size must be"),
        (lambda: simulate(seed=-1), "seed"),
        (lambda: simulate(realisations=0), "realisations"),
        (lambda: simulate(workers=0), "workers"),
        (lambda: simulate(executor=4), "executor"),
        (lambda: simulate(size=50000), "32-bit.*size=46338"),
        (lambda: simulate(size=40000, times=np.arange(1000)), "GiB"),
        (lambda: simulate(times=[1e12], size=20), "days, and the limit is 100"),
        (lambda: simulate(times=[1e300]), "days, and the limit is 100"),
        (lambda: simulate(realisations=10**30), "realisations is beyond"),
        (lambda: sm.tracer_diffusion([0.4, 0.45], [1, 0.1], 1, "low"), "below 0.*densities"),
        (lambda: sm.self_diffusion([0.1, 0.7], "low"), "below 0.*phi.*'accurate'"),
        (lambda: sm.mobility([0.01, 0.95], [1, 0.01], "low"), "no process has it.*'accurate'"),
        (lambda: simulate(**one(lambda x, y: 1e4 * np.sin(2 * np.pi * x))), "between neighbours"),
        (lambda: simulate(checkpoint=__file__), "checkpoint"),
        (lambda: sm.measure_self_diffusion([0.1], [1], duration=0, **RUN), "duration"),
        (lambda: sm.measure_self_diffusion([0.001], [1], duration=1, **RUN), "raise size"),
        (lambda: sm.measure_self_diffusion([0, 0.1], [1, 1], duration=1, **RUN), "absent"),
        (lambda: sm.measure_mobility([0.1], [1], duration=1, method="?", **RUN), "method"),
        (lambda: sm.measure_mobility([0.1], [1], duration=1, force=9, **RUN), "force"),
        (lambda: sm.exact_self_diffusion(3, 9), "crowders must be at most 8"),
        (lambda: sm.exact_self_diffusion(8, 30), "limit"),
        (lambda: sm.exact_self_diffusion(10**4, 10**7), "limit"),
        (lambda: sm.self_diffusion_series(tracer_rate=0), "tracer_rate"),
        (lambda: sm.self_diffusion_series(dim=4), "dim must be 2 or 3"),
        (lambda: exact.master_equation(PAIR, [0.5, 0], [1], size=3), "0 or 1"),
        (lambda: exact.exact_mobility(6, [9, 9], [1, 1]), "limit"),
        (lambda: paper.mixing(0.5, (1, 0)), "diffusivities"),
    ],
)
def test_other_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_one_realisation_warns_that_it_has_no_error_bar():
    with pytest.warns(UserWarning, match="realisations >= 2"):
        assert np.isnan(simulate(realisations=1).profile().error).all()
