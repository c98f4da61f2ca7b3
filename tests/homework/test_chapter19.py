"""The reference of chapter 19's homework."""

import pytest
from homework import chapter19

import sepmix as sm


@pytest.mark.parametrize("length", chapter19.LENGTHS)
def test_the_first_integral_agrees_with_the_library(length):
    box = {"extent": (length, 1), "boundaries": {"x": (sm.Reservoir([0]),) * 2}}
    division = sm.Reaction(("a", None), ("a", "a"), 1)
    model = sm.Model([sm.Species("a")], reactions=[division], **box)
    steady = sm.steady_state(model, [0.5], size=(401, 1), closure="accurate")
    assert steady.max() == pytest.approx(chapter19.peak_of(length), abs=2e-5)
