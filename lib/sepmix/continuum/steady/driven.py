"""The steady state of chambers through which currents flow.

Each attempt that fails is logged, and hands over to a slower one.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sepmix.continuum.linear.solver import Goal, Unsolved
from sepmix.continuum.space.idle_axes import without_idle_axes
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.network import Network
from sepmix.continuum.space.team import Team
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.steady import fates, guess, instability, percolation, slow_modes
from sepmix.continuum.steady.linearisation import require_memory
from sepmix.continuum.steady.newton import Newton
from sepmix.continuum.time.controller import Controller, Stalled
from sepmix.continuum.time.costs import explicit_memory
from sepmix.model.chambers import Chambers
from sepmix.model.landscape import Landscape
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure, IllPosed

ROUGH = 1e-3  # the tolerance in time, for what is only a start for Newton's method
ROUGH_LAPLACE = 1e-4  # the residual of Laplace's equation, for such a start
LAPLACE_ACCURACY = 1e-12  # of what is the answer. It then passes the test of balance with ease
FIRST_TRY, LAST_TRY = 1e-3, 1e9  # when following the PDE, as shares of its slowest time
TRY_EVERY = 4  # the factor in time between two tries
MAX_STEPS = 5000  # after which following the PDE is given up
ARRIVED = 0.01  # the distance from a stable state, as a share of each species' peak

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    """Some chambers of a box.

    Attributes:
        landscape: Every site outside those chambers is solid in it.
        survivors: Whether each species is left in each chamber in the end.
    """

    landscape: Landscape
    start: Floats
    chambers: Chambers
    survivors: Array

    @property
    def species(self) -> Array:
        """Those whose densities are sought."""
        return np.flatnonzero(self.survivors.any(axis=1))

    def start_in(self, layout: Layout) -> Floats:
        """A state with the final masses of the start, on a grid that may lack the idle axes."""
        idle = [1 + axis for axis, length in enumerate(layout.landscape.grid.shape) if length == 1]
        start = self.start.mean(axis=tuple(idle), keepdims=True)
        return layout.pack(np.tensordot(fates.final_shares(self.landscape), start, 1))

    def support(self, layout: Layout) -> Array:
        """Where each species is present, on a grid that may lack the idle axes."""
        return self.chambers.within(layout.landscape.grid).sites_of(self.survivors)


@dataclass(frozen=True)
class Search:
    """``report`` is told the share of the work that is done, as far as that can be known."""

    closure: Closure
    team: Team
    report: Callable[[float], object]

    def from_guess(self, part: Part, near: Floats) -> Floats:
        kept, layout = without_idle_axes(near, part.landscape)
        require_memory(layout, len(part.species), is_linear=False)
        return self._completed(part, self._newton(part, Network(layout), kept))

    def between_reservoirs(self, part: Part) -> Floats:
        """With only diffusion in the pores, the guess is conformal, and for one species exact."""
        landscape = part.landscape
        obstacles = part.start * landscape.per_species(~fates.can_move(landscape))
        if not len(part.species):  # every reservoir is empty
            return obstacles
        densities, layout = without_idle_axes(obstacles, landscape)
        is_conformal = guess.is_conformal(layout, densities)
        is_linear = is_conformal and len(part.species) == 1
        require_memory(layout, len(part.species), is_linear)

        network, free = Network(layout), ~layout.landscape.grid.solid
        self.report(0)
        try:
            weights = guess.harmonic_weights(network, self._laplace_goal(is_linear))
        except Unsolved as error:
            logger.info("Laplace's equation gave no first guess: %s", error)
            return self._completed(part, None)
        if is_conformal and not is_linear and len(weights) == 2 and len(network.axes) > 1:
            shares = guess.composed(self._membrane(landscape), landscape.openings, weights[1])
        else:
            shares = np.transpose([opening.densities for opening in landscape.openings]) @ weights
        densities[:, free] += shares * (1 - densities.sum(axis=0)[free])
        if is_linear:
            return densities * part.support(layout)
        densities = guess.with_support(densities, part.support(layout), layout.landscape)
        if landscape.bends:
            densities = guess.in_potentials(densities, weights, layout.landscape)
        return self._completed(part, self._newton(part, network, densities))

    def _laplace_goal(self, is_the_answer: bool) -> Goal:
        if is_the_answer:
            return Goal(LAPLACE_ACCURACY, report=self.report)
        return Goal(ROUGH_LAPLACE, report=lambda _: self.report(0))  # so that the bar's clock runs

    def _membrane(self, landscape: Landscape) -> Floats:
        """The steady profiles between the same two reservoirs, with nothing else in the way."""
        plain = guess.membrane(landscape)
        supplied = np.any([opening.densities for opening in plain.openings], axis=0)
        part = Part(
            plain, np.zeros(plain.potentials.shape), Chambers(plain.grid), supplied[:, None]
        )
        profiles = replace(self, report=lambda _: None).between_reservoirs(part)
        return profiles.reshape(len(profiles), -1)

    def _newton(self, part: Part, network: Network, near: Floats) -> Floats | None:
        layout = network.layout
        system = FiniteVolumes(self.closure, layout, self.team)
        chambers = part.chambers.within(layout.landscape.grid)
        newton = Newton(system, network, part.start_in(layout), chambers, part.survivors)
        try:
            state = newton.settle(layout.pack(near), self.report)
            system.require_well_posed(state)  # if not, the PDE may yet end somewhere else
        except (Unsolved, IllPosed) as error:
            logger.info("Newton's method failed: %s", error)
            return None
        densities = layout.unpack(state)
        if newton.misses_a_mode(state):
            raise ValueError(slow_modes.refusal(densities, layout.landscape))
        return densities

    def _completed(self, part: Part, found: Floats | None) -> Floats:
        """Follow the PDE if Newton's method has failed, and then ask whether it would end there."""
        if found is None:
            found = self._by_following(part)
        rate = self._growth_rate(part, found)
        # A closed chamber that is unstable forms patterns, which are free to slide or to travel.
        if not rate or part.landscape.openings:
            reached = self._reached_from_the_start(part, found)
            if reached is not found:
                found, rate = reached, self._growth_rate(part, reached)
        instability.warn_if_unstable(rate)
        return found

    def _growth_rate(self, part: Part, found: Floats) -> complex:
        return instability.growth_rate(found, part.start, part.landscape, self.closure)

    def _system_of(self, part: Part) -> tuple[FiniteVolumes, Floats]:
        kept, layout = without_idle_axes(part.start, part.landscape)
        return FiniteVolumes(self.closure, layout, self.team), kept

    def followed(
        self, system: FiniteVolumes, start: Floats, tolerance: float, most_steps: int
    ) -> Iterator[Controller]:
        """The PDE at ever later times, until it is at rest or has taken too many steps."""
        layout = system.layout
        memory.require(explicit_memory(layout), "lower size")
        time, last = FIRST_TRY * system.slowest_time, LAST_TRY * system.slowest_time
        in_use = 3 * explicit_memory(layout)
        controller = Controller(system, layout.pack(start), tolerance, last, in_use, "lower size")

        def count_step(_: float) -> None:
            self.report(0)  # so that the bar's clock runs
            if controller.steps >= most_steps:
                raise Stalled

        is_stalled = False
        while time < last and not (controller.at_rest or is_stalled):
            try:
                controller.advance(time, count_step)
            except Stalled:
                is_stalled = True
            yield controller
            time *= TRY_EVERY

    def _by_following(self, part: Part) -> Floats:
        system, start = self._system_of(part)
        layout, network = system.layout, Network(system.layout)
        for controller in self.followed(system, start, ROUGH, MAX_STEPS):
            time, reached = controller.trajectory.time, layout.unpack(controller.state)
            logger.info("following the PDE to t = %.3g, for a better guess", time)
            found = self._newton(part, network, reached)
            if found is not None:
                return found
            is_late = time > system.slowest_time  # traps that started full have emptied
            if is_late and percolation.closes_lattice(reached, layout.landscape, self.closure):
                raise ValueError(percolation.refusal(self.closure))
        raise ValueError(_none_found(controller, part))

    def _reached_from_the_start(self, part: Part, found: Floats) -> Floats:
        """A mixture may have several stable states, or a wave beside one. The start decides."""
        system, start = self._system_of(part)
        layout = system.layout
        if not instability.may_form_patterns(system, part.landscape.changing_species(found)):
            return found
        peaks = np.maximum(found, start).reshape(len(found), -1).max(axis=1)
        near = ARRIVED * part.landscape.per_species(peaks)
        with suppress(IllPosed):  # the PDE then leads nowhere else either
            for controller in self.followed(system, start, ROUGH, MAX_STEPS):
                reached = layout.unpack(controller.state)
                if (np.abs(reached - found) <= near).all():
                    return found
                if _keeps_moving(controller):
                    continue
                if (other := self._newton(part, Network(layout), reached)) is None:
                    continue
                if (np.abs(other - found) <= near).all():  # a slow recolouring is still under way
                    return found
                if controller.at_rest or not self._growth_rate(part, other):
                    logger.info("the start has settled away from the first answer")
                    return other
            raise ValueError(_none_found(controller, part))
        return found


def _keeps_moving(controller: Controller) -> bool:
    return controller.speed * controller.trajectory.system.crossing_time > ROUGH


def _none_found(controller: Controller, part: Part) -> str:
    layout = controller.trajectory.system.layout
    reason = slow_modes.jam_in(layout.unpack(controller.state), part.landscape)
    if reason is None and _keeps_moving(controller):
        reason = "the densities keep moving, so this start may lead to none"
    reason = reason or slow_modes.SLOW_EXCHANGE
    return f"no steady state was found: {reason}. Follow the densities with solve"
