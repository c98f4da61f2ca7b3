"""The counts that the model expects, and their slopes, for any values of its parameters."""

import copy
import inspect
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sepmix.continuum.noise import start
from sepmix.continuum.noise.course import Course, in_a_row
from sepmix.continuum.noise.omissions import Factors
from sepmix.fitting.counts import MOST_PACKED, Counts
from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.grid import compact
from sepmix.model.landscape import Landscape
from sepmix.results.profiles import Bins
from sepmix.support import checks, foreign, memory, messages
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure

logger = logging.getLogger(__name__)

Build = Callable[..., Model]
Bounds = Mapping[str, tuple[float | None, float | None]]

# How a model, a solver or the user's own arithmetic says that it cannot take some values.
REFUSALS = (ValueError, ArithmeticError)

FINE = 1e-6  # the tolerance of the solves that give the answer
STEP = 0.02  # for a slope, as a share of the value
# The effect of such a step is the largest change of a density, relative to its species' peak.
LEAST_EFFECT, MOST_EFFECT = 1e-4, 0.03
UNCROWDED = 100  # a capacity of this many times the fullest bin
ROW_SITES, ROW_CELLS = 200_000, 4000  # the most for starts that are solved together


class Unfit(Exception):
    """A fault of `build` that no other trial would mend, so the search does not step back."""


def _number(name: str, value: Any, absent: float = math.nan) -> float:
    array = np.array(absent) if value is None else foreign.numbers_of(name, value)
    if array.ndim or not (np.isfinite(array) or array == absent):
        raise ValueError(f"{name} must be one number, not {value!r:.60}")
    return float(array)


class Parameters:
    """The arguments of the user's function, as a vector in the order of the guess.

    ``lower`` and ``upper`` are the user's bounds, narrowed wherever `build` is found to refuse.
    One of them may be the ``capacity``, which `build` gets only if it takes it.
    """

    def __init__(
        self,
        build: Build,
        guess: Mapping[str, float],
        bounds: Bounds | None,
        capacity: str | None = None,
    ) -> None:
        given = dict(guess) if hasattr(guess, "keys") else {}
        if not given or not all(isinstance(name, str) for name in given):
            raise ValueError("guess must be a dict of first values by name, such as {'rate': 0.1}")
        self.build, self.names = build, tuple(given)
        self.guess = np.array([_number(f"guess[{name!r}]", given[name]) for name in given])
        if not callable(build):
            raise ValueError("build must be a function from the parameters, by name, to a Model")
        if capacity is not None:
            checks.choice("entry of guess in capacity:", capacity, given)
            checks.number(f"guess[{capacity!r}]", given[capacity], positive=True)
        self.is_capacity = np.array([name == capacity for name in given])
        signature = inspect.signature(build)
        self._passed = [name for name in given if name != capacity or name in signature.parameters]
        try:
            signature.bind(**dict.fromkeys(self._passed))
        except TypeError as error:
            raise ValueError(
                f"guess names {list(given)}, which build cannot take: {error}; give a value "
                "for each of its arguments that has no default, and for no others. To fit the "
                "capacity, give its name in capacity="
            ) from error
        if not isinstance(bounds, Mapping | None):
            raise ValueError("bounds must be a dict by name, such as {'rate': (0, 2)}")
        self.stated = np.tile([-math.inf, math.inf], (len(given), 1))
        for name, pair in (bounds or {}).items():
            self._bound(self.names.index(checks.choice("parameter in bounds:", name, given)), pair)
        self.lower, self.upper = self.stated.T.copy()
        self.report: Callable[[], object] = lambda: None  # called after each solve
        self.model(self.guess)
        self.find_edges(-1e-9 * np.where(self.guess, self.guess, 1))

    def _bound(self, k: int, pair: Any) -> None:
        label = f"bounds[{self.names[k]!r}]"
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise ValueError(f"{label} must be a pair (low, high), with None for no limit")
        low, high = self.stated[k] = list(map(partial(_number, label), pair, self.stated[k]))
        if not low < high:
            raise ValueError(
                f"{label} must have its low end below its high end, not {pair!r}; to hold a "
                "parameter fixed, leave it out of guess and set it in build"
            )
        if not low <= self.guess[k] <= high:
            raise ValueError(f"guess[{self.names[k]!r}] is outside {label}; move it inside")

    def confine_capacity(self, fullest: float) -> None:
        """A far lower one contradicts the counts, and a far higher one acts as an infinite one."""
        for k in np.flatnonzero(self.is_capacity):
            low, high = self.lower[k], self.upper[k]
            self.lower[k] = max(low, min(fullest / MOST_PACKED, high / 2))
            self.upper[k] = min(high, max(fullest * UNCROWDED, 2 * low))

    def model(self, values: Floats) -> Model:
        named = dict(zip(self.names, values.tolist(), strict=True))
        if (values[self.is_capacity] <= 0).any():
            raise ValueError("the capacity must be > 0")
        with np.errstate(all="ignore"):  # the model refuses a NaN, and says why
            model = self.build(**{name: named[name] for name in self._passed})
        if not isinstance(model, Model):
            raise ValueError(f"build must return a Model, but returned {model!r:.60}")
        return model

    def _takes(self, values: Floats, k: int, value: float) -> bool:
        try:
            self.model(self.clipped(np.where(np.arange(len(values)) == k, value, values)))
        except REFUSALS:
            return False
        return True

    def find_edges(self, values: Floats) -> None:
        """Bound each parameter that `build` refuses at this value, whatever the others are.

        Such an edge is 0 for a rate, and 1 for a density. It is found by bisection, and rounded.
        """
        for k, (inside, outside) in enumerate(zip(self.guess, self.clipped(values), strict=True)):
            if self._takes(self.guess, k, outside):
                continue
            for _ in range(60):
                middle = 0.0 if inside * outside < 0 else (inside + outside) / 2
                is_taken = self._takes(self.guess, k, middle)
                inside, outside = (middle, outside) if is_taken else (inside, middle)
            if not any(self._takes(share * self.guess, k, outside) for share in (0.5, 1.1)):
                rounded = float(f"{inside:.6g}")
                edge = rounded if self._takes(self.guess, k, rounded) else inside
                (self.upper if outside > inside else self.lower)[k] = edge

    def clipped(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)

    def describe(self, values: Floats) -> str:
        return ", ".join(f"{n}={value:.4g}" for n, value in zip(self.names, values, strict=True))


