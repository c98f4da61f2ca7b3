"""The PDE as a system of ODEs: finite volumes that inherit its gradient-flow structure."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sepmix.continuum.space import bends, stencils
from sepmix.continuum.space.fluxes import Fluxes, biases_of, lattice_biases
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.sources import add_sources
from sepmix.continuum.space.team import Team
from sepmix.support.arrays import Floats
from sepmix.theory.self_consistent import too_many_species
from sepmix.theory.transport import Closure

MOST_ITERATED = 16  # species. The smallest solve then takes about half a minute


class Moment(NamedTuple):
    """A state, its rate of change, and its flux summed over each end."""

    state: Floats
    change: Floats
    tally: Floats  # (kept axis, species, end)


class FiniteVolumes:
    """The rate of change of a state in a Layout, under one closure.

    ``coupling_shares`` are those of `Fluxes`. With ``on_lattice``, the cells are the particles'
    own sites, and the fluxes have their rates. Otherwise they are as near as can be to the PDE's.
    """

    def __init__(
        self,
        closure: Closure,
        layout: Layout,
        team: Team | None = None,
        coupling_shares: Floats | None = None,
        on_lattice: bool = False,
    ) -> None:
        if closure.definition.is_iterated and len(closure.rates) > MOST_ITERATED:
            raise too_many_species(len(closure.rates), f"the limit in a PDE is {MOST_ITERATED}")
        self.coupling_shares, self.on_lattice = coupling_shares, on_lattice
        self.closure, self.layout, self.team = closure, layout, team or Team()
        self.biases = lattice_biases(layout) if on_lattice else biases_of(layout)
        self.euler_step = self._euler_step()
        self.sources = layout.sources
        self.reacts = bool(layout.landscape.events)
        self.periodic = np.array([layout.landscape.grid.periodic(axis) for axis in layout.axes])

        geometry = layout.strides, self.biases, layout.level, layout.scales
        over_cells = partial(self.team.over, layout.span)
        self._mean_field = partial(over_cells(stencils.mean_field_divergence), *geometry)
        self._mean_field_ends = partial(stencils.mean_field_ends, *layout.ends, *geometry)
        self._divergence = partial(over_cells(stencils.divergence), layout.strides, layout.scales)
        scratch = np.zeros(layout.size * self.reacts)
        self._add_sources = partial(over_cells(add_sources), *self.sources, scratch)

    @cached_property
    def fluxes(self) -> Fluxes:
        return Fluxes(self.closure, self.layout, self.biases, self.team, self.coupling_shares)

    def _euler_step(self) -> float:
        """Half the longest stable step of forward Euler: 1 / Gershgorin's bound on the spectrum."""
        layout = self.layout
        traffic = np.zeros((len(self.closure.rates), 1))
        for axis in np.flatnonzero(layout.strides):
            if layout.level[axis]:
                both_faces = 4.0
            else:
                one_face = self.biases[axis].sum(axis=0)
                behind = layout.interior - layout.strides[axis]
                both_faces = one_face[:, layout.interior] + one_face[:, behind]
            traffic = traffic + layout.scales[axis][:, None] * both_faces
        radius = float(1.02 * traffic.max() + 2 * layout.landscape.events.turnover)
        if not radius < 1e305:
            raise ValueError(
                "the rates, over the spacing squared, are too large for floating-point numbers; "
                "choose a shorter unit of time, so that each diffusivity is smaller"
            )
        return 1 / radius if radius else np.inf

    @cached_property
    def crossing_time(self) -> float:
        """The longest time that a species takes to diffuse across the box."""
        landscape = self.layout.landscape
        lengths = np.take(landscape.grid.extent, self.layout.axes)
        rates = landscape.diffusivities / lengths.max() ** 2
        return 1 / float(rates[rates > 0].min(initial=np.inf))

    @cached_property
    def slowest_time(self) -> float:
        """The same, or the longest that an event takes, at its mean rate."""
        rates = np.array([event.rate.mean() for event in self.layout.landscape.events])
        return max(self.crossing_time, 1 / float(rates[rates > 0].min(initial=np.inf)))

    def new_rows(self) -> Floats:
        """Zeros for a state, a rate of change or an increment."""
        return np.zeros((len(self.closure.rates) + 1, self.layout.size))

    def new_tally(self) -> Floats:
        return np.zeros((len(self.layout.axes), len(self.closure.rates), 2))

    def new_moment(self) -> Moment:
        return Moment(self.new_rows(), self.new_rows(), self.new_tally())

    def update_biases(self, state: Floats) -> None:
        for axis, bent in self.layout.bent.items():
            bends.write_biases(bent, state, state, self.biases[axis])

    def face_fluxes(self, state: Floats, tally: Floats) -> Floats:
        """The fluxes by axis, species and face. The array is reused by the next call."""
        self.fluxes.update(state)
        stencils.finish_ends(*self.layout.ends, self.periodic, self.fluxes.values, tally)
        return self.fluxes.values

    def rate_of_change(self, state: Floats, out: Floats, tally: Floats) -> None:
        if self.closure.couples:
            self._divergence(self.face_fluxes(state, tally), out)
        else:  # these fluxes are cheaper to compute twice than to store
            self.update_biases(state)
            self._mean_field(state, out)
            self._mean_field_ends(state, out, tally)
        if self.reacts:
            self._add_sources(state, out)
        stencils.fill_ghosts(out, *self.layout.ghosts)

    def require_well_posed(self, state: Floats) -> None:
        """Raise if the mobility is indefinite in this state, which was the last one evaluated."""
        if self.closure.can_be_indefinite:
            inside = state[:, self.layout.interior]
            densities, active = inside[:-1], (inside[:-1] > 0) & (inside[-1] > 0)
            self.closure.require_semidefinite(densities, self.closure.couplings(densities), active)
            self.fluxes.require_semidefinite()
