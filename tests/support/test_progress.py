import math
import sys
from concurrent.futures import ThreadPoolExecutor

import jupyter_client.manager
import numba
import pytest

from sepmix.support import progress
from sepmix.support.jit import INTERPRETED, compiled
from sepmix.support.progress import NOTICE, progress_bar

pytestmark = pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")

CODE = """
import time
from sepmix.support.jit import compiled
from sepmix.support.progress import progress_bar
with progress_bar(1, "test", None) as bar:
    assert bar.disable != {attended}
    compiled(eval("lambda: 1"))()
    time.sleep(0.6)
    bar.update(0.999)
assert bar.n == 1
assert not {attended} or "notebook" in type(bar).__name__
"""


@pytest.mark.parametrize("attended", [True, False])
def test_notebooks_show_a_bar_and_the_notice_only_to_a_person(attended):
    messages = []
    with jupyter_client.manager.run_kernel() as client:
        options = {"allow_stdin": attended, "timeout": 120, "output_hook": messages.append}
        reply = client.execute_interactive(CODE.format(attended=attended), **options)
    assert reply["content"]["status"] == "ok"
    printed = "".join(message["content"].get("text", "") for message in messages)
    assert printed.strip() == (NOTICE if attended else "")
    shown = [one["content"]["data"] for one in messages if one["msg_type"] == "display_data"]
    assert [forms["text/plain"] for forms in shown] == [""] * attended


def uncached():
    """A function with no source file has no cache."""
    return compiled(eval("lambda: 1"))


@pytest.fixture(autouse=True)
def no_recent_notice(monkeypatch):
    monkeypatch.setattr(progress, "_notice_holds_until", -math.inf)


@pytest.mark.parametrize(
    "terminal, show, notices",
    [(True, None, 1), (True, False, 0), (False, None, 0), (False, True, 1)],
)
def test_one_notice_goes_with_the_bar_whichever_thread_compiles(
    capsys, monkeypatch, terminal, show, notices
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "NOTICE_SECONDS", 1000)
    with progress_bar(1, "test", show), ThreadPoolExecutor(1) as pool:
        pool.submit(uncached()).result()
        uncached()()
    assert capsys.readouterr().err.count(NOTICE) == notices


def test_without_a_bar_a_terminal_hears_of_each_compilation_of_ours(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "NOTICE_SECONDS", -1)
    first, second, foreign = uncached(), uncached(), numba.njit(lambda: 1)
    for call, notices in [(first, 1), (first, 0), (foreign, 0), (second, 1)]:
        call()
        assert capsys.readouterr().err.count(NOTICE) == notices
    with progress.unwatched():
        uncached()()
    assert not capsys.readouterr().err
