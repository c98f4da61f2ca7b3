import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import sepmix as sm
from sepmix import paper


def run(phi=0.5, **changes):
    arguments = {"size": 12, "realisations": 6, "seed": 3} | changes
    return sm.simulate(*paper.mixing(phi), [0.01, 0.05], **arguments)  # lambdas inside


def same(one, other):
    return all(np.array_equal(value, vars(other)[name]) for name, value in vars(one).items())


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_workers_do_not_change_the_result():
    assert same(run(workers=1), run(workers=5))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert same(run(), run(executor=pool))


def test_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        mock.patch.dict(os.environ),  # Dask sets allocator options that slow later processes
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert same(run(), run(executor=client.get_executor()))
        state = {"size": 8, "duration": 5, "realisations": 4, "seed": 1}
        for measure in (sm.measure_mobility, sm.measure_self_diffusion):
            remote = measure([0.3], [1], executor=client.get_executor(), **state)
            assert same(measure([0.3], [1], **state), remote)


def test_neighbouring_seeds_share_no_stream():
    assert len({one.tobytes() for seed in range(4) for one in run(seed=seed).layer_counts}) == 24


def test_checkpoints_are_reused_only_for_the_same_run(tmp_path):
    run(realisations=4, checkpoint=tmp_path)
    for changes, fresh in [({}, 2), ({}, 0), ({"seed": 4}, 6), ({"phi": 0.4}, 6), ({"size": 8}, 6)]:
        with Counting() as pool:
            assert same(run(checkpoint=tmp_path, executor=pool, **changes), run(**changes))
        assert pool.submitted == fresh


@pytest.mark.parametrize("fault", ["truncated", "swapped", "foreign"])
def test_bad_checkpoint_files_are_named(tmp_path, fault):
    run(checkpoint=tmp_path)
    first, second = sorted(tmp_path.glob("*.npz"))[:2]
    content = {"truncated": first.read_bytes()[:100], "swapped": second.read_bytes()}
    first.write_bytes(content.get(fault, b"notes"))
    with pytest.raises(ValueError, match=first.name):
        run(checkpoint=tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_reproduce_resumes(tmp_path, name):
    def command(out):
        code = "import sys; from sepmix.paper.command import main; sys.exit(main())"
        return [sys.executable, "-c", code, "reproduce", "7", "--workers", "1", "--out", out]

    process = subprocess.Popen(
        command(tmp_path / "a"),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while process.poll() is None and len(list(tmp_path.glob("a/checkpoints/*.npz"))) < 3:
        time.sleep(0.002)
    process.send_signal(getattr(signal, name))
    assert process.wait() == {"SIGINT": 130, "SIGKILL": -9}[name]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("a/checkpoints/*.npz")}
    subprocess.run(command(tmp_path / "a"), check=True)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    whole = sm.simulate(
        *paper.mixing(0.1, (1.5, 0.5)), [0.01, 0.02, 0.04], size=100, realisations=60, seed=7
    )
    assert same(sm.load(tmp_path / "a" / "figure7-particles.npz"), whole)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_realisation_that_would_last_for_days():
    code = """
import signal, sepmix as sm
signal.signal(signal.SIGALRM, signal.default_int_handler)
run = dict(size=100, realisations=2, seed=1)
sm.measure_self_diffusion([0.5], [1], duration=1, **run)
signal.alarm(1)
sm.measure_self_diffusion([0.5], [1], duration=1e10, **run)
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300)
    assert b"KeyboardInterrupt" in ended.stderr


def test_progress_bar_on_request_only(capsys):
    run()
    assert capsys.readouterr().err == ""
    run(progress=True)
    assert "particles" in capsys.readouterr().err


def test_checkpoints_resume_when_inputs_differ_only_by_rounding(tmp_path):
    well = np.tanh(3 * np.sin(2 * np.pi * np.arange(12)[:, None] / 12))

    def computed(potential=well, rate=1e-13, density=0.3, time=1e11):
        model = sm.Model([sm.Species("red", rate, potential)])
        with Counting() as pool:
            options = {"size": 12, "realisations": 3, "seed": 1, "executor": pool}
            sm.simulate(model, [density], [time], checkpoint=tmp_path, **options)
        return pool.submitted

    assert computed() == 3
    assert computed(potential=np.nextafter(well, 9)) == 0
    assert computed(density=0.1 + 0.2, rate=np.nextafter(1e-13, 1), time=1e11 + 2e-5) == 0
    assert computed(potential=well + 1e-8 * np.eye(12, 1)) == 3
    assert computed(rate=2e-13) == 3
