"""The full master equation on a tiny lattice, written plainly so that it can judge the rest."""

import itertools
from collections.abc import Iterator, Sequence, Set
from math import ceil, comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import softmax

from sepmix.exact.sets import relax
from sepmix.model.chambers import Chambers
from sepmix.model.description import Model, Species
from sepmix.model.features import EVENTS
from sepmix.model.grid import Grid, Size, grid_shape, sites_per_length
from sepmix.model.initial import Initial, densities_on_grid
from sepmix.model.landscape import Landscape
from sepmix.support import checks, messages
from sepmix.support.arrays import Array, Floats

MAX_STATES = 200_000
MAX_SITES = 100
MAX_ATTEMPTS = 500  # on average in one time step, so that the chance of none does not underflow
HOPELESS = 1e12  # attempts in the whole time; no run would finish


class Moves(NamedTuple):
    """One kind of move, in every state that allows it. Rates are in lattice units."""

    before: Array
    after: Array
    rates: Floats
    species: Array
    axis: int
    step: int  # +1 or -1 along the axis
    ends: tuple[int, ...]  # those that it crosses: both at a periodic seam


def _check_count(states: float) -> None:
    if states > MAX_STATES:
        found, limit = messages.apart(states, MAX_STATES)
        raise ValueError(
            f"there are {found} configurations and the limit is {limit}; "
            "use fewer particles or a smaller size"
        )


def _arrangements(counts: Sequence[int], sites: int) -> Array:
    """Every way to label the sites with these numbers of 1, 2, ..., in lexicographic order."""
    numbers = [sites - sum(counts), *counts]
    ways = [float(comb(sum(numbers[: k + 1]), n)) for k, n in enumerate(numbers)]
    _check_count(float(np.prod(ways)))
    labels, left = np.zeros((1, 0), np.uint8), np.array([numbers])
    for _ in range(sites):
        parent, label = np.nonzero(left)
        labels = np.column_stack([labels[parent], label.astype(np.uint8)])
        left = left[parent] - np.eye(len(numbers), dtype=int)[label]
    return labels


def _find(states: Array, wanted: Array) -> Array:
    as_bytes = f"V{states.shape[1]}"
    listed, sought = states.view(as_bytes).ravel(), wanted.view(as_bytes).ravel()
    found = np.searchsorted(listed, sought).clip(max=len(listed) - 1)
    if (listed[found] != sought).any():
        raise RuntimeError("a move leads to a state that is not listed, which is a fault in sepmix")
    return found


def _steps(grid: Grid) -> Iterator[tuple[int, int, int, int, bool]]:
    """Each step between two sites: from where, to where, its axis and sign, and if at a seam."""
    index = np.arange(grid.solid.size).reshape(grid.shape)
    for axis, step, site in itertools.product(range(index.ndim), (1, -1), np.ndindex(grid.shape)):
        position = site[axis] + step
        at_seam = not 0 <= position < grid.shape[axis]
        target = (*site[:axis], position % grid.shape[axis], *site[axis + 1 :])
        is_blocked = grid.solid[site] or grid.solid[target] or (at_seam and not grid.periodic(axis))
        if not is_blocked:
            yield index.item(site), index.item(target), axis, step, at_seam


def _hops(states: Array, landscape: Landscape) -> Iterator[Moves]:
    grid, potentials = landscape.grid, landscape.potentials.reshape(-1, states.shape[1])
    for here, there, axis, step, at_seam in _steps(grid):
        can_move = np.append(False, landscape.diffusivities > 0)[states[:, here]]
        before = np.flatnonzero(can_move & (states[:, there] == 0))
        moved = states[before]
        species = moved[:, here].astype(int) - 1
        moved[:, [here, there]] = moved[:, [there, here]]
        fall = potentials[species, here] - potentials[species, there]
        fall = fall + landscape.forces[species, axis] * step * grid.spacings[axis]
        rates = landscape.diffusivities[species] * np.exp(fall / 2)
        yield Moves(before, _find(states, moved), rates, species, axis, step, (0, 1) * at_seam)


def _exchanges(states: Array, landscape: Landscape) -> Iterator[Moves]:
    """Hops into and out of the reservoirs."""
    grid, index = landscape.grid, np.arange(states.shape[1]).reshape(landscape.grid.shape)
    for opening in landscape.openings:
        outward, sites = opening.outward, index[opening.layer].ravel()
        exits = landscape.exit_rates(opening).reshape(-1, len(sites))
        entries = landscape.entry_rates(opening).reshape(-1, len(sites))
        for s in np.flatnonzero(landscape.diffusivities):
            for site, leaving, entering in zip(sites, exits[s], entries[s], strict=True):
                if grid.solid.flat[site]:
                    continue
                for old, new, rate, step in [
                    (s + 1, 0, leaving, outward),
                    (0, s + 1, entering, -outward),
                ]:
                    before = np.flatnonzero(states[:, site] == old)
                    changed = states[before]
                    changed[:, site] = new
                    rates = np.full(len(before), rate)
                    species, after = np.full(len(before), s), _find(states, changed)
                    yield Moves(before, after, rates, species, opening.axis, step, (opening.side,))


