import numpy as np
import pytest

import sepmix as sm

pytestmark = pytest.mark.usefixtures("any_grid")

S, R, M = sm.Species, sm.Reservoir, sm.Model
CHANNEL = M(
    [S("red", 1.5, lambda x, y: x * np.sin(4 * np.pi * y), force=(1, 2)), S("blue", 0.3)],
    extent=(2, 0.5),
    boundaries={"x": (R([0.5, 0.1]), R([0.05, 0.25]))},
    solid=lambda x, y: np.hypot(x - 1, y - 0.25) < 0.15,
)


@pytest.mark.parametrize("closure", ["mean-field", "accurate"])
def test_the_ends_are_the_rate_of_the_throughput(closure):
    options = {"size": (20, 8), "closure": closure}
    fields = sm.solve(CHANNEL, [0.1, 0.3], [0.0499, 0.05, 0.0501], tolerance=1e-10, **options)
    ends = sm.currents(CHANNEL, fields.density[1], **options).ends
    for axis in (0, 1):
        before, _, after = fields.throughput(axis).value
        np.testing.assert_allclose(ends[:, axis], (after - before) / 2e-4, rtol=1e-5)


def test_a_steady_current_is_the_same_through_every_section():
    options = {"size": (20, 8), "closure": "accurate"}
    flow = sm.currents(CHANNEL, sm.steady_state(CHANNEL, [0, 0], **options), **options)
    sections = flow.field[:, 0].mean(axis=2) * 0.5
    np.testing.assert_allclose(sections, np.repeat(flow.ends[:, 0, :1], 20, axis=1), rtol=1e-7)
    assert not flow.field[:, :, flow.solid].any()


def test_the_field_is_the_mobility_times_the_force():
    def densities(x, y):
        return np.array([0.3 + 0.1 * np.sin(2 * np.pi * x), 0.2 + 0.1 * np.cos(2 * np.pi * y)])

    model = M([S("red", 1.5, force=(0, 2)), S("blue", 0.5)])
    x, y = np.meshgrid(*[np.arange(1, 201) / 200] * 2, indexing="ij")
    rho, zero = densities(x, y), 0 * x
    slopes = 0.2 * np.pi * np.array([[np.cos(2 * np.pi * x), zero], [zero, -np.sin(2 * np.pi * y)]])
    pushes = -slopes / rho[:, None] - slopes.sum(axis=0) / (1 - rho.sum(axis=0))
    pushes[0, 1] += 2
    expected = np.einsum("abxy,bkxy->akxy", sm.mobility(rho, [1.5, 0.5], "accurate"), pushes)
    flow = sm.currents(model, rho, size=200, closure="accurate")
    np.testing.assert_allclose(flow.field, expected, atol=2e-4)


@pytest.mark.parametrize("size", [(40, 40), (40, 1)])
def test_a_uniform_drift_along_an_idle_axis(size):
    model = M([S("red", 1.5, force=(0, 2)), S("rock", 0)], extent=(3, 1))
    flow = sm.currents(model, [0.3, 0.2], size=size, closure="low")
    expected = 2 * sm.mobility([0.3, 0.2], [1.5, 0], "low")[:, 0]
    np.testing.assert_allclose(flow.field[:, 1, 7, 0], expected, rtol=1e-3)
    np.testing.assert_allclose(flow.ends[:, 1, 0], 3 * expected, rtol=1e-3)
    assert flow.field.shape == (2, 2, *size) and not flow.field[:, 0].any()


@pytest.mark.parametrize("covered, published", [(0.3, 0.53758), (0.6, 0.23037)])
def test_a_disc_has_the_conductivity_of_perrins_mckenzie_and_mcphedran(covered, published):
    """The staircase makes an error of first order, which two sizes remove."""

    def disc(x, y):
        return np.pi * ((x - 0.5) ** 2 + (y - 0.5) ** 2) < covered

    def current(size):
        model = M([S("a")], boundaries={"x": (R([1]), R([0])), "y": "wall"}, solid=disc)
        state = sm.steady_state(model, [0], size=size, closure="mean-field")
        return sm.currents(model, state, size=size, closure="mean-field").ends[0, 0, 0]

    coarse, fine = current(100), current(400)
    assert fine == pytest.approx(published, abs=0.002)
    assert (4 * fine - coarse) / 3 == pytest.approx(published, abs=6e-4)


def test_currents_are_saved_and_exported(tmp_path):
    flow = sm.currents(CHANNEL, {"blue": 0.3, "red": 0.1}, size=8, closure="low")
    flow.save(tmp_path / "flow.npz")
    loaded = sm.load(tmp_path / "flow.npz")
    assert repr(loaded) == "Currents(red, blue; size=(16, 4), closure='low')"
    exported = loaded.to_xarray()
    np.testing.assert_array_equal(exported.field.sel(species="blue", axis="x"), flow.field[1, 0])
    assert exported.ends.sel(species="red", axis="x", end="low") == flow.ends[0, 0, 0]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="model must be a Model"):
        sm.currents("red", [0.1], size=4, closure="low")
    with pytest.raises(ValueError, match="densities must"):
        sm.currents(CHANNEL, [0.1], size=4, closure="low")
    with pytest.raises(ValueError, match="not positive semi-definite"):
        sm.currents(M([S("a"), S("b", 0.01)]), [0.01, 0.95], size=4, closure="low")
