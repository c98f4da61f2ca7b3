"""Every rate times one factor, and every time divided by it, is the same problem."""

import numpy as np
import pytest

import sepmix as sm

START = [lambda x, y: 0.6 * (x <= 0.5), 0.2]


def model(unit, **box):
    species = [sm.Species("red", 1.5 * unit, force=(2, 0)), sm.Species("blue", 0.5 * unit)]
    return sm.Model(species, conversions={("red", "blue"): unit, ("blue", "red"): unit}, **box)


def steady_current(unit):
    open_box = model(unit, boundaries={"x": (sm.Reservoir([0.5, 0.1]), sm.Reservoir([0, 0.2]))})
    options = {"size": (12, 1), "closure": "accurate"}
    return (
        sm.currents(open_box, sm.steady_state(open_box, [0, 0], **options), **options).ends / unit
    )


def mobility(closure, rates):
    return lambda unit: sm.mobility([0.2] * len(rates), np.multiply(rates, unit), closure) / unit


CALLS = {
    **{name: mobility(name, [1.5, 0.5]) for name in ("low", "low-regularised", "accurate")},
    "composite": mobility("composite", [1, 1]),
    "three species": mobility("accurate", [1.5, 0.5, 0.1]),
    "tracer": lambda u: sm.tracer_diffusion([0.1, 0.2], [u, 0.1 * u], u, "low") / u,
    "growth": lambda u: sm.growth_rates(model(u), [0.2, 0.2], (6, 0), "accurate") / u,
    "solve": lambda u: sm.solve(model(u), START, [0.1 / u], size=12, closure="accurate").density,
    "steady": steady_current,
    "noise": lambda u: sm.covariance(model(u), START, [0.1 / u], size=6, closure="accurate"),
    "particles": lambda u: (
        sm.simulate(model(u), START, [0.1 / u], size=6, realisations=2, seed=1).density
    ),
}


@pytest.mark.parametrize("unit", [1e-200, 1e100, 1e200])
@pytest.mark.parametrize("name", CALLS)
def test_no_result_depends_on_the_unit_of_time(name, unit):
    expected = np.asarray(CALLS[name](1.0))
    np.testing.assert_allclose(CALLS[name](unit), expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.filterwarnings("ignore:overflow")
def test_rates_beyond_floating_point_are_refused():
    model = sm.Model([sm.Species("a", 1.5e305)])
    with pytest.raises(ValueError, match="shorter unit of time"):
        sm.solve(model, [lambda x, y: 0.3 * x], [1e-305], size=20, closure="accurate")
