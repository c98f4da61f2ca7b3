"""All that happens to a site apart from hops, as one table of local events.

A *label* is 0 for a vacancy, and s + 1 for species s. An event on one site happens at its rate
wherever that site has the label before. In an event on a pair, a site with the first label picks
one of its 2 d neighbours at that rate, and both change if the neighbour has the second label.

Hops keep neighbouring sites independent. So with P the product of the densities before, and nu
the net change of each species, the densities and their noise gain

    source = sum of rate P nu,        Q = sum of rate P nu nu^T.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sepmix.model.description import Field, Model, Reaction, all_reactions
from sepmix.model.grid import squeezed
from sepmix.support.arrays import Array, Floats

VACANCY = 0
FULL = 1e-15  # a site with less room than this is full, up to rounding
NO_NEIGHBOUR = -1  # the second label of an event on one site, in `Events.labels`


class Event(NamedTuple):
    before: tuple[int, ...]  # the label of a site, or those of a site and its neighbour
    after: tuple[int, ...]
    rate: Floats  # at the first site. It has one point on each axis along which it is constant

    @property
    def is_pair(self) -> bool:
        return len(self.before) == 2

    @property
    def is_recolouring(self) -> bool:
        """Whether one particle becomes another where it stands, at the same rate everywhere."""
        return not self.is_pair and VACANCY not in self.before + self.after and self.rate.size == 1

    def named(self, names: Sequence[str]) -> Reaction:
        sides = ([names[k - 1] if k else None for k in side] for side in (self.before, self.after))
        before, after = (tuple(side) if self.is_pair else side[0] for side in sides)
        return Reaction(before, after, self.rate.item() if self.rate.size == 1 else self.rate)


def room_beside(densities: Floats) -> float:
    """The density of vacancies, given one density for each species."""
    room = 1 - float(densities.sum())
    return room if room > FULL else 0.0


@dataclass(frozen=True, eq=False)
class Events:
    """The rows are sorted by their labels, so the order in which they were given has no effect."""

    species: int
    rows: tuple[Event, ...] = ()

    @classmethod
    def of(cls, model: Model, evaluate: Callable[[str, Field], Floats]) -> "Events":
        """``evaluate`` gives the values of a field, which it calls by this name in an error."""
        labels, rates = [None, *model.names], dict[tuple[tuple[int, ...], ...], Floats]()
        for reaction in all_reactions(model):
            name = f"the rate of {reaction}"
            rate = squeezed(evaluate(name, reaction.rate))
            if rate.min() < 0:
                raise ValueError(
                    f"{name} falls to {rate.min():.3g}; keep it >= 0, and give the opposite change "
                    "a Reaction of its own"
                )
            key = tuple(tuple(map(labels.index, side)) for side in reaction.sides)
            rates[key] = rates.get(key, 0) + rate
        rows = (Event(*key, rates[key]) for key in sorted(rates))  # type: ignore[call-arg, arg-type]
        return cls(len(model.species), tuple(row for row in rows if row.rate.any()))

    def __iter__(self) -> Iterator[Event]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def with_rates(self, rate_of: Callable[[Event], Floats]) -> "Events":
        return replace(self, rows=tuple(row._replace(rate=rate_of(row)) for row in self))

    def where(self, is_kept: Callable[[Event], bool]) -> "Events":
        return replace(self, rows=tuple(filter(is_kept, self)))

    # The columns of the table.

    @cached_property
    def labels(self) -> Array:
        """With the axes (event, before or after, site or neighbour)."""
        sides = [(*side, NO_NEIGHBOUR)[:2] for row in self for side in (row.before, row.after)]
        return np.array(sides, np.int64).reshape(-1, 2, 2)

    @cached_property
    def fastest(self) -> Floats:
        """The highest rate of each event."""
        return np.array([row.rate.max() for row in self], float)

    @cached_property
    def _counts(self) -> Array:
        """The sites with each label, with the axes (event, before or after, label)."""
        return (self.labels[..., None] == np.arange(self.species + 1)).sum(axis=2)

    @property
    def needs(self) -> Array:
        """The sites with each label that an event needs, with the axes (event, label)."""
        return self._counts[:, 0]

    @cached_property
    def changes(self) -> Array:
        """nu, with the axes (event, species)."""
        return (self._counts[:, 1] - self.needs)[:, 1:]

    # What follows from them.

    @cached_property
    def altered(self) -> Array:
        """Whether any event puts each species on a site, or takes it off one."""
        before, after = self.labels.swapaxes(0, 1)
        labels = np.append(before[before != after], after[before != after])
        return np.isin(np.arange(self.species) + 1, labels)

    @property
    def only_recolours(self) -> bool:
        """If so, the total of each species obeys a linear equation that no hop enters."""
        return all(row.is_recolouring for row in self)

    @cached_property
    def pairs(self) -> "Events":
        return self.where(lambda row: row.is_pair)

    @property
    def can_amplify(self) -> bool:
        """Whether the source can make a disturbance grow. Without a pair, it only relaxes."""
        return bool(self.pairs)

    @cached_property
    def recolourings(self) -> Floats:
        """The rates of those events, with the axes (old species, new species)."""
        rates = np.zeros((self.species, self.species))
        for (old,), (new,), rate in self.where(lambda row: row.is_recolouring):
            rates[old - 1, new - 1] = rate.item()
        return rates

    @cached_property
    def turnover(self) -> float:
        """The highest rate at which the content of one site can be replaced."""
        return float((self.fastest @ self.needs).max())

    def reachable(self, present: Array, acts: Array | bool = True) -> tuple[Array, Array]:
        """Which species can come to be in each place, and which events can happen there.

        ``present`` has the axes (place, species), and ``acts`` says which rates are not 0 there.
        """
        while True:
            possible = acts & ~(~present @ (self.needs[:, 1:] > 0).T)
            made = possible @ (self.changes > 0)
            if not (made & ~present).any():
                return present, possible
            present = present | made

    def conserved(self, possible: Array) -> Floats:
        """The masses that these events keep: rows orthogonal to every nu, in echelon form.

        So species that no event links never share a row, and a scarce one keeps its digits.
        """
        changes = self.changes[possible]
        if not len(changes):
            return np.eye(self.species)
        basis = linalg.null_space(changes).T
        if not len(basis):
            return basis
        pivots = np.sort(linalg.qr(basis, pivoting=True)[2][: len(basis)])
        echelon = np.linalg.solve(basis[:, pivots], basis)
        return np.where(np.abs(echelon - echelon.round()) < 1e-9, echelon.round(), echelon)

    # Uniform densities, under rates that are uniform too.

    def frequencies(self, densities: Floats) -> Floats:
        """rate P, for each event."""
        contents = np.append(room_beside(densities), densities)
        return self.fastest * (contents**self.needs).prod(axis=1)

    def jacobian(self, densities: Floats) -> Floats:
        """The derivative of the source in the densities, which grow at the vacancies' expense."""
        contents = np.array([room_beside(densities), *densities, 1])  # 1 for NO_NEIGHBOUR
        slopes = np.zeros((len(self), len(contents)))
        for own, other in [self.labels[:, 0].T, self.labels[:, 0, ::-1].T]:
            slopes[np.arange(len(self)), own] += self.fastest * contents[other]
        return self.changes.T @ (slopes[:, 1:-1] - slopes[:, :1])


def with_events(model: Model, events: Events) -> Model:
    """The model that has this table in place of its own."""
    return replace(model, conversions=None, reactions=[row.named(model.names) for row in events])
