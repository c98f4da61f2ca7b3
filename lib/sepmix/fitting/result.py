"""The result of a fit."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, ndtri

from sepmix.continuum.solution import Solution
from sepmix.fitting.prediction import FINE, Prediction
from sepmix.fitting.room import particle_counts
from sepmix.fitting.search import USUAL, Profile
from sepmix.model.labels import axis_name
from sepmix.results.archive import Result
from sepmix.results.profiles import Bins, Estimate
from sepmix.support import checks, messages
from sepmix.support.arrays import Array, Floats

DEVIATES = np.linspace(0, 2.6, 131)  # at which a fit keeps its intervals, up to the level 0.99

# The fitted model's inputs, and each parameter's two profiles. Those hold the user's function.
PROFILES: WeakKeyDictionary["Fit", tuple[Floats, list[list[Profile]]]] = WeakKeyDictionary()


def _rounded(number: float, error: float) -> str:
    """To the second digit of the error."""
    if not (math.isfinite(number) and 0 < error < math.inf):
        return f"{number:.4g}"
    last = math.floor(math.log10(error)) - 1
    if -7 <= last <= 3:
        return f"{round(number, -last) + 0.0:.{max(-last, 0)}f}"
    return f"{number:.{max(math.floor(math.log10(abs(number) or error)) - last, 0)}e}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """What :func:`sepmix.fit` returns. It prints as a table, and :func:`.plots.fit` draws it.

    Attributes:
        parameters: Their names, in the order of the guess.
        covariance: That of the fitted values, in that order. A parameter that the data leave
            open has an infinite variance, and 0 in the rest of its row.
        chi_square: The size of the residuals, measured by their own covariance.
        degrees_of_freedom: Its mean if the model is right. It need not be a whole number.
        p_value: The chance of so large a ``chi_square`` if the model is right.
        cautions: The warnings about this fit.
        solution: The fitted densities, from the experiments' mean start. They solve the PDE
            :ref:`on the particles' own lattice <fit-lattice>`, and so differ from :func:`solve`
            under a strong force, beside a reservoir, and where pairs react.
        counts: The data, with axes (experiment, time, species, bin), and NaN where one is missing.
        expected: The fitted counts, with the same axes. They are such a solution from each
            experiment's own start, added up in bins.
        x: The centre of each bin.
        noise: ``"estimated"`` or ``"particles"``.
        capacity: The one that was given or fitted, or ``None`` with ``size``.

    It also keeps ``times``, the species' ``names``, ``axis`` and ``version``.
    """

    parameters: tuple[str, ...]
    covariance: Floats
    chi_square: float
    degrees_of_freedom: float
    p_value: float
    cautions: tuple[str, ...]
    solution: Solution
    counts: Floats
    expected: Floats
    x: Floats
    times: Floats
    names: tuple[str, ...]
    axis: int
    noise: str = "particles"
    capacity: float | None = None
    _values: Floats
    _bounds: Floats  # (parameter, low or high)
    _is_trusted: Array  # whether each has a profile. If not, its interval is its bounds
    _independent_errors: Floats  # what the errors would be if all sites were independent
    _starts_from_counts: bool  # only a record, which every saved fit has
    _ignored_columns: tuple[str, ...] = ()
    _titles: tuple[str, str, str] = ("", "", "")  # the headers of the time, position and counts
    _experiments: tuple[str, ...] = ()  # their labels
    _notes: tuple[str, ...] = ()
    _ends: Floats | None = None  # of the intervals, by parameter, low or high, and DEVIATES
    _bends: Floats | None = None  # what a file in format 2 has in their place

    _parts: ClassVar[dict[str, type[Result]]] = {"solution": Solution}
    _axes: ClassVar[dict[str, tuple[str, ...]]] = {
        "value": ("parameter",),
        "error": ("parameter",),
        "covariance": ("parameter", "other_parameter"),
        "counts": ("experiment", "time", "species", "..."),
        "expected": ("experiment", "time", "species", "..."),
    }

    @property
    def value(self) -> dict[str, float]:
        """The fitted values by name, so that ``build(**best.value)`` is the fitted model.

        Leave out a fitted capacity that ``build`` does not take.
        """
        return dict(zip(self.parameters, self._values.tolist(), strict=True))

    @property
    def error(self) -> dict[str, float]:
        """Their standard errors by name."""
        return dict(zip(self.parameters, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def _profiles(self, name: str, purpose: str) -> list[Profile]:
        k = self.parameters.index(checks.choice("parameter", name, self.parameters))
        if self not in PROFILES:
            raise ValueError(
                f"{purpose} needs build, which a loaded or copied fit lacks; fit again"
            )
        inputs, profiles = PROFILES[self]
        if not np.array_equal(profiles[k][0].search.prediction.inputs(self._values), inputs):
            raise ValueError(f"{purpose} needs build, whose model has since changed; fit again")
        return profiles[k]

    def _prediction(self, purpose: str) -> Prediction:
        return self._profiles(self.parameters[0], purpose)[0].search.prediction

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The range that holds the true value in this share of all experiments.

        It need not be symmetric, and reaches a bound or infinity on a side where the data set no
        limit. A loaded fit has the levels up to 0.99.
        """
        k = self.parameters.index(checks.choice("parameter", name, self.parameters))
        if not 0 < checks.number("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
        z, ends = -ndtri((1 - level) / 2), list(self._bounds[k])
        if self._is_trusted[k] and self._bends is not None:
            moves = [side * z * exprel(self._bends[k] * side * z) for side in (-1, 1)]
            ends = [self._values[k] + self.error[name] * move for move in moves]
        elif self._is_trusted[k] and self._ends is not None and z <= DEVIATES[-1]:
            with np.errstate(invalid="ignore"):  # between a finite end and an infinite one
                ends = [np.interp(z, DEVIATES, side) for side in self._ends[k]]
        elif self._is_trusted[k]:
            ends = [one.ends(np.array([z]))[0] for one in self._profiles(name, "a level over 0.99")]
        low, high = np.clip(ends, *self._bounds[k]).tolist()
        return low, high

    def profile_likelihood(self, name: str) -> tuple[Floats, Floats]:
        """How the misfit rises as one parameter moves, while the others are fitted again.

        Returns:
            The arrays ``(values, deviance)``, for a curve. The deviance is calibrated, so that it
            is 3.84 at the ends of the 95% interval, with few experiments too. It is followed to
            about 9, or less with few experiments, and so not to a rival optimum. Each point takes a
            few solves.
        """
        profiles = self._profiles(name, "profile_likelihood")
        curve = {self.value[name]: 0.0}
        for profile in profiles:
            curve |= profile.curve(np.append(np.linspace(0.3, 3, 10), USUAL))
        values, deviance = np.transpose(sorted(curve.items()))
        return values, deviance

    def predict(self, times: ArrayLike) -> Estimate:
        """The expected counts at other times, from the start of each experiment.

        Returns:
            An :class:`Estimate` with the axes of ``expected``. Its errors are those of the mean,
            and come from the parameters alone: the start is taken as exact. A single experiment
            scatters by more. With few experiments, a 95% range takes Student's t of them.
        """
        fitted = self._prediction("predict")
        later, is_open = fitted.varied(times=checks.times(times)), np.isinf(self.covariance)
        later.require_memory(len(self.counts), "lower the number of times")
        with messages.collected():  # the fit has given them
            _, expected, slopes = later.point(self._values, later.counts(self._values, FINE), FINE)
        variance = np.einsum(
            "p...,pq,q...->...", slopes, np.where(is_open, 0, self.covariance), slopes
        )
        variance[slopes[is_open.diagonal()].any(axis=0)] = np.inf
        own = fitted.starts.of_experiment
        return Estimate(expected[own], np.sqrt(variance.clip(0))[own])

    def simulate(self, seed: int) -> Floats:
        """New counts with the layout and the gaps of ``counts``, from particles.

        They run with the fitted values from the start of each experiment, on the lattice that is
        nearest to the capacity. Nothing is miscounted, and all experiments have the same rates.
        """
        fitted = self._prediction("simulate")
        starts, model = fitted.starts_at(self._values), fitted.parameters.model(self._values)
        are_counts = starts.levels is not None
        distinct = starts.densities * starts.bins.capacities if are_counts else starts.fields
        own = [distinct[k] for k in starts.of_experiment]
        counts = particle_counts(model, starts.bins, own, are_counts, self.times, seed)
        return np.where(np.isnan(self.counts), np.nan, counts)

    def _what_was_read(self) -> str:
        bins, is_counted = Bins(self.solution._grid, self.axis, len(self.x)), ~np.isnan(self.counts)
        places = np.flatnonzero(is_counted.any(axis=(0, 1, 2)))
        times = [f"{time:g}" for time in self.times]
        listed = ", ".join(times if len(times) <= 6 else [*times[:2], "...", times[-1]])
        things = {"count": is_counted.sum(), "experiment": len(self.counts)}
        things |= {"time": len(times), "bin": len(places)}
        total, runs, moments, parts = (
            f"{n:,} {word}{'s' * int(n != 1)}" for word, n in things.items()
        )
        return (
            f"read {total} from {runs} at {moments} (t = {listed}),\n"
            f"in {parts} of width {bins.width:g} from {axis_name(self.axis)} = "
            f"{places[0] * bins.width:g} to {(places[-1] + 1) * bins.width:g}"
        ) + f"; columns not used: {list(self._ignored_columns)}" * bool(self._ignored_columns)

    def __repr__(self) -> str:
        rows = [("parameter", "value", "error", "95% interval")]
        for name, error in self.error.items():
            low, high = self.interval(name)
            scale = min(error, (high - low) / 2) if high - low < np.inf else 0
            ends = " to ".join(_rounded(end, scale) for end in (low, high))
            rows.append((name, _rounded(self.value[name], scale), _rounded(error, error), ends))
        names, *numbers = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join([name.ljust(names), *map(str.rjust, rest, numbers)]) for name, *rest in rows
        ]
        chance = f"p = {self.p_value:.2g}" if self.p_value >= 0.001 else "p < 0.001"
        lines.append(
            f"chi-square {self.chi_square:.1f} for {self.degrees_of_freedom:.1f} degrees of "
            f"freedom, {chance}"
            if self.degrees_of_freedom
            else "no counts are left over to test the model"
        )
        cautions = [f"Caution: {caution}." for caution in self.cautions]
        return "\n".join([*lines, *self._notes, self._what_was_read(), *cautions])

    def _exported(self) -> dict[str, Any]:
        content = super()._exported()
        del content["solution"]
        if any(self._experiments):
            content["experiments"] = list(self._experiments)
        return content | {"value": self._values, "error": np.sqrt(self.covariance.diagonal())}
