"""The sizes of the effects on binned counts that neither the PDE nor its linear noise contains."""

from dataclasses import replace

import numpy as np
from scipy import integrate, interpolate, linalg, ndimage
from scipy.special import i0e, i1e

from sepmix.model.description import Model
from sepmix.model.events import VACANCY, Events
from sepmix.model.landscape import Landscape
from sepmix.results.profiles import Bins
from sepmix.support.arrays import Array, Floats
from sepmix.theory.stirring import stirring_rate

Factors = dict[tuple[tuple[int, ...], tuple[int, ...]], float]  # by the labels before and after
MOMENTS, LAGS = 3, 32  # the points of the two integrals over time in `pair_factors`


def unseen_start(
    bins: Bins, levels: Floats, is_counted: Array, highest: Floats, pulls: Floats
) -> tuple[Floats, Floats]:
    """The most by which a start with these counts could move each value, and a variance besides.

    ``pulls`` turn the layers' densities into values. A bin between a higher and a lower neighbour
    may hold a step from the one to the other. A peak or a trough that is under three bins wide may
    be far narrower, so its particles are packed where they pull most, or least. Each counts as far
    as it stands clear of the noise. A bin that was not counted may hold the ``highest`` density
    that was ever seen in it, or about the ends of its gap. But a gap of one or two bins is only as
    uncertain as its neighbours are different and noisy, independently of other gaps.
    """
    pulls = np.moveaxis(pulls, (0, 2), (2, 0)).reshape(-1, *levels.shape, bins.layers)
    mode = "wrap" if bins.grid.periodic(bins.axis) else "nearest"
    high, low = (sign * ndimage.maximum_filter1d(sign * levels, 3, mode=mode) for sign in (1, -1))
    noise = 3 * high * (1 - low) / np.maximum(bins.capacities, 1)  # a range of three, squared

    def clear(gap: Floats) -> Floats:
        return np.sqrt(np.maximum(gap**2 - noise, 0))

    filled = ((levels - low) / (high - low + 1e-99))[..., None]
    step = (bins.layers * filled - np.arange(bins.layers)).clip(0, 1) - filled
    rises = ndimage.correlate1d(levels, [-1, 0, 1], mode=mode)[..., None] > 0
    steps = clear(high - low)[..., None] * np.where(rises, step[..., ::-1], step)
    sharpened = np.abs((pulls * steps * is_counted[..., None]).sum(axis=(1, 2, 3)))

    free = bins.free_in_layer.reshape(bins.count, bins.layers)
    each = pulls / np.where(free, free, 1)
    room, shifts = free * (1 - levels.sum(axis=0) + levels)[..., None], []
    for order in (np.argsort(each), np.argsort(-each)):
        places = np.take_along_axis(np.broadcast_to(room, each.shape), order, -1)
        left = (levels * bins.capacities)[..., None] - (places.cumsum(axis=-1) - places)
        packed = np.take_along_axis(each, order, -1) * left.clip(0, places)
        shifts.append(np.abs(packed.sum(axis=-1) - levels * pulls.sum(axis=-1)))
    mirror = mode.replace("nearest", "reflect")
    peaks = levels - ndimage.grey_opening(levels, (1, 3), mode=mirror)
    troughs = ndimage.grey_closing(levels, (1, 3), mode=mirror) - levels
    contrast = np.maximum(clear(peaks) / (levels + 1e-99), clear(troughs) / (1 - levels + 1e-99))

    nearby = ndimage.maximum_filter1d(highest, 3, mode=mode)
    anything = np.abs(pulls).sum(axis=-1) * np.maximum(nearby, bins.across_gaps(nearby, is_counted))
    is_long = ndimage.grey_opening(~is_counted, (1, 3), mode=mirror)
    hidden = is_counted * contrast * np.maximum(*shifts) + is_long * anything
    surplus = (highest - bins.across_gaps(highest, is_counted)).clip(0)
    doubt = ~(is_counted | is_long) * (noise / 2 + (high - low) ** 2 / 4 + surplus**2)
    return sharpened + hidden.sum(axis=(1, 2)), (doubt * pulls.sum(axis=-1) ** 2).sum(axis=(1, 2))


def spreading_faster(model: Model, bins: Bins, expected: Floats, duration: float) -> Model:
    """The model with the same drifts, and with the extra diffusion that a finite force causes.

    The drift v (1 - rho) fluctuates with the density, which no PDE shows. To first order, that adds
    2 v^2 rho (1 - rho) times the time that two diffusing particles spend together. Measured biases
    are about half of this, so half of it is one standard error.
    """
    grid, axis, species = bins.grid, bins.axis, list(model.species)
    spacing, densities = grid.spacings[axis], expected / np.maximum(bins.capacities, 1)
    for s, one in enumerate(species):
        rho, hops = densities[:, :, s], one.diffusivity * duration / spacing**2
        if not (one.force and one.force[axis] and hops and rho.any()):
            continue
        force = np.multiply(one.force, spacing)
        rates, drift = np.cosh(force / 2), np.sinh(force[axis] / 2)
        lags = hops * np.geomspace(1e-9, 1, 200)
        returns = np.maximum(i0e(4 * np.outer(lags, rates)), np.divide(1, grid.shape)).prod(axis=1)
        variance = np.average(rho * (1 - rho), weights=rho)
        extra = 4 * drift**2 * variance * integrate.trapezoid(returns, lags)
        factor = np.sqrt(1 + extra * (2 * rates[axis] + extra))
        force[axis] = 2 * np.arcsinh(drift / factor)
        species[s] = replace(one, diffusivity=factor * one.diffusivity, force=force / spacing)
    return model if species == list(model.species) else replace(model, species=species)


