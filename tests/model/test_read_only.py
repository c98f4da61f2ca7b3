"""A change that would have no effect, or would skip the checks, is an error."""

import copy
import operator
import pickle

import numpy as np
import pytest
import xarray as xr

import sepmix as sm


def model():
    labelled = xr.DataArray(np.eye(2), dims=("x", "y"))
    return sm.Model(
        [sm.Species("a", 1, np.eye(2)), sm.Species("b", 2, labelled)],
        boundaries={"x": (sm.Reservoir({"a": 0.1, "b": 0}), "wall")},
        solid=np.eye(2),
        conversions={("a", "b"): 1},
    )


@pytest.mark.parametrize(
    "part, key",
    [
        (lambda m: m.diffusivities, 0),
        (lambda m: m.solid, 0),
        (lambda m: m.species[0].potential, 0),
        (lambda m: m.species[1].potential, 0),
        (lambda m: m.conversions, ("a", "b")),
        (lambda m: m.boundaries, "y"),
        (lambda m: m.boundaries["x"][0].densities, "a"),
    ],
)
def test_nothing_in_a_model_can_be_set(part, key):
    with pytest.raises((ValueError, TypeError), match="read-only|view"):
        operator.setitem(part(model()), key, 0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_model_can_still_be_copied(clone):
    assert clone(model()).conversions == {("a", "b"): 1}
