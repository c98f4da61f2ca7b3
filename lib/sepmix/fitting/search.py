"""The least deviance, its rivals, and its profile along each parameter.

Every descent is SciPy's trust-region least squares, in the coordinates asinh(value / scale). Those
are logarithms for a value far from 0, and pass smoothly through 0.
"""

import bisect
import logging
import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import least_squares, lsq_linear
from scipy.special import log_ndtr

from sepmix.continuum.noise.omissions import pair_factors
from sepmix.fitting import scatter
from sepmix.fitting.errors import Sandwich
from sepmix.fitting.likelihood import DEGENERATE, Likelihood, inverse_of, modes_of
from sepmix.fitting.prediction import FINE, REFUSALS, STEP, Point, Prediction, Unfit
from sepmix.support.arrays import Array, Floats

logger = logging.getLogger(__name__)

USUAL = 1.96  # the deviate of a 95% interval, near which a profile must be most precise
ROUNDS = 4  # of moving on to a better optimum
FARTHEST = 7  # a profile that has not risen within e^7 errors leaves its interval open
ROUGHLY_DEGENERATE = 3e-4  # as DEGENERATE, for slopes that look only one way


class Optimum(NamedTuple):
    """A point, and the step from it to the least deviance if the counts were linear."""

    point: Point
    change: Floats
    ends_on_bound: Array
    gain: float
    deviance: float  # after that step
    gradient: Floats  # likewise
    anchors: Floats  # rows for the Jacobian, which hold the combinations without information


class Better(ValueError):
    """A profile has passed below the optimum, at these values."""

    values: Floats


