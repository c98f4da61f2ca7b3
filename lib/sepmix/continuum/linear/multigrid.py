"""Krylov iterations, preconditioned by a V-cycle of algebraic multigrid.

Every matrix uses the coarse grids that PyAMG's classical (Ruge-Stuben) method picks for the
Laplacian of the pores. Its interpolation P keeps a constant nearly everywhere, so the coarse matrix
P^T A P conserves mass as A does. Coarse grids that are picked for a matrix with a drift do not.

The species are coupled too strongly to be smoothed one at a time. Each site's equations are
therefore divided by their diagonal block, on every grid. That turns PyAMG's plain Gauss-Seidel
sweep into its block sweep, at a third of the cost.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyamg
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, splu

from sepmix.continuum.linear.solver import Cost, Dimensions, Goal, Solver, Unsolved
from sepmix.support.arrays import Floats

COARSEST = 500  # sites, which are solved directly
ROUND = 100  # iterations. Ten to thirty are usual, and pores that barely connect need hundreds
MOST_ROUNDS = 20
LEAST_GAIN = 3  # the factor by which a round must lower the residual, to earn another


def _inverses(blocks: Floats) -> Floats:
    """By Gauss and Jordan. Pivoting would leave a trace of an absent species, which could grow."""
    inverses = blocks.copy()
    with np.errstate(divide="raise", invalid="raise"):
        for k in range(blocks.shape[1]):
            column = inverses[:, :, k, None].copy()
            inverses[:, :, k] = np.arange(blocks.shape[1]) == k
            row = inverses[:, k] / column[:, k]
            inverses -= column * row[:, None]
            inverses[:, k] = row
    return inverses


class Level(NamedTuple):
    """The equations on one grid. The matrix is the old kind of CSR, which every PyAMG takes."""

    matrix: sparse.csr_matrix  # divided by its diagonal blocks, unless it is the Laplacian
    diagonal: sparse.bsr_array | None = None
    inverse: sparse.bsr_array | None = None

    @classmethod
    def divided(cls, matrix: sparse.bsr_array) -> "Level":
        sites = np.arange(len(matrix.indptr), dtype=np.int32)
        blocks = matrix.data[matrix.indices == np.repeat(sites[:-1], np.diff(matrix.indptr))]
        try:
            diagonal = sparse.bsr_array((blocks, sites[:-1], sites))
            inverse = sparse.bsr_array((_inverses(blocks), sites[:-1], sites))
        except (ValueError, FloatingPointError) as error:
            raise Unsolved("a diagonal block is absent or singular") from error
        return cls(sparse.csr_matrix(inverse @ matrix), diagonal, inverse)

    def divide(self, source: Floats) -> Floats:
        return source if self.inverse is None else self.inverse @ source

    def undivide(self, source: Floats) -> Floats:
        return source if self.diagonal is None else self.diagonal @ source


class Multigrid(Solver):
    levels: list[Level]  # from the finest grid to the coarsest
    interpolations: list[sparse.csr_array]  # to each grid from the next coarser one
    coarsest_factors: Any

    @staticmethod
    def cost(size: Dimensions) -> Cost:
        entries = size.sites * size.block**2
        return Cost(
            memory=500.0 * size.sites + 300.0 * entries,
            preparing=0.01 + 2e-6 * entries,
            solving=0.005 + 3e-6 * entries,
        )

    def _coarsen(self) -> list[Level]:
        """Find the interpolations, and return the Laplacian on every grid."""
        hierarchy = pyamg.ruge_stuben_solver(
            sparse.csr_matrix(self.laplacian),
            interpolation="direct",  # it is set up three times faster, for a third more cycles
            max_coarse=COARSEST,
        )
        self.interpolations = [sparse.csr_array(level.P) for level in hierarchy.levels[:-1]]
        return [Level(sparse.csr_matrix(level.A)) for level in hierarchy.levels]

    def _for_sites(self, scalar: sparse.csr_array) -> sparse.bsr_array:
        """The same matrix, acting on every unknown of a site."""
        entries = scalar.data[:, None, None] * np.eye(self.block), scalar.indices, scalar.indptr
        return sparse.bsr_array(entries, np.multiply(scalar.shape, self.block))

    def _take(self, levels: list[Level]) -> None:
        try:
            self.coarsest_factors = splu(levels[-1].matrix.tocsc(), diag_pivot_thresh=0)
        except RuntimeError as error:
            raise Unsolved(f"on the coarsest grid: {error}") from error
        self.levels = levels

    def take_laplacian(self) -> None:
        self._take(self._coarsen())

    def prepare(self, blocks: Floats) -> None:
        self.forget()
        if not hasattr(self, "interpolations"):
            self._coarsen()
        matrix = self._matrix(blocks)
        levels = [Level.divided(matrix)]
        for scalar in self.interpolations:
            matrix = self._for_sites(scalar.T.tocsr()) @ (matrix @ self._for_sites(scalar))
            levels.append(Level.divided(matrix))
        self._take(levels)

    def forget(self) -> None:
        self.levels = []

    def _cycle(self, source: Floats, depth: int = 0) -> Floats:
        """An approximate solution on one grid, for a source that has been divided like it."""
        level = self.levels[depth]
        if level is self.levels[-1]:
            return self.coarsest_factors.solve(source)
        interpolation, coarser = self.interpolations[depth], self.levels[depth + 1]
        solution = np.zeros_like(source)
        gauss_seidel(level.matrix, solution, source, sweep="forward")
        residual = level.undivide(source - level.matrix @ solution)
        restricted = interpolation.T @ residual.reshape(-1, self.block)
        correction = self._cycle(coarser.divide(restricted.ravel()), depth + 1)
        solution += (interpolation @ correction.reshape(-1, self.block)).ravel()
        gauss_seidel(level.matrix, solution, source, sweep="backward")
        return solution

    def _conjugate_gradients(self, source: Floats, **options: Any) -> tuple[Floats, int]:
        """For the Laplacian, which is symmetric. It takes a quarter fewer cycles."""
        matrix = self.levels[0].matrix
        cycle = LinearOperator(matrix.shape, self._cycle, dtype=float)
        return cg(matrix, source, M=cycle, maxiter=ROUND * MOST_ROUNDS, **options)

    def _bicgstab(self, source: Floats, goal: Goal, **options: Any) -> tuple[Floats, int]:
        """The cycle acts from the left, so the residual estimates the error in the densities."""
        finest = self.levels[0]
        scales = np.broadcast_to(goal.scales, self.block)
        scales = np.tile(np.where(scales > 0, scales, scales.max()), self.laplacian.shape[0])

        def apply(scaled: Floats) -> Floats:
            vector = scaled * scales
            image = self._cycle(finest.matrix @ vector)
            if goal.gained is not None:
                image += goal.gained(vector)
            return image / scales

        first = self._cycle(finest.divide(source)) / scales
        size = np.abs(first).max() or 1.0
        operator = LinearOperator(finest.matrix.shape, apply, dtype=float)
        target = first / size
        solution, residual = np.zeros(len(target)), np.linalg.norm(target)
        for _ in range(MOST_ROUNDS):  # unlike conjugate gradients, it may never converge
            solution, failed = bicgstab(operator, target, x0=solution, maxiter=ROUND, **options)
            if not failed:
                break
            earlier, residual = residual, np.linalg.norm(target - apply(solution))
            if not LEAST_GAIN * residual < earlier:
                break
        return solution * size * scales, failed

    def solve(self, source: Floats, goal: Goal) -> Floats:
        previous = np.zeros(len(source))

        def report(x: Floats) -> None:
            change = np.linalg.norm(x - previous) / np.linalg.norm(x)
            previous[:] = x
            goal.report(math.log(np.clip(change, goal.accuracy, 1), goal.accuracy))

        options = {"rtol": goal.accuracy, "callback": report}
        is_laplacian = self.levels[0].diagonal is None
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                if is_laplacian:
                    solution, failed = self._conjugate_gradients(source, **options)
                else:
                    solution, failed = self._bicgstab(source, goal, **options)
        except FloatingPointError as error:
            raise Unsolved(error) from error
        if failed:
            raise Unsolved("the multigrid iteration did not converge")
        return solution
