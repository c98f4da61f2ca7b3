"""The two kinds of step, and the choice between them."""

import itertools
import logging

import numpy as np
import pytest

import sepmix as sm
from sepmix import paper
from sepmix.continuum.linear import selection
from sepmix.continuum.linear.banded import Banded
from sepmix.continuum.linear.solver import Unsolved
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time import candidates
from sepmix.continuum.time.chebyshev import Chebyshev
from sepmix.continuum.time.controller import Controller
from sepmix.continuum.time.rosenbrock import Rosenbrock
from sepmix.model.features import EVENTS
from sepmix.model.landscape import Landscape
from sepmix.support import memory
from sepmix.theory.transport import Closure

ENDS = {"x": (sm.Reservoir([0.5, 0.1]), sm.Reservoir([0.05, 0.25]))}
BOXES = pytest.mark.parametrize("box", [{}, {"boundaries": ENDS}], ids=["ring", "channel"])


def model_with(**box):
    red = sm.Species("red", 1.5, lambda x, y: np.sin(2 * np.pi * x), force=(2, 0))
    return sm.Model([red, sm.Species("blue", 0.5)], **box)


def only(monkeypatch, position):
    """Leave the controller one of its schemes: explicit or implicit."""
    offered = candidates.on_offer
    monkeypatch.setattr(candidates, "on_offer", lambda *given: [offered(*given)[position]])


@pytest.fixture
def used(monkeypatch):
    """The scheme of each accepted step."""
    schemes, accept = [], Controller._accept

    def recording(controller, *rest):
        schemes.append(type(controller.running.scheme))
        accept(controller, *rest)

    monkeypatch.setattr(Controller, "_accept", recording)
    return schemes


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "sepmix")
    return caplog


@pytest.mark.parametrize("position, order", [(0, 2), (1, 4)])
def test_the_order_of_each_scheme(position, order):
    model = model_with(reactions=[sm.Reaction(("blue", "red"), ("blue", "blue"), 9)])
    layout = Layout(Landscape.of(model, (6, 1), also={EVENTS}))
    system = FiniteVolumes(Closure("accurate", model.diffusivities, 2), layout)
    start = layout.pack(np.random.default_rng(0).uniform(0.2, 0.3, (2, 6, 1)))

    def after(count):
        controller = Controller(system, start, 1e-6, 1, 0)
        scheme, now = controller.candidates[position].scheme, controller.trajectory.now
        for _ in range(count):
            now.state[:] += scheme.increment(now, 0.01 / count)
            system.rate_of_change(*now)
        return now.state

    coarse, middle, fine = map(after, (8, 16, 32))
    ratio = np.abs(coarse - middle).max() / np.abs(middle - fine).max()
    assert ratio == pytest.approx(2**order, rel=0.15)


@BOXES
@pytest.mark.parametrize("closure", ["mean-field", "accurate"])
def test_implicit_steps_take_over_and_agree_with_explicit_ones(closure, box, monkeypatch):
    def solve():
        problem = model_with(**box), paper.mixing(0.5)[1], [0.01, 0.3]
        return sm.solve(*problem, size=(100, 1), closure=closure, tolerance=1e-9)

    chosen = solve()
    only(monkeypatch, 0)
    explicit = solve()
    assert chosen.steps < explicit.steps / 3
    np.testing.assert_allclose(chosen.density, explicit.density, atol=2e-7)
    np.testing.assert_allclose(chosen.throughput().value, explicit.throughput().value, atol=2e-7)


def test_a_throughput_that_misses_the_change_of_mass_is_an_error(monkeypatch):
    """Implicit steps match the one to the other, which must not hide a fault."""
    only(monkeypatch, 1)
    problem = model_with(boundaries=ENDS), [0.2, 0.2], [0.05]
    sm.solve(*problem, size=(40, 1), closure="accurate")
    balance = Conservation.balance
    monkeypatch.setattr(
        Conservation, "balance", lambda self, crossed, *rest: balance(self, 1.05 * crossed, *rest)
    )
    with pytest.raises(RuntimeError, match="misses the change of mass"):
        sm.solve(*problem, size=(40, 1), closure="accurate")


