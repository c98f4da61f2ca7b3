"""The sizes of the effects on binned counts that neither the PDE nor its linear noise contains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import integrate, ndimage
from scipy.special import i0e

from sepmix.model.description import Model
from sepmix.model.events import Event, with_events
from sepmix.model.landscape import Landscape
from sepmix.results.profiles import Bins
from sepmix.support.arrays import Array, Floats
from sepmix.theory.stirring import stirring_rate


def unseen_start(
    bins: Bins, levels: Floats, is_counted: Array, highest: Floats, pulls: Floats
) -> Floats:
    """The most by which a start with these counts could move each value.

    ``pulls`` turn the layers' densities into values. The particles of a bin are packed where they
    pull most, or least. That counts as far as the neighbouring bins differ beyond their noise, and
    so show that the start has structure. A bin that was not counted may hold the
    ``highest`` density that was ever seen in it, or about the ends of its gap.
    """
    pulls = np.moveaxis(pulls, (0, 2), (2, 0)).reshape(-1, *levels.shape, bins.layers)
    free = bins.free_in_layer.reshape(bins.count, bins.layers)
    each, room = pulls / np.maximum(free, 1), free * (1 - levels.sum(axis=0) + levels)[..., None]
    shifts = []
    for order in (np.argsort(each), np.argsort(-each)):
        places = np.take_along_axis(np.broadcast_to(room, each.shape), order, -1)
        left = (levels * bins.capacities)[..., None] - (places.cumsum(axis=-1) - places)
        packed = np.take_along_axis(each, order, -1) * left.clip(0, places)
        shifts.append(np.abs(packed.sum(axis=-1) - levels * pulls.sum(axis=-1)))

    mode = "wrap" if bins.grid.periodic(bins.axis) else "nearest"
    high, low = (sign * ndimage.maximum_filter1d(sign * levels, 3, mode=mode) for sign in (1, -1))
    noise = 3 * high * (1 - low) / np.maximum(bins.capacities, 1)  # a range of three, squared
    contrast = np.sqrt(np.maximum((high - low) ** 2 - noise, 0)) / (np.fmin(high, 1 - low) + 1e-99)
    nearby = ndimage.maximum_filter1d(highest, 3, mode=mode)
    anything = np.abs(pulls).sum(axis=-1) * np.maximum(nearby, bins.across_gaps(nearby, is_counted))
    return np.where(is_counted, contrast * np.maximum(*shifts), anything).sum(axis=(1, 2))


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


def reacting_on_a_lattice(model: Model, landscape: Landscape, duration: float) -> Iterator[Model]:
    """Models that differ from this one by one standard error, for each effect of a finite lattice.

    A daughter lands beside its mother, and a predator has eaten its neighbours. So a pair reacts
    more slowly, by about its rate times the time that the two then spend together. A reaction also
    carries a particle one site on, which adds rate h^2 / 2 d to its diffusivity. Both are the most
    that a sparse lattice shows, and the fitted values are about half as far off.
    """
    events, dim, squared = landscape.events, model.dim, landscape.grid.spacings[0] ** 2

    def slower(event: Event) -> Floats:
        hop_rate = stirring_rate(event, model.diffusivities) / squared
        if not (event.is_pair and hop_rate):
            return event.rate
        hops = hop_rate * min(duration, 1 / event.rate.max())
        together = np.log(1 + 32 * hops) / (4 * np.pi) if dim == 2 else 0.25
        return event.rate / (1 + together * event.rate / hop_rate / 2)

    if events.pairs:
        yield with_events(model, events.with_rates(slower))
        carried = np.zeros(len(model.species) + 1)
        for event in events.pairs:
            for site, other in [(0, 1), (1, 0)]:
                if event.before[other] == event.after[site] != event.before[site]:
                    carried[event.after[site]] += event.rate.mean() * squared / (2 * dim)
        species = zip(model.species, carried[1:] * (model.diffusivities > 0) / 2, strict=True)
        faster = [replace(one, diffusivity=one.diffusivity + extra) for one, extra in species]
        yield replace(model, species=faster)
