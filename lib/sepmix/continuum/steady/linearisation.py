"""The matrix shift - J of a state, as an operator on the rows of a state."""

import numpy as np

from sepmix.continuum.linear.multigrid import Multigrid
from sepmix.continuum.linear.selection import method_for
from sepmix.continuum.linear.solver import Dimensions, Goal
from sepmix.continuum.space.conservation import Conservation
from sepmix.continuum.space.jacobian import Jacobian
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.network import Network
from sepmix.continuum.space.slopes import Slopes
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.steady.smooth_unknowns import SmoothUnknowns
from sepmix.model.grid import compact
from sepmix.support import memory
from sepmix.support.arrays import Array, Floats

SOLVES = 4  # that one matrix usually serves for


def require_memory(layout: Layout, block: int, is_linear: bool) -> None:
    grid, count = layout.landscape.grid, len(layout.landscape.diffusivities)
    size = Dimensions.of(grid, block)
    per_cell = 8 * (4 * count + 6)
    if not is_linear:  # several states, and the slopes
        per_cell += 8 * (count + 1) * (6 + 2 * count * len(layout.axes))
    needed = per_cell * layout.size + method_for(size, SOLVES).cost(size).memory
    memory.require(needed, "lower size, or cut a smaller part out of the image")


class Linearisation:
    """For states near ``typical``, in which these ``species`` can change."""

    def __init__(
        self, system: FiniteVolumes, network: Network, species: Array, typical: Floats
    ) -> None:
        self.system, self.jacobian = system, Jacobian(network, species)
        landscape, laplacian = system.layout.landscape, network.laplacian
        method = method_for(Dimensions.of(landscape.grid, len(species)), SOLVES)
        self.smooth = None
        if method is Multigrid and compact(landscape.potentials)[0].size > 1:
            self.smooth = SmoothUnknowns(self.jacobian, typical)
            laplacian = self.smooth.laplacian()
        self.solver = method(laplacian, len(species))

    def update(self, state: Floats, shift: float) -> None:
        self.solver.forget()
        slopes = Slopes(self.system)
        slopes.update(state)
        self.jacobian.choose_unknowns(state)
        blocks = self.jacobian.blocks(state, slopes.values, shift)
        del slopes  # on a large grid they are a third of the memory
        self.solver.prepare(self.smooth.transform(blocks) if self.smooth else blocks)

    def solve(
        self, rate: Floats, state: Floats, conservation: Conservation, accuracy: float
    ) -> Floats:
        """The change that the matrix turns into this rate, which must conserve the masses."""

        def gained(solution: Floats) -> Floats:
            removed = np.zeros_like(state)
            conservation.impose(removed, state, gain=self._rows(solution))
            unknowns = -self._unknowns(removed)
            return self.smooth.from_densities(unknowns) if self.smooth else unknowns

        scales = 1.0 if self.smooth else state.max(axis=1)[self.jacobian.species]
        goal = Goal(accuracy, scales, gained=gained if conservation.has_laws else None)
        return self._rows(self.solver.solve(self._unknowns(rate), goal))

    def solve_ripple(
        self, ripple: Floats, state: Floats, conservation: Conservation, accuracy: float
    ) -> Floats:
        """As `solve`, for a flat vector of unknowns, without the part that would change a mass."""
        rate = self.system.new_rows()
        self.jacobian.to_rows(ripple, rate, rate)
        conservation.impose(rate, state)
        change = self.solve(rate, state, conservation, accuracy)
        conservation.impose(change, state)
        return self._unknowns(change)

    def _unknowns(self, rows: Floats) -> Floats:
        unknowns = np.zeros(self.jacobian.rows.size)
        self.jacobian.add_to_unknowns(rows, unknowns)
        return unknowns

    def _rows(self, solution: Floats) -> Floats:
        rows = self.system.new_rows()
        unknowns = self.smooth.to_densities(solution) if self.smooth else solution
        self.jacobian.to_rows(unknowns, rows, rows)
        return rows
