"""What a step of each scheme costs.

Times are nominal seconds, fitted on one core of a 2.8 GHz Xeon. No clock is ever read, so a problem
takes the same steps on every machine that has the memory for both schemes. Only the ratios
steer the solver, and a factor of two in one of them costs little.
"""

from sepmix.continuum.linear.selection import method_for
from sepmix.continuum.linear.solver import Dimensions
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time import chebyshev, rosenbrock
from sepmix.theory.self_consistent import seconds_per_point


def explicit_memory(layout: Layout) -> float:
    """The bytes that explicit steps need."""
    count = len(layout.landscape.diffusivities)
    return 8.0 * layout.size * (count + 1) * (14 + len(layout.axes) * (4 + count))


class Costs:
    """For a system in which ``changing`` of the species can change."""

    def __init__(self, system: FiniteVolumes, changing: int) -> None:
        layout, closure = system.layout, system.closure
        count = len(closure.rates)
        faces = layout.size * len(layout.axes)
        self.euler_step = system.euler_step

        # One evaluation of the rate of change, and one of its slopes.
        evaluation = 3e-6 + 1e-9 * count * faces
        slopes = 5e-6 + 3e-9 * count * faces
        if closure.couples:
            iterations = closure.definition.is_iterated * seconds_per_point(count)
            evaluation += 1e-5 + max(1.2e-8 * len(closure.pairs), iterations) * faces
            slopes += (2 * changing + 1) * 1.2 * evaluation
        update = 1.3e-6 + 6e-10 * (count + 1) * layout.size  # of all the rows, once
        checking = 5e-5 + 4 * update + evaluation  # the tests that a step must pass

        self._checking, self._per_stage = checking, evaluation + update

        size = Dimensions.of(layout.landscape.grid, changing)
        self.method = method_for(size, rosenbrock.STAGES)
        linear = self.method.cost(size)
        stages = rosenbrock.STAGES * (evaluation + 3 * update)
        assembly = 1e-5 + 2e-8 * changing**2 * faces
        self._implicit = checking + slopes + assembly + stages + linear.seconds(rosenbrock.STAGES)

        self.implicit_memory = 8.0 * faces * count * (3 * count + 6) + linear.memory

    def explicit(self, step: float) -> float:
        stages = chebyshev.stages_for(step / self.euler_step)
        return self._checking + self._per_stage * (2 if stages == chebyshev.HEUN else stages)

    def implicit(self, step: float) -> float:
        return self._implicit