def _events(states: Array, landscape: Landscape) -> Iterator[Moves]:
    """A site picks each of its 2 d directions with the same chance, whatever lies there."""
    grid = landscape.grid
    singles = [[site] for site in np.flatnonzero(~grid.solid)]
    pairs = [[here, there] for here, there, *_ in _steps(grid) if here != there]
    for event in landscape.events:
        rates = np.broadcast_to(event.rate, grid.shape).ravel() * grid.spacings[0] ** 2
        share = 1 / (2 * len(grid.shape)) if event.is_pair else 1
        for sites in pairs if event.is_pair else singles:
            before = np.flatnonzero((states[:, sites] == event.before).all(axis=1))
            changed = states[before]
            changed[:, sites] = event.after
            rate, after = np.full(len(before), share * rates[sites[0]]), _find(states, changed)
            yield Moves(before, after, rate, species=0 * before, axis=0, step=0, ends=())


def _generator(moves: list[Moves], count: int) -> sparse.csr_array:
    jumps = sparse.csr_array((count, count))
    if moves:
        before, after, rates = (np.concatenate([move[k] for move in moves]) for k in range(3))
        jumps = sparse.csr_array((rates, (before, after)), shape=(count, count))
    return jumps - sparse.diags_array(jumps.sum(axis=1))


def _advanced(forward: sparse.csr_array, unknowns: Floats, time: float) -> Floats:
    """Apply exp(t G) by uniformisation, for the matrix G of the forward equation.

    Let every state make attempts at the rate r at which the fastest one is left. One attempt
    applies the matrix B = 1 + G / r, and their number has a Poisson distribution, so

        exp(t G) = sum over k of exp(-r t) (r t)^k / k! B^k.

    No probability in this sum is negative, so nothing cancels. SciPy's expm_multiply is avoided
    because it draws from NumPy's global random stream, which belongs to the user.
    """
    fastest = -forward.diagonal().min()
    attempts = fastest * time
    if attempts == 0:
        return unknowns
    steps = ceil(attempts / MAX_ATTEMPTS)
    mean = attempts / steps
    numbers = np.arange(1, int(mean + 9 * np.sqrt(mean)) + 20)  # the rest has a chance below 1e-18
    chances = np.cumprod(np.append(1, mean / numbers))
    chances /= chances.sum()
    attempt = (sparse.eye_array(len(unknowns)) + forward / fastest).tocsr()
    for _ in range(steps):
        after_attempts, unknowns = unknowns, chances[0] * unknowns
        for chance in chances[1:]:
            after_attempts = attempt @ after_attempts
            unknowns += chance * after_attempts
    return unknowns


def _tiny(shape: tuple[int, ...]) -> int:
    if (sites := np.prod(shape, dtype=float)) > MAX_SITES:
        raise ValueError(f"size gives {sites:.3g} sites and the limit is {MAX_SITES}; lower it")
    return int(sites)


def _set_up(
    model: Model, initial: Initial, size: Size, place: str, also: Set[str] = frozenset()
) -> tuple[Array, Array, Landscape]:
    """All states, the initial one, and the model on its lattice. Fixed species stay in place."""
    shape = grid_shape(model, size)
    sites_per_length(model, shape)  # refuses unequal spacings
    sites, landscape = _tiny(shape), Landscape.of(model, shape, place, also)
    start = densities_on_grid(model, initial, landscape.grid).reshape(-1, sites)
    if not np.isin(start, (0, 1)).all():
        raise ValueError("initial must be one configuration: give densities of 0 or 1 only")
    labels = (np.arange(1, len(start) + 1) @ start).astype(np.uint8)
    moves = landscape.changing
    free = ~landscape.grid.solid.ravel() & ~start[~moves].any(axis=0)
    if landscape.openings or landscape.events.changes.sum(axis=1).any():
        contents = [0, *(1 + np.flatnonzero(moves))]
        _check_count(float(len(contents)) ** int(free.sum()))
        on_free = np.array(list(itertools.product(contents, repeat=free.sum())), np.uint8)
    elif landscape.events:  # only the total number of particles is fixed
        particles, contents = int(start[:, free].sum()), list(1 + np.flatnonzero(moves))
        _check_count(comb(int(free.sum()), particles) * float(len(contents)) ** particles)
        colourings = np.array(list(itertools.product(contents, repeat=particles)), np.uint8)
        taken = _arrangements([particles], int(free.sum()))
        on_free = np.repeat(taken, len(colourings), axis=0)
        on_free[on_free > 0] = np.tile(colourings.ravel(), len(taken))
        on_free = np.unique(on_free, axis=0)  # sorts them
    else:
        on_free = _arrangements([int(n) for n in start[:, free].sum(axis=1)], int(free.sum()))
    states = np.tile(labels, (len(on_free), 1))
    states[:, free] = on_free
    return states, labels, landscape


