"""The two ways in which a run can outgrow the source term: a region fills up, or a front thins."""

import numpy as np

from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.sources import Sources
from sepmix.model.events import VACANCY
from sepmix.support import messages
from sepmix.support.arrays import Floats

FILLED = 0.01  # a region with fewer vacancies is hardly stirred
MOST_UNSTIRRED = 0.05  # reactions there, as a share of the scarcer reactant's highest density
# At this k h^2 / D, the current into a layer that decays at the rate k is 5% too low.
MOST_STIFF = 0.4
SHARP = 0.05  # a jump between two cells, as a share of that species' highest density


class ReactionWatch:
    """Gives each warning once. The particles' own lattice cannot be too coarse."""

    def __init__(self, layout: Layout, on_lattice: bool = False) -> None:
        self.layout, self.sources, events = layout, Sources.of(layout), layout.landscape.events
        self.pairs = np.flatnonzero((events.labels[:, 0] > VACANCY).all(axis=1))
        self.unstirred = np.zeros((len(self.pairs), layout.size))

        is_reaction = np.array([not event.is_recolouring for event in events], bool)
        self.changes = events.changes * is_reaction[:, None]
        fastest = 2 * events.fastest @ np.abs(self.changes)
        may_be_stiff = (fastest > MOST_STIFF * layout.scales) & (layout.scales > 0)
        may_be_stiff &= (layout.strides > 0)[:, None] & (not on_lattice)
        self.doubts = np.argwhere(may_be_stiff).tolist()  # pairs of an axis and a species

    def observe(self, state: Floats, step: float, highest: Floats) -> None:
        """After each step. ``highest`` has each species' highest density so far."""
        if len(self.pairs):
            self._add_unstirred(state, step, highest)
        for axis, s in self.doubts:
            if (stiffness := self._stiffness(state, axis, s, highest[s])) > MOST_STIFF:
                self.doubts = []
                self._warn_of_the_grid(axis, stiffness)
                break

    def _add_unstirred(self, state: Floats, step: float, highest: Floats) -> None:
        is_filled = (state[-1] < FILLED) & self.layout.inside
        if not is_filled.any():
            return
        self.unstirred += step * self.sources.frequencies(state)[self.pairs] * is_filled
        scarcer = highest[self.sources.rows[self.pairs]].min(axis=1)
        if (self.unstirred.max(axis=1) > MOST_UNSTIRRED * scarcer).any():
            self.pairs = self.pairs[:0]
            messages.warn(
                f"a pair reacts in a region that has filled up, with under {FILLED:.0%} of its "
                "sites vacant. Hops no longer stir the reactants there, so the PDE can make them "
                "react several times too fast; use simulate, which is exact"
            )

    def _stiffness(self, state: Floats, axis: int, s: int, highest: float) -> float:
        """The largest k h^2 / D beside a sharp jump, where k is the slope of the source."""
        layout, stride = self.layout, self.layout.strides[axis]
        jumps = np.abs(np.roll(state[s], -stride) - state[s]) * (layout.conductances[axis] > 0)
        is_sharp = np.maximum(jumps, np.roll(jumps, stride)) > SHARP * highest
        nudge = np.zeros((len(state), 1))
        nudge[[s, -1], 0] = 0.5, -0.5  # the source is quadratic, so the difference is exact
        difference = self.sources.frequencies(state + nudge) - self.sources.frequencies(
            state - nudge
        )
        slopes = np.abs(self.changes[:, s] @ difference)
        return slopes[is_sharp & layout.inside].max(initial=0) / layout.scales[axis, s]

    def _warn_of_the_grid(self, axis: int, stiffness: float) -> None:
        spacing = self.layout.spacings[axis]
        messages.warn(
            f"the reactions can make fronts and layers as thin as {spacing / stiffness**0.5:.2g}, "
            f"which cells of {spacing:.2g} do not resolve, so a speed or a current may be over 5% "
            f"off; use at least {np.ceil((stiffness / MOST_STIFF) ** 0.5):,.0f} times the points"
        )
