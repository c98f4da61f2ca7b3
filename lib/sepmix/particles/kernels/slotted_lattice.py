"""A lattice for the batched kernel, with reservoirs or events.

These change the numbers of particles, which the kernel cannot do in the middle of a batch. So each
species has some spare *slots*, parked among taken cells where their attempts fail.

- **Coming in.** Each face of a reservoir is one more slot, parked among EDGE cells so that its
  attempts reach the kernel's rare branch. There it may fill a spare slot.
- **Going out** has twice the usual rate, so this kernel needs RESERVOIR_CONDUCTANCE to be 2.
  A particle gets one try from its ordinary attempt at the frame. The second is an extra direction
  per open axis, which leads into a copy of the lattice where everything is taken but the layers
  beside the reservoirs.
- **Events** share one last slot, parked like the faces. Its attempts pick an event and a place for
  it at random. If the labels there match, they empty and fill slots as that event says.

The total rate of attempts is thus constant until the slots are numbered afresh. The loop takes
every slot for a particle. They are numbered in this order, and the cells are laid out in this one:

    slots   species 0, with its spares | species 1, ... | the faces | the events
    cells   the framed lattice | TAKEN parking | EDGE parking | all three again, per open axis
"""

import numpy as np

from sepmix.model.description import RESERVOIR
from sepmix.model.events import NO_NEIGHBOUR, VACANCY
from sepmix.particles.hop_rates import PARKING_LAYERS, HopRates, frame_towards
from sepmix.particles.kernels import batched_loop as loop
from sepmix.particles.kernels.batched_lattice import CHUNK, BatchedLattice, empty_batch
from sepmix.particles.kernels.lattice import Tick
from sepmix.support.arrays import Array

MARGIN = 0.04  # the spare slots, as a share of the particles
GROWING_MARGIN = 0.25  # after reactions have used them up, since numbering costs several attempts


def needs_owners(rates: HopRates) -> bool:
    """Whether the neighbour in some event is a particle."""
    return bool((rates.events.labels[:, 0, 1] > VACANCY).any())


