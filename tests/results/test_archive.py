import dataclasses
import json
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import sepmix as sm
from sepmix import paper
from sepmix.results import archive

SAVED = Path(__file__).parents[1] / "saved"


def results():
    model, start = paper.mixing(0.5, (1.5, 0.5))
    run = {"size": 4, "realisations": 3, "seed": 7}
    particles = sm.simulate(model, start, [0, 0.1], **run)
    return [
        particles,
        particles.profile(),
        sm.solve(model, start, [0, 0.1], size=(4, 1), closure="low"),
        sm.measure_self_diffusion([0.25, 0.25], [1.5, 0.5], duration=6, **run),
        sm.measure_mobility([0.25, 0.25], [1.5, 0.5], duration=6, **run),
    ]


def results_in_a_box():
    """Every field that describes a box differs from the unit torus's, which is its default."""
    red = sm.Species("red", 1.5, lambda x, y: x * y, force=(2, -1))
    model = sm.Model(
        [red, sm.Species("blue", 0.5)],
        extent=(2, 0.5),
        boundaries={"x": (sm.Reservoir([0.5, 0.1]), "wall"), "y": "wall"},
        solid=lambda x, y: (x > 1.5) & (y < 0.25),
        conversions={("red", "blue"): 4},
    )
    run = {"size": 4, "realisations": 3, "seed": 7, "keep_configurations": True}
    particles = sm.simulate(model, [0.2, 0.1], [0, 0.1], **run)
    fields = sm.solve(model, [0.2, 0.1], [0, 0.1], size=4, closure="low")
    continued = sm.simulate(model, particles, [0.1], **run)
    return [particles, continued, particles.profile(axis=1), fields]


@pytest.mark.parametrize("make", [results, results_in_a_box])
def test_results_come_back_whole_and_frozen(tmp_path, make):
    for result in make():
        result.save(tmp_path / "result.npz")
        loaded = sm.load(tmp_path / "result.npz")
        assert type(loaded) is type(result)
        assert repr(loaded) == repr(result) and len(repr(result)) < 130
        for name, value in vars(result).items():
            np.testing.assert_array_equal(getattr(loaded, name), value, strict=True)
            assert not (isinstance(value, np.ndarray) and getattr(loaded, name).flags.writeable)
        with pytest.raises(dataclasses.FrozenInstanceError):
            loaded.version = ""


def test_results_do_not_freeze_the_callers_arrays():
    times, start = np.array([0.1]), np.full((1, 4, 4), 0.5)
    sm.solve(sm.Model([sm.Species("red")]), start, times, size=4, closure="low")
    assert times.flags.writeable and start.flags.writeable


def test_format_1_still_opens():
    files = sorted(SAVED.glob("format1-*.npz"))
    assert len(files) == 5
    for path in files:
        loaded = sm.load(path)
        assert loaded.version == "0.1.0"
        with np.load(path) as raw:
            for name in set(raw.files) - {"header"}:
                np.testing.assert_array_equal(getattr(loaded, name), raw[name])
    particles = sm.load(SAVED / "format1-Simulation.npz")
    assert (particles.seed, particles.names) == (7, ("red", "blue"))
    assert particles.profile(width=0.5).value[0, 0].tolist() == [0.5, 0]
    assert particles.extent == (1, 1) and particles.boundaries == (("periodic", "periodic"),) * 2
    assert not particles.solid.any() and particles.coordinates[0].tolist() == [0.25, 0.5, 0.75, 1]
    with pytest.raises(ValueError, match="format 1"):
        particles.throughput()
    assert paper.read_data(SAVED / "format1-dataset.json")["phi"][0] == 0.05


