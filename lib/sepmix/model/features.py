"""The one list of what a model can have, beyond species that hop on the unit torus.

Code names the features that it knows, and refuses any other. A function that lays a model on a grid
knows those in HOPS, unless it names more. So does code that is right only because it has thought of
every feature: a shortcut, a test of symmetry, or a record of a run's inputs.

To add a field to a class of the description, or a new kind of end, list it here; until then every
model is refused. A model that has the new feature is then refused by each of those places, until
that place handles the feature and names it.
"""

from collections.abc import Callable, Set
from dataclasses import fields

import numpy as np

from sepmix.model.description import (
    PERIODIC,
    WALL,
    Field,
    Model,
    Reaction,
    Reservoir,
    Species,
    all_reactions,
    ends_of,
    extents,
)

HOPS = frozenset({"potentials", "forces", "an extent", "walls", "reservoirs", "a solid"})
EVENTS = "reactions or conversions"


def _ends(model: Model) -> set[str]:
    """Each kind of end, by its word or by the name of its class."""
    ends = [end for pair in ends_of(model) for end in pair]
    return {end if isinstance(end, str) else type(end).__name__ for end in ends}


def _is_not_zero(field: Field) -> bool:
    """Any function or array counts, whatever its values."""
    return not (isinstance(field, float) and field == 0)


# Each feature, under its name in messages, and whether a model has it.
FEATURES: dict[str, Callable[[Model], bool]] = {
    "potentials": lambda model: any(_is_not_zero(one.potential) for one in model.species),
    "forces": lambda model: any(np.any(one.force or 0) for one in model.species),
    "an extent": lambda model: set(extents(model)) != {1},
    "walls": lambda model: WALL in _ends(model),
    "reservoirs": lambda model: "Reservoir" in _ends(model),
    "a solid": lambda model: model.solid is not None,
    EVENTS: lambda model: any(_is_not_zero(one.rate) for one in all_reactions(model)),
}

# Each field and each kind of end, and the features that it gives. A plain model needs none.
PARTS: dict[str, tuple[str, ...]] = {
    "Model.species": (),
    "Model.dim": (),
    "Model.extent": ("an extent",),
    "Model.boundaries": ("walls", "reservoirs"),
    "Model.solid": ("a solid",),
    "Model.conversions": (EVENTS,),
    "Model.reactions": (EVENTS,),
    "Reaction.before": (EVENTS,),
    "Reaction.after": (EVENTS,),
    "Reaction.rate": (EVENTS,),
    "Species.name": (),
    "Species.diffusivity": (),
    "Species.potential": ("potentials",),
    "Species.force": ("forces",),
    "Reservoir.densities": ("reservoirs",),
    PERIODIC: (),
    WALL: ("walls",),
    "Reservoir": ("reservoirs",),
}


def features_of(model: Model) -> frozenset[str]:
    """The names of the features that a model has."""
    parts = _ends(model)
    for kind in (Model, Species, Reservoir, Reaction):
        parts |= {f"{kind.__name__}.{field.name}" for field in fields(kind)}
    if unlisted := sorted(parts - set(PARTS)):
        raise NotImplementedError(
            f"{' and '.join(unlisted)} must be listed in sepmix.model.features, with the feature "
            "that it gives a model"
        )
    listed = {feature for features in PARTS.values() for feature in features}
    return frozenset(feature for feature in listed if FEATURES[feature](model))


def refuse_unknown(features: Set[str], known: Set[str], place: str) -> None:
    """``known`` must be written out at the place, so that a new feature is not among them."""
    if unknown := sorted(features - known):
        raise ValueError(
            f"model has {' and '.join(unknown)}, which {place} would ignore; leave that out"
        )
