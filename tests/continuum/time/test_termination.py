"""Every solve finishes, or stops soon with the reason."""

import itertools

import numpy as np
import pytest

import sepmix as sm
from sepmix import paper
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time import updates
from sepmix.continuum.time.controller import Controller
from sepmix.continuum.time.trajectory import BROKEN, Trajectory
from sepmix.model.landscape import Landscape
from sepmix.theory.closures import CLOSURES
from sepmix.theory.transport import Closure

pytestmark = pytest.mark.filterwarnings("ignore:closure='accurate' is validated")


def mixing(phi, ratio, closure, size=50):
    problem = paper.mixing(phi, (2 * ratio / (1 + ratio), 2 / (1 + ratio)))
    return sm.solve(*problem, [0.02, 0.06, 0.15], size=(size, 1), closure=closure)


@pytest.fixture
def attempts(monkeypatch):
    """Count the steps tried, rejected ones included, and fail rather than hang."""
    tried, add = [], updates.compensated_sum

    def counting(*arguments):
        tried.append(1)
        assert len(tried) < 20000, "the solver has stalled"
        return add(*arguments)

    monkeypatch.setattr(updates, "compensated_sum", counting)
    return tried


def test_a_sweep_along_the_edge_of_ill_posedness(attempts):
    rng, refused = np.random.default_rng(10), 0
    for _ in range(60):
        attempts.clear()
        try:
            mixing(rng.uniform(0.7, 1), rng.uniform(6.5, 20), "low", int(rng.integers(16, 65)))
        except ValueError as error:
            assert "ill-posed" in str(error)
            refused += 1
        assert len(attempts) < 3000
    assert 5 < refused < 55  # the sweep straddles the edge


@pytest.mark.parametrize("closure", CLOSURES)
def test_every_position_of_the_sliders(attempts, closure):
    ratios = [1] if closure == "composite" else [1, 2, 4, 10]
    for phi, ratio in itertools.product([0.1, 0.3, 0.5, 0.7, 0.9], ratios):
        attempts.clear()
        if (closure, phi, ratio) == ("low", 0.9, 10):
            with pytest.raises(ValueError, match="ill-posed"):
                mixing(phi, ratio, closure)
        else:
            assert mixing(phi, ratio, closure).density.min() >= 0
        assert len(attempts) < 1500


def test_steps_that_crawl_are_stopped(attempts, monkeypatch):
    judge = Trajectory.attempt

    def impatient(trajectory, scheme, step):
        """As beside a flux that no step can follow."""
        is_short = step < 1e-5 * trajectory.system.euler_step
        return judge(trajectory, scheme, step) if is_short else BROKEN

    monkeypatch.setattr(Trajectory, "attempt", impatient)
    with pytest.raises(ValueError, match="would not reach t = .*another closure"):
        mixing(0.5, 10, "low")


def test_a_relaxation_far_slower_than_a_hop_is_stopped(attempts):
    model = sm.Model([sm.Species("fast"), sm.Species("slow", 1e-20)])
    start = [0.1, lambda x, y: 0.2 + 0.1 * np.sin(2 * np.pi * x)]
    with pytest.raises(ValueError, match="far slower than a hop.*steady_state"):
        sm.solve(model, start, [1e20], size=(16, 1), closure="mean-field")


@pytest.mark.parametrize("closure", ["mean-field", "accurate"])
def test_any_late_time_is_reached(attempts, closure):
    problem = paper.mixing(0.5, (1.5, 0.5))
    fields = sm.solve(*problem, [1e18, 1e100], size=(60, 1), closure=closure)
    assert np.abs(fields.density - sm.steady_state(*problem, size=(60, 1))).max() < 1e-10
    assert len(attempts) < 1000


def test_a_motion_below_rounding_is_not_taken_for_rest(attempts):
    model = sm.Model([sm.Species("fast"), sm.Species("slow", 1e-30)])
    start = [0.1, lambda x, y: 0.2 + 0.1 * np.sin(2 * np.pi * x)]
    with pytest.raises(ValueError, match="far slower than a hop"):
        sm.solve(model, start, [1e30], size=(16, 1), closure="mean-field")


def test_a_wave_that_travels_for_ever_is_not_followed_to_any_late_time(attempts):
    species = [sm.Species("right", force=(7.5, 0)), sm.Species("left", force=(-6, 0))]
    turns = {("right", "left"): 1, ("left", "right"): 1}
    model = sm.Model([*species, sm.Species("passive")], extent=(4, 1), conversions=turns)
    start = [0.3, 0.3, lambda x, y: 0.1 + 0.01 * np.sin(np.pi * x / 2)]
    with pytest.raises(ValueError, match="keep moving"):
        sm.solve(model, start, [1e30], size=(100, 1), closure="mean-field")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method, size", [("structure-preserving", 1200), ("paper", 400)])
def test_a_long_solve_warns_before_its_first_step(attempts, method, size):
    start = [lambda x, y: 0.2 * (x * y < 0.3), 0.2]
    with pytest.raises(UserWarning, match="this solve will take roughly"):
        sm.solve(paper.mixing(0.5)[0], start, [1], size=size, closure="low", method=method)
    assert not attempts


def test_the_warning_gives_the_remedy_of_its_caller(monkeypatch):
    monkeypatch.setattr("sepmix.continuum.time.forecast.LONG_SECONDS", 0)
    model = sm.Model([sm.Species("a")])
    with pytest.warns(UserWarning, match="sooner; lower size or times, or raise tolerance$"):
        sm.solve(model, [0.2], [1], size=4, closure="mean-field")
    layout = Layout(Landscape.of(model, (4, 1)))
    system = FiniteVolumes(Closure("mean-field", model.diffusivities, 2), layout)
    with pytest.warns(UserWarning, match="sooner; lower size$"):
        Controller(system, layout.pack(np.full((1, 4, 1), 0.2)), 1e-3, 1, 0, remedy="lower size")


@pytest.mark.filterwarnings("error")
def test_a_solve_that_turns_out_long_warns_on_the_way(monkeypatch):
    monkeypatch.setattr("sepmix.continuum.time.forecast.WARN_AFTER", 0)
    monkeypatch.setattr("sepmix.continuum.time.forecast.LONG_SECONDS", 1)
    problem = paper.mixing(0.5, (1.5, 0.5))
    sm.solve(*problem, [1], size=(2000, 1), closure="low")
    with pytest.raises(UserWarning, match="this solve will take roughly"):
        sm.solve(*problem, [1], size=(2000, 1), closure="low", tolerance=1e-12)


def test_thousands_of_steps_after_a_retreat_overflow_nothing(monkeypatch):
    passes, add = iter([False]), updates.compensated_sum  # the first step breaks the bounds
    monkeypatch.setattr(updates, "compensated_sum", lambda *sums: add(*sums) and next(passes, True))
    times = np.linspace(0, 0.1, 8000)
    fields = sm.solve(*paper.mixing(0.5), times, size=(8, 1), closure="mean-field")
    assert fields.steps >= 7999


def test_steps_that_outputs_cut_short_are_no_crawl(monkeypatch):
    monkeypatch.setattr("sepmix.continuum.time.forecast.GRACE", 100)
    start, times = [lambda x, y: 0.5 * (x <= 0.5)], np.linspace(0, 1e-3, 1001)
    fields = sm.solve(sm.Model([sm.Species("a")]), start, times, size=(4, 1), closure="low")
    assert fields.steps == 1000
