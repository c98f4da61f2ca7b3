"""Linearly implicit steps of fourth order: Hairer and Wanner's RODAS.

Each of its six stages solves a linear system with the same matrix,

    (1 / (GAMMA dt) - J) u_i = f(y + sum_j A_ij u_j) + sum_j C_ij u_j / dt,

and the step is sum_i A_7i u_i. The last stage is the difference from a step of third order, and
estimates the error. Stiff modes are damped completely, so accuracy alone limits the step.
"""

import logging

import numpy as np

from sepmix.continuum.linear.growth import Growth, fastest_growth
from sepmix.continuum.linear.solver import Goal, Solver, Unsolved
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.jacobian import Jacobian
from sepmix.continuum.space.network import Network
from sepmix.continuum.space.slopes import Slopes
from sepmix.continuum.space.volumes import FiniteVolumes, Moment
from sepmix.support.arrays import Array, Floats

logger = logging.getLogger(__name__)

STAGES = 6
GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
A = [
    np.array(row, float)
    for row in (
        [],
        [1.544],
        [0.9466785280815826, 0.2557011698983284],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817],
        _FIFTH,
        [*_FIFTH, 1],
        [*_FIFTH, 1, 1],
    )
]
C = [
    np.array(row, float)
    for row in (
        [],
        [-5.6688],
        [-2.430093356833875, -0.2063599157091915],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
        [
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ],
    )
]
# The weight in the whole step of what each stage's f + J u carries across an end.
QUADRATURE = A[6] @ np.linalg.inv(np.eye(6) / GAMMA - [np.pad(c, (0, 6 - len(c))) for c in C])

# Rows i of A and of C together, so that one product gives both sums over the earlier stages.
WEIGHTS = np.array([[np.pad(row, (0, STAGES - i)) for row in (A[i], C[i])] for i in range(STAGES)])
MAX_STIFFNESS = 1e10  # the longest step, in Euler steps. Beyond it, rounding in J would matter


class Rosenbrock:
    """``species`` lists those that can change, and ``goal`` is for an iterative solver."""

    error_order, safety = 4, 0.9

    def __init__(
        self,
        system: FiniteVolumes,
        conservation: Conservation,
        species: Array,
        method: type[Solver],
        goal: Goal,
    ) -> None:
        self.system, self.conservation, self.goal = system, conservation, goal
        network = Network(system.layout)
        self.slopes = Slopes(system)
        self.jacobian = Jacobian(network, species)
        self.solver = method(network.laplacian, len(species))
        self.stages = np.zeros((STAGES, len(network.cells) * len(species)))
        self.sums = np.zeros_like(self.stages[:2])  # over the earlier stages, with A and with C
        self.tallies = np.array([system.new_tally()] * STAGES)
        self.scratch = system.new_moment()
        self.total, self.zeros = system.new_rows(), system.new_rows()

    def increment(self, now: Moment, step: float) -> Floats:
        jacobian, stages = self.jacobian, self.stages
        self.slopes.update(now.state)
        jacobian.choose_unknowns(now.state)
        self.solver.prepare(jacobian.blocks(now.state, self.slopes.values, 1 / (GAMMA * step)))
        state, change, _ = self.scratch
        displacement, source = self.sums
        source.fill(0)
        jacobian.add_to_unknowns(now.change, source)
        stages[0] = self.solver.solve(source, self.goal)
        self.tallies[0] = now.tally
        weights = WEIGHTS * [[1], [1 / step]]
        for i in range(1, STAGES):
            np.dot(weights[i, :, :i], stages[:i], out=self.sums)
            jacobian.to_rows(displacement, now.state, state)
            self.system.rate_of_change(state, change, self.tallies[i])
            jacobian.add_to_unknowns(change, source)
            stages[i] = self.solver.solve(source, self.goal)
        return self._as_change(A[STAGES].dot(stages), now, self.total)

    def _as_change(self, unknowns: Floats, now: Moment, out: Floats) -> Floats:
        self.jacobian.to_rows(unknowns, self.zeros, out)
        self.conservation.impose(out, now.state)
        return out

    def error(self, now: Moment, then: Moment, step: float) -> Floats:
        return self._as_change(self.stages[-1], now, self.scratch.change)

    def rounding(self, step: float) -> float:
        return 1e-14 + min(1e-9, 1e-16 * step / self.system.euler_step)

    def crossed(self, now: Moment, then: Moment, step: float, accuracy: float) -> Floats:
        self.jacobian.to_rows(QUADRATURE.dot(self.stages), self.zeros, self.scratch.change)
        carried = QUADRATURE.dot(self.tallies.reshape(STAGES, -1)).reshape(now.tally.shape)
        carried += self.slopes.at_ends(self.scratch.change)
        return self.conservation.balance(step * carried, self.total, accuracy)

    def damped_growth(self, now: Moment, step: float, earlier: Growth | None) -> Growth:
        """Look for a growing mode with the matrix of the last step, which had this length."""
        start = np.random.default_rng(0).normal(size=self.stages.shape[1])
        if earlier is not None and earlier.rate:
            start = earlier.mode / np.linalg.norm(earlier.mode) + start / np.linalg.norm(start)
        start *= self.jacobian.is_present(now.state)
        shift = 1 / (GAMMA * step)
        try:
            return fastest_growth(lambda x: self.solver.solve(x, self.goal), shift, start)
        except Unsolved as error:  # the next look is only a few steps away
            logger.info("the search for a growing mode is given up: %s", error)
            return Growth(0, start)
