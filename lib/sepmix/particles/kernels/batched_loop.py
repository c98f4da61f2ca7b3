"""The batched kernel's compiled loop: uniform thinning, for rates that do not vary widely.

Each particle attempts each direction at a constant rate that bounds its true one, and an
attempt is thinned to the true rate. The process is therefore exact, given a Poisson number
of attempts. What is attempted does not depend on the state, so a batch is prepared in advance.
`attempt_hops`, at the end of this file, shows the steps in their order. The same algorithm, one
attempt at a time, is `plain_attempts` in tests/particles/kernels/test_batched.py.

A particle is only its location. The frame consists of EDGE cells, which a rare branch handles.
A wall or a solid is a cell that is always TAKEN. Reservoirs and the table of events are handled in
the rare branch too, as `slotted_lattice` explains.

A cell takes a whole byte. Packing cells gains little, because a large lattice waits for each read
from memory however small it is.

Indices are unsigned where speed matters, because Numba tests a signed one for a negative value.
"""

from typing import Any, NamedTuple

import numpy as np

from sepmix.model.events import NO_NEIGHBOUR, VACANCY
from sepmix.support.arrays import Array, Floats
from sepmix.support.intrinsics import prefetch, trailing_zeros
from sepmix.support.jit import compiled, long_subroutine, subroutine

EMPTY, TAKEN, EDGE = 0, 1, 2  # a hop multiplies by the first two, so they must be 0 and 1
OUTWARD, INWARD = 0, 1  # the last axis of the crossings
BATCH = 256  # attempts prepared at once; also the number of SFC64 generators side by side
ONE = np.uint64(1)  # Numba would turn an unsigned integer plus a plain 1 into a signed one


class Rules(NamedTuple):
    """What the kernel reads and never changes. Fixed species count no particles."""

    steps: Array  # (direction,) change of cell index; directions run +x, -x, +y, ...
    wraps: Array  # (direction,) what takes a cell of the frame back inside; 0 if not periodic
    first_particle: Array  # (species + 1,) index of each species' first particle
    shares: Floats  # (species + 1,) cumulative share of the attempts
    potentials: Floats  # (species, cell); no columns if there is no potential
    log_acceptance: Floats  # (species, direction), before the potential
    min_acceptance: float  # every attempt is accepted with at least this probability
    prefetch: bool  # whether the state is too large for the processor's caches


class State(NamedTuple):
    """What the kernel changes."""

    content: Array  # (cell,) EMPTY, TAKEN or EDGE
    locations: Array  # (particle,) its cell
    windings: Array  # (particle, axis)
    crossings: Array  # (species, direction, OUTWARD or INWARD) hops through the frame
    stream: Array  # (4, BATCH) three words of each generator; [3, 0] is the counter of them all


class Batch(NamedTuple):
    """Working space, with one entry per attempt."""

    bits: Array  # random bits, which are also...
    uniform: Floats  # ...these numbers in [1, 2), in the same memory; then their fractions
    stretched: Floats  # the same, stretched over the particles
    particles: Array
    directions: Array
    draws: Floats  # in [0, 1); they decide on acceptance
    sources: Array  # the particle's cell when the batch began
    targets: Array  # the cell to which it hops from there


class Slots(NamedTuple):
    """What reservoirs and events add. Faces, then events, follow the last species."""

    first_face: int  # the number of the slot that stands for face 0
    first_event: int  # and of the one that stands for all events
    parking: int  # the cell of every slot that holds no particle
    free: Array  # (slot,) for each species, from its first slot on, a stack of its empty slots
    spare: Array  # (species,) the height of that stack
    open_axes: Array  # the axis of each direction beyond the usual ones
    exits: Floats  # (species, direction) acceptance of a hop out, before the potential
    entries: Floats  # (face, species) cumulative chance of sending each species in
    entry_cells: Array  # (face,)
    entry_directions: Array  # (face,) the direction in which a particle comes in
    reserve: int  # the most spare slots of one species that one attempt can fill
    labels: Array  # (event, before or after, site or neighbour)
    event_shares: Floats  # (event + 1,) cumulative share of the attempts
    rng: np.random.Generator  # picks the slot to recolour