class Search:
    def __init__(self, prediction: Prediction, likelihood: Likelihood, is_estimated: bool) -> None:
        self.prediction, self.likelihood, self.is_estimated = prediction, likelihood, is_estimated
        self.parameters = prediction.parameters
        self.all = np.ones(len(self.parameters.names), bool)
        particles = likelihood.counts.sum(axis=(0, 2, 3)).max() + 1
        self.rough = float(np.clip(0.015 / np.sqrt(particles), 2 * FINE, 1e-3))  # below the noise

    def deviance(self, values: Floats, tolerance: float) -> float:
        expected = self.prediction.trial(values, tolerance)
        return math.inf if expected is None else np.sum(self.likelihood.residuals(expected) ** 2)

    def linearised(self, point: Point, is_free: Array, tolerance: float = FINE) -> Optimum:
        """The step keeps the bounds, and changes no combination that has no information."""
        matrix = self.likelihood.jacobian(point)
        residuals = self.likelihood.residuals(point.expected)
        change, on_bound, free = np.zeros(len(is_free)), ~self.all, matrix[:, is_free]
        scales, eigenvalues, vectors = modes_of(free.T @ free)
        kept = eigenvalues > (DEGENERATE if tolerance == FINE else ROUGHLY_DEGENERATE)
        if kept.any():
            roots = np.sqrt(np.where(kept, eigenvalues, 1))
            target = -(kept * (residuals @ free / scales @ vectors) / roots)
            bounds = self.parameters.lower, self.parameters.upper
            room = [(bound - point.values)[is_free] * scales for bound in bounds]
            best = lsq_linear((vectors * roots).T, target, room, method="bvls")
            change[is_free], on_bound[is_free] = best.x / scales, best.active_mask != 0
        on_bound |= (point.values == self.parameters.lower) & (change <= 0) & matrix.any(axis=0)
        after = residuals + matrix @ change
        deviance, anchors = np.sum(after**2), (vectors * ~kept).T * scales
        gain = np.sum(residuals**2) - deviance
        return Optimum(point, change, on_bound, gain, deviance, 2 * after @ matrix, anchors)

    def descend(
        self, first: Floats, is_free: Array, tolerance: float, gain: float, aim: float = np.inf
    ) -> Optimum | None:
        """Until a step would gain less than this, or under a tenth of what is left to the aim."""
        prediction, parameters = self.prediction, self.parameters
        if (expected := prediction.trial(first, tolerance)) is None:
            return None
        best = self.linearised(prediction.point(first, expected, tolerance), is_free, tolerance)
        latest = first, expected
        scales = np.where(prediction.steps, prediction.steps / STEP, np.abs(first) / 10)[is_free]
        scales, size = np.where(scales, scales, 1), len(self.likelihood.residuals(expected))
        bounds = np.array([parameters.lower, parameters.upper])
        origin = np.arcsinh(first[is_free] / scales) - 1  # SciPy's first step is as long as its x

        def residuals(x: Floats) -> Floats:
            nonlocal latest
            values = first.copy()
            values[is_free] = scales * np.sinh(x + origin)
            if not np.allclose(values[is_free], latest[0][is_free], 1e-9, 1e-9 * scales.min()):
                values = parameters.clipped(values)
                if (counts := prediction.trial(values, tolerance)) is None:
                    if (bounds != [parameters.lower, parameters.upper]).any():
                        raise StopIteration
                    return np.full(size + len(x), np.inf)
                latest = values, counts
            return np.append(self.likelihood.residuals(latest[1]), 0 * x)

        def jacobian(x: Floats) -> Floats:
            nonlocal best
            if latest[0] is not best.point.values:
                best = self.linearised(prediction.point(*latest, tolerance), is_free, tolerance)
            logger.debug("deviance %.6g at %s", best.deviance, parameters.describe(latest[0]))
            if best.gain < max(gain, (best.deviance - aim) / 10):
                raise StopIteration  # SciPy's own tests do not know the size of the errors
            matrix = np.vstack([self.likelihood.jacobian(best.point)[:, is_free], best.anchors])
            return matrix * scales * np.cosh(x + origin)

        if best.gain >= gain:
            reach = np.inf if is_free.all() else 3  # the knots of a profile lie close together
            room = np.clip(np.arcsinh(bounds[:, is_free] / scales) - origin, 1 - reach, 1 + reach)
            with suppress(StopIteration), np.errstate(over="ignore"):
                limits = {"max_nfev": 60, "ftol": 1e-10, "xtol": 1e-6, "gtol": None}
                least_squares(residuals, np.ones(len(scales)).clip(*room), jacobian, room, **limits)
        if (bounds != [parameters.lower, parameters.upper]).any():  # an edge has been found
            return self.descend(
                parameters.clipped(best.point.values), is_free, tolerance, gain, aim
            )
        return best

    def _require_smooth(self, point: Point) -> None:
        """A parameter whose effect comes in jumps has no slope to follow."""
        steps = np.diag(np.maximum(self.prediction.steps, STEP * np.abs(point.values)))
        for k in np.flatnonzero([slope.any() for slope in point.slopes]):
            with suppress(*REFUSALS):
                if self.prediction.jumps(point.values, point.values + steps[k]):
                    raise Unfit(
                        f"build changes in jumps with {self.parameters.names[k]!r}, as when a step "
                        "passes from site to site; smooth it, for example with np.tanh over a site"
                    )

    def _rays(self, point: Point, k: int) -> list[Floats]:
        """The values at which to look along one parameter, on each side of an optimum.

        A unit of distance changes the counts by as much as they vary along the axis. A wave that
        has moved by one wavelength, and looks the same, lies at 2 pi units. A parameter of a
        potential may be a place, which fits only within a narrow range.
        """
        (values, expected, slopes), parameters = point, self.parameters
        signal = np.linalg.norm(expected - expected.mean(axis=-1, keepdims=True))
        slope, distances = np.linalg.norm(slopes[k]), np.array([3, 6, 12])
        unit = signal / slope if slope else abs(values[k]) / 12
        with suppress(*REFUSALS):
            nudged = values + 0.01 * unit * (np.arange(len(values)) == k)
            both = [self.prediction.landscape(parameters.model(one)) for one in (values, nudged)]
            if not np.array_equal(both[0].potentials, both[1].potentials):
                distances = np.arange(1, 17)
        places = values[k] + unit * np.concatenate([distances, -distances])
        low, high = parameters.stated[k]
        if high - low < 1e3 * unit:
            places = np.append(places, np.linspace(low, high, 17))
        return [np.sort(places[places < values[k]])[::-1], np.sort(places[places > values[k]])]

    def _other_starts(self, best: Optimum) -> list[Floats]:
        """The two lowest places at which the deviance falls again."""
        values, dips = best.point.values, []
        for k in range(len(values)):
            for ray in self._rays(best.point, k):
                highest, found = 0.0, []
                for place in ray:
                    start = np.where(np.arange(len(values)) == k, place, values)
                    rise = self.deviance(start, 10 * self.rough) - best.deviance
                    if rise < min(0.75 * highest, highest - 1) < math.inf:
                        found.append((rise, start))
                    highest = max(highest, rise)
                dips += sorted(found, key=lambda dip: dip[0])[:1]
        return [start for _, start in sorted(dips, key=lambda dip: dip[0])[:2]]

    def optima(self, guess: Floats, looks_round: bool = True) -> list[Optimum]:
        """The best comes first. A far too high rate shows no slope, so lower ones join in."""
        divisors = np.where(self.parameters.is_capacity, 1, 6.0)
        starts = [self.parameters.clipped(guess / divisors**power) for power in range(4)]
        deviances: list[float] = []
        for start in starts:
            deviances.append(self.deviance(start, 10 * self.rough))
            if math.inf > deviances[-1] > 2 * min(deviances):
                break
        starts = [starts[np.argmin(deviances)]] * int(min(deviances) < 0.9 * deviances[0]) + [guess]
        found: list[Optimum] = []
        for _ in range(ROUNDS):
            least = found[0].deviance if found else math.inf
            for start in starts:
                aim = min((optimum.deviance for optimum in found), default=math.inf)
                if optimum := self.descend(start, self.all, self.rough, 0.1, aim):
                    self._require_smooth(optimum.point)
                    found.append(optimum)
            if not found:
                raise Unfit(f"check the guess, since {self.prediction.last_refusal}")
            found.sort(key=lambda optimum: optimum.deviance)
            if found[0].deviance > least - 1 or not looks_round:
                break
            starts = self._other_starts(found[0])
        return found

    def correct(self, rough: Optimum) -> Optimum:
        """From now on, allow for the finite lattice and for miscounts, as they are here."""
        prediction, likelihood = self.prediction, self.likelihood
        values, expected, slopes = rough.point
        landscape = prediction.landscape(self.parameters.model(values))
        if landscape.events.pairs:  # the times of the counts may miss the growth
            bins, times = prediction.bins_at(values), np.linspace(0, prediction.times[-1], 25)
            course = prediction.varied(times=times).counts(values, self.rough)
            densities = np.concatenate(course / np.maximum(bins.capacities, 1), axis=-1)
            prediction.factors = pair_factors(landscape, times, densities, bins.per_site)
            expected = prediction.counts(values, self.rough)
        point = Point(values, expected, slopes)
        if self.is_estimated:
            likelihood.miscounts, likelihood.wild = scatter.miscounts(prediction, likelihood, point)
            score = scatter.false_score(prediction, likelihood, point, self.rough)
            jacobian = likelihood.jacobian(point)
            likelihood.offset = jacobian @ inverse_of(jacobian.T @ jacobian)[0] @ score
        return self.linearised(point, self.all, self.rough)

    def sandwich(self, point: Point) -> Sandwich:
        return Sandwich(self.prediction, self.likelihood, point, self.is_estimated)

    def polished(self, rough: Optimum) -> Optimum:
        """At the fine tolerance, and with the last step taken, which hardly changes the slopes."""
        best = self.descend(self.after_step(rough), self.all, FINE, 3e-3) or rough
        expected = self.prediction.trial(values := self.after_step(best), FINE)
        if expected is None:
            return best
        return self.linearised(Point(values, expected, best.point.slopes), self.all)

    def after_step(self, best: Optimum) -> Floats:
        """Unless that step fails to gain, as where the counts hardly depend on a parameter."""
        values, change = best.point.values, best.change
        is_short = np.abs(change) <= 3 * np.maximum(STEP * np.abs(values), self.prediction.steps)
        stepped = self.parameters.clipped(values + change * (1 + 1e-9 * best.ends_on_bound))
        return stepped if (is_short | best.ends_on_bound).all() else values


