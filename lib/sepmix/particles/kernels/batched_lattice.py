"""A lattice for the batched kernel, with fixed numbers of particles."""

import numpy as np

from sepmix.particles.hop_rates import HopRates, with_frame
from sepmix.particles.kernels import batched_loop as loop
from sepmix.particles.kernels.configurations import mark
from sepmix.particles.kernels.lattice import Lattice, Tick
from sepmix.support.arrays import Array, Floats

CHUNK = 2**23  # attempts between chances to stop: a few hundredths of a second
CACHED_BYTES = 8_000_000  # prefetching pays only for a state that spills from the caches
ALIGNMENT = 64  # bytes, for the processor's vector units


def _aligned(rows: int, dtype: type) -> Array:
    """An empty array with axes (row, attempt). NumPy's own are aligned to 16 bytes only."""
    length = rows * loop.BATCH * np.dtype(dtype).itemsize
    memory = np.empty(length + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + length].view(dtype).reshape(rows, loop.BATCH)


def empty_batch() -> loop.Batch:
    uniform, stretched, draws = _aligned(3, np.float64)
    particles, directions, sources, targets = _aligned(4, np.uint32)
    bits = uniform.view(np.uint64)
    return loop.Batch(bits, uniform, stretched, particles, directions, draws, sources, targets)


class BatchedLattice(Lattice):
    """Species that never change stay in the ``background`` of labels, and the others are numbered.

    SlottedLattice extends the two steps `_lay_out_cells` and `_number_particles`.
    """

    slots: loop.Slots | None = None
    queue: loop.Queue | None = None
    owners: Array | None = None

    def __init__(self, rates: HopRates, labels: Array, rng: np.random.Generator) -> None:
        super().__init__(rates, rng)
        self.background = with_frame(labels, 0)
        self._lay_out_cells(labels)
        self.batch = empty_batch()
        self.stream = _aligned(4, np.uint64)
        self.stream[:] = rng.integers(2**64, size=self.stream.shape, dtype=np.uint64)
        self._number_particles([self._lift(species) for species in range(rates.species)])
        self.origins = self.locations.copy()

    def _lay_out_cells(self, labels: Array) -> None:
        content = with_frame(np.minimum(labels, loop.TAKEN), loop.EDGE)
        content[self.rates.blocked()] = loop.TAKEN
        self.content = content.ravel()

    def _lift(self, species: int) -> Array:
        """Take a species off the background if it can change, and return its locations."""
        found = (self.background == species + 1) & self.rates.changing[species]
        self.background[found] = 0
        return np.flatnonzero(found).astype(np.uint32)

    def _number_particles(self, groups: list[Array]) -> None:
        """``groups`` has the locations of each species. It is emptied, to free their memory."""
        attempt_rates = len(self.steps) * self.rates.bounds
        self._set_rules(groups, attempt_rates, self.rates.potentials)

    def _set_rules(self, groups: list[Array], attempt_rates: Floats, potentials: Floats) -> None:
        """``attempt_rates`` are those of one member of each group, in all directions together."""
        self.first_particle = np.cumsum([0, *map(len, groups)])
        self.locations = np.concatenate(groups)
        groups.clear()
        self.windings = np.zeros((len(self.locations), self.rates.dim), np.int32)
        group_rates = attempt_rates * np.diff(self.first_particle)
        cumulative = np.append(0.0, np.cumsum(group_rates))
        self.total_rate = cumulative[-1]
        self.rules = loop.Rules(
            steps=self.steps,
            wraps=self.wraps,
            first_particle=self.first_particle,
            shares=cumulative / (self.total_rate or 1),
            potentials=potentials,
            log_acceptance=self.rates.log_acceptance,
            min_acceptance=self.rates.min_acceptance,
            prefetch=self.content.nbytes + self.locations.nbytes > CACHED_BYTES,
        )

    def advance(self, duration: float, tick: Tick) -> None:
        attempts = int(self.rng.poisson(self.total_rate * duration))
        if not attempts:
            tick(duration)
        for done in range(0, attempts, CHUNK):
            chunk = min(CHUNK, attempts - done)
            self.attempt(chunk)
            tick(duration * chunk / attempts)

    def attempt(self, attempts: int) -> int:
        """Return how many were made, which is fewer only if a species ran out of slots."""
        self._guard_windings(attempts)
        state = loop.State(self.content, self.locations, self.windings, self.crossings, self.stream)
        return loop.attempt_hops(
            self.rules, state, self.batch, self.slots, self.queue, self.owners, attempts
        )

    def locations_by_species(self) -> list[Array]:
        return self.by_species(self.locations)

    def labels(self) -> Array:
        framed = self.background.copy()
        for species, locations in enumerate(self.locations_by_species()):
            mark(framed.reshape(-1), locations, species + 1)
        return framed[(slice(1, -1),) * framed.ndim]