class Queue(NamedTuple):
    """The next attempts at events. A table that only recolours has none, and draws each in turn.

    The *places* of an event are the slots of its first species, or all cells if that is a vacancy.
    """

    first_place: Array  # (event + 1,) when the places of all events are numbered in a row
    acceptance: Floats  # (event, cell); no columns if no rate varies
    batch: Batch  # with a slot or a cell for each particle, and an event for each source
    used: Array  # (1,) how many of those attempts have been made


# Preparing a batch. The first three steps have no branches, so they run on vectors.


@long_subroutine
def _generate(stream: Array, bits: Array) -> None:
    """Advance every SFC64 generator once, and write the bits of a float in [1, 2) for each."""
    counter = stream[3, 0]
    for j in range(len(bits)):
        a, b, c = stream[0, j], stream[1, j], stream[2, j]
        word = a + b + counter
        stream[0, j] = b ^ (b >> np.uint64(11))
        stream[1, j] = c + (c << np.uint64(3))
        stream[2, j] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        mantissa = word >> np.uint64(12)
        bits[j] = mantissa | np.uint64(0x3FF << 52)  # under the sign and exponent of 1.0
    stream[3, 0] = counter + ONE


@long_subroutine
def _stretch(uniform: Floats, first_particle: Array, shares: Floats, stretched: Floats) -> None:
    """Map [1, 2) piecewise linearly onto the particles, giving each species its share.

    This is np.interp(uniform - 1, shares, first_particle), written as a sum of clipped ramps.
    """
    for j in range(len(stretched)):
        stretched[j] = 0.0
    for s in range(len(first_particle) - 1):
        start = 1 + shares[s]
        width = shares[s + 1] - shares[s]
        count = first_particle[s + 1] - first_particle[s]
        if width > 0:
            scale = count / width
            for j in range(len(stretched)):
                beyond = uniform[j] - start
                beyond = beyond if beyond > 0 else 0.0
                stretched[j] += (beyond if beyond < width else width) * scale
        elif count:  # slots that make no attempts are stepped over
            for j in range(len(stretched)):
                stretched[j] += count * (uniform[j] >= start)


@long_subroutine
def _split(values: Floats, count: int, scale: float, whole: Array, fraction: Floats) -> None:
    """Split scale * values into a whole part below count and a fraction."""
    last = count * (1 - 2.0**-52)
    for j in range(len(values)):
        value = scale * values[j]
        value = value if value < last else last
        below = np.floor(value)
        whole[j] = np.int32(below)
        fraction[j] = value - below


@long_subroutine
def _look_up(rules: Rules, state: State, batch: Batch) -> None:
    """Find both cells of every hop ahead of time, so that the reads from memory overlap."""
    if rules.prefetch:
        for j in range(BATCH):
            prefetch(state.locations, batch.particles[j])
    for j in range(BATCH):
        here = state.locations[batch.particles[j]]
        there = here + rules.steps[batch.directions[j]]
        batch.sources[j], batch.targets[j] = here, there
    if rules.prefetch:
        for j in range(BATCH):
            prefetch(state.content, batch.targets[j])
            prefetch(state.content, batch.sources[j])


@subroutine
def _species_of(first_particle: Array, particle: Any) -> Any:
    s = np.uint64(0)
    for species in range(1, len(first_particle) - 1):
        s += np.uint64(particle >= first_particle[species])
    return s


@subroutine
def _accepts(
    rules: Rules, particle: Any, direction: Any, here: Any, there: Any, draw: float
) -> Any:
    """Whether draw < exp(x), where x is the logarithm of the hop's acceptance."""
    s = _species_of(rules.first_particle, particle)
    x = rules.log_acceptance[s, direction]
    if rules.potentials.size:
        x += (rules.potentials[s, here] - rules.potentials[s, there]) / 2
    # For x <= 0 Taylor's remainder is below |x|^3 / 6, so exp itself is seldom needed.
    gap = draw - (1 + x * (1 + x / 2))
    if abs(gap) <= -0.17 * x * x * x:
        gap = draw - np.exp(x)
    return gap < 0


