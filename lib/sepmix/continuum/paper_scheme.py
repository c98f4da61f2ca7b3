"""The paper's scheme: forward Euler, with arithmetic means on the faces."""

from collections.abc import Callable

import numpy as np

from sepmix.continuum.space import stencils
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.time.forecast import warn_if_long
from sepmix.continuum.time.reaction_watch import ReactionWatch
from sepmix.support.arrays import Floats
from sepmix.theory.transport import Closure

MAX_STEPS = 10**8


class PaperScheme:
    """Two changes make the printed scheme run.

    Its prefactor is dt / h, and the densities by which its force divides are cancelled against
    those in the mobility. The potential's gradient is the difference across the face.
    """

    def __init__(self, closure: Closure, layout: Layout, state: Floats) -> None:
        self.closure, self.layout, self.state = closure, layout, state
        self.time, self.steps = 0.0, 0
        self.crossed = np.zeros((len(layout.axes), len(closure.rates), 2))
        self.moving = np.where(closure.rates > 0, closure.unit * closure.rates, 1)[:, None]
        traffic = sum(
            scales.max() * (2 + np.abs(rises).max())
            for scales, rises in zip(layout.scales, layout.rises, strict=True)
        )
        self.sources, self.watch = layout.sources, ReactionWatch(layout, closure)
        events = layout.landscape.events
        # Their steps are for accuracy, and growth keeps its errors.
        traffic += (200 if events.can_amplify else 10) * events.turnover
        self.steps_per_time = 2 * traffic  # half of Euler's limit

    def check_duration(self, end: float) -> None:
        if (steps := end * self.steps_per_time) > MAX_STEPS:
            raise ValueError(
                f"method='paper' would take {steps:,.0f} steps, and the limit is "
                f"{MAX_STEPS:,}; use the default method, or lower times or size"
            )
        seconds = steps * len(self.layout.axes) * (5e-5 + 2e-8 * self.state.size)
        warn_if_long(seconds, "; use the default method, or lower times or size")

    def _step(self, step: float) -> None:
        layout, state = self.layout, self.state[:-1]
        change = np.zeros_like(state)
        if layout.landscape.events:
            self.state[-1, layout.free_cells] = 1 - state[:, layout.free_cells].sum(axis=0)
            change += self.sources.changes[:, :-1].T @ self.sources.frequencies(self.state)
            self.watch.observe(self.state, step, state.max(axis=1))
        for axis, stride in enumerate(layout.strides):
            jump = np.roll(state, -stride, 1) - state
            face = state + jump / 2
            room = 1 - face.sum(axis=0)
            free = room * jump + face * jump.sum(axis=0) + room * face * layout.rises[axis]
            reduced = self.closure.reduced(face, self.closure.couplings(face))
            flux = np.einsum("abi,bi->ai", reduced, free) * layout.conductances[axis] / self.moving
            change += layout.scales[axis][:, None] * (flux - np.roll(flux, stride, 1))
            self.crossed[axis] += step * flux[:, layout.end_faces[axis]].sum(axis=2)
        stencils.fill_ghosts(change, *layout.ghosts)
        state += step * change

    def advance(self, end: float, report: Callable[[float], object]) -> None:
        count = int(np.ceil((end - self.time) * self.steps_per_time))
        for _ in range(count):
            if self.closure.can_be_indefinite:
                self.closure.possible_couplings(self.state[:-1, self.layout.interior])
            self._step(step := (end - self.time) / count)
            if not np.abs(self.state).max() < 10:
                raise ValueError("method='paper' blew up on this problem; use the default method")
            report(step)
        self.time, self.steps = end, self.steps + count
