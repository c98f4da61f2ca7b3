import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sepmix as sm


@given(st.floats(0, 200), st.floats(1e-6, 0.4), st.floats(1e-6, 0.4), st.integers(0, 99))
def test_steady_state_is_the_constrained_minimum(steepness, red, blue, seed):
    rng = np.random.default_rng(seed)
    potentials, rock = steepness * rng.random((2, 5, 5)), 0.2 * rng.random((5, 5))
    species = [sm.Species(name, 1, v) for name, v in zip("rb", potentials, strict=True)]
    model = sm.Model([*species, sm.Species("rock", 0)])
    state = sm.steady_state(model, [red, blue, rock], size=5)
    np.testing.assert_allclose(state[:2].mean(axis=(1, 2)), [red, blue], rtol=1e-9)
    np.testing.assert_array_equal(state[2], rock)
    uniform = np.array([red + 0 * rock, blue + 0 * rock, rock])
    for mix in (1e-3, 0.1, 1):
        other = (1 - mix) * state + mix * uniform
        assert sm.free_energy(model, other) >= sm.free_energy(model, state) - 1e-10


def test_one_species_is_fermi_dirac():
    model = sm.Model([sm.Species("red", 1, lambda x, y: 3 * np.sin(2 * np.pi * x))])
    expected = 1 / (1 + np.exp(3 * np.sin(2 * np.pi * np.arange(1, 17) / 16)))
    assert sm.steady_state(model, [0.5], size=(16, 1)).ravel() == pytest.approx(expected, abs=1e-12)


def test_full_and_empty_lattices():
    model = sm.Model([sm.Species("red", 1, lambda x, y: x), sm.Species("blue")])
    assert sm.steady_state(model, [0.3, 0.7], size=4).sum(axis=0) == pytest.approx(np.ones((4, 4)))
    assert not sm.steady_state(model, [0, 0], size=4).any()