@long_subroutine
def _thin(rules: Rules, content: Array, batch: Batch) -> None:
    """Decide the few attempts that are in doubt. A rejected one targets its own, taken, cell.

    Those that meet the frame, and second tries at a reservoir, are left to the rare branch.
    """
    for start in range(0, BATCH, 64):
        undecided = np.uint64(0)  # one bit per attempt
        for j in range(64):
            in_doubt = batch.draws[np.uint64(start + j)] >= rules.min_acceptance
            undecided |= np.uint64(in_doubt) << np.uint64(j)
        while undecided:
            k = np.uint64(start) + trailing_zeros(undecided)
            undecided &= undecided - ONE  # clears that bit
            here, there = batch.sources[k], batch.targets[k]
            direction = batch.directions[k]
            if content[there] != EDGE and direction < len(rules.wraps):
                accepted = _accepts(
                    rules, batch.particles[k], direction, here, there, batch.draws[k]
                )
                # there if accepted else here, without a branch
                batch.targets[k] = np.uint32(here + (there - here) * np.uint64(accepted))


# Hopping.


@subroutine
def _hop_as_prepared(
    content: Array, locations: Array, owners: Array | None, batch: Batch, k: Any, stop: Any
) -> Any:
    """Make attempts k, k + 1, ... and return the first that the preparation does not cover.

    That one meets the frame, or its particle has moved since the batch began.
    """
    while k < stop:
        particle = batch.particles[k]
        here, there = batch.sources[k], batch.targets[k]
        blocked = content[there]
        if blocked == EDGE or locations[particle] != here:
            break
        # Whether a hop is blocked cannot be predicted, so this does not branch on it.
        # If `blocked` is EMPTY the particle moves, and if it is TAKEN nothing changes.
        content[here], content[there] = blocked, TAKEN
        reached = np.uint32(there + (here - there) * np.uint64(blocked))
        locations[particle] = reached
        if owners is not None:
            owners[reached] = particle
        k += ONE
    return k


@subroutine
def _hop_afresh(rules: Rules, state: State, particle: Any, direction: Any, draw: float) -> None:
    """Attempt a hop from where the particle is now, across the seam if it is beside one."""
    content = state.content
    here = state.locations[particle]
    there = np.uint32(here + rules.steps[direction])
    at_seam = content[there] == EDGE
    if at_seam:
        there = np.uint32(there + rules.wraps[direction])
    in_doubt = draw >= rules.min_acceptance
    if in_doubt and not _accepts(rules, particle, direction, here, there, draw):
        return
    blocked = content[there]  # as in _hop_as_prepared
    content[here], content[there] = blocked, TAKEN
    state.locations[particle] = np.uint32(there + (here - there) * np.uint64(blocked))
    if at_seam:
        hops = 1 - np.int64(blocked)
        axis, is_backward = direction >> 1, direction & 1
        state.windings[particle, axis] += -hops if is_backward else hops
        state.crossings[_species_of(rules.first_particle, particle), direction, OUTWARD] += hops


# Reservoirs and events. Those that return a flag say whether a species is now short of slots.


@subroutine
def _fill_slot(
    first_particle: Array, state: State, slots: Slots, owners: Array | None, s: Any, cell: Any
) -> bool:
    slots.spare[s] -= 1
    slot = slots.free[first_particle[s] + slots.spare[s]]
    state.locations[slot] = cell
    state.content[cell] = TAKEN
    if owners is not None:
        owners[cell] = slot
    return slots.spare[s] < slots.reserve


@subroutine
def _empty_slot(first_particle: Array, state: State, slots: Slots, s: Any, slot: Any) -> None:
    state.content[state.locations[slot]] = EMPTY
    state.locations[slot] = slots.parking
    slots.free[first_particle[s] + slots.spare[s]] = slot
    slots.spare[s] += 1


@subroutine
def _recolour(first_particle: Array, state: State, slots: Slots, draw: float) -> bool:
    """Pick an event, then a slot of its old species, and recolour any particle in it."""
    event, above = 0, len(slots.labels) - 1
    while event < above:  # bisect for the first cumulative share above the draw
        middle = (event + above) // 2
        if slots.event_shares[middle + 1] <= draw:
            event = middle + 1
        else:
            above = middle
    old, new = slots.labels[event, 0, 0] - 1, slots.labels[event, 1, 0] - 1
    capacity = first_particle[old + 1] - first_particle[old]
    slot = first_particle[old] + int(slots.rng.random() * capacity)
    cell = state.locations[slot]
    if cell == slots.parking:
        return False
    _empty_slot(first_particle, state, slots, old, slot)
    return _fill_slot(first_particle, state, slots, None, new, cell)


