import numpy as np
import pytest

import sepmix as sm
from sepmix import paper

REFERENCE = {
    "composite": [0.09547, -0.02898, -0.10554],
    "mean-field": [0.07300, -0.06270, -0.10647],
}


@pytest.mark.parametrize("closure", REFERENCE)
@pytest.mark.parametrize(
    "method, sizes", [("structure-preserving", (200, 400)), ("paper", (50, 100))]
)
def test_reference_values(closure, method, sizes):
    moments = []
    for size in sizes:
        profile = sm.solve(
            *paper.mixing(0.5), [0.02, 0.08, 0.3], size=(size, 1), closure=closure, method=method
        ).profile()
        moments.append((profile.value[:, 0] * np.sin(2 * np.pi * profile.x)).mean(axis=1))
    assert (4 * moments[1] - moments[0]) / 3 == pytest.approx(REFERENCE[closure], abs=1e-5)


@pytest.mark.parametrize("method", ["structure-preserving", "paper"])
@pytest.mark.parametrize("closure", ["mean-field", "low", "self-consistent", "accurate"])
def test_second_order_in_two_dimensions(method, closure):
    def wave(phase):
        return lambda x, y: 0.3 + 0.1 * np.sin(2 * np.pi * (x + phase)) * np.cos(2 * np.pi * y)

    model = sm.Model(
        [sm.Species("red", 1, lambda x, y: 5 * wave(0.2)(y, x)), sm.Species("blue", 0.3)]
    )
    coarse, middle, fine = (
        sm.solve(
            model, [wave(0), wave(0.4)], [0.005], size=16 * k, closure=closure, method=method
        ).density[..., k - 1 :: k, k - 1 :: k]
        for k in (1, 2, 4)
    )
    order = np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max())
    assert order > 1.9


@pytest.mark.parametrize("size", [(12, 10, 8), (1, 10, 1), (2, 1, 8)])
def test_a_wave_decays_at_the_lattice_rate(size):
    model = sm.Model([sm.Species("red", 0.7)], dim=3)
    start = [lambda x, y, z: 0.5 + 0.3 * np.cos(2 * np.pi * (x + y + z))]
    rate = 0.7 * sum(2 * n**2 * (1 - np.cos(2 * np.pi / n)) for n in size)
    errors = []
    for tolerance in (1e-6, 1e-9):
        fields = sm.solve(model, start, [0.02], size=size, closure="low", tolerance=tolerance)
        expected = 0.5 + (fields.initial - 0.5) * np.exp(-0.02 * rate)
        errors.append(np.abs(fields.density[0] - expected).max())
    assert errors[0] < 3e-5 and errors[1] < errors[0] / 30


def test_the_two_schemes_agree_for_three_species():
    species = [sm.Species("a", 1, lambda x, y: np.cos(2 * np.pi * x)), sm.Species("b", 0.2)]
    model = sm.Model([*species, sm.Species("rock", 0)])
    start = [0.2, lambda x, y: 0.2 + 0.1 * np.sin(2 * np.pi * x), lambda x, y: x * (1 - x)]
    ours, theirs = (
        sm.solve(model, start, [0.03], size=(100, 1), closure="low", method=method).density
        for method in ("structure-preserving", "paper")
    )
    assert np.abs(ours - theirs).max() < 1e-4


def test_the_papers_scheme_goes_negative_and_says_so():
    model = sm.Model([sm.Species("red"), sm.Species("blue")])
    problem = model, [lambda x, y: 0.05 * (x <= 0.5), lambda x, y: 0.95 * (x > 0.5)], [5e-5, 1e-4]
    with pytest.warns(UserWarning, match="left its bounds"):
        theirs = sm.solve(*problem, size=(100, 1), closure="composite", method="paper")
    assert theirs.density.min() < -1e-4
    assert sm.solve(*problem, size=(100, 1), closure="composite").density.min() >= 0
