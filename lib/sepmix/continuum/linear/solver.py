"""What every method of solving provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sepmix.model.grid import Grid, compact
from sepmix.support.arrays import Floats


class Unsolved(ArithmeticError):
    """The matrix is singular, or an iteration did not converge."""


class Dimensions(NamedTuple):
    """All that the cost of a system depends on.

    The pores may fill only a part of the grid, so the last two give the size of that part along
    each axis. Both equal the shape if there is no solid.
    """

    shape: tuple[int, ...]  # of the grid
    sites: int  # those that are not solid
    block: int  # unknowns per site
    spans: tuple[float, ...]  # the sites, over the most that one layer holds
    chords: tuple[float, ...]  # the mean length of an unbroken row of sites

    @classmethod
    def of(cls, grid: Grid, block: int) -> "Dimensions":
        if not compact(grid.solid).any():
            return cls(grid.shape, grid.solid.size, block, grid.shape, grid.shape)
        sites, spans, chords = int(np.count_nonzero(~grid.solid)), [], []
        for axis in range(len(grid.shape)):
            free = ~np.moveaxis(grid.solid, axis, 0)
            spans.append(sites / max(map(np.count_nonzero, free)))
            chords.append(sites / (sites - np.count_nonzero(free[1:] & free[:-1])))
        return cls(grid.shape, sites, block, tuple(spans), tuple(chords))


class Cost(NamedTuple):
    """Nominal values, which are the same on every machine."""

    memory: float  # bytes
    preparing: float  # seconds
    solving: float  # seconds for each right-hand side

    def seconds(self, solves: int) -> float:
        return self.preparing + solves * self.solving


class Goal(NamedTuple):
    """What an iterative method must reach. The others solve to rounding error, and ignore it.

    A matrix that conserves a mass is nearly singular, and a residual then says nothing about that
    mass. If ``gained`` is given, the solution is the one that adds nothing to it.
    """

    accuracy: float  # relative to the solution
    scales: Floats | float = 1.0  # the typical size of each unknown of a site
    report: Callable[[float], object] = lambda share: None  # told the share of the work done
    gained: Callable[[Floats], Floats] | None = None  # the part of a vector that adds to a mass


class Solver(ABC):
    """Solves systems with the pattern of this Laplacian. Vectors are flat, site after site."""

    def __init__(self, laplacian: sparse.csr_array, block: int) -> None:
        self.laplacian, self.block = laplacian, block

    @staticmethod
    @abstractmethod
    def cost(size: Dimensions) -> Cost: ...

    @abstractmethod
    def prepare(self, blocks: Floats) -> None:
        """Take the matrix with these blocks, one for each entry of the Laplacian."""

    def take_laplacian(self) -> None:
        """Take the Laplacian itself as the matrix."""
        self.prepare(self.laplacian.data.reshape(-1, 1, 1))

    @abstractmethod
    def forget(self) -> None:
        """Let go of the last matrix, so that it never shares the memory with the next."""

    @abstractmethod
    def solve(self, source: Floats, goal: Goal) -> Floats: ...

    def _matrix(self, blocks: Floats) -> sparse.bsr_array:
        pattern, unknowns = self.laplacian, self.laplacian.shape[0] * self.block
        return sparse.bsr_array((blocks, pattern.indices, pattern.indptr), (unknowns, unknowns))