@long_subroutine
def _fill_queue(rules: Rules, state: State, slots: Slots, queue: Queue) -> None:
    """Prepare attempts at events as those at hops are, with the events in place of the species."""
    batch, first_place, count = queue.batch, queue.first_place, len(rules.wraps)
    _generate(state.stream, batch.bits)
    _stretch(batch.uniform, first_place, slots.event_shares, batch.stretched)
    _split(batch.stretched, first_place[-1], 1.0, batch.particles, batch.uniform)
    _split(batch.uniform, count, np.float64(count), batch.directions, batch.draws)
    for j in range(BATCH):
        event = _species_of(first_place, batch.particles[j])
        label = slots.labels[event, 0, 0]
        first = 0 if label == VACANCY else rules.first_particle[label - 1]
        batch.sources[j] = event
        batch.particles[j] = batch.particles[j] - first_place[event] + first
    if rules.prefetch:
        for j in range(BATCH):
            prefetch(state.locations, batch.particles[j])
        for j in range(BATCH):
            if slots.labels[batch.sources[j], 0, 0] != VACANCY:
                cell = state.locations[batch.particles[j]]
                prefetch(state.content, np.uint32(cell + rules.steps[batch.directions[j]]))
    queue.used[0] = 0


@subroutine
def _holds(rules: Rules, state: State, owners: Array | None, cell: Any, label: Any) -> bool:
    if label != VACANCY and owners is not None:
        slot, first = owners[cell], rules.first_particle
        return first[label - 1] <= slot < first[label] and state.locations[slot] == cell
    return state.content[cell] == EMPTY


@subroutine
def _relabel(
    first_particle: Array,
    state: State,
    slots: Slots,
    owners: Array | None,
    cell: Any,
    slot: Any,
    old: Any,
    new: Any,
) -> bool:
    """``slot`` is that of the particle in the cell, if there is one."""
    if old == new:
        return False
    if old != VACANCY:
        _empty_slot(first_particle, state, slots, old - 1, slot)
    return new != VACANCY and _fill_slot(first_particle, state, slots, owners, new - 1, cell)


@subroutine
def _react(rules: Rules, state: State, slots: Slots, queue: Queue, owners: Array | None) -> bool:
    """Make the next attempt at an event, which succeeds if it finds the labels that it needs."""
    if queue.used[0] == BATCH:
        _fill_queue(rules, state, slots, queue)
    batch, j = queue.batch, np.uint64(queue.used[0])
    queue.used[0] += 1
    event, slot, direction = batch.sources[j], batch.particles[j], batch.directions[j]
    first_particle, labels = rules.first_particle, slots.labels
    first, second = labels[event, 0, 0], labels[event, 0, 1]
    cell = slot if first == VACANCY else state.locations[slot]
    if cell == slots.parking or (first == VACANCY and state.content[cell] != EMPTY):
        return False
    if queue.acceptance.size and batch.draws[j] >= queue.acceptance[event, cell]:
        return False

    is_short = False
    if second != NO_NEIGHBOUR:
        there = np.uint32(cell + rules.steps[direction])
        if state.content[there] == EDGE:  # that of a reservoir has no wrap, and matches no label
            there = np.uint32(there + rules.wraps[direction])
        if there == cell or not _holds(rules, state, owners, there, second):
            return False
        partner = 0 if owners is None else np.int64(owners[there])
        new = labels[event, 1, 1]
        is_short = _relabel(first_particle, state, slots, owners, there, partner, second, new)
    new = labels[event, 1, 0]
    return _relabel(first_particle, state, slots, owners, cell, slot, first, new) | is_short


@subroutine
def _enter(
    first_particle: Array, state: State, slots: Slots, owners: Array | None, face: Any, draw: float
) -> bool:
    """A face of a reservoir may send a particle in."""
    cell = slots.entry_cells[face]
    if state.content[cell] != EMPTY:
        return False
    for s in range(len(slots.spare)):
        if draw < slots.entries[face, s]:
            state.crossings[s, slots.entry_directions[face], INWARD] += 1
            return _fill_slot(first_particle, state, slots, owners, s, cell)
    return False


