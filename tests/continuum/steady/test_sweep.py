"""Over random models, steady_state agrees with a late solve, or says why not.

For a longer sweep, run this file as a script with a first seed and a count.
"""

import itertools
import re
import sys
import warnings
from collections import Counter

import numpy as np
import pytest

import sepmix as sm
from sepmix.theory.closures import CLOSURES
from sepmix.theory.transport import IllPosed

pytestmark = pytest.mark.usefixtures("any_grid")

POTENTIALS = [
    "0",
    "lambda x, y: 2 * np.cos(2 * np.pi * x)",
    "lambda x, y: -np.cos(4 * np.pi * x)",
    "lambda x, y: 3 * np.sin(2 * np.pi * x + 2)",
    "lambda x, y: 4.0 * (abs(x - 0.5) < 0.2)",
]
PLANE_POTENTIALS = ["lambda x, y: np.sin(2 * np.pi * y)", "lambda x, y: x * np.cos(2 * np.pi * y)"]
FORCES = ["(0, 0)", "(1, 0)", "(5, 0)", "(-5, 0)", "(10, 0)", "(0, 2)"]
CONVERSIONS = [
    "{('a', 'b'): 2, ('b', 'a'): 0.5}",
    "{('a', 'b'): 10, ('b', 'a'): 1}",
    "{('b', 'a'): 100}",
]
DISC = "lambda x, y: (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.05"
SHAPES = [(16, 1), (7, 5), (2, 8), (4, 3, 4)]
ROUGH_CLOSURES = ["mean-field", "low-regularised", "self-consistent"]
REASONS = "depends on (its|the) history|nearly jammed|not positive semi-definite"


def plain_source(seed):
    """A model with round numbers and smooth fields. Most features are absent most of the time.

    It comes as source code, so that a failure can be pasted into a script.
    """
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def half():
        return rng.random() < 0.5

    closure = pick(*CLOSURES)
    rates = [pick(1, 1, 0.5, 0.2, 0.1, 0.01) for _ in range(pick(1, 2, 2, 2, 3))]
    if closure == "composite":
        rates = [rates[0]] * len(rates)
    elif len(rates) > 1 and rng.random() < 0.15:
        rates[1] = 0  # an obstacle, or a trap if it converts
    moves = np.array(rates) > 0

    def densities(chosen):
        weights = chosen * rng.choice([0, 1, 1, 1], len(rates)) + 1e-9 * chosen
        tenths = rng.multinomial(pick(0, 1, 2, 5, 5, 8, 9), weights / weights.sum())
        return (tenths / 10).tolist()

    is_plane = rng.random() < 0.25
    potentials = POTENTIALS + PLANE_POTENTIALS * is_plane if half() else ["0"]
    forces = FORCES if half() else ["None"]
    species = [
        f"S({name!r}, {rate}, {pick(*potentials)}, {pick(*forces)})"
        for name, rate in zip("abc", rates, strict=False)
    ]
    low, high = f"R({densities(moves)})", f"R({densities(moves)})"
    x_ends = pick("'periodic'", "'wall'", f"({low}, 'wall')", *[f"({low}, {high})"] * 3)
    y_ends = pick("'periodic'", "'wall'") if is_plane else "'periodic'"
    solid = DISC if is_plane and half() else None
    conversions = pick(*CONVERSIONS) if len(rates) > 1 and rng.random() < 0.3 else None
    start = densities(np.ones(len(rates)))
    start = [density if rate else density / 4 for density, rate in zip(start, rates, strict=True)]
    size = (pick(8, 12), 6) if is_plane else (pick(8, 16, 24, 50, 100), 1)
    return (
        f"model = M([{', '.join(species)}], boundaries={{'x': {x_ends}, 'y': {y_ends}}}, "
        f"solid={solid}, conversions={conversions}); "
        + pick(f"start = {start}", f"start = [lambda x, y, r=r: r * (x < 0.5) for r in {start}]")
        + f"; options = dict(size={size}, closure={closure!r})"
    )


def plain_problem(seed):
    scope = {"np": np, "S": sm.Species, "R": sm.Reservoir, "M": sm.Model}
    exec(plain_source(seed), scope)
    return scope["model"], scope["start"], scope["options"]