def test_the_steps_hardly_grow_with_the_points_or_the_time():
    def well(x, y):
        return 6 * np.cos(4 * np.pi * x)

    model = sm.Model([sm.Species("red", 1, well), sm.Species("blue", 0.3, well)])

    def steps(points, time):
        start = paper.mixing(0.1)[1]
        return sm.solve(model, start, [time], size=(points, 1), closure="mean-field").steps

    assert steps(200, 1e5) < steps(200, 1e3) + 100 and steps(3200, 1e3) < 800


@pytest.mark.parametrize("closure", ["mean-field", "self-consistent"])
def test_conversions_in_a_jam_keep_the_digits_of_the_vacancies(closure):
    species = [sm.Species(name, force=(150, 0)) for name in "ab"]
    rates = {("a", "b"): 1e-3, ("b", "a"): 2e-3}
    model = sm.Model(species, boundaries={"x": "wall"}, conversions=rates)
    fields = sm.solve(model, [0.3, 0.3], [100, 1e4], size=(100, 1), closure=closure)
    assert fields.steps < 1500
    fermi = 1 / (1 + np.exp(-150 * (fields.coordinates[0] - 0.4)))
    share = 2 / 3 - np.exp(-3e-3 * fields.times) / 6
    np.testing.assert_allclose(fields.density[:, 0, :, 0], np.outer(share, fermi), atol=1e-6)


def test_multigrid_takes_implicit_steps_through_fast_conversions(monkeypatch, used):
    """At equal rates the total density obeys the heat equation, whatever the conversions do."""
    monkeypatch.setattr(selection, "LONGEST_FACTORISATION", 0)
    rates = {("a", "b"): 1e9, ("b", "a"): 2e9}
    model = sm.Model([sm.Species("a"), sm.Species("b")], dim=3, conversions=rates)
    start = [lambda x, y, z: 0.3 + 0.2 * np.cos(2 * np.pi * (x + y + z)), 0.2]
    fields = sm.solve(model, start, [0.01], size=10, closure="mean-field")
    decay = np.exp(-0.01 * 3 * 200 * (1 - np.cos(2 * np.pi / 10)))
    total = 0.5 + (fields.initial[0] - 0.3) * decay
    np.testing.assert_allclose(fields.density[0], [2 * total / 3, total / 3], atol=2e-6)
    assert used[-1] is Rosenbrock and fields.steps < 300


def test_a_scheme_that_does_not_fit_in_the_memory_is_left_out(monkeypatch, used, log):
    def solve():
        start = [lambda x, y: 0.2 + 0.1 * x * y, 0.2]
        return sm.solve(model_with(boundaries=ENDS), start, [30], size=12, closure="mean-field")

    with_factors = solve()
    assert Rosenbrock in used
    assert not any("left out" in message for message in log.messages)
    used.clear()
    log.clear()
    monkeypatch.setattr(memory, "SURELY_FITS", 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**18)
    np.testing.assert_allclose(solve().density, with_factors.density, atol=1e-5)
    assert set(used) == {Chebyshev}
    assert len(log.messages) == 2  # once for this grid, and once for the finer one that checks it
    assert all(message.startswith("implicit steps are left out") for message in log.messages)


def relaxed():
    return sm.solve(model_with(), [0.2, 0.3], [10], size=(50, 1), closure="mean-field")


def test_each_change_of_scheme_is_logged(used, log):
    relaxed()
    names = {Chebyshev: "explicit", Rosenbrock: "implicit"}
    changes = [(old, new) for old, new in itertools.pairwise(used) if old is not new]
    assert changes
    for (old, new), message in zip(changes, log.messages, strict=True):
        assert f": {names[new]} steps" in message and message.endswith(f"from {names[old]} ones")


def test_a_failed_linear_solve_is_logged_and_survived(monkeypatch, log):
    usual, calls, solve = relaxed(), itertools.count(), Banded.solve

    def failing_once(*arguments):
        if next(calls) == 0:
            raise Unsolved
        return solve(*arguments)

    monkeypatch.setattr(Banded, "solve", failing_once)
    np.testing.assert_allclose(relaxed().density, usual.density, atol=1e-6)
    assert sum("a linear solve fails" in message for message in log.messages) == 1