@dataclass(frozen=True, eq=False)
class Starts:
    """The distinct starts.

    Attributes:
        of_experiment: The start of each experiment.
        given: The user's densities, with an axis of length 1 before them. The particles are then
            placed as `simulate` places them.
        levels: The counts over the capacity, by (start, species, bin), if the start was counted.
    """

    of_experiment: Array
    bins: Bins
    given: Floats | None = None
    levels: Floats | None = None

    @classmethod
    def of(cls, counts: Counts, given: Floats | None) -> "Starts":
        """Without given densities, a bin that was not counted takes those of its neighbours."""
        values, times, bins, *_ = counts
        if given is not None:
            return cls(np.zeros(len(values), int), bins, given[None])
        levels = values[:, 0] / np.where(bins.capacities, bins.capacities, np.nan)
        is_gap = np.isnan(levels) | (times[0] > 0)
        if (is_lacking := is_gap.all(axis=-1).any(axis=-1)).any():
            k = int(is_lacking.argmax())
            raise ValueError(
                f"initial=None takes the start from the counts at t = 0, but {counts.label(k)} "
                "lacks those of a species; add them, measure the times from the first image, or "
                "give the densities in initial"
            )
        levels = bins.across_gaps(levels, ~is_gap)
        levels, of_experiment = np.unique(levels, axis=0, return_inverse=True)
        return cls(of_experiment.ravel(), bins, levels=levels)

    def with_capacity(self, per_volume: float) -> "Starts":
        ratio = (self.bins.per_volume or per_volume) / per_volume
        levels = None if self.levels is None else ratio * self.levels
        return replace(self, bins=replace(self.bins, per_volume=per_volume), levels=levels)

    @cached_property
    def densities(self) -> Floats:
        """The levels, where a bin that holds more than its capacity starts full."""
        assert self.levels is not None
        return self.levels / np.maximum(self.levels.sum(axis=1, keepdims=True), 1)

    @cached_property
    def fields(self) -> Floats:
        """Densities with the axes (start, species, x, y, ...), which broadcast to the grid."""
        if self.given is not None:
            return self.given
        others = [2 + axis for axis in range(len(self.bins.grid.shape)) if axis != self.bins.axis]
        return np.expand_dims(self.densities[..., self.bins.of_layer], others)

    def mean(self) -> Floats:
        shares = np.bincount(self.of_experiment) / len(self.of_experiment)
        return np.tensordot(shares, self.fields, 1) * ~self.bins.grid.solid

    def course(self, landscape: Landscape, closure: str | UserClosure, field: Floats) -> Course:
        law = Closure(closure, landscape.diffusivities, len(landscape.grid.shape))
        densities = compact(field) * ~compact(landscape.grid.solid)
        densities = np.broadcast_to(densities, landscape.potentials.shape)
        axis, per_site = self.bins.axis, self.bins.per_site
        return Course(landscape, law, densities, axis, corrects_ends=True, per_site=per_site)

    def covariance(self, course: Course, binning: sparse.csr_array) -> Callable[[Floats], Floats]:
        """The function that gives it for any weighted sums."""
        if self.levels is None:
            return start.Scattered(course)
        return partial(start.counted, course, binning=binning)


