"""What a fit says about itself: its refusals, its cautions, and what its errors rest on."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.special import chdtrc

from sepmix.fitting.counts import Counts
from sepmix.fitting.errors import UNLIKELY, Sandwich
from sepmix.fitting.likelihood import Likelihood
from sepmix.fitting.prediction import Prediction
from sepmix.fitting.result import DEVIATES
from sepmix.fitting.search import Optimum, Search
from sepmix.model.labels import axis_name
from sepmix.support.arrays import Array, Floats

CONVERGED = 0.2  # the longest step that may be left to the optimum, in standard errors
WIDER = 1.2  # experiments that scatter by less than this times the noise barely change the errors
VISIBLE = 0.05  # a total that misses by this share is named as a cause
OFTEN = 0.05  # so is this share of overfull bins
SHOWN = 0.05  # a correction of this many errors is printed


def listed(names: Sequence[str], is_chosen: Array) -> str:
    return " and ".join(map(repr, itertools.compress(names, is_chosen)))


def _overfull(prediction: Prediction, likelihood: Likelihood) -> str:
    share = np.mean(likelihood.counts.sum(axis=2) > likelihood.capacities)
    if share < OFTEN or prediction.parameters.is_capacity.any():
        return ""
    return f"{share:.0%} of the counts exceed a full bin; raise the capacity, or fit it"


@contextmanager
def explained(search: Search, values: Floats) -> Iterator[None]:
    """A refusal of the fitted model must name the values, which the user has never seen."""
    try:
        yield
    except ValueError as error:
        remedy = "If those values are implausible, give bounds, or fix one in build"
        raise ValueError(
            f"the counts are fitted best by {search.parameters.describe(values)}, but there "
            f"{error}. {_overfull(search.prediction, search.likelihood) or remedy}"
        ) from error


def _cause(sandwich: Sandwich) -> str:
    """The plainest ways in which the counts differ from the fit, if there are any."""
    likelihood, prediction, values = sandwich.likelihood, sandwich.prediction, sandwich.point.values
    times = prediction.times
    seen, fitted = (
        np.tensordot(likelihood.sizes, one, 1).sum(axis=-1)
        for one in (likelihood.means, sandwich.expected)
    )
    landscape = prediction.landscape(prediction.parameters.model(values))
    is_closed = not (landscape.openings or landscape.events.changes.sum(axis=1).any())
    found, kept = seen.sum(axis=1), fitted.sum(axis=1)
    if is_closed and np.abs(found - kept)[k := np.argmax(np.abs(found - kept))] > (
        2 * VISIBLE * kept[k] + 4 * np.sqrt(kept[k])
    ):
        ratio = found[k] / max(kept[k], 1)
        change = f"grows {ratio:.1f}-fold" if ratio >= 1.5 else f"changes by {ratio - 1:+.0%}"
        return (
            f"The total count {change} by t = {times[k]:g}, but the model keeps its number of "
            f"particles; add a Reaction for {'division' if ratio > 1 else 'death'}, or a Reservoir"
        )
    causes = [_overfull(prediction, likelihood)]
    deviates = np.abs(seen - fitted) / np.sqrt(fitted + 1)
    k, s = np.unravel_index(deviates.argmax(), deviates.shape)
    if deviates[k, s] > 4 and abs(gap := seen[k, s] / max(fitted[k, s], 1) - 1) > VISIBLE:
        causes.append(
            f"At t = {times[k]:g} the total of {prediction.names[s]!r} is {abs(gap):.0%} "
            f"{'above' if gap > 0 else 'below'} the fit; check the reactions and the boundaries, "
            "and whether a rate changes in time"
        )
    return ". ".join(filter(None, causes))


def require_optimum(search: Search, best: Optimum, sandwich: Sandwich, errors: Floats) -> None:
    """No step may be left, nor may the counts press far past a value that `build` refuses."""
    parameters, values = search.parameters, best.point.values
    left = search.linearised(best.point, np.isfinite(errors)).change
    is_walled = best.ends_on_bound & (values != 0) & (values != parameters.stated.T).all(axis=0)
    curvatures = 2 * np.sum(search.likelihood.jacobian(best.point) ** 2, axis=0)
    pressure = np.abs(best.gradient) / curvatures.clip(1e-300)
    if (np.abs(left) > CONVERGED * errors).any() or (is_walled & (pressure > 3 * errors)).any():
        refusal = search.prediction.last_refusal
        fault = (
            "which is not an optimum; give a better guess, or bounds within which build takes "
            "every value" + (f". On the way, {refusal}" if refusal else "")
        )
    elif sandwich.quality[2] < UNLIKELY and sandwich.is_degenerate.all():
        fault = (
            "where the model does not fit and the counts determine no parameter; give a better "
            "guess, or check that build uses its arguments, and that the start is right"
        )
    else:
        return
    message = f"the search stopped at {parameters.describe(values)}, {fault}"
    raise ValueError(". ".join(filter(None, [message, _cause(sandwich)])))


def rivals(search: Search, optima: list[Optimum], sandwich: Sandwich) -> Iterator[Floats]:
    """The other optima that fit as well. A phase that differs by 2 pi is the same model."""
    values, inputs = sandwich.point.values, search.prediction.inputs
    ratios = sandwich.errors**2 / np.maximum(sandwich.inverse.diagonal(), 1e-300)
    for other in optima[1:]:
        gap = other.point.values - values
        is_far = (np.abs(gap) > 4 * sandwich.errors) & ~sandwich.is_degenerate
        if other.deviance - optima[0].deviance < DEVIATES[-1] ** 2 * ratios[is_far].max(initial=-1):
            here = inputs(values)
            nearby = inputs(values + gap * (sandwich.errors[is_far] / np.abs(gap[is_far])).min())
            if np.linalg.norm(inputs(other.point.values) - here) > np.linalg.norm(nearby - here):
                yield np.where(is_far, other.point.values, values)


def wild_counts(counts: Counts, wild: Array) -> Iterator[str]:
    for experiment, k, s, place in wild[:1]:
        yield (
            f"the count {counts.values[experiment, k, s, place]:g} at t = {counts.times[k]:g} and "
            f"{axis_name(counts.bins.axis)} = {counts.bins.centres[place]:g}, in "
            f"{counts.label(experiment)}, is far from its neighbours and from the fit; "
            "check it, and give NaN if it is a mistake"
        ) + f". {len(wild) - 1} more are like it" * (len(wild) > 1)


def cautions(
    search: Search, best: Optimum, sandwich: Sandwich, errors: Floats, is_open: Array
) -> Iterator[str]:
    names, values = search.parameters.names, best.point.values
    if (is_coarse := ~sandwich.is_degenerate & (sandwich.unseen > 0.8 * errors)).any():
        yield (
            "the counts at t = 0 are too coarse for a start, or have gaps: most of the error of "
            f"{listed(names, is_coarse)} allows for what they do not show. To lessen it, count "
            "in finer bins and in all of them, or give the densities in initial"
        )
    if is_open.any():
        yield (
            f"the data cannot determine {listed(names, is_open)}: a large change there fits as "
            "well, so quote the interval and not the value. Fix a parameter in build, or count at "
            "other times, in finer bins or in more experiments"
        )
    for k in np.flatnonzero(best.ends_on_bound & ~is_open):
        yield (
            f"the optimum of {names[k]!r} is on its bound {values[k]:g}, so quote its interval "
            "and not its error"
        )
    chi_square, freedom, p_value = sandwich.quality
    if p_value < UNLIKELY:
        usual = "Draw it with plots.fit, and check the closure, the start and the boundaries"
        yield (
            f"the model does not fit: chi-square is {chi_square:.1f} for {freedom:.1f} degrees of "
            "freedom, so the values may be biased beyond their errors. "
            + (_cause(sandwich) or usual)
        ) + ". For counts with errors of their own, give noise='estimated'" * (
            not search.is_estimated
        )
    squares, others = sandwich.differences(), len(sandwich.pulls) - 1
    ratios = np.sqrt(squares / max(others, 1))
    is_wide = (ratios > WIDER) & (chdtrc(others, squares) < UNLIKELY / len(names))
    is_wide &= ~is_open & ~sandwich.is_extreme
    if is_wide.any() and not search.is_estimated:
        yield (
            f"the model does not fit the differences between the experiments: they scatter in "
            f"{listed(names, is_wide)} up to {ratios[is_wide].max():.1f} times as much as the "
            "particles' noise allows, so the errors are too small. Give noise='estimated'"
        ) + ", and initial=None if their starts differ" * (search.prediction.starts.levels is None)


def notes(search: Search, sandwich: Sandwich) -> Iterator[str]:
    """The lines that a referee needs below the table."""
    names, values, likelihood = search.parameters.names, sandwich.point.values, search.likelihood
    is_alone = ~sandwich.is_compared & ~sandwich.is_degenerate
    if search.is_estimated:
        share = np.sqrt(likelihood.miscounts.sum() / max(np.sum(likelihood.means**2), 1))
        yield f"errors allow for the particles' noise and miscounts of about {share:.0%}"
        if sandwich.is_compared.any():
            freedom = sandwich.scatter.freedom[sandwich.is_compared].min()
            yield f"and for wells that differ (Student's t, {freedom:.1f} degrees of freedom)"
            if len(sandwich.pulls) == 2:
                yield "two wells hardly show their own scatter; a third would narrow the intervals"
            if len(np.unique(likelihood.counts, axis=0)) < len(likelihood.counts):
                yield "some wells have identical counts; if they are copies, remove them"
        measured, known = sandwich.scatter.covariance.diagonal(), sandwich.least.diagonal()
        if (is_close := sandwich.is_compared & (measured < known)).any():
            yield f"the wells agree closely in {listed(names, is_close)}, so noise sets that error"
        if is_alone.any():
            where = f"in {listed(names, is_alone)}, which one decides"
            yield "differences between wells cannot be seen " + (
                where if len(sandwich.pulls) > 1 else "in one experiment, and are left out"
            )
    causes = "miscounts at t = 0", "the finite lattice"
    for cause, shifts in zip(causes, sandwich.corrections, strict=True):
        is_shown = (np.abs(shifts) > SHOWN * sandwich.errors) & ~sandwich.is_degenerate
        parts = [
            f"{names[k]} by {shifts[k] / abs(values[k]):+.1%}"
            if abs(shifts[k]) < abs(values[k])
            else f"{names[k]} by {shifts[k]:+.2g}"
            for k in np.flatnonzero(is_shown)
        ]
        if parts:
            yield f"corrected for {cause}: {', '.join(parts)}"
