"""A new feature of a model is refused by all code that has not been told about it."""

from dataclasses import field, make_dataclass, replace

import numpy as np
import pytest

import sepmix as sm
from sepmix import exact
from sepmix.continuum.space.idle_axes import without_idle_axes
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.steady.guess import is_conformal
from sepmix.model import features
from sepmix.model.landscape import Landscape
from sepmix.particles import result
from sepmix.particles.hop_rates import HopRates
from sepmix.results import densities

RED, BLUE = sm.Species("red"), sm.Species("blue")
PLAIN = sm.Model([RED, BLUE])
STICKY = sm.Model([sm.Species("glue"), BLUE])  # it has the feature that `stickiness` invents
EXAMPLES = {
    "potentials": sm.Model([RED, replace(BLUE, potential=lambda x, y: np.sin(2 * np.pi * x))]),
    "forces": sm.Model([RED, replace(BLUE, force=(0, 1))]),
    "an extent": replace(PLAIN, extent=(1, 2)),
    "walls": replace(PLAIN, boundaries={"y": "wall"}),
    "reservoirs": replace(PLAIN, boundaries={"y": (sm.Reservoir([0.1, 0]),) * 2}),
    "a solid": replace(PLAIN, solid=np.eye(4)),
    features.EVENTS: replace(PLAIN, conversions={("red", "blue"): 1}),
}


def landscape(model):
    return Landscape.of(model, (4, 4), also=set(features.FEATURES))


@pytest.fixture
def stickiness(monkeypatch):
    monkeypatch.setitem(features.FEATURES, "stickiness", lambda model: "glue" in model.names)
    monkeypatch.setitem(features.PARTS, "Species.stickiness", ("stickiness",))


@pytest.mark.parametrize("name", features.FEATURES)
def test_each_feature_is_found_alone(name):
    assert landscape(EXAMPLES[name]).features == {name}


def test_what_has_no_effect_is_not_refused():
    still = [replace(RED, force=(0, 0)), BLUE]
    model = sm.Model(still, conversions={("red", "blue"): 0}, boundaries={"x": "periodic"})
    assert not features.features_of(model)
    found = exact.pair_density(replace(model, solid=np.zeros((4, 4))), [1, 1], 0.1, size=4)
    np.testing.assert_array_equal(found[0], exact.pair_density(PLAIN, [1, 1], 0.1, size=4)[0])


@pytest.mark.parametrize("kind", [sm.Model, sm.Species, sm.Reservoir, sm.Reaction])
def test_a_new_field_must_be_listed(kind, monkeypatch):
    new = [("charge", float, field(default=0))]
    extended = make_dataclass(kind.__name__, new, bases=(kind,), frozen=True)
    monkeypatch.setattr(features, kind.__name__, extended)
    with pytest.raises(NotImplementedError, match=f"{kind.__name__}.charge must be listed"):
        landscape(PLAIN)


def test_a_users_subclass_may_have_fields_of_its_own():
    ion = make_dataclass(
        "Ion", [("charge", int, field(default=1))], bases=(sm.Species,), frozen=True
    )
    assert not landscape(sm.Model([ion("sodium")])).features


@pytest.mark.parametrize("end, name", [("mirror", "mirror"), (type("Sieve", (), {})(), "Sieve")])
def test_a_new_kind_of_end_must_be_listed(end, name, monkeypatch):
    monkeypatch.setattr(sm.Model, "_checked_end", lambda self, name, end: end)
    with pytest.raises(NotImplementedError, match=f"{name} must be listed"):
        landscape(replace(PLAIN, boundaries={"x": (end, "wall")}))


PLACES = {
    "the description of a run": lambda model: HopRates.of(landscape(model), 4).describe(),
    "idle axes": lambda model: without_idle_axes(np.zeros((2, 4, 4)), landscape(model)),
    "the conformal guess": lambda model: is_conformal(Layout(landscape(model)), np.zeros(2)),
    "a result": lambda model: densities.set_up_of(model, landscape(model)),
    "pair_density": lambda model: exact.pair_density(model, [1, 1], 0.1, size=4),
    "master_equation": lambda model: exact.master_equation(model, [0, 0], [1], size=2),
    "gibbs_density": lambda model: exact.gibbs_density(model, [0, 0], size=2),
    "simulate": lambda model: sm.simulate(model, [0, 0], [0], size=2, realisations=1, seed=1),
    "solve": lambda model: sm.solve(model, [0, 0], [0], size=2, closure="low"),
    "steady_state": lambda model: sm.steady_state(model, [0, 0], size=2),
    "currents": lambda model: sm.currents(model, [0, 0], size=2, closure="low"),
    "the noise": lambda model: sm.covariance(model, [0, 0], [0], size=2, closure="low"),
    "free_energy": lambda model: sm.free_energy(model, np.zeros((2, 2, 2))),
    "this function": lambda model: Landscape.of(model, (2, 2)),
    "growth rates": lambda model: sm.growth_rates(model, [0.1, 0.1], (1, 0), "low"),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_listed_feature_is_refused_only_in_a_model_that_has_it(place, stickiness):
    PLACES[place](PLAIN)
    with pytest.raises(ValueError, match=f"stickiness.*{place}"):
        PLACES[place](STICKY)


def test_a_feature_that_results_keep_must_be_known_to_their_free_energy(monkeypatch):
    run = sm.simulate(PLAIN, [0.25, 0.25], [0], size=4, realisations=2, seed=1, workers=1)
    monkeypatch.setattr(result, "RECORDED", densities.RECORDED | {"stickiness"})
    with pytest.raises(ValueError, match="stickiness.*varying axes"):
        run.profile_free_energy()


def test_a_part_of_a_box_keeps_the_features():
    _, layout = without_idle_axes(np.zeros((2, 4, 4)), landscape(EXAMPLES["reservoirs"]))
    assert layout.landscape.grid.shape == (1, 4)
    assert layout.landscape.features == {"reservoirs"}