class Point(NamedTuple):
    values: Floats
    expected: Floats  # (start, time, species, bin)
    slopes: Floats


class Prediction:
    """The solves of one fit.

    Attributes:
        last_refusal: Why the last trial that failed did so.
        steps: For each parameter that is too near 0 for the usual step, the one that served.
        factors: Those by which the finite lattice changes the reactions of pairs.
    """

    def __init__(
        self, parameters: Parameters, starts: Starts, times: Floats, closure: str | UserClosure
    ) -> None:
        self.parameters, self.starts, self.times, self.closure = parameters, starts, times, closure
        self.bins, self.names = starts.bins, parameters.model(parameters.guess).names
        self.last_refusal, self.steps = "", np.zeros(len(parameters.names))
        self.factors: Factors = {}
        self._latest: tuple[Any, Floats | None] = None, None  # a trial is often asked for twice

    def varied(self, **attributes: Any) -> "Prediction":
        other = copy.copy(self)
        vars(other).update(attributes, steps=self.steps.copy(), _latest=(None, None))
        return other

    def require_memory(self, experiments: int, remedy: str) -> None:
        """For the slopes of so many experiments' counts, and for a solution on the whole grid."""
        counts = experiments * self.bins.count * 16 * len(self.steps)
        rows = len(self.times) * len(self.names)
        memory.require(8.0 * rows * (counts + self.bins.grid.solid.size), remedy)

    def starts_at(self, values: Floats) -> Starts:
        fitted = values[self.parameters.is_capacity]
        return self.starts.with_capacity(fitted.item()) if fitted.size else self.starts

    def bins_at(self, values: Floats) -> Bins:
        return self.starts_at(values).bins

    def landscape(self, model: Model) -> Landscape:
        """Without its warnings. Those of the fitted model are given with the answer."""
        grid, extent = self.bins.grid, np.broadcast_to(model.extent, model.dim)
        if model.names == self.names and np.array_equal(extent, grid.extent):
            with messages.collected():
                new = Landscape.of(model, grid.shape, "a fit", {EVENTS})
            if new.grid.boundaries == grid.boundaries and (new.grid.solid == grid.solid).all():
                return new
        raise Unfit(
            "build changes the species, the box or the solid with its parameters; those move in "
            "whole sites and cannot be fitted, so keep them the same"
        )

    def corrected(self, landscape: Landscape) -> Landscape:
        """With the rates at which pairs react on the lattice."""
        if not self.factors:
            return landscape
        events = landscape.events.with_rates(lambda one: one.rate * self.factors.get(one[:2], 1))
        return replace(landscape, events=events)

    def inputs(self, values: Floats) -> Floats:
        """Every number of the model that reaches the lattice."""
        one = self.landscape(self.parameters.model(values))
        ends = [part for end in one.openings for part in (end.densities, end.potentials)]
        # A rate of 0 has no row in the table, so rates are added up by what they need and change.
        events = one.events
        turns = np.zeros((*one.grid.shape, events.species + 1, events.species))
        for event, needs, changes in zip(events, events.needs, events.changes, strict=True):
            turns += np.multiply.outer(event.rate, np.outer(needs, changes))
        parts = [one.diffusivities, one.forces, one.potentials, turns, *ends]
        parts.append(values[self.parameters.is_capacity])
        return np.concatenate([part.ravel() for part in parts])

    def jumps(self, near: Floats, far: Floats) -> bool:
        """Whether a good part of the model's change between these values happens all at once."""
        ends = [(values, self.inputs(values)) for values in (near, far)]
        whole = np.abs(ends[1][1] - ends[0][1]).max()
        for _ in range(20):
            inputs = self.inputs(middle := (ends[0][0] + ends[1][0]) / 2)
            ends[np.argmin([np.abs(inputs - end).max() for _, end in ends])] = middle, inputs
            if np.abs(ends[1][1] - ends[0][1]).max() <= 0.01 * whole:
                return False
        return True

    def rows(
        self, values: Floats, chosen: Array, model: Model | None = None
    ) -> Iterator[tuple[slice, Course, sparse.csr_array]]:
        """The chosen starts, as many at a time as can be solved together, and their binning.

        A ``model`` takes the place of the one that these values build.
        """
        landscape = self.corrected(self.landscape(model or self.parameters.model(values)))
        starts, bins = self.starts_at(values), self.bins
        together = self._together if len(chosen) > 1 else 1
        for first in range(0, len(chosen), together):
            fields = starts.fields[chosen[first : first + together]]
            box, field = (landscape, fields[0])
            if len(fields) > 1:
                box, field = in_a_row(landscape, fields, bins.axis)
            course = starts.course(box, self.closure, field)
            of_layer = np.append(bins.of_layer, 0) + bins.count * np.arange(len(fields))[:, None]
            yield slice(first, first + len(fields)), course, course.binning(of_layer.ravel())

    @cached_property
    def _together(self) -> int:
        grid, course = self.bins.grid, self.course(self.parameters.guess, 0)
        is_open = course.system.layout.landscape.openings or grid.periodic(self.bins.axis)
        if is_open or self.starts.given is not None:
            return 1
        return max(min(ROW_SITES // grid.solid.size, ROW_CELLS // len(course.cells)), 1)

    def course(self, values: Floats, start: int) -> Course:
        return next(self.rows(values, np.array([start])))[1]

    def counts(self, values: Floats, tolerance: float, model: Model | None = None) -> Floats:
        expected = []
        for _, course, binning in self.rows(values, np.arange(len(self.starts.fields)), model):
            counts = np.array([binning @ one for one in course.densities(self.times, tolerance)])
            counts = counts.reshape(len(self.times), -1, self.bins.count, len(self.names))
            expected.append(counts.transpose(1, 0, 3, 2))
            self.parameters.report()
        return np.concatenate(expected)

    def trial(self, values: Floats, tolerance: float) -> Floats | None:
        """The counts, or None for values that the bounds, the model or the solver refuse."""
        if not np.array_equal(values, self.parameters.clipped(values)):
            return None
        try:
            if self._latest[0] != (key := (*values, tolerance, *self.factors.values())):
                self._latest = key, self.counts(values, tolerance)
            return self._latest[1]
        except REFUSALS as error:
            self.last_refusal = f"{self.parameters.describe(values)} was refused: {error}"
            logger.info("the fit steps back, since %s", self.last_refusal)
            self.parameters.find_edges(values)
            return None

    def point(self, values: Floats, expected: Floats, tolerance: float) -> Point:
        """With slopes from finite differences, which look both ways at the finest tolerance."""
        slopes = np.zeros((len(values), *expected.shape))
        for k, unit in enumerate(np.eye(len(values))):
            step, ahead = self._step(values, k, expected, tolerance)
            slopes[k] = (ahead - expected) / step
            for share in (-1, 0.5) if tolerance == FINE and slopes[k].any() else ():
                if (other := self.trial(values + share * step * unit, tolerance)) is not None:
                    secant = (other - expected) / (share * step)
                    slopes[k] = (secant - share * slopes[k]) / (1 - share)
                    break
        return Point(values, expected, slopes)

    def _step(
        self, values: Floats, k: int, expected: Floats, tolerance: float
    ) -> tuple[float, Floats]:
        """A step and its counts. A parameter may be 0 or have any unit, so the effect decides.

        That must stand clear of the solver's error, and be small enough to be linear.
        """
        unit, usual = np.eye(len(values))[k], STEP * abs(values[k])
        size, found, has_shrunk = max(self.steps[k], usual) or STEP, (1.0, expected), False
        capacities, effect = np.maximum(self.bins.capacities, 1), 0.0
        for _ in range(16):
            for step in (size, -size):
                if (moved := self.trial(values + step * unit, tolerance)) is not None:
                    break
            before, effect = effect, np.inf
            if moved is not None:
                peaks = (np.maximum(expected, moved) / capacities).max(axis=(0, 1, 3))
                changes = (np.abs(moved - expected) / capacities).max(axis=(0, 1, 3))
                effect = (changes / np.maximum(peaks, 1e-3 / capacities.sum())).max()
                if tolerance < before < effect + tolerance < 2 * before and not has_shrunk:
                    break  # the effect has levelled off
                if effect > tolerance:
                    found = step, moved
                    if effect <= MOST_EFFECT:  # across a jump, no step is short enough to keep
                        self.steps[k] = size * (size > usual)
            if effect > MOST_EFFECT:
                size, has_shrunk = size / 10, True
            elif effect > max(LEAST_EFFECT, 3 * tolerance) or has_shrunk:
                break
            else:
                rates = [self.parameters.model(values + s * unit).diffusivities for s in (0, step)]
                if np.ptp(rates, axis=0).max() * self.times[-1] > max(self.bins.grid.extent) ** 2:
                    break  # that step alone would mix the box, so a longer one shows no more
                size *= 10 if effect > 1e-8 else 1e3
        return found