def rough_problem(seed):
    """A wild model, with noise for its potentials, its solid and its start."""
    rng = np.random.default_rng(seed)
    shape, moving = SHAPES[rng.integers(4)], int(rng.integers(1, 3))
    rates = np.append(rng.choice([1, 1, 0.2], moving), [0] * rng.integers(2))
    names, dim = [str(s) for s in range(len(rates))], len(shape)

    def reservoir():
        weights = rng.choice([0, 0.3, 1], len(rates)) * (rates > 0)
        return sm.Reservoir(weights / (weights.sum() + rng.choice([0, 0.2, 1]) or 1))

    boundaries = {}
    for axis, length in zip("xyz", shape, strict=False):
        kind = rng.choice(["periodic", "wall", "open", "half"][: 4 if length > 1 else 2])
        ends = {"open": (reservoir(), reservoir()), "half": ("wall", reservoir())}
        boundaries[axis] = ends.get(kind, str(kind))
    forces = rng.normal(0, 3, (len(rates), dim)) * rng.integers(2, size=dim) * rng.integers(2)
    potentials = rng.random((len(rates), *shape)) * rng.choice([0, 0, 2])
    species = map(sm.Species, names, rates, potentials, forces)
    pairs = [("0", "1"), ("1", "0")][: rng.integers(3) * (moving - 1) * rng.integers(2)]
    model = sm.Model(
        list(species),
        dim,
        extent=rng.uniform(0.5, 2, dim),
        boundaries=boundaries,
        solid=rng.random(shape) < rng.choice([0, 0.25]),
        conversions={pair: rng.choice([0.1, 3, 300]) for pair in pairs},
    )

    rocks = np.zeros((len(rates) - moving, *shape))
    rocks += rng.choice([0, 0.2, 1, rng.choice([0.2, 0.2, 0.8])], shape, p=[0.4, 0.3, 0.15, 0.15])
    weights = rng.choice([0, 0, 0.3, 1], (moving + 1, *shape))
    weights[-1][weights.sum(axis=0) == 0] = 1
    movers = (weights / weights.sum(axis=0))[:-1] * (1 - rocks.sum(axis=0))
    return (
        model,
        np.concatenate([movers, rocks]),
        {"size": shape, "closure": rng.choice(ROUGH_CLOSURES)},
    )


def require_equal_currents(model, state, options):
    """All that enters the box leaves it again."""
    ends = sm.currents(model, state, **options).ends
    if any(model.conversions.values()):
        ends = ends.sum(axis=0, keepdims=True)
    gain = (ends[..., 0] - ends[..., 1]).sum(axis=1)
    assert (np.abs(gain) <= 1e-6 * np.abs(ends).max(axis=(1, 2)) + 1e-11).all(), ends


def require_growth(model, steady, options):
    """The state stays as it is for a few hops, and a ripple on it does not die away."""
    rippled = steady * np.random.default_rng(0).uniform(1 - 1e-5, 1, steady.shape)
    assert np.abs(sm.solve(model, steady, [1e-3], **options).density - steady).max() < 1e-8
    assert np.abs(sm.solve(model, rippled, [100], **options).density - steady).max() > 1e-3


def verdict(problem):
    model, start, options = problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            steady = sm.steady_state(model, start, **options)
        except ValueError as error:
            assert re.search(REASONS, str(error)), error
            return "refused"
        is_unstable = any("steady state is unstable" in str(one.message) for one in caught)
        if options["closure"] != "low":  # which may be ill-posed on a face that carries nothing
            require_equal_currents(model, steady, options)
        try:
            late = sm.solve(model, start, [1e12], tolerance=1e-4, **options).density[0]
        except IllPosed:
            return "balanced, but solve cannot get there"
    if is_unstable:
        require_growth(model, steady, options)
        return "unstable"
    assert np.abs(late - steady).max() < 1e-7
    return "agrees"


def sweep(draw, seeds):
    verdicts = Counter()
    for seed in seeds:
        try:
            verdicts[verdict(draw(seed))] += 1
        except Exception as error:
            error.add_note(plain_source(seed) if draw is plain_problem else f"seed {seed}")
            raise
    return verdicts


@pytest.mark.parametrize("first", [0, 100, 200])
def test_plain_models(first):
    verdicts = sweep(plain_problem, range(first, first + 100))
    assert verdicts["agrees"] >= 97, verdicts


@pytest.mark.parametrize("closure", ["self-consistent", "accurate"])
def test_membranes_with_one_well_for_both_species(closure):
    """A species that a reservoir lacks is scarce beside it, which is the hardest case."""
    feeds, drains = [[0.2, 0.3], [0.1, 0.6]], [[0, 0.2], [0, 0.6], [0.4, 0]]
    for depth, rate, feed, drain in itertools.product([2, 3], [0.1, 0.01], feeds, drains):

        def well(x, y, depth=depth):
            return depth * np.cos(2 * np.pi * x)

        ends = {"x": (sm.Reservoir(feed), sm.Reservoir(drain))}
        model = sm.Model([sm.Species("a", 1, well), sm.Species("b", rate, well)], boundaries=ends)
        assert verdict((model, [0, 0], {"size": (24, 1), "closure": closure})) == "agrees"


def test_rough_models():
    verdicts = sweep(rough_problem, range(60))
    assert verdicts["agrees"] >= 48, verdicts


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for draw in (plain_problem, rough_problem):
        print(draw.__name__, sweep(draw, range(first, first + count)))