def carried_further(model: Model, events: Events, spacing: float) -> Model:
    """The model with the extra diffusion of reactions that carry a particle one site on.

    That is rate h^2 / 2 d on an empty lattice, and half of it is one standard error.
    """
    carried = np.zeros(len(model.species) + 1)
    for event in events.pairs:
        for site, other in [(0, 1), (1, 0)]:
            if event.before[other] == event.after[site] != event.before[site]:
                carried[event.after[site]] += event.rate.mean() * spacing**2 / (2 * model.dim)
    extras = carried[1:] * (model.diffusivities > 0) / 2
    if not np.ptp(model.diffusivities):  # a closure may need them to stay equal
        extras[:] = extras.max()
    species = zip(model.species, extras, strict=True)
    faster = [replace(one, diffusivity=one.diffusivity + extra) for one, extra in species]
    return replace(model, species=faster) if extras.any() else model


def pair_factors(
    landscape: Landscape, times: Floats, densities: Floats, per_site: float
) -> Factors:
    """By how much the correlations of neighbours change each reaction of a pair, to first order.

    A daughter lands beside its mother, and a predator has eaten its neighbours. With e the
    departure of a site's content from the mean, a reaction gives the covariance of the two sites

        S = rate P (e e^T after - e e^T before) / 2 d,   and its transpose.

    After a lag, the source's Jacobian J has amplified that, and the two are neighbours again with
    the chance p. So neighbours have the covariance c = integral of p exp(J lag) S exp(J^T lag),
    which adds to the product P of their densities. This takes the box as uniform, with the
    ``densities`` by (time, species, place) averaged over the places where pairs react.
    """
    events = landscape.events.with_rates(
        lambda one: np.array([np.sum(one.rate**2) / one.rate.sum()])
    )
    if not events.pairs:
        return {}
    grid, dim = landscape.grid, len(landscape.grid.shape)
    contents = np.concatenate([1 - densities.sum(axis=1, keepdims=True), densities], 1).clip(0)
    busy = sum(pair.rate * contents[:, pair.before].prod(axis=1) for pair in events.pairs) + 1e-99
    typical = interpolate.make_interp_spline(
        times / times[-1], (contents * busy[:, None]).sum(axis=2) / busy.sum(axis=1)[:, None], 1
    )
    now = (np.arange(MOMENTS) + 0.5) / MOMENTS  # as shares of the duration, like the lags
    lags = np.outer(now, np.geomspace(1e-7, 1, LAGS))
    then, source = typical(now[:, None] - lags), 0.0
    for pair in events.pairs:
        for sign, labels in [(1, pair.after), (-1, pair.before)]:
            first, second = (np.eye(events.species + 1)[k, 1:] - then[..., 1:] for k in labels)
            frequency = sign * pair.rate * then[..., pair.before].prod(axis=-1) / (2 * dim)
            source = source + frequency[..., None, None] * first[..., None] * second[..., None, :]
    midway = typical(now[:, None] - lags / 2)[..., 1:]
    growth = np.apply_along_axis(events.jacobian, -1, midway) * times[-1] * lags[..., None, None]
    to_labels = np.vstack([-np.ones(events.species), np.eye(events.species)])
    with np.errstate(all="ignore"):  # so long a growth is refused with the noise
        amplified = to_labels @ linalg.expm(growth)
        covariances = np.nan_to_num(amplified @ source @ amplified.swapaxes(-1, -2))

    factors, spacing = {}, (grid.spacings.prod() / per_site) ** (1 / dim)
    for pair in events.pairs:
        rate = stirring_rate(pair, landscape.diffusivities) / spacing**2
        spread, (one, other) = 4 * rate * times[-1] * lags, pair.before
        if one != other and VACANCY not in pair.before:  # two species part only through vacancies
            spread *= then[..., VACANCY]
        returns = [np.maximum(i0e(spread), 1 / length) for length in grid.shape]
        chance = 2 * dim * i1e(spread) / i0e(spread) * np.prod(returns, axis=0)
        both = covariances[..., one, other] + covariances[..., other, one]
        excess = times[-1] * integrate.trapezoid(chance * both * lags, np.log(lags))
        product = typical(now)[:, pair.before].prod(axis=1)
        slowing = -(excess @ (1 - now)) / (product @ (1 - now) + 1e-99)  # early ones count longer
        factors[pair.before, pair.after] = float(1 / (1 + np.clip(slowing, -0.5, 1)))
    return factors
