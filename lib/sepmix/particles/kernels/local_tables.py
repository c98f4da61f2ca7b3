"""The tables that the local kernel reads. They are built once, and all realisations share them."""

from typing import NamedTuple

import numpy as np

from sepmix.model.description import PERIODIC, RESERVOIR
from sepmix.model.events import VACANCY
from sepmix.particles.hop_rates import HopRates, frame_towards, with_frame
from sepmix.particles.kernels import local_loop as loop
from sepmix.support.arrays import Array, Floats


class _BondSet(NamedTuple):
    """Some bonds, each from its tail to its head. Sets are joined along their last axis."""

    cells: Array  # (TAIL or HEAD, bond)
    directions: Array  # (bond,)
    leaving: Floats  # (TAIL or HEAD, species, bond) the rate of a hop from there


def empty_lattice(rates: HopRates) -> Array:
    """What each cell of the framed lattice holds, before any particle is placed."""
    content = with_frame(np.zeros(rates.shape, np.uint16), loop.SEAM)
    for direction in np.flatnonzero(rates.leads_to(RESERVOIR)):
        content[frame_towards(direction)] = loop.OPEN
    content[rates.blocked()] = loop.BLOCKED
    return content


def _biases(rates: HopRates, cells: Array) -> Floats:
    """The potential's factor in a hop from tail to head, with axes (species, bond)."""
    if not rates.potentials.size:
        return np.ones((rates.species, cells.shape[1]))
    at_tail = rates.potentials.take(cells[loop.TAIL], axis=1)
    at_head = rates.potentials.take(cells[loop.HEAD], axis=1)
    moves = (rates.bounds > 0)[
        :, None
    ]  # a fixed species' potential may be steep enough to overflow
    return np.exp((at_tail - at_head) / 2 * moves)


def _bonds_from(rates: HopRates, content: Array, tails: Array, axis: int) -> _BondSet:
    """The bonds from these cells to the next site along an axis, where there is one."""
    forward, backward = 2 * axis, 2 * axis + 1
    heads = tails + rates.steps[forward]
    if rates.leads_to(PERIODIC)[forward]:
        heads[content[heads] == loop.SEAM] += rates.wraps[forward]
    cells = np.array([tails, heads])[:, content[heads] == loop.EMPTY]
    biases = _biases(rates, cells)
    from_tail = rates.without_potential[:, [forward]] * biases
    from_head = rates.without_potential[:, [backward]] / biases
    return _BondSet(cells, np.full(cells.shape[1], forward), np.array([from_tail, from_head]))


def _faces(rates: HopRates) -> _BondSet:
    """The bonds from a site to a reservoir, at the rates that HopRates states."""
    faces = rates.faces
    outward = faces.directions ^ 1
    cells = np.array([faces.cells, faces.cells + rates.steps[outward]])
    exit_rates = rates.exits_without_potential[:, outward] * _biases(rates, cells)
    return _BondSet(cells, outward, np.array([exit_rates, faces.entry_rates.T]))


def fastest_rates(rates: HopRates) -> Floats:
    """The highest rate on the bond ahead of each cell, with axes (axis, cell); 0 with no bond.

    Without a potential all bonds along an axis are alike, and one column stands for them.
    """
    if not rates.potentials.size:
        by_direction = rates.without_potential.max(axis=0)
        return by_direction.reshape(rates.dim, 2).max(axis=1, keepdims=True)
    content = empty_lattice(rates).ravel()
    tails = np.flatnonzero(content == loop.EMPTY)
    fastest = np.zeros((rates.dim, len(content)))
    for axis in range(rates.dim):
        bonds = _bonds_from(rates, content, tails, axis)
        fastest[axis, bonds.cells[loop.TAIL]] = bonds.leaving.max(axis=(0, 1))
    return fastest


def listed_bonds(rates: HopRates, is_fast: Array) -> loop.Bonds:
    """The bonds marked in ``is_fast``, which has the axes of `fastest_rates`, then the faces."""
    content = empty_lattice(rates).ravel()
    sets = []
    for axis in range(rates.dim):
        tails = np.flatnonzero(is_fast[axis] & (content == loop.EMPTY))
        sets.append(_bonds_from(rates, content, tails, axis))
    sets.append(_faces(rates))
    cells, directions, leaving = (np.concatenate(part, axis=-1) for part in zip(*sets, strict=True))
    count = len(directions)

    by_label = np.zeros((count, 2, rates.species + 1))
    by_label[:, :, 1:] = leaving.transpose(2, 0, 1)
    faces = by_label[count - len(rates.faces.cells) :]
    faces[:, loop.TAIL, loop.EMPTY] = faces[:, loop.HEAD].sum(axis=1)  # see loop.Bonds

    before, after = (rates.events.labels == VACANCY).swapaxes(0, 1)
    is_open_everywhere = (before != after).any()  # an event can then add a mover, or remove one
    cell_count = len(content) if count or is_open_everywhere else 0
    beside = np.full(cell_count, is_open_everywhere)
    beside[cells] = True
    numbers = np.full((cell_count, 2 * rates.dim), -1, np.int32)
    numbers[cells[loop.TAIL], directions] = np.arange(count)
    numbers[cells[loop.HEAD], directions ^ 1] = np.arange(count)
    return loop.Bonds(beside, numbers, cells.T.copy(), directions, by_label)


def _sloped(rates: HopRates) -> Array:
    """The cells where a hop must look at the potential. Where that is level, none need to."""
    if not rates.potentials.size:
        return np.zeros(0, bool)
    framed = rates.potentials[rates.bounds > 0].reshape(-1, *np.add(rates.shape, 2))
    potentials = framed[:, *[slice(1, -1)] * rates.dim]
    sloped = np.zeros(rates.shape, bool)
    for axis in range(rates.dim):
        differs_ahead = (potentials != np.roll(potentials, -1, axis + 1)).any(axis=0)
        differs_behind = np.roll(differs_ahead, 1, axis)
        sloped |= differs_ahead | differs_behind
    return with_frame(sloped, False).ravel()


def rules_of(rates: HopRates, attempt_rate: float, move_vacancies: bool) -> loop.Rules:
    """Padding turns a table by species into one by label."""
    events = rates.events
    first_event = np.searchsorted(events.labels[:, 0, 0], np.arange(rates.species + 2))
    cumulative = np.concatenate(list(map(np.cumsum, np.split(events.fastest, first_event))))
    return loop.Rules(
        steps=rates.steps,
        wraps=rates.wraps,
        hop_rates=np.pad(rates.without_potential, [(1, 0), (0, 0)]),
        potentials=rates.potentials,
        sloped=_sloped(rates),
        attempt_rate=attempt_rate,
        move_vacancies=move_vacancies,
        labels=events.labels,
        first_event=first_event,
        cumulative_rates=cumulative,
        event_acceptance=rates.event_acceptance,
        reaction_attempt_rate=float(cumulative.max(initial=0)),
        reacts_in_cells=move_vacancies or bool(first_event[VACANCY + 1]),
    )
