"""Sliders over precomputed profiles, which work in static HTML without a network."""

import html
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any

import matplotlib.pyplot as plt

from sepmix.plots.display import STILL_DPI, Shown, address, picture
from sepmix.plots.style import FIXED_LOOKS, panels, species_looks
from sepmix.results.profiles import Profile


def _rounded(values: Any) -> Any:
    return values.round(3).tolist()


def _dashes(closure: str) -> str:
    dash = FIXED_LOOKS[closure]["linestyle"]
    return "none" if dash == "-" else " ".join(f"{1.6 * length:g}" for length in dash[1])


def _still(title: str, measured: Profile, predicted: Profile | None, closure: str) -> bytes:
    """One position of the sliders as a picture, for print."""
    axes = panels(1, len(measured.times), height=3.3, sharey=True, squeeze=False)[0]
    dash = FIXED_LOOKS[closure]["linestyle"]
    legend = {}
    for t, ax in enumerate(axes):
        for s, (colour, marker) in enumerate(species_looks(measured.names)):
            bars = 2 * measured.error[t, s]
            dots = ax.errorbar(measured.x, measured.value[t, s], bars, fmt=marker, c=colour, ms=3)
            legend[f"{measured.names[s]}, particles"] = dots
            if predicted:
                (line,) = ax.plot(predicted.x, predicted.value[t, s], c=colour, linestyle=dash)
                legend[f"{measured.names[s]}, PDE"] = line
        ax.set(title=f"$t$ = {measured.times[t]:g}", xlabel="$x$")
    axes[0].set(ylabel="density")
    figure = axes[0].figure
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4)
    figure.suptitle(title, fontsize="medium", wrap=True)
    plt.close(figure)
    return picture(figure, STILL_DPI)


def explorer(
    sliders: Mapping[str, Sequence[Any]],
    start: Sequence[Any],
    measured: Mapping[tuple[Any, ...], Profile],
    predicted: Mapping[tuple[Any, ...], tuple[Profile | None, str]],
) -> Shown:
    """Particles against a PDE, at every position of some sliders.

    Args:
        sliders: The label and the values of each. The last one names closures.
        start: The value at which each slider starts.
        measured: The particles' profile, by the values of all sliders but the last.
        predicted: The PDE's profile, if there is one, and a remark, by the values of all.
    """

    def key(values: Sequence[Any]) -> str:
        options = sliders.values()
        return ",".join(str(list(o).index(v)) for o, v in zip(options, values, strict=False))

    first = next(iter(measured.values()))
    data = {
        "sliders": [[str(value) for value in values] for values in sliders.values()],
        "dashes": [_dashes(closure) for closure in list(sliders.values())[-1]],
        "names": list(first.names),
        "colours": [colour for colour, _ in species_looks(first.names)],
        "times": first.times.tolist(),
        "bins": _rounded(first.x),
        "grid": next(_rounded(line.x) for line, _ in predicted.values() if line),
        "measured": {key(k): [_rounded(p.value), _rounded(p.error)] for k, p in measured.items()},
        "predicted": {
            key(k): [line and _rounded(line.value), remark]
            for k, (line, remark) in predicted.items()
        },
    }
    controls = [
        f'<label><span>{html.escape(label)}</span><input type="range" autocomplete="off" min="0" '
        f'max="{len(values) - 1}" value="{list(values).index(value)}" '
        f'aria-label="{html.escape(label)}"><output></output></label>'
        for (label, values), value in zip(sliders.items(), start, strict=True)
    ]
    line, remark = predicted[tuple(start)]
    setting = ", ".join(f"{label}: {value}" for label, value in zip(sliders, start, strict=True))
    still = _still(f"{setting}\n{remark}", measured[tuple(start[:-1])], line, start[-1])
    page = Template(Path(__file__).with_name("explorer.html").read_text("utf-8")).substitute(
        controls="\n".join(controls),
        alt=html.escape(f"Density profiles of the particles and the PDE, for {setting}"),
        still=address(still),
        data=json.dumps(data, separators=(",", ":")).replace("<", r"\u003c"),
    )
    return Shown(f"<sliders with {len(predicted)} positions>", page, still)
