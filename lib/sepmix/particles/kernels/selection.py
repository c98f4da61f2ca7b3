"""Which kernel runs a problem, and roughly how long it takes.

The choice rests on the problem and on the constants here, never on a clock, so a seed fixes the
result. Changing a constant can change the trajectories of crowded or steep problems.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepmix.model.description import PERIODIC, WALL, Model, Reaction, Reservoir, Species
from sepmix.model.features import EVENTS
from sepmix.model.landscape import Landscape
from sepmix.particles.hop_rates import HopRates
from sepmix.particles.kernels import local_loop, local_tables
from sepmix.particles.kernels.batched_lattice import BatchedLattice
from sepmix.particles.kernels.lattice import Lattice
from sepmix.particles.kernels.local_lattice import LocalLattice
from sepmix.particles.kernels.slotted_lattice import SlottedLattice, needs_owners
from sepmix.support import checks, memory
from sepmix.support.arrays import Array, Floats

CROWDED = 0.08  # a lower share of vacancies may go to the local kernel
STEEP = 4  # and so may a larger change of the energy between neighbours

# Typical seconds on one core.
BATCHED_ATTEMPT = 5e-9
LOCAL_ATTEMPT = 2.5e-8
LISTED_HOP = 3e-7
SET_UP, SET_UP_PER_SITE = 3e-4, 5e-8


@dataclass(frozen=True, eq=False)
class Kernel(ABC):
    """All that its realisations share. It is complete when made, so threads only read it."""

    rates: HopRates
    cost: float  # seconds per unit of lattice time

    @abstractmethod
    def start(self, labels: Array, rng: np.random.Generator, track: bool = False) -> Lattice:
        """``track`` asks for displacements."""

    @abstractmethod
    def _miniature(self) -> "Kernel":
        """The same kernel on 2 x 2 sites."""

    def compile(self) -> None:
        """Compile in the calling thread, where Ctrl-C can reach, rather than in a worker."""
        lattice = self._miniature().start(np.eye(2, dtype=np.uint8), np.random.default_rng(0))
        lattice.advance(10.0, lambda _: None)  # an int would compile a second version

    def seconds(self, lattice_time: float) -> float:
        return SET_UP + SET_UP_PER_SITE * self.rates.solid.size + self.cost * float(lattice_time)


def _tiny_box(is_open: bool, reactions: Sequence[Reaction] = ()) -> HopRates:
    ends = (Reservoir([0.5]), WALL) if is_open else WALL
    model = Model([Species("any")], boundaries={"x": ends}, reactions=reactions)
    return HopRates.of(Landscape.of(model, (2, 2), also={EVENTS}), 2)


@dataclass(frozen=True, eq=False)
class BatchedKernel(Kernel):
    def start(self, labels: Array, rng: np.random.Generator, track: bool = False) -> Lattice:
        kind = BatchedLattice if self.rates.conserves_numbers else SlottedLattice
        return kind(self.rates, labels, rng)

    def _miniature(self) -> Kernel:
        neighbour = "any" if needs_owners(self.rates) else None
        pair = Reaction(("any", neighbour), (None, None), 1)
        reactions = [] if self.rates.events.only_recolours else [pair]
        return BatchedKernel(_tiny_box(not self.rates.conserves_numbers, reactions), 0)


@dataclass(frozen=True, eq=False)
class LocalKernel(Kernel):
    rules: local_loop.Rules
    bonds: local_loop.Bonds

    @classmethod
    def of(
        cls,
        rates: HopRates,
        fastest: Floats,
        attempt_rate: float,
        move_vacancies: bool,
        cost: float = 0,
    ) -> "LocalKernel":
        """It lists the bonds whose ``fastest`` rate is above ``attempt_rate``."""
        rules = local_tables.rules_of(rates, attempt_rate, move_vacancies)
        bonds = local_tables.listed_bonds(rates, fastest > attempt_rate)
        return cls(rates, cost, rules, bonds)

    def start(self, labels: Array, rng: np.random.Generator, track: bool = False) -> Lattice:
        return LocalLattice(self.rates, self.rules, self.bonds, labels, rng, track)

    def _miniature(self) -> Kernel:
        box = _tiny_box(is_open=False)
        return LocalKernel.of(box, local_tables.fastest_rates(box), 1.0, move_vacancies=False)


def _expected_counts(rates: HopRates, counts: Floats) -> Floats:
    """A rough allowance for recolouring: a species gains half of those that can turn into it."""
    expected = counts + counts @ (rates.events.recolourings > 0) / 2
    totals = expected.sum(axis=1, keepdims=True)
    return expected * (counts.sum(axis=1, keepdims=True) / np.where(totals > 0, totals, 1))


def _extremes(rates: HopRates, counts: Floats, sites: int) -> Iterator[Floats]:
    """Births may fill the box with the species that they make, and deaths may empty it."""
    events = rates.events.where(lambda event: not event.is_recolouring)
    made, births = (events.changes > 0).any(axis=0), events.changes.sum(axis=1)
    if made.any():
        yield made / made.sum() * (sites if births.max() > 0 else counts.sum(axis=1).max())
    if (births < 0).any():
        yield np.zeros(rates.species)


class _LocalPlan(NamedTuple):
    attempt_rate: float
    cost: float  # seconds per unit of lattice time, without the events
    listed_bonds: int


def _cheapest_local_plan(
    rates: HopRates, fastest: Floats, sites: int, movers: float, can_hop: Floats
) -> _LocalPlan:
    """A higher rate of attempts wastes more of them, and a lower one lists more bonds.

    ``can_hop`` is the chance that a site holds each species and its neighbour is empty.
    """
    forward, backward = rates.without_potential[:, 0::2], rates.without_potential[:, 1::2]
    diffusivities = np.sqrt(forward) * np.sqrt(backward)
    # Hops across a bond soon balance, however steep it is, unless a force drives them round a ring.
    is_ring = rates.leads_to(PERIODIC)[::2]
    hops_per_bond = can_hop @ np.where(is_ring, forward + backward, 2 * diffusivities)  # (axis,)

    # Round candidates keep the choice the same where a potential differs in its last bit.
    candidates = np.append(0, diffusivities.max() * (1 + 1e-9) * 2 ** np.arange(-10, 40, 0.5))
    if rates.potentials.size:
        below = [np.searchsorted(np.sort(along), candidates, "right") for along in fastest]
        listed = fastest.shape[1] - np.array(below)  # (axis, candidate)
    else:
        listed = sites * (fastest > candidates)
    attempts = 2 * rates.dim * candidates * movers
    costs = LOCAL_ATTEMPT * attempts + LISTED_HOP * hops_per_bond @ listed
    if costs.min() > 0:
        best = np.flatnonzero(costs == costs.min())[-1]
    else:  # nothing can move
        best = listed.sum(axis=0).argmin()
    return _LocalPlan(float(candidates[best]), float(costs[best]), int(listed[:, best].sum()))


def choose_kernel(rates: HopRates, initial_counts: Floats) -> Kernel:
    """The batched kernel, unless the problem is crowded or steep and the local one is cheaper."""
    sites = rates.solid.size - int(np.count_nonzero(rates.solid))
    # The numbers of particles lie roughly between those of the start, those of a box in
    # equilibrium with each reservoir, and where the events lead. These have axes (case, species).
    counts = np.vstack([initial_counts, rates.reservoirs * sites])
    counts = np.vstack([counts, *_extremes(rates, counts, sites)])
    expected = _expected_counts(rates, counts)
    totals = counts.sum(axis=1)

    by_label = np.bincount(rates.events.labels[:, 0, 0], rates.events.fastest, rates.species + 1)
    event_cost = LOCAL_ATTEMPT * by_label[1:].max() * totals.max()
    event_cost += LOCAL_ATTEMPT * by_label[0] * sites
    attempts = 2 * rates.dim * rates.bounds @ expected.max(axis=0)
    batched = BatchedKernel(rates, BATCHED_ATTEMPT * attempts + event_cost)

    margin = 1 + checks.SINGLE_ROUNDING  # so that rounding cannot tip a case that is on a limit
    is_crowded = totals.min() > (1 - CROWDED) * sites * margin
    is_steep = rates.min_acceptance < math.exp(-STEEP * margin)
    if not (is_crowded or is_steep) or not attempts:
        return batched

    if rates.potentials.size:  # the bytes that `fastest_rates` takes
        memory.require(sites * (64.0 * (rates.species + 1) + 8 * rates.dim), "lower size")
    particles = expected.sum(axis=1).max()
    vacancies = max(sites - expected.sum(axis=1).min(), 0)
    can_hop = expected.max(axis=0) * vacancies / sites**2
    fastest = local_tables.fastest_rates(rates)
    plan = _cheapest_local_plan(rates, fastest, sites, min(particles, vacancies), can_hop)
    local_cost = plan.cost + event_cost
    if batched.cost <= local_cost:
        return batched
    memory.require(plan.listed_bonds * 64.0 * (rates.species + 2), "lower size")
    move_vacancies = bool(vacancies < particles)
    return LocalKernel.of(rates, fastest, plan.attempt_rate, move_vacancies, local_cost)