def _density(states: Array, probabilities: Floats, landscape: Landscape) -> Floats:
    rows = [probabilities @ (states == s + 1) for s in range(len(landscape.diffusivities))]
    return np.reshape(rows, (-1, *landscape.grid.shape))


def evolve(model: Model, initial: Initial, times: ArrayLike, size: Size) -> tuple[Floats, Floats]:
    """The mean density, and the mean throughput with axes (time, species, axis, end).

    The throughputs are further unknowns, which count the particles that cross each end.
    """
    times = checks.times(times)
    states, labels, landscape = _set_up(model, initial, size, "master_equation", {EVENTS})
    per_length = float(sites_per_length(model, landscape.grid.shape))
    moves = [move for kind in (_hops, _exchanges, _events) for move in kind(states, landscape)]
    carried = np.zeros((len(model.species), model.dim, 2, len(states)))
    for move in moves:
        for end in move.ends:
            carried[move.species, move.axis, end, move.before] += move.step * move.rates
    counters = sparse.csr_array(carried.reshape(-1, len(states)))
    blocks = [_generator(moves, len(states)).T, counters]
    idle = sparse.csr_array((len(states) + counters.shape[0], counters.shape[0]))
    forward = sparse.hstack([sparse.vstack(blocks), idle], format="csr") * per_length**2
    if not times[-1] * float(abs(forward.diagonal()).max()) < HOPELESS:
        raise ValueError("times spans too many hops; shorten it, or make the potentials less steep")

    unknowns = np.zeros(forward.shape[0])
    unknowns[_find(states, labels[None])] = 1
    densities, throughputs = [], []
    for interval in np.diff(times, prepend=0):
        unknowns = _advanced(forward, unknowns, interval)
        densities.append(_density(states, unknowns[: len(states)], landscape))
        throughputs.append(unknowns[len(states) :].reshape(-1, model.dim, 2))
    return np.array(densities), np.array(throughputs) / per_length**model.dim


def master_equation(model: Model, initial: Initial, times: ArrayLike, *, size: Size) -> Floats:
    """The exact mean density, with axes (time, species, x, y, ...).

    The arguments are those of :func:`sepmix.simulate`, with initial densities of 0 or 1. With a
    reservoir, births or deaths, the number of particles varies, which leaves room for about 17
    sites with one species, and 11 with two.
    """
    return evolve(model, initial, times, size)[0]


def gibbs_density(model: Model, initial: Initial, *, size: Size) -> Floats:
    """The mean density under the Gibbs measure, over all rearrangements of ``initial``.

    Fixed species stay where they are, and no particle passes through a solid. Reservoirs set the
    chemical potentials. A driven model has no Gibbs measure, and is refused.
    """
    states, labels, landscape = _set_up(model, initial, size, "gibbs_density")
    if landscape.driven:
        raise ValueError(
            "this model is driven, so it has no Gibbs measure; use master_equation at a late time"
        )
    chambers = Chambers(landscape.grid)
    fed, energies = chambers.touching(landscape.openings), np.zeros(len(states))
    for chamber, s in itertools.product(range(chambers.count), range(len(model.species))):
        sites = chambers.labels.ravel() == chamber
        present = states[:, sites] == s + 1
        energies += present @ landscape.tilted[s].ravel()[sites]
        numbers = present.sum(axis=1)
        if fed[chamber]:
            mu = np.asarray(landscape.chemical_potentials)[s]
            energies[numbers > 0] -= mu * numbers[numbers > 0]
        else:
            energies[numbers != (labels[sites] == s + 1).sum()] = np.inf
    return _density(states, softmax(-energies), landscape)


def exact_mobility(
    size: int, counts: Sequence[int], diffusivities: ArrayLike, dim: int = 2
) -> Floats:
    """The mobility matrix on a torus that holds ``counts[s]`` particles of species ``s``."""
    checks.same_species(counts=counts, diffusivities=diffusivities)
    checks.finite("counts", counts)
    rates = checks.diffusivities(diffusivities)
    shape = (checks.integer("size", size, 2),) * checks.dimension(dim)
    sites = _tiny(shape)
    counts = [checks.integer("each entry of counts", n, 0) for n in counts]
    if len(counts) != len(rates) or sum(counts) > sites:
        raise ValueError(f"counts must have {len(rates)} entries that sum to at most {sites}")
    states = _arrangements(counts, sites)
    model = Model([Species(str(s), rate) for s, rate in enumerate(rates)], dim)
    hops = list(_hops(states, Landscape.of(model, shape)))
    drift, activity = np.zeros((len(rates), len(states))), np.zeros(len(rates))
    for hop in hops:
        if hop.axis == 0:
            np.add.at(drift, (hop.species, hop.before), hop.step * hop.rates)
            np.add.at(activity, hop.species, hop.rates / 2)
    generator = _generator(hops, len(states))
    # Where a drift vanishes identically, rounding must not leave a source behind.
    drift[np.abs(drift) < 1e-13 * rates.max()] = 0
    memory = drift @ np.transpose([relax(generator, row) for row in drift])
    return (np.diag(activity) - memory) / (len(states) * sites)
