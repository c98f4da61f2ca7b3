"""The local kernel's compiled loop: for crowded lattices, and for rates that vary widely.

Its cost follows the hops that happen. It runs three Poisson processes side by side.

1. **Attempts.** Each *mover* tries each direction at one modest rate, and the attempt is thinned to
   the true rate. The movers are the vacancies if those are few, and the particles otherwise.
2. **Listed bonds** are those with a higher rate than that, and those to a reservoir. Attempts
   across them are void. They are sampled without rejection, from a binary tree whose leaves hold
   their present rates and whose other nodes hold sums. A sum is always formed afresh from its two
   children, so a huge rate leaves no rounding behind.
3. **Reactions**, the rows of the table of events, are attempted at one rate too, and thinned.

The total rate changes with the state, so each event has its own exponential waiting time.
`run_events`, near the end of this file, draws it and picks the kind of event. The same
algorithm, without the tree, is `plain_events` in tests/particles/kernels/test_local.py.
"""

from typing import Any, NamedTuple

import numpy as np

from sepmix.model.events import NO_NEIGHBOUR
from sepmix.support.arrays import Array, Floats
from sepmix.support.jit import compiled, subroutine

# What a cell may hold, besides the label of a particle, which is at most 255.
EMPTY = 0
BLOCKED = 256  # a wall or a solid
SEAM = 257  # the frame of a periodic axis
OPEN = 258  # a reservoir

OUTWARD, INWARD = 0, 1  # the last axis of the crossings, as in `batched_loop`
TAIL, HEAD = 0, 1  # the two cells of a bond


class Rules(NamedTuple):
    """What the kernel reads and never changes. In a table by label, row 0 is for an empty site."""

    steps: Array  # (direction,) change of cell index
    wraps: Array  # (direction,) what takes a SEAM cell back inside
    hop_rates: Floats  # (label, direction), before the potential
    potentials: Floats  # (species, cell); no columns if there is no potential
    sloped: Array  # (cell,) whether a neighbour's potential differs; empty if there is none
    attempt_rate: float  # of a mover, in each direction
    move_vacancies: bool
    labels: Array  # (event, before or after, site or neighbour), sorted by the first of them
    first_event: Array  # (label + 1,) where the events of a site with that label begin
    cumulative_rates: Floats  # (event,) the highest rates, summed over those events up to this one
    event_acceptance: Floats  # (event, cell); no columns if no rate varies
    reaction_attempt_rate: float
    reacts_in_cells: bool  # whether every cell makes such attempts, and not only the movers


class Bonds(NamedTuple):
    """The listed bonds. Each runs from its tail to its head, and a face has an OPEN head.

    A face's head sends in each label at the rate leaving[bond, HEAD, label]. Their sum is kept in
    leaving[bond, TAIL, EMPTY], so the content of its tail always looks up a face's present rate.
    """

    beside: Array  # (cell,) whether a bond touches it, or a mover may come or go; or else empty
    numbers: Array  # (cell, direction) the bond there, or -1; likewise
    cells: Array  # (bond, TAIL or HEAD)
    directions: Array  # (bond,) from the tail to the head
    leaving: Floats  # (bond, TAIL or HEAD, label) the rate of a hop from there


class State(NamedTuple):
    """What the kernel changes."""

    content: Array  # (cell,) a label, BLOCKED, SEAM or OPEN
    movers: Array  # their cells, in the first `mover_count[0]` places
    mover_count: Array  # (1,) an array, so that the loop can change it
    places: Array  # (cell,) where it stands in movers; kept up only beside listed bonds
    tree: Floats  # node i has the children 2 i and 2 i + 1, and the leaves fill the second half
    identities: Array  # (cell,) the number of its particle; empty if they are not tracked
    windings: Array  # (particle, axis)
    crossings: Array  # (species, direction, OUTWARD or INWARD)


# The tree of the listed bonds' rates.


@subroutine
def _rate_across(bonds: Bonds, content: Array, bond: Any) -> float:
    """The rate of the one hop, if any, that the present content allows on this bond."""
    at_tail, at_head = content[bonds.cells[bond, TAIL]], content[bonds.cells[bond, HEAD]]
    if at_head == EMPTY or at_head == OPEN:  # noqa: SIM109
        return bonds.leaving[bond, TAIL, at_tail]
    if at_tail == EMPTY:
        return bonds.leaving[bond, HEAD, at_head]
    return 0.0


