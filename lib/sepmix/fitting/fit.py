"""The public face of the fit."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepmix.continuum.noise.covariance import fresh_start
from sepmix.continuum.noise.limits import require_feasible
from sepmix.continuum.solution import recorded
from sepmix.fitting import doubts
from sepmix.fitting.counts import Counts, Reader, require_room
from sepmix.fitting.errors import Sandwich
from sepmix.fitting.likelihood import Likelihood
from sepmix.fitting.prediction import FINE, Bounds, Build, Parameters, Prediction, Starts, Unfit
from sepmix.fitting.result import DEVIATES, PROFILES, Fit
from sepmix.fitting.room import MOST_SITES, Room
from sepmix.fitting.search import ROUNDS, USUAL, Better, Optimum, Profile, Search
from sepmix.fitting.tables import Headers, checked_columns
from sepmix.model.features import EVENTS
from sepmix.model.grid import Size
from sepmix.model.initial import Initial
from sepmix.model.labels import axis_name
from sepmix.model.landscape import Landscape
from sepmix.results.profiles import check_axis
from sepmix.support import checks, messages
from sepmix.support.arrays import Floats
from sepmix.support.progress import progress_bar
from sepmix.theory.stirring import require_stirred
from sepmix.theory.user_closure import UserClosure

SetUp = Callable[[Floats], Search]  # on the grid that suits these values
REGRID = 10  # the grid follows a fitted capacity up to this many times the fullest bin


def _require_feasible(prediction: Prediction, likelihood: Likelihood) -> None:
    """The noise and the solution come last, so their size is checked before the search."""
    parameters, (groups, times, *_) = prediction.parameters, likelihood.observed.shape
    remedy = "lower size, or the number of times or of experiments"
    sums = len(parameters.names) + math.prod(map(len, likelihood.blocks))
    course = prediction.course(parameters.guess, 0)
    require_feasible(course, [sums] * (times * groups), remedy)
    prediction.require_memory(groups, remedy)


def _profiled(
    set_up: SetUp, guess: Floats
) -> tuple[list[Optimum], Optimum, Sandwich, list[list[Profile]], Floats]:
    """The rough optima, and the best with its intervals. A profile may lead on to a better one."""
    for _ in range(ROUNDS):
        rough = (optima := (search := set_up(guess)).optima(guess))[0]
        if search.parameters.is_capacity.any():
            values, search = rough.point.values, set_up(rough.point.values)
            rough = search.optima(values, looks_round=False)[0]
        best = search.polished(search.correct(rough))
        with doubts.explained(search, best.point.values):
            sandwich = search.sandwich(best.point)
        least = search.deviance(best.point.values, search.rough)
        profiles = [
            [Profile(search, best, least, sandwich, k, side) for side in (-1, 1)]
            for k in range(len(guess))
        ]
        ends = np.zeros((len(guess), 2, len(DEVIATES)))
        try:
            for k in np.flatnonzero(~sandwich.is_entangled):
                ends[k] = [profile.ends(DEVIATES) for profile in profiles[k]]
            return optima, best, sandwich, profiles, ends
        except Better as better:
            guess = better.values
    place = search.parameters.describe(guess)
    raise ValueError(f"the search keeps finding better optima; guess {place}")


def _fitted(set_up: SetUp, guess: Floats, counts: Counts) -> Fit:
    with messages.collected():
        optima, best, sandwich, profiles, ends = _profiled(set_up, guess)
    search, (values, expected, _) = profiles[0][0].search, best.point
    prediction, parameters, names = search.prediction, search.parameters, search.parameters.names
    cautions, is_trusted = [], ~sandwich.is_entangled
    for rival in itertools.islice(doubts.rivals(search, optima, sandwich), 1):
        is_trusted &= rival == values
        cautions.append(
            f"a rival optimum fits as well, at {parameters.describe(rival)}, and others may; bound "
            f"{doubts.listed(names, rival != values)} more narrowly, or count at another time too"
        )
    bounds = np.column_stack([parameters.lower, parameters.upper])
    for k in np.flatnonzero(parameters.is_capacity & (parameters.upper < parameters.stated[:, 1])):
        ends[k, 1, ends[k, 1] >= bounds[k, 1]] = bounds[k, 1] = parameters.stated[k, 1]
    widths = np.ptp(ends[..., np.searchsorted(DEVIATES, USUAL)], axis=1) / (2 * USUAL)
    errors = np.where(sandwich.is_extreme, widths, sandwich.errors)
    errors[sandwich.is_degenerate] = np.inf
    is_open = sandwich.is_degenerate | np.isinf(widths)
    doubts.require_optimum(search, best, sandwich, np.where(is_open, np.inf, errors))
    cautions += doubts.wild_counts(counts, search.likelihood.wild)
    cautions += doubts.cautions(search, best, sandwich, errors, is_open)

    model, starts = parameters.model(values), prediction.starts_at(values)
    with messages.collected() as warnings:
        landscape, start = Landscape.of(model, starts.bins.grid.shape, also={EVENTS}), starts.mean()
        with doubts.explained(search, values):  # the guess may have had other rates at 0
            require_stirred(landscape, model.names, start)
        course = starts.course(prediction.corrected(landscape), prediction.closure, start)
        stepper = course.controller(counts.times, FINE)
        solution = recorded(stepper, model, landscape, start, counts.times, FINE, lambda step: None)
    is_plain, (chi_square, freedom, p_value) = errors == sandwich.errors, sandwich.quality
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
        x=starts.bins.centres,
        times=counts.times,
        names=model.names,
        axis=starts.bins.axis,
        noise="estimated" if search.is_estimated else "particles",
        capacity=starts.bins.per_volume,
        _values=values,
        _bounds=bounds,
        _is_trusted=is_trusted,
        _independent_errors=np.sqrt(sandwich.inverse.diagonal()),
        _starts_from_counts=starts.levels is not None,
        _ignored_columns=counts.ignored,
        _titles=counts.titles[:3],
        _experiments=counts.titles.experiments,
        _notes=tuple(doubts.notes(search, sandwich)),
        _ends=ends,
    )
    PROFILES[fitted] = prediction.inputs(values), profiles
    return fitted


def _room(parameters: Parameters, axis: int, size: Size | None, capacity: Any) -> Room:
    if (size is None) == (capacity is None):
        raise ValueError(
            "give either capacity, the particles that fill a unit volume, or else size, if you "
            "know the particles' lattice"
        )
    if isinstance(capacity, bool):
        raise ValueError("capacity must be a number; to fit it, give the name of an entry of guess")
    if isinstance(capacity, str):
        capacity = parameters.guess[parameters.is_capacity].item()
    model = parameters.model(parameters.guess)
    per_volume = None if capacity is None else checks.number("capacity", capacity, positive=True)
    return Room(model, check_axis(axis, model.dim), size, per_volume)


def _fullest(counts: Counts) -> float:
    """The capacity at which the fullest bins are just full. One mistyped count cannot set it."""
    bins, totals = counts.bins, np.nansum(counts.values, axis=2)
    fillings = totals / np.where(bins.capacities, bins.capacities, np.inf)
    seen = fillings[totals > 0] if totals.any() else 1 / bins.capacities.max()
    return float(np.quantile(seen, 0.98)) * (bins.per_volume or 0)


def fit(
    build: Build,
    guess: Mapping[str, float],
    initial: Initial | None,
    times: ArrayLike | None,
    counts: Any,
    *,
    size: Size | None = None,
    capacity: float | str | None = None,
    closure: str | UserClosure,
    noise: str | None = None,
    axis: int = 0,
    width: float | None = None,
    columns: Mapping[str, Any] | None = None,
    bounds: Bounds | None = None,
    progress: bool | None = None,
) -> Fit:
    """Find a model's parameters from counts of particles, with errors that allow for their scatter.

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
        size: The particles' lattice, as for :func:`simulate`, if you know it.
        capacity: In place of ``size``, the particles that fill a unit volume, which in two
            dimensions is a unit area. To fit it, give the name of an entry of ``guess``, which
            ``build`` need not take. A count may exceed a full bin.
        closure: As for :func:`solve`. Use ``"accurate"``, since mean field biases the rates.
        noise: ``"estimated"`` takes from the data the differences between experiments, and
            miscounts that are independent from bin to bin. It is the default.
            ``"particles"`` allows only for the randomness of the hops and reactions, and is the
            default for simulations.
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
        >>> sm.fit(strip, {"rate": 1}, None, [0, 100], counts, capacity=1, closure="accurate")
        parameter  value  error    95% interval
        rate       0.436  0.065  0.316 to 0.581
        chi-square 1.9 for 3.5 degrees of freedom, p = 0.69
        errors allow for the particles' noise and miscounts of about 5%
        differences between wells cannot be seen in one experiment, and are left out
        read 8 counts from 1 experiment at 2 times (t = 0, 100),
        in 4 bins of width 10 from x = 0 to 40
    """
    parameters = Parameters(build, guess, bounds, capacity if isinstance(capacity, str) else None)
    room, is_fitted = _room(parameters, axis, size, capacity), parameters.is_capacity
    model = room.model
    if noise is not None:
        checks.choice("noise", noise, ("estimated", "particles"))
    headers = Headers(model.names, axis_name(room.axis), checked_columns(columns, model.names))
    wanted = None if times is None else checks.times(times)
    stated = None if width is None else room.bins_of_width(width)
    data = Reader(headers, wanted, room, stated, initial).read(counts)
    is_estimated = noise == "estimated" or not (noise or data.is_simulated)
    is_exact = not (is_estimated or room.capacity)
    require_room(data, is_exact, bool(is_fitted.any()))
    parameters.confine_capacity(fullest := _fullest(data))

    def set_up(values: Floats) -> Search:
        bins = data.bins
        if is_fitted.any():
            most = min(REGRID * fullest, MOST_SITES / 2 / bins.grid.volume)
            bins = replace(room, capacity=min(values[is_fitted].item(), most)).bins(bins.count)
        start = None if initial is None else fresh_start(model, initial, bins.grid)
        starts = Starts.of(own := data._replace(bins=bins), start)
        prediction = Prediction(parameters, starts, data.times, closure)
        require_stirred(prediction.landscape(model), model.names, starts.mean())
        return Search(prediction, Likelihood(own, starts.of_experiment, is_exact), is_estimated)

    # Below the counts, a capacity would hold every bin full, and hide the other parameters.
    first = parameters.clipped(np.maximum(parameters.guess, np.where(is_fitted, fullest, -np.inf)))
    search = set_up(first)
    _require_feasible(search.prediction, search.likelihood)
    with progress_bar(1, "fit", progress) as bar:
        # The number of solves is not known beforehand, so each takes a share of what is left.
        share, solves = 1 / (15 * len(first) * len(search.likelihood.sizes)), itertools.count()
        parameters.report = lambda: bar.update(share * (1 - share) ** next(solves))
        try:
            best = _fitted(set_up, first, data)
        except Unfit as error:
            raise ValueError(str(error)) from None
        parameters.report = lambda: None
    for caution in best.cautions:
        messages.warn(caution)
    return best
