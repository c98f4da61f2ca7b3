"""Pictures of a user's own problem: in 3D, in SI units, in a tall box, and from a steady state."""

import itertools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import sepmix as sm
from sepmix import plots

CAVITY = sm.Model(
    [sm.Species("_tracer")],
    dim=3,
    extent=(2, 1, 1.5),
    boundaries={"x": "wall", "z": "wall"},
    solid=lambda x, y, z: z < 0.25,
)
STATE = np.random.default_rng(1).random((1, 8, 4, 6))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def solution(model=CAVITY, start=STATE, size=4):
    return sm.solve(model, start, [0, 0], size=size, closure="low")


def simulation():
    return sm.simulate(CAVITY, STATE, [0], size=4, realisations=2, seed=1)


@pytest.mark.parametrize(
    "plane, index, title, labels",
    [
        (None, np.s_[:, :, 3], "$z$ = 0.875", "xy"),
        ("x", np.s_[4], "$x$ = 1.125", "yz"),
        ({"z": 1.5}, np.s_[:, :, 5], "$z$ = 1.375", "xy"),
        ({"y": 0}, np.s_[:, 3], "$y$ = 1", "xz"),  # round a periodic axis
    ],
)
def test_a_map_shows_the_plane_that_it_names(plane, index, title, labels):
    fields, run = solution(), simulation()
    (smooth,) = plots.density_maps(fields, plane=plane)
    np.testing.assert_array_equal(smooth.collections[0].get_array().T, fields.initial[0][index])
    (dots,) = plots.snapshots(run, plane=plane)
    sites = dots.collections[0].get_offsets() * 4 - 0.5
    np.testing.assert_array_equal(sites, np.argwhere(run.snapshots[0][index]))
    for ax in (smooth, dots):
        assert ax.get_title().endswith(f"\n{title}")
        assert ax.get_xlabel() + ax.get_ylabel() == "${}$${}$".format(*labels)


def test_without_a_solid_the_default_is_the_first_layer():
    fields = solution(sm.Model(CAVITY.species, dim=3, extent=CAVITY.extent))
    assert plots.density_maps(fields)[0].get_title().endswith("$z$ = 0.25")


def test_a_plain_state_is_drawn_with_its_model():
    state = sm.steady_state(CAVITY, STATE, size=4)
    (ax,) = plots.density_maps(state, model=CAVITY, plane="y")
    np.testing.assert_array_equal(ax.collections[0].get_array().T, state[0, :, 2])
    for ax in plots.profiles(state, solution(), axis=2, model=CAVITY):
        np.testing.assert_allclose(ax.lines[1].get_ydata(), state[0].mean(axis=(0, 1)))


def test_one_time_or_several():
    fields = solution()
    for draw in (plots.profiles, plots.density_maps):
        assert [len(draw(fields, at=at)) for at in (-1, np.int64(0), [0, 1], None)] == [1, 1, 2, 2]
    (line,) = plots.free_energies(fields, floor=-5).lines
    np.testing.assert_allclose(line.get_ydata(), fields.free_energy + 5)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: plots.snapshots(solution()), "from simulate.*density_maps"),
        (lambda: plots.animation(solution()), "from simulate"),
        (lambda: plots.animation(simulation(), STATE), "fields must come from solve"),
        (lambda: plots.density_maps(STATE), "steady state.*model="),
        (lambda: plots.density_maps(solution().density, model=CAVITY), "one density per species"),
        (lambda: plots.profiles(solution().profile()), "simulation or a solution"),
        (lambda: plots.profiles([solution(), solution()]), "one by one"),
        (lambda: plots.profiles(solution(), at=0.5), "positions in times"),
        (lambda: plots.profiles(solution(), at=[]), "positions in times"),
        (lambda: plots.profiles(solution(), axis="x"), "axis"),
        (lambda: plots.density_maps(solution(), at=2), "from 0 to 1"),
        (lambda: plots.density_maps(solution(), plane={"z": 3}), "from 0 to 1.5"),
        (lambda: plots.density_maps(solution(), plane="xy"), "unknown axis"),
        (lambda: plots.density_maps(solution(), plane=2), "plane must name the axis"),
        (lambda: plots.free_energies(STATE, floor=0), "simulations or solutions"),
    ],
)
def test_mistakes_name_their_remedy_and_leave_no_figure(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not plt.get_fignums()


@pytest.mark.parametrize("extent", [(0.125, 4), (0.25, 1), (40, 0.5), (1.28e-5, 6.4e-6)])
def test_ticks_do_not_overlap(extent):
    fields = solution(sm.Model(CAVITY.species, extent=extent), [0.5], (4, 4))
    ax = plots.density_maps(fields, fields, at=None)[-1].figure.axes[0]
    ax.figure.canvas.draw()
    for side in (ax.xaxis, ax.yaxis):
        boxes = [label.get_window_extent() for label in side.get_ticklabels()]
        assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))
    assert (ax.get_xticks()[-1], ax.get_yticks()[-1]) == extent


def test_a_power_of_ten_goes_into_the_label():
    (ax,) = plots.profiles(solution(sm.Model(CAVITY.species, extent=6.4e-5), [0.5], (4, 4)), at=0)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "32", "64"]
    assert ax.get_xlabel() == "$x$ / $10^{-6}$"


def test_a_name_may_begin_with_an_underscore():
    run, (_, own) = simulation(), plt.subplots()
    drawn = [plots.profiles(run)[0], plots.snapshots(run)[0], plots.curves([0], {"_tracer": [1]})]
    plots.profiles(run, axes=own)
    for legend in [ax.figure.legends[0] for ax in drawn] + [own.get_legend()]:
        assert legend.get_texts()[0].get_text() == "_tracer"


def test_a_labelled_map_has_x_across():
    values = np.arange(15.0).reshape(3, 5)
    labelled = xr.DataArray(values, {"x": [-1, 0, 1], "y": range(-2, 3)}).T[::-1]
    (image,) = plots.signed_map(labelled, label="f").images
    np.testing.assert_array_equal(image.get_array(), values.T)


def test_the_manuals_example():
    page = (Path(__file__).parents[2] / "book/reference/inputs.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names := {})
    salt, sugar = names["state"]
    np.testing.assert_array_equal(salt == 0, names["image"].T != 0)
    np.testing.assert_allclose([salt[0].mean(), sugar[0].mean()], [0.3, 0.1], rtol=0.05)