@compiled
def fill_tree(bonds: Bonds, content: Array, tree: Floats) -> None:
    leaves = len(tree) // 2
    for bond in range(len(bonds.cells)):
        tree[leaves + bond] = _rate_across(bonds, content, bond)
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@subroutine
def _refresh_bonds(bonds: Bonds, content: Array, tree: Floats, cell: Any) -> None:
    """Bring the tree up to date after a change in this cell."""
    for direction in range(bonds.numbers.shape[1]):
        bond = np.int64(bonds.numbers[cell, direction])
        if bond < 0:
            continue
        rate = _rate_across(bonds, content, bond)
        node = np.uint64(len(tree) // 2 + bond)
        if tree[node] != rate:
            while node:
                tree[node] = rate
                rate += tree[node ^ np.uint64(1)]  # its sibling
                node >>= np.uint64(1)  # its parent


@subroutine
def _pick_bond(tree: Floats, uniform: float) -> Any:
    """Walk down from the root, to each bond with a chance in proportion to its rate."""
    draw = uniform * tree[1]
    node = 1
    leaves = len(tree) // 2
    while node < leaves:
        left_rate = tree[2 * node]
        # Rounding must not lead into a branch whose rate is 0.
        goes_right = (draw >= left_rate) & (tree[2 * node + 1] > 0)
        draw -= left_rate * goes_right
        node = 2 * node + goes_right
    return node - leaves


# The events.


@subroutine
def _relabel(move_vacancies: bool, bonds: Bonds, state: State, cell: Any, label: Any) -> None:
    """Change what a cell holds, and bring the movers and the tree up to date."""
    movers, places, count = state.movers, state.places, state.mover_count
    was_mover = (state.content[cell] == EMPTY) == move_vacancies
    is_mover = (label == EMPTY) == move_vacancies
    state.content[cell] = label
    if is_mover and not was_mover:
        movers[count[0]] = cell
        places[cell] = count[0]
        count[0] += 1
    elif was_mover and not is_mover:  # the last mover takes its place
        count[0] -= 1
        last = movers[count[0]]
        movers[places[cell]] = last
        places[last] = places[cell]
    if len(bonds.beside):
        _refresh_bonds(bonds, state.content, state.tree, cell)


@subroutine
def _exchange(
    move_vacancies: bool, bonds: Bonds, state: State, bond: Any, rng: np.random.Generator
) -> None:
    """A particle leaves for a reservoir, or one comes in."""
    content = state.content
    cell, outward = bonds.cells[bond, TAIL], bonds.directions[bond]
    label: Any = np.int64(content[cell])
    if label:
        state.crossings[label - 1, outward, OUTWARD] += 1
        label = EMPTY
    else:  # pick a species in proportion to its rate; rounding falls to the last that can enter
        draw = rng.random() * bonds.leaving[bond, TAIL, EMPTY]
        for candidate in range(1, bonds.leaving.shape[2]):
            if draw >= 0 and bonds.leaving[bond, HEAD, candidate] > 0:
                label = candidate
                draw -= bonds.leaving[bond, HEAD, candidate]
        state.crossings[label - 1, outward ^ 1, INWARD] += 1
    _relabel(move_vacancies, bonds, state, cell, label)


@subroutine
def _react(
    rules: Rules, bonds: Bonds, state: State, candidate: int, rng: np.random.Generator
) -> None:
    """Attempt an event in a cell, or in that of a mover."""
    content, draw = state.content, rng.random() * rules.reaction_attempt_rate
    cell = candidate if rules.reacts_in_cells else np.int64(state.movers[candidate])
    if content[cell] >= BLOCKED:
        return
    event, last = rules.first_event[content[cell]], rules.first_event[content[cell] + 1]
    while event < last and rules.cumulative_rates[event] <= draw:
        event += 1
    if event == last:
        return
    if rules.event_acceptance.size and rng.random() >= rules.event_acceptance[event, cell]:
        return
    if rules.labels[event, 0, 1] != NO_NEIGHBOUR:
        direction = int(rng.random() * len(rules.steps))
        there = cell + rules.steps[direction]
        if content[there] == SEAM:
            there += rules.wraps[direction]
        if there == cell or content[there] != rules.labels[event, 0, 1]:
            return
        _relabel(rules.move_vacancies, bonds, state, there, rules.labels[event, 1, 1])
    _relabel(rules.move_vacancies, bonds, state, cell, rules.labels[event, 1, 0])


class Hop(NamedTuple):
    """The cells and the direction are the particle's, even if the mover is a vacancy."""

    source: Any
    target: Any
    direction: Any
    at_seam: Any
    place: Any  # of its mover
    accepted: Any  # 1 or 0


@subroutine
def _hop(move_vacancies: bool, bonds: Bonds, state: State, hop: Hop) -> None:
    """Acceptance cannot be predicted, so the common part multiplies by it and does not branch."""
    source, target, direction, at_seam, place, accepted = hop
    content, identities = state.content, state.identities
    label = np.int64(content[source])
    content[source] -= np.uint16(label * accepted)
    content[target] += np.uint16(label * accepted)
    moved_from, moved_to = (target, source) if move_vacancies else (source, target)
    state.movers[place] = moved_from + (np.int64(moved_to) - moved_from) * accepted
    if len(identities) and accepted:
        particle = identities[source]
        identities[target] = particle
        if at_seam:
            axis, is_backward = direction >> 1, direction & 1
            state.windings[particle, axis] += -1 if is_backward else 1
    if at_seam and accepted:
        state.crossings[label - 1, direction, OUTWARD] += 1
    if len(bonds.beside) and (bonds.beside[source] | bonds.beside[target]) & accepted:
        state.places[moved_to] = place
        for cell in (source, target):
            _refresh_bonds(bonds, state.content, state.tree, np.int64(cell))


@subroutine
def _attempt(rules: Rules, bonds: Bonds, state: State, draw: float) -> None:
    """The whole part of the draw picks the mover, and the fraction its direction and its fate."""
    content = state.content
    direction_count = len(rules.steps)
    place = min(int(draw), state.mover_count[0] - 1)
    over_directions = (draw - place) * direction_count
    direction = min(int(over_directions), direction_count - 1)
    threshold = (over_directions - direction) * rules.attempt_rate  # which the true rate must beat

    cell = state.movers[np.uint64(place)]
    if len(bonds.beside) and bonds.beside[cell] and bonds.numbers[cell, direction] >= 0:
        return  # the tree samples this bond
    neighbour = np.uint32(cell + rules.steps[np.uint64(direction)])
    at_seam = content[neighbour] == SEAM
    if at_seam:
        neighbour = np.uint32(neighbour + rules.wraps[direction])
    source, target = (neighbour, cell) if rules.move_vacancies else (cell, neighbour)
    direction ^= rules.move_vacancies  # the particle goes the opposite way to a vacancy

    is_particle = (content[source] != EMPTY) & (content[source] < BLOCKED)
    is_possible = is_particle & (content[target] == EMPTY)
    label = np.uint64(content[source] if is_particle else 1)  # any will do for an impossible hop
    rate = rules.hop_rates[label, np.uint64(direction)]
    if len(rules.sloped) and rules.sloped[cell] and is_possible:
        s = label - np.uint64(1)
        rate *= np.exp((rules.potentials[s, source] - rules.potentials[s, target]) / 2)
    accepted = np.int64(is_possible & (threshold < rate))
    hop = Hop(source, target, direction, at_seam, np.uint64(place), accepted)
    _hop(rules.move_vacancies, bonds, state, hop)


@subroutine
def _cross_listed_bond(rules: Rules, bonds: Bonds, state: State, rng: np.random.Generator) -> None:
    bond = _pick_bond(state.tree, rng.random())
    source, target = np.uint32(bonds.cells[bond, TAIL]), np.uint32(bonds.cells[bond, HEAD])
    if state.content[target] == OPEN:
        _exchange(rules.move_vacancies, bonds, state, bond, rng)
        return
    direction = bonds.directions[bond]
    at_seam = target != source + rules.steps[direction]
    if state.content[source] == EMPTY:  # the particle is at the head
        source, target = target, source
        direction ^= 1
    place = state.places[target if rules.move_vacancies else source]
    hop = Hop(source, target, direction, at_seam, np.uint64(place), np.int64(1))
    _hop(rules.move_vacancies, bonds, state, hop)


@compiled
def run_events(
    rules: Rules,
    bonds: Bonds,
    state: State,
    rng: np.random.Generator,
    duration: float,
    exponential: float,
    limit: int,
) -> tuple[float, float]:
    """Run for this time or this many events, and return the time that is left.

    The next event comes after the time ``exponential`` / (total rate). That random number is drawn
    ahead, and the unused one is returned too.
    """
    mover_count, tree = state.mover_count, state.tree
    cell_count = len(state.content)
    mover_rate = rules.attempt_rate * len(rules.steps)
    for _ in range(limit):
        candidates = cell_count if rules.reacts_in_cells else mover_count[0]
        attempting = mover_rate * mover_count[0]
        reacting = rules.reaction_attempt_rate * candidates
        total = attempting + reacting + tree[1]  # the root holds the rate of all listed bonds
        wait = exponential / total if total else np.inf
        if wait >= duration:
            return 0.0, exponential
        duration -= wait

        draw = rng.random() * total
        if draw < attempting:
            draw /= mover_rate
            exponential = rng.standard_exponential()  # first, so that it overlaps the division
            _attempt(rules, bonds, state, draw)
        elif draw < attempting + reacting:
            candidate = int(rng.random() * candidates)
            _react(rules, bonds, state, candidate, rng)
            exponential = rng.standard_exponential()
        else:
            _cross_listed_bond(rules, bonds, state, rng)
            exponential = rng.standard_exponential()
    return duration, exponential


@compiled
def locate(content: Array, identities: Array, locations: Array) -> None:
    """Write the location of each particle."""
    for cell in range(len(content)):
        if EMPTY < content[cell] < BLOCKED:
            locations[identities[cell]] = cell
