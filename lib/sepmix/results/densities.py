"""What simulations and solutions share: densities in a box, and the box."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sepmix.model.description import PERIODIC, Model, Reaction
from sepmix.model.events import NO_NEIGHBOUR, Event
from sepmix.model.features import EVENTS, HOPS, refuse_unknown
from sepmix.model.grid import squeezed, stacked
from sepmix.model.landscape import Landscape
from sepmix.results.archive import Result
from sepmix.results.box import InBox
from sepmix.results.profiles import Estimate, Profile, mean_and_error
from sepmix.support.arrays import Array, Floats

# The features of a model that a result keeps. It can come from no model that has another.
RECORDED = HOPS | {EVENTS}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Densities(Result, InBox):
    """Files in format 1 lack the fields that have defaults, and hold periodic unit tori.

    Those in format 2 lack the reactions.
    """

    times: Floats
    density: Floats
    names: tuple[str, ...]
    diffusivities: Floats
    potentials: Floats
    initial: Floats
    dim: int
    extent: tuple[float, ...] = ()
    boundaries: tuple[tuple[str, ...], ...] = ()
    solid: Array = None  # type: ignore[assignment]
    forces: Floats = None  # type: ignore[assignment]
    reservoirs: Floats = None  # type: ignore[assignment]
    conversions: Floats = None  # type: ignore[assignment]
    reaction_rates: Floats = None  # type: ignore[assignment]
    _reaction_labels: Array = None  # type: ignore[assignment]
    _crossed: Floats | None = None  # ([realisation,] time, species, axis, end)

    _axes: ClassVar[dict[str, tuple[str, ...]]] = {
        "density": ("time", "species", "..."),
        "diffusivities": ("species",),
        "potentials": ("species", "..."),
        "initial": ("species", "..."),
        "solid": ("...",),
        "forces": ("species", "axis"),
        "reservoirs": ("species", "axis", "end"),
        "conversions": ("species", "new_species"),
        "reaction_rates": ("reaction", "..."),
        "throughput": ("time", "species", "axis", "end"),
        "throughput_error": ("time", "species", "axis", "end"),
    }

    def __post_init__(self) -> None:
        if not self.extent:
            unit_torus = {
                "extent": (1.0,) * self.dim,
                "boundaries": ((PERIODIC, PERIODIC),) * self.dim,
                "solid": np.zeros(self.density.shape[2:], bool),
                "forces": np.zeros((len(self.names), self.dim)),
                "reservoirs": np.zeros((len(self.names), self.dim, 2)),
                "conversions": np.zeros((len(self.names),) * 2),
            }
            vars(self).update(unit_torus)
        if self.reaction_rates is None:
            vars(self)["reaction_rates"] = np.zeros((0, *self.solid.shape))
            vars(self)["_reaction_labels"] = np.zeros((0, 2, 2), np.int64)
        super().__post_init__()

    @property
    def reactions(self) -> tuple[Reaction, ...]:
        """All but those in ``conversions``. A rate that varies is an array on the grid."""
        found = []
        for sides, rate in zip(self._reaction_labels.tolist(), self.reaction_rates, strict=True):
            before, after = (tuple(k for k in side if k != NO_NEIGHBOUR) for side in sides)
            values = rate if np.ptp(rate) else squeezed(rate)
            found.append(Event(before, after, values).named(self.names))
        return tuple(found)

    def _profile(self, axis: int, x: Floats, estimate: Estimate) -> Profile:
        return Profile(
            x=x,
            value=estimate.value,
            error=estimate.error,
            times=self.times,
            names=self.names,
            axis=axis,
            extent=self.extent[axis],
        )

    def _exported(self) -> dict[str, Any]:
        content = super()._exported()
        if reactions := self.reactions:
            content["reactions"] = list(map(str, reactions))
        else:
            del content["reaction_rates"]
        if self._crossed is not None:
            runs = self._crossed.reshape(-1, len(self.times), len(self.names), self.dim, 2)
            estimate = mean_and_error(runs) if len(runs) > 1 else (runs[0], None)
            content["throughput"], content["throughput_error"] = estimate
        return content

    def _crossings(self, axis: int) -> Floats:
        if self._crossed is None:
            raise ValueError(
                "this result, or a checkpoint that it resumed, is in format 1 and has no record of "
                "the throughput; run it again without that checkpoint"
            )
        return self._crossed[..., axis, :]


def set_up_of(model: Model, landscape: Landscape) -> dict[str, Any]:
    """The fields of a result that describe its model."""
    refuse_unknown(landscape.features, RECORDED, "a result")
    reservoirs = np.zeros((len(model.species), model.dim, 2))
    for opening in landscape.openings:
        reservoirs[:, opening.axis, opening.side] = opening.densities
    others = landscape.events.where(lambda event: not event.is_recolouring)
    rates = stacked([event.rate for event in others]) if others else 0.0
    return {
        "names": model.names,
        "diffusivities": model.diffusivities,
        "potentials": landscape.potentials,
        "forces": landscape.forces,
        "dim": model.dim,
        "extent": landscape.grid.extent,
        "boundaries": landscape.grid.boundaries,
        "solid": np.array(landscape.grid.solid),
        "reservoirs": reservoirs,
        "conversions": landscape.events.recolourings,
        "reaction_rates": np.broadcast_to(rates, (len(others), *landscape.grid.shape)),
        "_reaction_labels": others.labels,
    }
