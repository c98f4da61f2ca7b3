"""A fit, drawn over its data."""

import re
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker

from sepmix.fitting.result import Fit
from sepmix.fitting.tables import UNIT
from sepmix.plots.arguments import At, given_axes, moments
from sepmix.plots.box import draw_axis
from sepmix.plots.style import MARKERS, cycle, entry, panels, update_legend
from sepmix.support import checks

USUAL_TIMES = 6


def _plain(words: str) -> str:
    """Matplotlib would read what lies between two dollars as a formula."""
    return words.replace("$", r"\$")


def _time_label(header: str, time: float) -> str:
    if units := re.findall(UNIT, header):
        return _plain(f"{time:.4g} {units[0][1:-1]}")
    return entry(f"{_plain(header) or '$t$'} = {time:.4g}")


def _rows(axes: Any, species: int) -> Any:
    """With the axes (counts or residuals, species or all of them)."""
    if axes is None:
        shared = {"sharex": True, "sharey": "row", "squeeze": False}
        rows = panels(2, species, height=4.4, height_ratios=[2.2, 1], **shared)
        rows[0, 0].figure.set_figwidth(7)  # for a legend of five times in one line
        return rows
    count = np.size(axes) if np.size(axes) in (1, 2) else 2 * species
    remedy = "give one for the counts, or one more for the residuals"
    return given_axes(axes, count, remedy).reshape(min(count, 2), -1)


def fit(best: Fit, *, at: At = None, experiment: int = 0, axes: Any = None) -> Any:
    """Draw one experiment's counts and the fitted ones, with the residuals below; return the Axes.

    Each time has a colour, and each species a column. The labels are the table's own headers.

    Args:
        best: From :func:`sepmix.fit`, or from :func:`sepmix.load`.
        at: As for :func:`snapshots`, but by default at most six times, spread evenly.
        experiment: The position of the one to draw.
        axes: Two rows of Axes with a column for each species; a new figure by default. A single
            column takes all the species, and a single Axes takes their counts alone.
    """
    if not isinstance(best, Fit):
        raise ValueError(f"best must come from sepmix.fit, but has the type {type(best).__name__}")
    if checks.integer("experiment", experiment, 0) >= len(best.counts):
        raise ValueError(
            f"experiment must be below {len(best.counts)}, the number that were fitted"
        )
    if at is None:
        count = len(best.times)
        at = np.linspace(0, count - 1, min(count, USUAL_TIMES)).round().astype(int).tolist()
    indices = moments(best.solution, at)
    time, position, count_title = (header.strip() for header in best._titles)
    rows, colours = _rows(axes, len(best.names)), np.linspace(0, 0.85, len(indices))
    is_shared = rows.shape[1] < len(best.names)
    size = 3.2 if len(best.x) <= 60 else 2

    for s, name in enumerate(best.names):
        above, *below = rows[:, 0 if is_shared else s]
        look = {"marker": cycle(MARKERS, s * is_shared), "markersize": size}
        for k, colour in zip(indices, colormaps["viridis"](colours), strict=True):
            seen, expected = best.counts[experiment, k, s], best.expected[experiment, k, s]
            label = _time_label(time, best.times[k])
            above.plot(best.x, expected, "-", color=colour, linewidth=1.3, label=label)
            above.plot(best.x, seen, linestyle="none", color=colour, **look)
            for ax in below:
                ax.plot(best.x, seen - expected, linestyle="-", color=colour, linewidth=0.6, **look)
        if is_shared:
            above.plot([], [], linestyle="none", color="black", label=entry(_plain(name)), **look)
        words = [name] * (rows.shape[1] > 1) + list(best._experiments[experiment : experiment + 1])
        above.set_title(_plain(", ".join(filter(None, words))))

    for ax in rows.flat:
        draw_axis(ax, best.solution._grid, best.axis)
        if position:  # in the table's own numbers
            ax.xaxis.set(
                major_locator=ticker.AutoLocator(), major_formatter=ticker.ScalarFormatter()
            )
            ax.set_xlabel(_plain(position))
    rows[0, 0].set_ylabel(_plain(count_title) or "particles in a bin")
    if len(rows) > 1:
        rows[1, 0].set_ylabel("count \N{MINUS SIGN} fit")
        for above, below in rows.T:
            above.set_xlabel("")
            below.axhline(0, color="black", linewidth=0.8, zorder=1)
    update_legend(rows[0, 0])
    return rows.ravel()
