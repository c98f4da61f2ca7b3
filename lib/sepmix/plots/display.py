"""Output for notebooks that also works in static HTML, offline."""

import base64
import html
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image  # Matplotlib requires it

from sepmix.continuum.solution import Solution
from sepmix.particles.result import Simulation
from sepmix.plots.arguments import require_particles
from sepmix.plots.box import Plane, PlaneChoice
from sepmix.plots.densities import profiles, snapshots
from sepmix.plots.style import panels
from sepmix.plots.text import formatted, number, readable
from sepmix.results.profiles import Estimate
from sepmix.support import checks

# A picture at rest is twice as fine as the frames, which are many and pass quickly.
FRAME_DPI, STILL_DPI = 100, 200


@dataclass(frozen=True, repr=False)
class Shown:
    """Shows as HTML in a notebook, and elsewhere as a ``still`` (a PNG) or as plain text."""

    text: str
    html: str
    still: bytes | None = None

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html

    def _repr_png_(self) -> bytes | None:
        return self.still


def picture(figure: Any, dpi: int) -> bytes:
    """The figure as a PNG, kept small by a palette of few colours."""
    figure.savefig(raw := io.BytesIO(), format="png", dpi=dpi)
    image = Image.open(raw).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    image.save(file := io.BytesIO(), "png")
    return file.getvalue()


def address(png: bytes) -> str:
    """The picture as the source of an HTML image."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _cell(entry: Any, form: str) -> str:
    if isinstance(entry, Estimate):
        return _estimate(entry, form)
    if isinstance(entry, float | np.floating):
        return formatted(entry, form)
    if isinstance(entry, int | np.integer) and not isinstance(entry, bool):
        return number(int(entry))
    return readable(str(entry))


def _estimate(entry: Estimate, form: str) -> str:
    """A format that fixes the decimals is obeyed. With any other, the error decides them."""
    if not form.endswith(("f", "%")):
        return number(entry)
    error = formatted(entry.error, form.lstrip("+"))
    if entry.error > 0 and not re.search("[1-9]", error):  # an error must not print as zero
        decimals = len(error.rstrip("%").partition(".")[2])
        return _estimate(entry, re.sub(r"(\.\d+)?(?=[f%]$)", f".{decimals + 1}", form, count=1))
    return f"{formatted(entry.value, form)} ± {error}"


def _cells(column: Any, form: str) -> list[str]:
    if isinstance(column, Estimate):
        column = [Estimate(*pair) for pair in zip(*column, strict=True)]
    return [_cell(entry, form) for entry in column]


def table(columns: Mapping[str, Any], form: str | Mapping[str, str] = ".4g") -> Shown:
    """A table from headings and their columns.

    Args:
        columns: A list of entries for each heading. A column may also be an Estimate of arrays, or
            a list of Estimates.
        form: The format of the floats, for all columns or in a dict by heading. Signs and powers
            of ten are written as by :func:`number`. An Estimate is rounded to its error, unless
            the format fixes the decimals; it then gets more of them only if its error needs them.

    Example:
        >>> from sepmix import plots
        >>> plots.table({"dim": [2, 3], "alpha": [0.570796, 0.265569]}, ".3f")
        dim  alpha
          2  0.571
          3  0.266
    """
    forms = dict.fromkeys(columns, form) if isinstance(form, str) else form
    cells = [
        [readable(heading), *_cells(column, forms.get(heading, ".4g"))]
        for heading, column in columns.items()
    ]
    if len({len(column) for column in cells}) != 1:
        raise ValueError("columns must hold one or more columns of the same length")
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    rows = [
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for i, row in enumerate(zip(*cells, strict=True))
        for tag in ["td" if i else "th"]
    ]
    return Shown(
        "\n".join("  ".join(row) for row in zip(*padded, strict=True)),
        f'<table class="sepmix-table"><thead>{rows[0]}</thead>{"".join(rows[1:])}</table>',
    )


def animation(
    particles: Simulation,
    *fields: Solution,
    width: float | None = None,
    start: int = 0,
    plane: PlaneChoice = None,
) -> Shown:
    """One realisation beside the profiles, a frame per time, with a play button and a slider.

    Args:
        particles: From :func:`sepmix.simulate`.
        fields: Solutions at the same times, drawn as lines.
        width: As for :func:`profiles`.
        start: The position in ``times`` of the frame that shows first.
        plane: As for :func:`snapshots`.
    """
    require_particles(particles)
    if not all(isinstance(field, Solution | Simulation) for field in fields):
        raise ValueError("fields must come from solve, at the times of the particles")
    if checks.integer("start", start, 0) >= len(particles.times):
        raise ValueError(f"start must be a position in times, below {len(particles.times)}")

    top = 1.05 * max(result.profile().value.max() for result in fields or [particles])
    across, up = Plane.of(particles._grid, plane, middle=True).extent
    if across >= 2 * up:  # a long box goes above its profiles
        left, right = panels(2, 1, height=5.2, height_ratios=(2, 3))
    else:
        left, right = panels(1, 2, height=3.6, width_ratios=(3, 4))
    figure, frames = left.figure, []
    for index in range(len(particles.times)):
        left.clear()
        right.clear()
        snapshots(particles, at=[index], plane=plane, axes=[left])
        profiles(particles, *fields, width=width, at=[index], axes=[right])
        right.set(ylim=(-0.02 * top, top), title="")
        frames.append(address(picture(figure, FRAME_DPI)))
        figure.set_layout_engine("none")  # every frame keeps the first one's layout
        if index == start:
            still = picture(figure, STILL_DPI)
    plt.close(figure)
    page = Template(Path(__file__).with_name("player.html").read_text("utf-8")).substitute(
        alt=html.escape(f"Particles ({', '.join(particles.names)}) beside their density profiles"),
        first=address(still),
        width=round(figure.get_figwidth() * FRAME_DPI),
        start=start,
        last=len(frames) - 1,
        frames=json.dumps(frames),
    )
    return Shown(f"<animation of {len(frames)} frames>", page, still)
