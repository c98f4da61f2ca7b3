"""A sparse LU factorisation, by SciPy's SuperLU."""

import math
from typing import Any

from scipy.sparse.linalg import splu

from sepmix.continuum.linear.solver import Cost, Dimensions, Goal, Solver, Unsolved
from sepmix.support.arrays import Floats


def _fill(lengths: tuple[float, ...]) -> float:
    """The entries of the factors for each site of a box, which its two shorter sides decide."""
    _, width, depth = sorted([*lengths, 1], reverse=True)[:3]
    return 11 * math.log(1 + width) * depth**0.85


class Direct(Solver):
    factors: Any

    @staticmethod
    def cost(size: Dimensions) -> Cost:
        """Fitted to planes and boxes up to 512^2 and 24^3. It errs high on a porous grid."""
        porosity = min(size.sites / math.prod(size.spans), 1)
        fill = size.block * max(porosity * _fill(size.spans), _fill(size.chords))
        unknowns = size.sites * size.block
        return Cost(
            memory=unknowns * (400 + 18 * fill),
            preparing=5e-4 + unknowns * (1.2e-6 + 3e-10 * fill**2),
            solving=2e-5 + unknowns * 1.6e-9 * fill,
        )

    def prepare(self, blocks: Floats) -> None:
        """Nothing is pivoted, so that a scarce species keeps its digits.

        SymmetricMode makes SuperLU keep the order that it chose for the symmetric pattern. Without
        it, a porous grid takes ten times as long.
        """
        self.forget()
        options = {"SymmetricMode": True}
        try:
            matrix = self._matrix(blocks).tocsc()
            self.factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError as error:
            raise Unsolved(error) from error

    def forget(self) -> None:
        self.factors = None

    def solve(self, source: Floats, goal: Goal) -> Floats:
        return self.factors.solve(source)
