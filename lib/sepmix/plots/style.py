"""What all figures share: the style sheet, the panels and the legend."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's colours, each with a marker and a dash of its own.
COLOURS = ("#D55E00", "#0072B2", "#444444", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)), (0, (9, 3)), (0, (1, 3)))


def cycle(options: tuple[Any, ...], index: int) -> Any:
    return options[index % len(options)]


def use_style() -> None:
    """Switch Matplotlib to the book's style sheet."""
    plt.style.use(Path(__file__).with_name("sepmix.mplstyle"))


def panels(rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any) -> Any:
    """Make a figure as wide as the book's text, and return its Axes or array of Axes.

    ``height`` is in inches. Other keywords go to ``matplotlib.pyplot.subplots``.
    """
    size = (7.0 if columns > 1 else 6.0, height or 1.6 + 2.0 * rows)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def labelled(ax: Axes) -> dict[str, Any]:
    """Everything in the figure that has a label, once per label."""
    found: dict[str, Any] = {}
    for other in ax.figure.axes:
        handles, labels = other.get_legend_handles_labels()
        found = found | dict(zip(labels, handles, strict=True)) | found
    return found


def update_legend(ax: Axes) -> None:
    """Put one legend above all the panels, where it covers no data."""
    figure: Any = ax.figure
    entries = labelled(ax)
    if not entries:
        return
    if not figure.get_constrained_layout():
        if not figure.legends:
            ax.legend()
        return
    for old in list(figure.legends):
        old.remove()
    fit = max(1, int(figure.get_figwidth() / (0.55 + 0.078 * max(map(len, entries)))))
    rows = -(-len(entries) // fit)
    columns = -(-len(entries) // rows)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