def test_damaged_foreign_and_future_files_are_named(tmp_path):
    (tmp_path / "cut.npz").write_bytes((SAVED / "format1-Solution.npz").read_bytes()[:500])
    (tmp_path / "empty.npz").touch()
    np.savez(tmp_path / "foreign.npz", x=[1])
    header = json.dumps({"sepmix_format": 99, "kind": "Solution", "values": {}})
    np.savez(tmp_path / "future.npz", header=header)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=path.name):
            sm.load(path)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), archive.atomic(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("how", [0, 1])
def test_a_damaged_byte_is_harmless_or_named(tmp_path, how):
    whole, original = (
        (SAVED / "format1-Profile.npz").read_bytes(),
        sm.load(SAVED / "format1-Profile.npz"),
    )
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= (1, 255)[how]
        (tmp_path / "bad.npz").write_bytes(damaged)
        try:
            loaded = sm.load(tmp_path / "bad.npz")
        except ValueError as error:
            assert "bad.npz" in str(error)
        else:
            np.testing.assert_equal(vars(loaded), vars(original))


POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@POSIX
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_the_permissions_and_follows_a_link(tmp_path, mode):
    target, link = tmp_path / "target.npz", tmp_path / "link.npz"
    target.touch()
    target.chmod(mode)
    link.symlink_to(target.name)
    sm.load(SAVED / "format1-Profile.npz").save(link)
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == mode
    assert isinstance(sm.load(target), sm.Profile) and len(list(tmp_path.iterdir())) == 2


@POSIX
def test_a_new_file_has_the_permissions_that_numpy_gives(tmp_path):
    sm.load(SAVED / "format1-Profile.npz").save(tmp_path / "ours.npz")
    np.savez(tmp_path / "theirs.npz")
    assert (tmp_path / "ours.npz").stat().st_mode == (tmp_path / "theirs.npz").stat().st_mode


@POSIX
def test_a_read_only_file_is_not_replaced(request):
    """Root may write to any file, so the saving process gives that right up."""
    tmp_path = Path(tempfile.mkdtemp())  # pytest's own folders are closed to other users
    request.addfinalizer(lambda: shutil.rmtree(tmp_path))
    (path := tmp_path / "kept.npz").write_text("old")
    path.chmod(0o444)
    tmp_path.chmod(0o777)
    code = f"""
import os, sepmix as sm
result = sm.load({str(SAVED / "format1-Profile.npz")!r})
if {os.getuid() == 0}:
    os.setuid(65534)
result.save("kept.npz")
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "PermissionError" in run.stderr and "kept.npz" in run.stderr
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_format_2_still_opens():
    run = sm.load(SAVED / "format2-Simulation.npz")
    assert run.earlier_seeds == (7,) and run.configurations.shape == (3, 1, 4, 4)
    assert run.boundaries == (("reservoir", "wall"), ("periodic", "periodic")) and run.solid[1, 1]
    assert run.throughput().value[0, 0, 0] != 0 and run.forces[0].tolist() == [2, 0]
    np.testing.assert_array_equal((run.configurations == 1).mean(axis=0), run.density[:, 0])


def test_boxes_in_format_2_open_whole():
    files = sorted(SAVED.glob("format2-boxes/*.npz"))
    assert len(files) == 15
    for path in files:
        loaded = sm.load(path)
        with np.load(path) as raw:
            for name in set(raw.files) - {"header"}:
                np.testing.assert_array_equal(getattr(loaded, name), raw[name], strict=True)
            for name, value in json.loads(str(raw["header"]))["values"].items():
                assert json.loads(json.dumps(getattr(loaded, name))) == value, (path, name)
    for name in ("batched-channel", "solution"):
        box = sm.load(SAVED / "format2-boxes" / f"{name}.npz")
        assert box.extent == (2, 0.5) and box.solid.sum() == 2
        assert box.boundaries == (("reservoir", "reservoir"), ("wall", "wall"))
        assert box.reservoirs[:, 0].tolist() == [[0.5, 0.05], [0.1, 0.25]]
        assert box.conversions.tolist() == [[0, 4], [7, 0]]
        # What the box has gained has come through its ends.
        gained = (box.density[1] - box.density[0]).sum() / 6**2
        through = np.diff(box.throughput().value.sum(axis=1), axis=0)[0]
        assert gained == pytest.approx(through[0] - through[1])


def test_results_as_labelled_datasets(tmp_path):
    particles, profile, fields, tracers, mobility = results()
    for result in (particles, profile, fields, tracers, mobility):
        dataset = result.to_xarray()
        arrays = {name for name, value in vars(result).items() if isinstance(value, np.ndarray)}
        assert {name for name in arrays if name[0] != "_"} - {"times", "x", "reaction_rates"} == {
            name for name in dataset if not name.startswith("throughput")
        }
        dataset.to_netcdf(tmp_path / "result.nc", engine="scipy")
    blue = particles.to_xarray().density.sel(species="blue", time=0.1).mean("y")
    np.testing.assert_allclose(blue, profile.to_xarray().value.sel(species="blue", time=0.1))
    np.testing.assert_array_equal(blue.x, profile.x)
    assert particles.to_xarray().attrs["seed"] == 7 and fields.to_xarray().closure == "low"
    assert particles.profile(axis=1).to_xarray().value.dims == ("time", "species", "y")


def test_xarray_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        results()[0].to_xarray()