class SlottedLattice(BatchedLattice):
    slots: loop.Slots

    def _lay_out_cells(self, labels: Array) -> None:
        """After the lattice comes the parking, and then a copy of both for each open axis."""
        super()._lay_out_cells(labels)
        layer = self.steps[0]  # the longest step, so no attempt leaves its half of the parking
        half = layer * PARKING_LAYERS // 2
        parking = np.repeat(np.array([loop.TAKEN, loop.EDGE], np.uint8), half)
        self.spare_parking = self.content.size + layer  # the location of the spare slots
        self.edge_parking = self.spare_parking + half  # and of the faces and the events

        outward = np.flatnonzero(self.rates.leads_to(RESERVOIR))
        self.open_axes = np.unique(outward // 2)
        parts = [self.content, parking]
        for axis in self.open_axes:
            copy = np.full(self.background.shape, loop.TAKEN, np.uint8)
            for direction in outward[outward // 2 == axis]:
                copy[frame_towards(direction, depth=1)] = loop.EDGE
            parts += [copy.ravel(), parking]
        to_next_copy = self.content.size + parking.size
        second_tries = to_next_copy * np.arange(1, len(self.open_axes) + 1)
        self.content = np.concatenate(parts)
        self.steps = np.append(self.steps, second_tries)

        # The species whose number can grow.
        events = self.rates.events
        before, after = events.labels.swapaxes(0, 1)
        made = np.isin(np.arange(self.rates.species) + 1, after[after != before])
        self.gaining = self.rates.faces.entry_rates.any(axis=0) | made
        self.reserve = 1 + bool((before[:, 1] != NO_NEIGHBOUR).any())
        self.margin = MARGIN
        if needs_owners(self.rates):
            self.owners = np.zeros(self.edge_parking, np.uint32)
        self.potentials = self.rates.potentials
        if self.potentials.size:
            self.potentials = np.pad(self.potentials, [(0, 0), (0, parking.size)])

    def _capacities_for(self, counts: Array, margin: float = MARGIN) -> Array:
        """Each species' number of slots: enough that fluctuations seldom fill them.

        The margins here and in `_slots_fit` do not affect the law, but they do decide a seed's
        trajectory.
        """
        convertible = counts @ (self.rates.events.recolourings > 0) / len(counts)
        spare = (margin * (counts + convertible) + 2 * np.sqrt(counts) + 4).astype(int)
        return counts + spare * self.gaining

    def _number_particles(self, groups: list[Array]) -> None:
        """Add the spare slots to each species, then a group of faces and one for events."""
        rates, faces = self.rates, self.rates.faces
        counts = np.array([len(group) for group in groups])
        capacities = self._capacities_for(counts, self.margin)
        spare = capacities - counts
        first_slots = np.cumsum(capacities) - capacities
        free = np.zeros(capacities.sum(), np.uint32)
        for s, first in enumerate(first_slots):
            groups[s] = np.append(groups[s], np.full(spare[s], self.spare_parking, np.uint32))
            free[first : first + spare[s]] = first + np.arange(counts[s], capacities[s])
        groups.append(np.full(len(faces.cells), self.edge_parking, np.uint32))
        groups.append(np.full(int(bool(rates.events)), self.edge_parking, np.uint32))

        # Every face makes attempts at the rate of the busiest, and every place for an event at
        # that event's highest rate.
        face_rate = faces.entry_rates.sum(axis=1).max(initial=0)
        entries = np.cumsum(faces.entry_rates, axis=1) / (face_rate or 1)
        places = np.append(self.background.size, capacities)[rates.events.labels[:, 0, 0]]
        cumulative_rates = np.append(0.0, np.cumsum(places * rates.events.fastest))
        event_rate = cumulative_rates[-1]
        attempt_rates = np.append(len(self.steps) * rates.bounds, [face_rate, event_rate])
        self._set_rules(groups, attempt_rates, self.potentials)
        self.slots = loop.Slots(
            first_face=len(free),
            first_event=len(free) + len(faces.cells),
            parking=int(self.spare_parking),
            free=free,
            spare=spare,
            open_axes=self.open_axes,
            exits=rates.exits,
            entries=np.ascontiguousarray(entries),  # another layout would compile a second version
            entry_cells=faces.cells,
            entry_directions=faces.directions,
            reserve=self.reserve,
            labels=rates.events.labels,
            event_shares=cumulative_rates / (event_rate or 1),
            rng=self.rng,
        )
        if not rates.events.only_recolours:
            first_place, used = np.cumsum([0, *places]), np.array([loop.BATCH])
            self.queue = loop.Queue(first_place, rates.event_acceptance, empty_batch(), used)
        if self.owners is not None:
            self.owners[self.locations[: len(free)]] = np.arange(len(free), dtype=np.uint32)

    def locations_by_species(self) -> list[Array]:
        return [group[group != self.spare_parking] for group in super().locations_by_species()]

    def _is_short(self) -> bool:
        return bool(((self.slots.spare < self.reserve) & self.gaining).any())

    def _slots_fit(self) -> bool:
        """Whether no species has run out of slots, and none wastes attempts on too many."""
        capacities = np.diff(self.first_particle)[: self.rates.species]
        wanted = self._capacities_for(capacities - self.slots.spare)
        return not self._is_short() and bool((capacities <= 1.15 * wanted + 8).all())

    def advance(self, duration: float, tick: Tick) -> None:
        """Attempts fall uniformly in time, so the k-th of n comes at a Beta(k, n - k + 1) share.

        If the slots must be numbered afresh after it, the rest of the time starts from there.
        """
        while True:
            if not self._slots_fit():
                grows = self._is_short() and self.queue is not None
                self.margin = GROWING_MARGIN if grows else MARGIN
                self._number_particles(self.locations_by_species())
            attempts = int(self.rng.poisson(self.total_rate * duration))
            chunk = min(CHUNK, max(2**18, 64 * len(self.locations)))  # between looks at the slots
            done = 0
            while done < attempts and (not done or self._slots_fit()):
                made = self.attempt(min(chunk, attempts - done))
                done += made
                tick(duration * made / attempts)
            if done == attempts:
                tick(0.0 if attempts else duration)
                return
            elapsed = duration * self.rng.beta(done, attempts - done + 1)
            tick(elapsed - duration * done / attempts)  # corrects the ticks so far
            duration -= elapsed
