"""Progress bars, and a notice of compilation, where a person is watching and nowhere else."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tqdm

NOTICE = "sepmix: compiling for this first call, which can take several seconds"
NOTICE_SECONDS = 2.0  # compilations that follow each other this closely share one notice

# The bar of each call in progress, or None if it shows none. A worker thread may be the one that
# compiles, so all threads share this.
_open_bars: dict[object, Any] = {}
_notice_holds_until = -math.inf


def _notebook_is_attended() -> bool | None:
    """None outside Jupyter. JupyterLab accepts input; the book's build and nbval do not."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    if not hasattr(kernel, "get_parent"):
        return None
    return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))  # type: ignore[union-attr]


def _person_is_watching() -> bool:
    attended = _notebook_is_attended()
    return bool(sys.stderr and sys.stderr.isatty()) if attended is None else attended


@contextmanager
def _registered(bar: Any) -> Iterator[None]:
    call = object()
    _open_bars[call] = bar
    try:
        yield
    finally:
        del _open_bars[call]


@contextmanager
def progress_bar(total: float, label: str, show: bool | None) -> Iterator[Any]:
    """A tqdm bar. With ``show=None`` it appears after half a second, if a person is watching.

    ``show`` also decides on the notice of compilation, so open the bar before anything that may
    compile.
    """
    delay = 0.5 if show is None else 0.0
    if show is None:
        show = _person_is_watching()
    kind: Any = tqdm.tqdm
    if show and _notebook_is_attended() is not None:
        from tqdm import notebook

        if getattr(notebook, "IProgress", None) is not None:  # ipywidgets is installed
            kind = notebook.tqdm
    bar = kind(
        total=total * (1 + 1e-9),  # rounding must not carry the bar past its end
        desc=label,
        disable=not show,
        leave=False,
        delay=delay,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )
    if hasattr(bar, "container"):  # a saved notebook would show this text in place of the widget
        forms = bar.container._repr_mimebundle_() | {"text/plain": ""}
        bar.container._repr_mimebundle_ = lambda **_: forms
    with bar, _registered(bar if show else None):
        yield bar
        bar.n = bar.total = total  # a notebook keeps, in red, a bar that stops short


@contextmanager
def unwatched() -> Iterator[None]:
    """For work that shows no progress of its own, such as a job in another process."""
    with _registered(None):
        yield


def announce_compilation() -> None:
    """Print the notice if a bar is shown. Outside any bar, print it if a person is watching."""
    global _notice_holds_until
    bars = list(_open_bars.values())
    shown = [bar for bar in bars if bar is not None]
    is_wanted = bool(shown) if bars else _person_is_watching()
    if not is_wanted:
        return
    if time.monotonic() > _notice_holds_until:
        for bar in shown:
            bar.clear()
        print(NOTICE, file=sys.stderr, flush=True)
    _notice_holds_until = math.inf


def end_compilation() -> None:
    global _notice_holds_until
    if _notice_holds_until == math.inf:
        _notice_holds_until = time.monotonic() + NOTICE_SECONDS
