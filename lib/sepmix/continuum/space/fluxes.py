"""A closure's flux through every face, computed in runs of faces that fit the cache.

Where the runs are cut depends on the grid alone, so threads can share them out without changing
the result.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import exprel

from sepmix.continuum.space import bends, faces
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.team import Team
from sepmix.support.arrays import Floats
from sepmix.theory.transport import Closure

RUN_LENGTH = 9000  # faces. Shorter runs spend more on calls, and longer ones spill from the cache
CLIFF = 25  # thermal energies in one hop


def biases_of(layout: Layout) -> Floats:
    """The factors in the hop rates P and Q of `faces`, by axis, direction, species and face.

    For a fall f in energy, Scharfetter and Gummel's factor is f / (1 - exp(-f)). The ratio of its
    two directions is exactly exp(f), and their difference is the exact drift f. A level axis needs
    no factors, and has zeros. Those of a bent face are written afresh for each state.
    """
    biases = np.zeros((len(layout.axes), 2, *layout.rises.shape[1:]))
    for axis in np.flatnonzero(~layout.level).tolist():
        biases[axis] = 1 / exprel([-layout.rises[axis], layout.rises[axis]])
    for axis, bent in layout.bent.items():
        bends.write_fastest(bent, biases[axis])
    return biases


def lattice_biases(layout: Layout) -> Floats:
    """The particles' own factors, exp(f / 2), for a grid that is their lattice.

    Both rates are lowered alike at a CLIFF in a potential. A particle still drops from it at once,
    and climbs it as good as never, but the equations are no stiffer than rounding allows.
    """
    biases = np.zeros((len(layout.axes), 2, *layout.rises.shape[1:]))
    for k in np.flatnonzero(~layout.level):
        falls = np.array([layout.rises[k], -layout.rises[k]])
        work = np.abs(layout.landscape.forces[:, layout.axes[k], None]) * layout.spacings[k]
        excess = np.maximum(np.abs(falls) - np.minimum(CLIFF + work, 10 * CLIFF), 0)
        biases[k] = np.exp((falls - excess) / 2)
    return biases


class Run:
    """Consecutive faces along one axis, and the arrays in which their fluxes are worked out.

    Runs on the same thread share one ``memory``. The couplings are a run's own, because they are
    the first guess for its next evaluation. So are the face densities, if they will be checked.
    """

    def __init__(self, owner: "Fluxes", axis: int, start: int, stop: int, memory: Floats) -> None:
        self.closure, self.axis, self.start, self.stop = owner.closure, axis, start, stop
        layout, count, length = owner.layout, len(owner.closure.rates), stop - start
        self.geometry = start, int(layout.strides[axis]), owner.biases[axis], layout.level[axis]
        rows = memory[: Run.rows_needed(count) * length].reshape(-1, length)
        self.hops, self.drags = rows[: 4 * count].reshape(2, 2, count, length)
        self.densities, self.work = rows[4 * count : -2], rows[-2:]
        if self.closure.can_be_indefinite:
            self.densities = np.zeros((count, length))
        self.couplings = np.zeros((len(self.closure.pairs), length))
        self.shares = None if owner.shares is None else owner.shares[axis, start:stop]
        self.bent = layout.bent[axis].within(start, stop) if axis in layout.bent else None
        self.biases = owner.biases[axis]

    @staticmethod
    def rows_needed(species: int) -> int:
        return 5 * species + 2

    def write(self, near: Floats, far: Floats, flux: Floats, start: int) -> None:
        """Write the fluxes into flux[:, start:], and leave mean field's P and Q in ``hops``."""
        rates, hops, densities = self.closure.rates, self.hops, self.densities
        if self.bent:
            bends.write_biases(self.bent, near, far, self.biases)
        faces.face_densities(near, far, *self.geometry, rates, hops, densities, self.work)
        self.closure.fill_coupling(densities, self.couplings)
        if self.shares is not None:
            self.couplings *= self.shares
        arguments = rates, hops, densities, self.couplings, flux, start
        if len(rates) == 2 and not faces.couple_two(*arguments):
            return
        if faces.couple(*arguments, self.drags, self.work):
            faces.limit(*arguments, self.drags)


class Fluxes:
    """``values`` holds the last fluxes, by axis, species and face, before any conductance.

    ``shares``, by axis and face, weaken the couplings. Without them every face has the closure's.
    """

    def __init__(
        self, closure: Closure, layout: Layout, biases: Floats, team: Team, shares: Floats | None
    ) -> None:
        self.shares = shares
        self.closure, self.layout, self.biases, self.team = closure, layout, biases, team
        count, length = len(closure.rates), layout.span.stop
        self.values = np.zeros((len(layout.axes), count, layout.size))
        pieces = -(-length // RUN_LENGTH)
        edges = (np.arange(pieces + 1) * length // pieces).tolist()
        memories = np.zeros((team.size, Run.rows_needed(count) * min(length, RUN_LENGTH)))
        self.runs: list[Run] = []
        for axis in range(len(layout.axes)):
            for start, stop in zip(edges[:-1], edges[1:], strict=True):
                memory = memories[len(self.runs) % team.size]
                self.runs.append(Run(self, axis, start, stop, memory))
        self.is_small = pieces == 1

    def for_each_run(self, job: Callable[[Run], None]) -> None:
        if self.is_small:  # waking a thread would take longer
            for run in self.runs:
                job(run)
        else:
            self.team.run([partial(job, run) for run in self.runs])

    def update(self, state: Floats) -> None:
        self.for_each_run(lambda run: run.write(state, state, self.values[run.axis], run.start))

    def require_semidefinite(self) -> None:
        """Raise unless the mobility was positive semi-definite on every face that had a flux."""
        for run in self.runs:
            window = slice(run.start, run.stop)
            is_real = self.layout.conductances[run.axis, window] > 0
            active = (self.values[run.axis, :, window] != 0) & is_real
            self.closure.require_semidefinite(run.densities, run.couplings, active)
