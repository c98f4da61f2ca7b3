"""The public face of the PDE solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sepmix.continuum.paper_scheme import PaperScheme
from sepmix.continuum.refinement import require_converged
from sepmix.continuum.space.idle_axes import without_idle_axes
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.resolution import require_resolved_rates, with_bends
from sepmix.continuum.space.team import team_for
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.continuum.time.controller import Controller
from sepmix.continuum.time.costs import explicit_memory
from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.grid import Size, grid_shape
from sepmix.model.initial import Initial, densities_on_grid
from sepmix.model.landscape import Landscape
from sepmix.results.densities import Densities, set_up_of
from sepmix.results.profiles import Estimate, Profile, binned, check_axis
from sepmix.support import checks, memory, messages
from sepmix.support.arrays import Floats
from sepmix.support.progress import progress_bar
from sepmix.theory.energy import total_energy
from sepmix.theory.stirring import require_stirred
from sepmix.theory.transport import Closure
from sepmix.theory.user_closure import UserClosure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Densities):
    """What :func:`sepmix.solve` returns.

    Attributes:
        times: The macroscopic times.
        density: With axes (time, species, x, y, ...).
        free_energy: One value per time; see :func:`sepmix.free_energy`.
        steps: The number of time steps taken.

    It also keeps the set-up that a :class:`Simulation` keeps, and ``size`` (per axis),
    ``closure``, ``method`` and ``tolerance``. A closure of your own is recorded as ``"user: "``
    and the function's name.
    """

    free_energy: Floats
    steps: int
    size: tuple[int, ...]
    closure: str
    method: str
    tolerance: float

    _axes = Densities._axes | {"free_energy": ("time",)}

    def __repr__(self) -> str:
        return (
            f"Solution({', '.join(self.names)}; size={self.size}, {len(self.times)} times, "
            f"closure={self.closure!r})"
        )

    def profile(self, axis: int = 0, width: float | None = None) -> Profile:
        """Average over the other axes, as :meth:`Simulation.profile` does. Errors are zero."""
        axis = check_axis(axis, self.dim)
        others = tuple(2 + other for other in range(self.dim) if other != axis)
        x, value = binned(self.density.mean(axis=others), self._grid, axis, width)
        return self._profile(axis, x, Estimate(value, 0 * value))

    def throughput(self, axis: int = 0) -> Estimate:
        """As :meth:`Simulation.throughput`. Errors are zero."""
        value = self._crossings(check_axis(axis, self.dim))
        return Estimate(value, np.zeros_like(value))


def solve(
    model: Model,
    initial: Initial,
    times: ArrayLike,
    *,
    size: Size,
    closure: str | UserClosure,
    method: str = "structure-preserving",
    tolerance: float = 1e-6,
    progress: bool | None = None,
    workers: int | None = None,
) -> Solution:
    r"""Solve the cross-diffusion system.

    .. math::

        \partial_t \rho_\sigma = \nabla \cdot \sum_{\sigma'} M_{\sigma \sigma'}
        (\nabla \mu_{\sigma'} - F_{\sigma'}) + \text{reactions}

    The chemical potential is :math:`\mu_\sigma = \log [\rho_\sigma / (1 - \rho)] + V_\sigma`.
    Nothing crosses a wall or enters a solid, and a reservoir fixes the densities at its end. A
    :class:`Reaction` adds its rate, times the densities that it needs, times its net change.

    Args:
        model: The species and their box.
        initial: One density per species, as for :func:`simulate`. An earlier solution or
            simulation stands for its last densities, which are resampled if its grid was another.
        times: Macroscopic times, in increasing order.
        size: Grid points per unit length, which must fit a whole number along each axis, or a
            tuple that counts the points on each axis. ``(400, 1)`` is a problem that depends on x
            alone, on a two-dimensional lattice. The default method finds such idle axes by itself,
            and spends no time on them.
        closure: The mobility :math:`M`: a name or a function, as for :func:`mobility`.
        method: ``"structure-preserving"`` loses no mass, keeps the densities in bounds, and
            lowers the free energy unless the model is driven. ``"paper"`` is the paper's explicit
            scheme, which can go out of bounds; it then warns, and the free energy is NaN.
        tolerance: The error allowed per time step, relative to each species' peak density.
            The paper's scheme has a fixed step, and ignores it.
        progress: Whether to show a bar; by default, in a terminal and in JupyterLab.
        workers: The most threads that share a large grid; one per core by default. Give 1 when
            several solves run side by side. No result depends on it. A closure of your own, and
            the paper's scheme, always run on one thread.

    Raises:
        ValueError: If the mobility is not positive semi-definite in a state that is reached,
            if the grid is :ref:`too coarse <steep>` for a potential, a force or a rate, if
            nothing :ref:`stirs a pair <stirring>` that reacts, or if the steps
            are held so short that the run would not end.

    Warns:
        UserWarning: If the run is likely to take over ten minutes, if a pair reacts in a region
            that has filled up, or if reactions make a front that is thinner than a cell.

    Example:
        >>> import sepmix as sm
        >>> model = sm.Model([sm.Species("red", 1.5), sm.Species("blue", 0.5)])
        >>> start = [lambda x, y: 0.2 * (x <= 0.5), 0.3]
        >>> fields = sm.solve(model, start, [0, 2], size=(4, 1), closure="low")
        >>> fields.profile().value[:, 0].round(6)
        array([[0.2, 0.2, 0. , 0. ],
               [0.1, 0.1, 0.1, 0.1]])
    """
    shape, times = grid_shape(model, size), checks.times(times)
    law = Closure(closure, model.diffusivities, model.dim)
    checks.choice("method", method, ("structure-preserving", "paper"))
    margin = 1 + checks.SINGLE_ROUNDING
    if not 1e-12 / margin <= checks.number("tolerance", tolerance) <= 0.1 * margin:
        raise ValueError(f"tolerance must lie between 1e-12 and 0.1, not {tolerance!r}")
    if workers is not None:
        workers = checks.integer("workers", workers, 1)
    results = 8.0 * math.prod(shape) * (len(model.species) * (len(times) + 3) + 3)
    memory.require(results, "lower size or the number of times")
    landscape = Landscape.of(model, shape, "solve", {EVENTS})
    start = densities_on_grid(model, initial, landscape.grid)
    require_stirred(landscape, model.names, start)
    require_resolved_rates(model, landscape.grid)
    if method == "paper":
        kept, layout = start, Layout(landscape)
    else:
        landscape = with_bends(model, landscape, law, start)
        kept, layout = without_idle_axes(start, landscape)
    needed = results + explicit_memory(layout)
    memory.require(needed, "lower size or the number of times")

    stepper: PaperScheme | Controller
    with team_for(law, workers) as team, progress_bar(times[-1], "PDE", progress) as bar:
        if method == "paper":
            stepper = PaperScheme(law, layout, layout.pack(kept))
            stepper.check_duration(times[-1])
        else:
            system = FiniteVolumes(law, layout, team)
            stepper = Controller(system, layout.pack(kept), float(tolerance), times[-1], needed)
        solution = recorded(stepper, model, landscape, start, times, float(tolerance), bar.update)

        def last_state(other: Landscape, first: Floats) -> Floats:
            kept, layout = without_idle_axes(first, other)
            system, memory_used = FiniteVolumes(law, layout, team), explicit_memory(layout)
            again = Controller(system, layout.pack(kept), float(tolerance), times[-1], memory_used)
            again.advance(times[-1], lambda step: None)
            return np.broadcast_to(layout.unpack(again.state), first.shape)

        if times[-1] > 0:
            require_converged(model, landscape, law, start, solution.density[-1], last_state)
    return solution


def recorded(
    stepper: PaperScheme | Controller,
    model: Model,
    landscape: Landscape,
    start: Floats,
    times: Floats,
    tolerance: float,
    report: Callable[[float], object],
) -> Solution:
    """Advance through the times, and keep the state at each."""
    is_paper = isinstance(stepper, PaperScheme)
    system = stepper if isinstance(stepper, PaperScheme) else stepper.trajectory.system
    law, layout = system.closure, system.layout
    density, crossed = np.empty((len(times), *start.shape)), []
    law.warn_outside_validation(start)
    for i, time in enumerate(times.tolist()):
        stepper.advance(time, report)
        density[i] = layout.on_grid(stepper.state[:-1])
        crossed.append(layout.amounts(stepper.crossed))
        law.warn_outside_validation(density[i])

    energy = np.array([total_energy(state, landscape) for state in density])
    room = np.array([min(state.min(), 1 - state.sum(axis=0).max()) for state in density])
    if (outside := room < -2 * checks.ROUNDING).any():
        energy[outside] = np.nan
        messages.warn(
            f"a density left its bounds by {-room.min():.2g}, so the free energy there is NaN; "
            "the default method prevents this"
        )
    return Solution(
        times=times,
        density=density,
        free_energy=energy,
        steps=stepper.steps,
        _crossed=np.array(crossed),
        initial=start,
        size=landscape.grid.shape,
        closure=law.name,
        method="paper" if is_paper else "structure-preserving",
        tolerance=tolerance,
        **set_up_of(model, landscape),
    )
