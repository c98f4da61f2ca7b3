"""Things that people do without thinking, and that must give what they expect."""

import warnings

import numpy as np
import pytest

import sepmix as sm
from sepmix import exact, paper
from sepmix.paper import command

RUN = {"size": 10, "realisations": 8, "seed": 1}


def test_species_are_matched_by_name():
    model, start = paper.mixing(0.3, (1.5, 0.5))
    measured = sm.simulate(model, start, [0.02], **RUN).profile()
    straight = sm.solve(model, start, [0.02], size=10, closure="low")
    swapped = sm.solve(sm.Model(model.species[::-1]), start[::-1], [0.02], size=10, closure="low")
    assert measured.misfit(swapped.profile()) == pytest.approx(measured.misfit(straight.profile()))


def test_profiles_that_cannot_be_matched_are_refused():
    def profile(name="red", time=1e-9, size=10, axis=0):
        model = sm.Model([sm.Species(name)])
        return sm.simulate(model, [0.5], [time], **RUN | {"size": size}).profile(axis)

    for change, message in [
        ({"name": "green"}, "species.*'green'"),
        ({"axis": 1}, "along y.*along x"),
        ({"time": 2e-9}, "different times"),
        ({"size": 8}, "different bins"),
    ]:
        with pytest.raises(ValueError, match=message):
            profile().misfit(profile(**change))


@pytest.mark.parametrize(
    "call",
    [
        lambda *problem: sm.simulate(*problem, [0.01], size=3, realisations=2, seed=1).density,
        lambda *problem: sm.solve(*problem, [0.01], size=3, closure="low").density,
        lambda *problem: sm.steady_state(*problem, size=3),
        lambda *problem: exact.master_equation(*problem, [0.01], size=3),
        lambda *problem: exact.gibbs_density(*problem, size=3),
        lambda *problem: exact.pair_density(*problem, 0.01, size=3)[0],
        sm.free_energy,
    ],
)
def test_densities_by_name(call):
    model, _ = paper.mixing(0.3, (1.5, 0.5))
    red, blue = np.zeros((2, 3, 3))
    red[0], blue[2] = 1, 1
    np.testing.assert_array_equal(call(model, {"blue": blue, "red": red}), call(model, [red, blue]))


def test_a_species_keeps_its_own_copy_of_a_potential():
    potential, models = np.empty((8, 1)), []
    for amplitude in (0, 1, 2):
        potential[:, 0] = amplitude * np.sin(2 * np.pi * np.arange(1, 9) / 8)
        models.append(sm.Model([sm.Species("red", 1, potential)]))
    ranges = [np.ptp(sm.steady_state(model, [0.5], size=(8, 1))) for model in models]
    assert ranges == pytest.approx(np.tanh([0, 0.5, 1]), abs=1e-12)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    run = sm.simulate(*paper.mixing(0.3), [0.01], checkpoint="~/night", **RUN)
    run.save("~/runs/a.npz")
    assert sm.load("~/runs/a.npz").seed == 1
    assert command.main(["reproduce", "1", "--out=~/figs"]) == 0
    assert paper.read_data("~/figs/figure1.json").rows
    assert {"night", "runs", "figs"} <= {path.name for path in tmp_path.iterdir()}
    assert not list(here.iterdir())


def test_the_command_draws_no_bar_in_a_log(tmp_path, capsys):
    assert command.main(["reproduce", "1", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert printed.err == "" and printed.out == f"wrote {tmp_path / 'figure1.png'}\n"


@pytest.mark.parametrize("size", [8, 64])
def test_a_cliff_at_the_seam_gets_a_warning(size):
    model = sm.Model([sm.Species("red", 1, lambda x, y: 40 * (y - 0.1) ** 2)])
    with pytest.warns(UserWarning, match="'red' jumps by 32.* from y = 1") as caught:
        sm.simulate(model, [0.1], [0], size=size, realisations=2, seed=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "potential",
    [
        lambda x, y: 40 * ((x - 0.1 + 0.5) % 1 - 0.5) ** 2,
        lambda x, y: 40 * (x - 0.5) ** 2,
        lambda x, y: 5.0 * (x > 0.75),
        lambda x, y: np.tanh(20 * np.sin(2 * np.pi * x)),
    ],
)
@pytest.mark.parametrize("size", [3, 4, 7, 64])
def test_periodic_potentials_get_none(potential, size):
    with warnings.catch_warnings(action="error"):
        sm.steady_state(sm.Model([sm.Species("red", 1, potential)]), [0.1], size=size)


@pytest.mark.parametrize(
    "full",
    [
        np.float32([0.6, 0.4]),
        np.float32([0.1, 0.9]),
        np.float16([0.6, 0.4]),
        [np.float32(0.6), 0.4],
    ],
)
def test_a_full_lattice_in_low_precision(full):
    model, _ = paper.mixing(0.3)
    as_functions = [lambda x, y, value=value: np.full(x.shape, value) for value in full]
    for start in (full, as_functions):
        assert sm.simulate(model, start, [0.01], **RUN).snapshots.all()
        fields = sm.solve(model, start, [0.01], size=4, closure="low")
        assert fields.density.sum(axis=1).max() <= 1 + 1e-15
    assert np.abs(sm.mobility(full, [1, 1], "low")).max() < 1e-7
    assert not sm.measure_self_diffusion(full, [1, 1], duration=1, **RUN).value.any()


def test_settings_in_single_precision():
    single = np.float32
    fields = sm.solve(*paper.mixing(0.3), [0], size=(1000, 1), closure="low", tolerance=single(0.1))
    assert len(fields.profile(width=single(0.1)).x) == 10
    with warnings.catch_warnings(action="error"):
        sm.mobility(single([0.3, 0.6]), single([3, 0.3]), "accurate")