class Knot(NamedTuple):
    distance: float  # from the optimum, in the profile's coordinate
    rise: float
    slope: float
    coordinates: Floats


class Profile:
    """The least deviance as one parameter moves to one side, while the others are fitted again.

    Its rise is *calibrated*: it is divided by the ratio of the parameter's true variance to that
    which independent sites would give. Its root is then a *deviate*, which counts standard errors.
    Few experiments take more of those than a normal deviate would. Cubics join the knots.
    """

    def __init__(
        self, search: Search, best: Optimum, least: float, sandwich: Sandwich, k: int, side: int
    ) -> None:
        self.search, self.least, self.k, self.side = search, least, k, side
        values, inverse = best.point.values, sandwich.inverse
        self.reach = partial(sandwich.reach, k)
        # Without noise or without a slope, the optimum cannot give the ratio. A knot will.
        self.is_extreme = bool(sandwich.is_extreme[k] or not inverse[k, k])
        self.ratio = None if self.is_extreme else sandwich.covariance[k, k] / inverse[k, k]
        errors = np.maximum(sandwich.errors, np.sqrt(inverse.diagonal()))
        self.scales = np.where(errors, errors, np.where(values, np.abs(values), 1))
        is_capacity = search.parameters.is_capacity  # its effect fades as 1 / capacity
        self.scales[is_capacity] = search.parameters.lower[is_capacity]
        units = np.hypot(values, self.scales)
        self.error = math.sqrt((self.ratio or 1) * inverse[k, k]) / units[k] or 1.0
        self.direction = inverse[k] / units * units[k] / (inverse[k, k] or 1)
        self.direction[k] = 1
        slope = max(side * best.gradient[k] * units[k], 0) * best.ends_on_bound[k]
        self.knots = [Knot(0.0, 0.0, slope, np.arcsinh(values / self.scales))]

    def value_at(self, distance: Floats | float) -> Floats:
        origin = self.knots[0].coordinates[self.k]
        return self.scales[self.k] * np.sinh(origin + self.side * distance)

    def _limit(self) -> tuple[float, float]:
        """The bound on this side, and its distance."""
        parameters, k = self.search.parameters, self.k
        bound = (parameters.upper if self.side > 0 else parameters.lower)[k]
        return bound, abs(math.asinh(bound / self.scales[k]) - self.knots[0].coordinates[k])

    def rise_for(self, deviate: Floats | float) -> Floats:
        """An outcome of all or none is alone so far out, and has the chance exp(-rise / 2)."""
        exact = -2 * (math.log(2) + log_ndtr(np.negative(deviate)))
        return (self.ratio or 1) * (exact if self.is_extreme else np.square(deviate))

    def add(self, distance: float, may_be_straight: bool = False) -> bool:
        search, k, knots = self.search, self.k, self.knots
        first, second = (sorted(knots, key=lambda knot: abs(knot.distance - distance)) * 2)[:2]
        direction = self.side * self.direction
        if second is not first:
            gap = second.distance - first.distance
            direction = (second.coordinates - first.coordinates) / gap
        straight = float(self.rise_for(distance / self.error))
        for share in (1, 0):  # of the way that the others are expected to follow
            moved = np.clip(share * direction * (distance - first.distance), -3, 3)
            values = self.scales * np.sinh(first.coordinates + moved)
            values[k] = self.value_at(distance)
            values = search.parameters.clipped(values)
            rise = search.deviance(values, search.rough) - self.least if may_be_straight else 0
            if abs(rise / straight - 1) < 0.04:
                slope = 2 * rise / distance
                break
            is_free = np.arange(len(values)) != k
            gain = max(0.3 * (self.ratio or 1), 0.05 * min(straight, knots[-1].rise or straight))
            if found := search.descend(values, is_free, search.rough, gain):
                values, rise = search.after_step(found), found.deviance - self.least
                slope = self.side * found.gradient[k] * math.hypot(values[k], self.scales[k])
                self._learn_from(found, rise)
                break
        else:
            return False
        knot = Knot(distance, rise, slope, np.arcsinh(values / self.scales))
        bisect.insort(knots, knot, key=lambda knot: knot.distance)
        return True

    def _learn_from(self, found: Optimum, rise: float) -> None:
        if rise + found.gain < -max(self.ratio or 1, 1):
            place = self.search.parameters.describe(found.point.values)
            better = Better(f"the counts are fitted better by {place}; give that as the guess")
            better.values = found.point.values
            raise better
        if self.ratio is None and 1 < rise < 50:
            there = self.search.sandwich(found.point)
            variance, naive = there.covariance[self.k, self.k], there.inverse[self.k, self.k]
            least = float(not self.search.likelihood.has_rest)  # that of a Poisson count
            self.ratio = max(variance / naive, least) if variance > 0 else None

    def distances(self, deviates: Floats) -> Floats:
        """The farthest that is within each deviate, or infinity if the last knot is."""
        rises = self.rise_for(deviates)
        distances, heights, slopes, _ = zip(*self.knots, strict=True)
        if len(distances) == 1:
            return np.where(rises, np.inf, 0)
        fine = np.unique(np.linspace(distances[:-1], distances[1:], 201))
        secants = np.pad(np.abs(np.diff(heights) / np.diff(distances)), 1, "edge")
        most = 3 * np.minimum(secants[1:], secants[:-1])  # a steeper cubic would dip between knots
        curve = CubicHermiteSpline(distances, heights, np.clip(slopes, -most, most))(fine).clip(0)
        lowest_beyond = np.minimum.accumulate(curve[::-1])[::-1]
        return np.interp(np.sqrt(rises), np.sqrt(lowest_beyond), fine, right=np.inf)

    def ends(self, normal: Floats) -> Floats:
        """Walk out until the last normal deviate is passed, and return the value at each."""
        deviates = self.reach(normal)
        self._walk(deviates[-1])
        self._refine(min(deviates[-1], self.reach(np.array([USUAL]))[0]))
        distances = self.distances(deviates)
        return np.where(np.isfinite(distances), self.value_at(distances), self._limit()[0])

    def _walk(self, deviate: float) -> None:
        """It stops at a bound, a refusal or far away, and the interval is then open."""
        refused = math.inf
        for _ in range(12):
            last, aim, limit = self.knots[-1], 1.1 * self.rise_for(deviate), self._limit()[1]
            if last.rise >= self.rise_for(deviate) or last.distance >= min(limit, FARTHEST) - 1e-9:
                return
            if not last.distance:
                distance = min(1.05 * deviate * self.error, 2)
            elif last.slope > 0 and last.rise > 0:
                ahead = 2 * (math.sqrt(aim * last.rise) - last.rise) / last.slope
                distance = last.distance + min(ahead, 2 * last.distance, 3)
            else:
                distance = last.distance + min(2 * last.distance, 3)
            distance = min(distance, limit, FARTHEST, (last.distance + refused) / 2)
            if not self.add(distance, not last.distance and not self.is_extreme):
                refused = distance if limit == self._limit()[1] else refused

    def _refine(self, deviate: float) -> None:
        """Add knots until one is near this deviate, or a parabola nearly fits the whole side."""
        for _ in range(24):
            aim, distance = self.rise_for(deviate), self.distances(np.array([deviate]))[0]
            if not 0 < distance < math.inf:
                return
            after = bisect.bisect_left(self.knots, distance, key=lambda knot: knot.distance)
            inner, outer = self.knots[after - 1 : after + 1]
            roots = np.sqrt(np.maximum([inner.rise, outer.rise], 0) / aim)
            width = outer.distance - inner.distance
            steepness = outer.slope * width / (2 * aim * roots[1] * (roots[1] - roots[0]) or 1)
            if np.abs(roots - 1).min() < 0.05 or (abs(steepness - 1) < 0.3 and roots[1] < 2):
                return
            share = np.clip((distance - inner.distance) / width, 0.1, 0.9 if roots[1] < 2 else 0.5)
            if not self.add(inner.distance + share * width):
                return

    def curve(self, deviates: Floats) -> dict[float, float]:
        """The calibrated rise by value, from fits near these deviates and on to the last knot."""
        deviates = deviates[self.reach(deviates) <= 2 * self.reach(np.array(USUAL))]
        self.ends(np.array([deviates.max()]))
        distances = self.distances(self.reach(deviates))
        if np.isinf(distances).any():
            distances = np.append(distances, np.linspace(0, self.knots[-1].distance, 11))
        reach = distances[np.isfinite(distances)].max()
        for distance in distances[np.isfinite(distances)]:
            if min(abs(knot.distance - distance) for knot in self.knots) > 1e-3 * reach:
                self.add(distance)
        grid = np.linspace(0, 8, 801)
        return {
            float(self.value_at(distance)): np.interp(
                rise, self.rise_for(self.reach(grid)), grid**2
            )
            for distance, rise, *_ in self.knots[1:]
            if distance <= 1.001 * reach
        }
