"""The public face of the fit."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from sepmix.continuum.noise.covariance import fresh_start, lattice_of
from sepmix.continuum.noise.limits import require_feasible
from sepmix.continuum.solution import recorded
from sepmix.fitting.counts import Counts, Reader
from sepmix.fitting.likelihood import Likelihood, Sandwich
from sepmix.fitting.prediction import FINE, Bounds, Build, Parameters, Prediction, Starts, Unfit
from sepmix.fitting.result import DEVIATES, PROFILES, Fit
from sepmix.fitting.search import ROUNDS, USUAL, Better, Optimum, Profile, Search
from sepmix.fitting.tables import Headers, checked_columns
from sepmix.model.grid import Size
from sepmix.model.initial import Initial
from sepmix.model.labels import axis_name
from sepmix.results.profiles import Bins, check_axis
from sepmix.support import checks, memory, messages
from sepmix.support.arrays import Array, Floats
from sepmix.support.progress import progress_bar
from sepmix.theory.stirring import require_stirred
from sepmix.theory.user_closure import UserClosure

CONVERGED = 0.2  # the longest step that may be left to the optimum, in standard errors
UNLIKELY = 1e-3  # the p-value below which a fit is doubted
WIDER = 1.2  # experiments that scatter by less than this times the noise barely change the errors


def _require_feasible(prediction: Prediction, likelihood: Likelihood) -> None:
    """The noise and the solution come last, so their size is checked before the search."""
    parameters, (groups, times, species, _) = prediction.parameters, likelihood.observed.shape
    remedy = "lower size, or the number of times or of experiments"
    sums = len(parameters.names) + math.prod(map(len, likelihood.blocks))
    course = next(prediction.courses(parameters.model(parameters.guess)))
    require_feasible(course, [sums] * (times * groups), remedy)
    solution = times * species * prediction.bins.grid.solid.size
    memory.require(8.0 * (solution + 16 * len(parameters.names) * likelihood.means.size), remedy)


def _require_optimum(search: Search, best: Optimum, errors: Floats) -> None:
    """No step may be left, nor may the counts press far past a value that `build` refuses."""
    parameters, values = search.parameters, best.point.values
    left = search.linearised(best.point, np.isfinite(errors)).change
    is_walled = best.ends_on_bound & (values != 0) & (values != parameters.stated.T).all(axis=0)
    curvatures = 2 * np.sum(search.likelihood.jacobian(best.point) ** 2, axis=0)
    pressure = np.abs(best.gradient) / curvatures.clip(1e-300)
    if (np.abs(left) > CONVERGED * errors).any() or (is_walled & (pressure > 3 * errors)).any():
        refusal = search.prediction.last_refusal
        raise ValueError(
            f"the search stopped at {parameters.describe(values)}, which is not an optimum; give "
            "a better guess, or bounds within which build takes every value"
            + (f". On the way, {refusal}" if refusal else "")
        )


def _rivals(search: Search, optima: list[Optimum], sandwich: Sandwich) -> Iterator[Floats]:
    """The other optima that fit as well. A phase that differs by 2 pi is the same model."""
    values, inputs = optima[0].point.values, search.prediction.inputs
    ratios = sandwich.errors**2 / np.maximum(sandwich.inverse.diagonal(), 1e-300)
    for other in optima[1:]:
        gap = other.point.values - values
        is_far = (np.abs(gap) > 4 * sandwich.errors) & ~sandwich.is_degenerate
        if other.deviance - optima[0].deviance < DEVIATES[-1] ** 2 * ratios[is_far].max(initial=-1):
            here = inputs(values)
            nearby = inputs(values + gap * (sandwich.errors[is_far] / np.abs(gap[is_far])).min())
            if np.linalg.norm(inputs(other.point.values) - here) > np.linalg.norm(nearby - here):
                yield np.where(is_far, other.point.values, values)


def _listed(names: Sequence[str], is_chosen: Array) -> str:
    return " and ".join(map(repr, itertools.compress(names, is_chosen)))


def _doubts(names: Sequence[str], sandwich: Sandwich, is_checked: Array) -> Iterator[str]:
    """The signs that the model or the start is not that of the experiment."""
    chi_square, freedom, p_value = sandwich.quality
    if p_value < UNLIKELY:
        yield (
            f"the model does not fit: chi-square is {chi_square:.1f} for {freedom:.1f} degrees of "
            "freedom, so the values may be biased and their errors too small. Draw it with "
            "plots.fit, and check the closure, the start, the bins and the boundaries. The counts "
            "may also have errors of their own, or another guess may find a better optimum"
        )
    squares, others = sandwich.scatter(), len(sandwich.likelihood.counts) - 1
    ratios = np.sqrt(squares / max(others, 1))
    is_wide = is_checked & (ratios > WIDER) & (chdtrc(others, squares) < UNLIKELY / len(names))
    if is_wide.any():
        yield (
            f"the model does not fit the differences between the experiments: they scatter in "
            f"{_listed(names, is_wide)} up to {ratios[is_wide].max():.1f} times as much as the "
            "particles' noise allows, so the errors are too small. Fit each by itself, or give "
            "initial=None if their starts differ"
        )


def _profiled(search: Search) -> tuple[list[Optimum], Sandwich, list[list[Profile]], Floats]:
    """The optima, and the intervals of the best. A profile may lead on to a better one."""
    guess, parameters = search.parameters.guess, search.parameters
    for _ in range(ROUNDS):
        best = (optima := search.optima(guess))[0]
        sandwich = Sandwich(search.prediction, search.likelihood, best.point)
        least = search.deviance(best.point.values, search.rough)
        profiles = [
            [Profile(search, best, least, sandwich, k, side) for side in (-1, 1)]
            for k in range(len(guess))
        ]
        ends = np.zeros((len(guess), 2, len(DEVIATES)))
        try:
            for k in np.flatnonzero(~sandwich.is_entangled):
                ends[k] = [profile.ends(DEVIATES) for profile in profiles[k]]
            return optima, sandwich, profiles, ends
        except Better as better:
            guess = better.values
    raise ValueError(f"the search keeps finding better optima; guess {parameters.describe(guess)}")


def _fitted(search: Search, counts: Counts) -> Fit:
    prediction, parameters, names = search.prediction, search.parameters, search.parameters.names
    with messages.collected():
        optima, sandwich, profiles, ends = _profiled(search)
    values, expected, _ = (best := optima[0]).point
    cautions, is_trusted = [], ~sandwich.is_entangled
    for rival in itertools.islice(_rivals(search, optima, sandwich), 1):
        is_trusted &= rival == values
        cautions.append(
            f"a rival optimum fits as well, at {parameters.describe(rival)}, and others may; "
            f"bound {_listed(names, rival != values)} more narrowly, or count at another time too"
        )
    widths = np.ptp(ends[..., np.searchsorted(DEVIATES, USUAL)], axis=1) / (2 * USUAL)
    errors = np.where(sandwich.is_extreme, widths, sandwich.errors)
    errors[sandwich.is_degenerate] = np.inf
    is_open = sandwich.is_degenerate | np.isinf(widths)
    _require_optimum(search, best, np.where(is_open, np.inf, errors))
    chi_square, freedom, p_value = sandwich.quality
    if p_value < UNLIKELY and sandwich.is_degenerate.all():
        raise ValueError(
            f"the search stopped at {parameters.describe(values)}, where the model does not fit "
            "and the counts determine no parameter; give a better guess, or check that build uses "
            "its arguments, and that the start is right"
        )
    if (is_coarse := ~sandwich.is_degenerate & (sandwich.unseen > 0.8 * errors)).any():
        cautions.append(
            "the counts at t = 0 are too coarse for a start: most of the error of "
            f"{_listed(names, is_coarse)} allows for what they do not show. To lessen it, count "
            "in finer bins and in all of them, or give the densities in initial"
        )
    if is_open.any():
        cautions.append(
            f"the data cannot determine {_listed(names, is_open)}: a large change there fits as "
            "well, so quote the interval and not the value. Fix a parameter in build, or count at "
            "other times, in finer bins or in more runs"
        )
    for k in np.flatnonzero(best.ends_on_bound & ~is_open):
        cautions.append(
            f"the optimum of {names[k]!r} is on its bound {values[k]:g}, so quote its interval "
            "and not its error"
        )
    cautions += _doubts(names, sandwich, ~is_open & ~sandwich.is_extreme)

    model, starts = parameters.model(values), prediction.starts
    with messages.collected() as warnings:
        landscape = lattice_of(model, counts.bins.grid.shape)
        start = starts.mean() * ~landscape.grid.solid
        require_stirred(landscape, model.names, start)  # the guess may have had the rate 0
        stepper = starts.course(landscape, prediction.closure, start).controller(counts.times, FINE)
        solution = recorded(stepper, model, landscape, start, counts.times, FINE, lambda step: None)
    is_plain = errors == sandwich.errors
    fitted = Fit(
        parameters=names,
        covariance=np.where(np.outer(is_plain, is_plain), sandwich.covariance, np.diag(errors**2)),
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        p_value=p_value,
        cautions=(*warnings, *cautions),
        solution=solution,
        counts=counts.values,
        expected=expected[starts.of_experiment],
        x=counts.bins.centres,
        times=counts.times,
        names=model.names,
        axis=counts.bins.axis,
        _values=values,
        _bounds=np.column_stack([parameters.lower, parameters.upper]),
        _is_trusted=is_trusted,
        _independent_errors=np.sqrt(sandwich.inverse.diagonal()),
        _starts_from_counts=starts.levels is not None,
        _ignored_columns=counts.ignored,
        _ends=ends,
    )
    PROFILES[fitted] = prediction.inputs(values), profiles
    return fitted


def fit(
    build: Build,
    guess: Mapping[str, float],
    initial: Initial | None,
    times: ArrayLike | None,
    counts: Any,
    *,
    size: Size,
    closure: str | UserClosure,
    axis: int = 0,
    width: float | None = None,
    columns: Mapping[str, Any] | None = None,
    bounds: Bounds | None = None,
    progress: bool | None = None,
) -> Fit:
    """Find a model's parameters from counts of particles, with errors that allow for their noise.

    :ref:`Chapter 18 <fitting>` explains the method, and tests its intervals.

    Args:
        build: A function that takes the parameters by name, and returns a :class:`Model`. They
            may set rates, forces, potentials, reservoirs and reactions, but not the box. If it
            raises a ``ValueError``, the search steps back.
        guess: A first value for each parameter, by name.
        initial: The densities from which each experiment starts, as in :func:`simulate`. With
            ``None``, each starts from its own counts at time 0, spread evenly over their bins.
        times: The times of the counts. ``None`` takes all those of a table or a simulation.
        counts: The particles in equal bins along the axis. Give an array with axes (time, species,
            bin) or (experiment, time, species, bin), :ref:`a labelled table <counts>`, or a
            :class:`Simulation`. NaN marks a missing count.
        size: The particles' lattice, as for :func:`simulate`.
        closure: As for :func:`solve`. Use ``"accurate"``, since mean field biases the rates.
        axis: The axis along which the bins lie.
        width: The width of a bin. A simulation is counted in bins of one site by default. A table
            needs it only if some bins have no row at all.
        columns: The table's header for any of ``"time"``, ``"position"``, ``"bin"``, ``"species"``,
            ``"count"``, a species' name, and ``"experiment"``, which may have a list of them.
        bounds: A pair (low, high) for any of the parameters, with ``None`` for no limit. A value
            beyond which the model refuses, such as 0 for a rate, is a bound anyway.
        progress: As for :func:`solve`.

    Raises:
        ValueError: If the counts are ambiguous, the search finds no optimum, or the noise is
            beyond the theory of :func:`covariance`.

    Warns:
        UserWarning: If the data cannot determine a parameter, the optimum is on a bound or has a
            rival, the model does not fit, or the closure is outside its range.

    Example:
        >>> import sepmix as sm
        >>> def strip(rate):
        ...     red = sm.Species("red", rate)
        ...     return sm.Model([red], extent=(40, 50), boundaries={"x": "wall"})
        >>> counts = [[[500, 0, 0, 0]], [[321, 137, 39, 3]]]
        >>> sm.fit(strip, {"rate": 1}, None, [0, 100], counts, size=1, closure="accurate")
        parameter  value  error    95% interval
        rate       0.451  0.032  0.392 to 0.519
        chi-square 4.9 for 2.7 degrees of freedom, p = 0.15
        read 8 counts from 1 experiment at 2 times (t = 0, 100),
        in 4 bins of width 10 from x = 0 to 40
    """
    parameters = Parameters(build, guess, bounds)
    model = parameters.model(parameters.guess)
    with messages.collected():  # those of the fitted model are given with the answer
        landscape, axis = lattice_of(model, size), check_axis(axis, model.dim)
    start = None if initial is None else fresh_start(model, initial, landscape)
    headers = Headers(model.names, axis_name(axis), checked_columns(columns, model.names))
    wanted = None if times is None else checks.times(times)
    stated = None if width is None else Bins.of_width(landscape.grid, axis, width)
    data = Reader(headers, wanted, landscape.grid, axis, stated, start).read(counts)
    starts = Starts.of(data, start)
    require_stirred(landscape, model.names, starts.mean() * ~landscape.grid.solid)
    prediction = Prediction(parameters, starts, data.times, closure)
    likelihood = Likelihood(data, starts.of_experiment)
    _require_feasible(prediction, likelihood)

    with progress_bar(1, "fit", progress) as bar:
        # The number of solves is not known beforehand, so each takes a share of what is left.
        share, solves = 1 / (15 * len(parameters.names) * len(starts.fields)), itertools.count()
        prediction.report = lambda: bar.update(share * (1 - share) ** next(solves))
        try:
            best = _fitted(Search(prediction, likelihood), data)
        except Unfit as error:
            raise ValueError(str(error)) from None
        prediction.report = lambda: None
    for caution in best.cautions:
        messages.warn(caution)
    return best
