"""What all figures share: the style sheet, colours and dashes, the panels and the legend."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from sepmix.plots.text import readable

# Colours that mean a species, and nothing else. The first two are Okabe and Ito's.
SPECIES_COLOURS = ("#D55E00", "#0072B2", "#3B2A1A", "#56B4E9", "#F2A900", "#8B0A1A", "#1B1F7A")
OTHER_COLOURS = ("#7B3294", "#009E73", "#A68A00", "#CC79A7", "#777777", "#00666B", "#7FB800")
INVISIBLE = "\N{ZERO WIDTH SPACE}"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES: tuple[Any, ...] = (
    "-",
    (0, (3, 1.5)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (1, 1.5)),
    (0, (5, 1.5, 1, 1.5, 1, 1.5)),
    (0, (9, 2)),
    (0, (2, 4)),
)


def _look(colour: str, dash: Any, marker: str) -> dict[str, Any]:
    return {"color": colour, "linestyle": dash, "marker": marker}


# A closure, or a formula for D_s, looks the same in every figure.
FIXED_LOOKS = {
    "accurate": _look(OTHER_COLOURS[0], DASHES[0], "s"),
    "self-consistent": _look(OTHER_COLOURS[5], DASHES[1], "D"),
    "low": _look(OTHER_COLOURS[1], DASHES[2], "^"),
    "mean-field": _look(OTHER_COLOURS[4], DASHES[3], "X"),
    "low-regularised": _look(OTHER_COLOURS[6], DASHES[4], "P"),
    "composite": _look(OTHER_COLOURS[2], DASHES[5], "v"),
    "high": _look(OTHER_COLOURS[3], DASHES[6], "<"),
    "nakazato-kitahara": _look("#B39DDB", (0, (3, 1, 3, 3)), ">"),
    "simulation": _look("black", "-", "o"),
}
FIXED_LOOKS["the paper's cubic"] = FIXED_LOOKS["composite"]
FIXED_LOOKS['closure "low"'] = FIXED_LOOKS["low"]
FIXED_LOOKS[r"tangent at $\phi = 0$"] = _look(OTHER_COLOURS[3], DASHES[0], ">")
FIXED_LOOKS[r"tangent at $\phi = 1$"] = FIXED_LOOKS["high"]


def cycle(options: tuple[Any, ...], index: int) -> Any:
    return options[index % len(options)]


def series_look(label: str, index: int) -> dict[str, Any]:
    """The colour, dash and marker of the index-th series in a figure that is not a species."""
    usual = _look(cycle(OTHER_COLOURS, index), cycle(DASHES, index), cycle(MARKERS, index))
    return dict(FIXED_LOOKS.get(label, usual))


def species_looks(names: Sequence[str]) -> list[tuple[str, str]]:
    """A colour and a marker for each species.

    Species named red and blue have those colours, wherever they stand in the list. The markers
    slip by one in each round of the colours, so 49 species all differ.
    """
    own = {name: index for index, name in enumerate(["red", "blue"]) if name in names}
    spare = (index for index in itertools.count() if index not in own.values())
    indices = [own[name] if name in own else next(spare) for name in names]
    rounds = len(SPECIES_COLOURS)
    return [(cycle(SPECIES_COLOURS, i), cycle(MARKERS, i + i // rounds)) for i in indices]


def use_style() -> None:
    """Switch Matplotlib to the book's style sheet."""
    plt.style.use(Path(__file__).with_name("sepmix.mplstyle"))


def panels(rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any) -> Any:
    """Make a figure as wide as the book's text, and return its Axes or array of Axes.

    Args:
        rows: The number of rows of panels.
        columns: The number of columns.
        height: The figure's height in inches; by default it grows with the rows.
        options: Other keywords go to ``matplotlib.pyplot.subplots``.
    """
    size = (7.0 if columns > 1 else 6.0, height or 1.6 + 2.0 * rows)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def entry(label: Any) -> str:
    """A label that reaches the legend. Matplotlib leaves out those that begin with "_"."""
    return INVISIBLE + label if str(label).startswith("_") else label


def labelled(ax: Axes) -> dict[str, Any]:
    """Everything in the figure that has a label, once per label."""
    found: dict[str, Any] = {}
    for other in ax.figure.axes:
        handles, labels = other.get_legend_handles_labels()
        found = found | dict(zip(labels, handles, strict=True)) | found
    return found


def _tidy(legend: Legend) -> None:
    for text in legend.get_texts():
        text.set_text(readable(text.get_text().removeprefix(INVISIBLE)))


def update_legend(ax: Axes) -> None:
    """Put one legend above all the panels, where it covers no data."""
    figure: Any = ax.figure
    entries = labelled(ax)
    if not entries:
        return
    if not figure.get_constrained_layout():
        if not figure.legends:
            _tidy(ax.legend())
        return
    for old in list(figure.legends):
        old.remove()
    fit = max(1, int(figure.get_figwidth() / (0.62 + 0.078 * max(6, *map(len, entries)))))
    rows = -(-len(entries) // fit)
    columns = -(-len(entries) // rows)
    _tidy(figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns))