@subroutine
def _leave(
    rules: Rules, state: State, slots: Slots, particle: Any, direction: Any, draw: float
) -> None:
    """A particle beside a reservoir may go into it.

    Two of its directions lead here, which gives the factor 2 in the rate that HopRates states.
    """
    s = _species_of(rules.first_particle, particle)
    here = state.locations[particle]
    outward = np.int64(direction)
    if outward >= len(rules.wraps):  # its second try, at whichever end of the axis it is beside
        outward = 2 * slots.open_axes[outward - len(rules.wraps)]  # forwards...
        outward += state.content[here + rules.steps[outward]] != EDGE  # ...or else backwards
    acceptance = slots.exits[s, outward]
    if rules.potentials.size:
        fall = rules.potentials[s, here] - rules.potentials[s, here + rules.steps[outward]]
        acceptance *= np.exp(fall / 2)
    if draw < acceptance:
        _empty_slot(rules.first_particle, state, slots, np.int64(s), np.int64(particle))
        state.crossings[s, outward, OUTWARD] += 1


@subroutine
def _attempt_with_slots(
    rules: Rules,
    state: State,
    slots: Slots,
    queue: Queue | None,
    owners: Array | None,
    particle: Any,
    direction: Any,
    draw: float,
) -> bool:
    """The rare branch where the numbers of particles can change."""
    if particle >= slots.first_face:
        # Such a slot has no use for a direction, so that goes back into the random number.
        draw = (direction + draw) / len(rules.steps)
        if particle >= slots.first_event:
            if queue is None:
                return _recolour(rules.first_particle, state, slots, draw)
            return _react(rules, state, slots, queue, owners)
        return _enter(rules.first_particle, state, slots, owners, particle - slots.first_face, draw)

    there = np.uint32(state.locations[particle] + rules.steps[direction])
    at_edge = state.content[there] == EDGE
    is_second_try = direction >= len(rules.wraps)  # only the usual directions have a wrap
    if at_edge and (is_second_try or rules.wraps[direction] == 0):
        _leave(rules, state, slots, particle, direction, draw)
    elif not is_second_try:
        _hop_afresh(rules, state, particle, direction, draw)
        if owners is not None:
            owners[state.locations[particle]] = particle
    return False


@compiled
def attempt_hops(
    rules: Rules,
    state: State,
    batch: Batch,
    slots: Slots | None,
    queue: Queue | None,
    owners: Array | None,
    attempts: int,
) -> int:
    """Make this many attempts, changing the state in place, and return how many were made.

    That is fewer only if a species has just run short of slots. ``owners`` has the slot that last
    came to each cell. It is kept only where an event must know which particle a neighbour is.
    What is None is compiled out, so a model pays only for what it has.

    One uniform number decides an attempt. Stretched over the particles, its whole part picks
    the particle. Its fraction, stretched over the directions, picks one of those, and what
    then remains decides on acceptance.
    """
    # Taken out of their tuples inside the loop, arrays would have their references counted there.
    first_particle, shares = rules.first_particle, rules.shares
    direction_count = len(rules.steps)
    content, locations, stream = state.content, state.locations, state.stream
    bits, uniform, stretched, particles, directions, draws, _, _ = batch

    for done in range(0, attempts, BATCH):
        _generate(stream, bits)
        _stretch(uniform, first_particle, shares, stretched)
        _split(stretched, len(locations), 1.0, particles, uniform)  # now it holds the fractions
        _split(uniform, direction_count, np.float64(direction_count), directions, draws)
        _look_up(rules, state, batch)
        if rules.min_acceptance < 1:
            _thin(rules, content, batch)

        k = np.uint64(0)
        stop = np.uint64(BATCH if done + BATCH < attempts else attempts - done)
        while True:
            k = _hop_as_prepared(content, locations, owners, batch, k, stop)
            if k == stop:
                break
            if slots is None:
                _hop_afresh(rules, state, particles[k], directions[k], draws[k])
            elif _attempt_with_slots(
                rules, state, slots, queue, owners, particles[k], directions[k], draws[k]
            ):
                return done + int(np.int64(k)) + 1
            k += ONE
    return attempts
