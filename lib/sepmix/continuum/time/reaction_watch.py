"""Where a run outgrows its source term: a region fills up, a front thins, or a trace underflows."""

import numpy as np

from sepmix.continuum.space.layout import Layout
from sepmix.model.events import VACANCY
from sepmix.support import messages
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure

FILLED = 0.01  # a region with fewer vacancies is hardly stirred
MOST_UNSTIRRED = 0.05  # reactions there, as a share of the scarcer reactant's highest density
# At this k h^2 / D, the current into a layer that decays at the rate k is 5% too low.
MOST_STIFF = 0.4
SHARP = 0.05  # a jump between two cells, as a share of that species' highest density
MAINTAINED = 0.3  # the share of it that the source adds while a particle crosses a cell
LOOK_EVERY = 16  # steps


class ReactionWatch:
    """Gives each warning once. The particles' own lattice cannot be too coarse."""

    def __init__(self, layout: Layout, closure: Closure, on_lattice: bool = False) -> None:
        self.layout, self.sources, events = layout, layout.sources, layout.landscape.events
        self.pairs = np.flatnonzero((events.labels[:, 0] > VACANCY).all(axis=1))
        self.unstirred = np.zeros((len(self.pairs), layout.size))
        self.closure, self.steps = closure, 0
        self.may_return = events.can_amplify and not layout.landscape.openings
        slopes = 2 * events.fastest @ np.abs(events.changes)  # no source has a steeper one
        may_be_stiff = (slopes > MOST_STIFF * FILLED * layout.scales) & (layout.scales > 0)
        is_watched = may_be_stiff & (layout.strides > 0)[:, None] & (not on_lattice)
        self.watched = np.argwhere(is_watched).tolist()  # pairs of an axis and a species

    def observe(self, state: Floats, step: float, highest: Floats) -> None:
        """After each step. ``highest`` has each species' highest density so far."""
        if len(self.pairs):
            self._add_unstirred(state, step, highest)
        self.steps += 1
        if self.steps % LOOK_EVERY:
            return
        if self.may_return:
            self._look_for_a_return(state, highest)
        for axis, s in self.watched:
            if (stiffness := self._stiffness(state, axis, s, highest[s])) > MOST_STIFF:
                self.watched = []
                self._warn_of_the_grid(axis, stiffness)
                break

    def _source(self, s: int, rows: Floats, cells: Array) -> tuple[Floats, Floats]:
        """That of a species, and its slope in its density. It is quadratic, so that is exact."""
        nudge = np.zeros((len(rows), 1))
        nudge[[s, -1], 0] = 0.5, -0.5
        below, source, above = (
            self.sources.changes[:, s] @ self.sources.frequencies(rows + sign * nudge, cells)
            for sign in (-1, 0, 1)
        )
        return source, above - below

    def _look_for_a_return(self, state: Floats, highest: Floats) -> None:
        cells = self.layout.free_cells
        for s in np.flatnonzero((highest > 0) & ~state[:-1].any(axis=1)).tolist():
            if self.may_return and self._source(s, state[:, cells], cells)[1].min() > 0:
                self.may_return = False
                messages.warn(
                    "a species has fallen too low for floating-point numbers and is gone, as real "
                    "particles would be. But a trace of it could now grow, so the exact PDE would "
                    "bring it back"
                )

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
        """The largest k h^2 / D beside a sharp jump that the source maintains.

        Here k is the slope of the source, and D the species' own entry in the diffusion matrix.
        """
        layout, stride = self.layout, self.layout.strides[axis]
        jumps = np.abs(np.roll(state[s], -stride) - state[s]) * (layout.conductances[axis] > 0)
        jumps = np.maximum(jumps, np.roll(jumps, stride))
        cells = np.flatnonzero((jumps > SHARP * highest) & layout.inside)
        if not len(cells):
            return 0.0
        rows = state[:, cells].clip(0)
        reduced = self.closure.reduced(rows[:-1], self.closure.couplings(rows[:-1]))[s]
        spreading = (reduced[s] * rows[-1] + (reduced * rows[:-1]).sum(axis=0)).clip(1e-300)
        source, slope = self._source(s, rows, cells)
        times = layout.spacings[axis] ** 2 / spreading
        is_maintained = np.abs(source) * times > MAINTAINED * jumps[cells]
        return float((np.abs(slope) * times)[is_maintained].max(initial=0))

    def _warn_of_the_grid(self, axis: int, stiffness: float) -> None:
        spacing = self.layout.spacings[axis]
        messages.warn(
            f"the reactions can make fronts and layers as thin as {spacing / stiffness**0.5:.2g}, "
            f"which cells of {spacing:.2g} do not resolve, so a speed or a current may be over 5% "
            f"off; use at least {np.ceil((stiffness / MOST_STIFF) ** 0.5):,.0f} times the points"
        )
