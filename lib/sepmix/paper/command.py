"""The ``sepmix`` command."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from sepmix import plots
from sepmix.paper.figures import FIGURES
from sepmix.results.archive import atomic
from sepmix.results.datasets import Dataset, Rows, read_data, write_data
from sepmix.studies import (
    active,
    assays,
    fluctuations,
    hard_mixtures,
    inference,
    membranes,
    mixtures,
    obstacles,
    percolation,
    self_diffusion,
    survey,
    triangle,
    two_species,
)
from sepmix.studies.constants import coefficients
from sepmix.support import checks
from sepmix.support.progress import progress_bar
from sepmix.support.version import __version__

MEASUREMENTS: dict[str, Callable[..., Rows]] = {
    "self-diffusion-validation": self_diffusion.tracer_precision,
    "self-diffusion-bounds": self_diffusion.bounds_table,
    "tracer-bounds": self_diffusion.tracer_bounds,
    "tracer-validation": self_diffusion.tracer_validation,
    "mobility-table": triangle.mobility_table,
    "mobility-bounds": triangle.validating_bounds,
    "mobility-line": triangle.bounds_along_a_line,
    "maze-table": obstacles.maze_table,
    "maze-validation": obstacles.maze_validation,
    "percolation-survey": percolation.percolation_survey,
    "percolation-repeats": percolation.percolation_repeats,
    "percolation-fit": hard_mixtures.percolation_fit,
    "mixture-survey": hard_mixtures.mixture_survey,
    "mixture-repeats": hard_mixtures.mixture_repeats,
    "mobility-grid": two_species.mobility_grid,
    "mobility-scatter": two_species.mobility_scatter,
    "mobility-dilute": two_species.mobility_dilute,
    "mobility-biases": two_species.mobility_biases,
    "mixture-fit": mixtures.mixture_fit,
    "extremes-fit": survey.extremes_fit,
    "mobility-validation": survey.mobility_validation,
    "mixture-validation": survey.mixture_validation,
    "membrane-currents": membranes.membrane_currents,
    "channel-selectivity": membranes.channel_selectivity,
    "selectivity-refinement": membranes.selectivity_refinement,
    "travelling-wave": active.travelling_wave,
    "active-separation": active.separation,
    "long-range": fluctuations.long_range,
    "noise-of-totals": fluctuations.noise_of_totals,
    **inference.COVERAGE,
    "coverage-assays": assays.assay_coverage,
}
DATA = (*MEASUREMENTS, "coefficients")
# What the coefficients are made from.
FITTED = ("mixture-fit", "extremes-fit", "percolation-fit")
SOURCES = ("self-diffusion-bounds", "mobility-table", "maze-table", *FITTED)


def _make(target: str, out: Path, options: dict[str, Any]) -> Path:
    if target in FIGURES:
        figure = FIGURES[target](out, **options).figure
        with atomic(path := out / f"figure{target}.png") as file:
            figure.savefig(file, format="png")
        plt.close(figure)
        return path
    if target in MEASUREMENTS:
        rows = MEASUREMENTS[target](**options)
    else:
        needed = [out / f"{name}.json" for name in SOURCES]
        made = [path if path.exists() else _make(path.stem, out, options) for path in needed]
        equal_rates, table, mazes, *simulations = map(read_data, made)
        rows = coefficients(equal_rates, table, mazes, simulations)
    write_data(path := out / f"{target}.json", Dataset(f"sepmix reproduce {target}", *rows))
    return path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sepmix")
    parser.add_argument("--version", action="version", version=__version__)
    reproduce = parser.add_subparsers(required=True, dest="command").add_parser(
        "reproduce",
        help="remake the paper's figures and the book's stored data",
        description="Remake figures and their data. Run the same command again to resume.",
    )
    reproduce.add_argument(
        "targets",
        nargs="*",
        metavar="FIGURE",
        help=f"1 to 7 (default: all seven), or stored data: {', '.join(DATA)}",
    )
    reproduce.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    reproduce.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    reproduce.add_argument("--quiet", action="store_true", help="show no progress bar")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    plt.switch_backend("agg")
    plots.use_style()
    out, progress = checks.path("--out", given.out), False if given.quiet else None
    options = {"workers": given.workers, "checkpoint": out / "checkpoints", "progress": progress}
    try:
        targets = [checks.choice("figure", t, [*FIGURES, *DATA]) for t in given.targets or FIGURES]
        if given.workers is not None:
            checks.integer("--workers", given.workers, 1)
        out.mkdir(parents=True, exist_ok=True)
        with progress_bar(len(targets), "reproduce", progress) as bar:
            for target in targets:
                bar.set_description(f"figure {target}" if target in FIGURES else target)
                bar.write(f"wrote {_make(target, out, options)}")
                bar.update(1)
    except (OSError, ValueError) as error:
        print(f"sepmix: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sepmix: interrupted; run the same command to resume", file=sys.stderr)
        return 130
    return 0
