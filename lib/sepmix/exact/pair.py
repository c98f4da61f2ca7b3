"""The master equation of two particles on a large torus."""

import numpy as np
from scipy import sparse
from scipy.special import ive

from sepmix.model.description import Model
from sepmix.model.features import EVENTS
from sepmix.model.grid import Size, grid_shape, sites_per_length
from sepmix.model.initial import Initial, by_species
from sepmix.model.landscape import Landscape
from sepmix.support import checks, memory
from sepmix.support.arrays import Floats

MAX_GROWTH = 4.0  # logarithm of the factor by which one time step may magnify rounding errors
MAX_HOPS = 1e6  # per time step, to stay within the range of the Bessel functions
HOPELESS = 1e12  # hops in the whole time; no run would finish
NEGLIGIBLE = 1e-16  # a term of the series, relative to the density


def _ring(rate: float, potential: Floats) -> sparse.csr_array:
    """Rates of a walker on a ring: entry (to, from)."""
    size = len(potential)
    here = np.tile(np.arange(size), 2)
    there = (here + np.repeat([1, -1], size)) % size
    rates = rate * np.exp((potential[here] - potential[there]) / 2)
    return sparse.csr_array((rates, (there, here)), shape=(size, size))


def _chebyshev_coefficients(hops: float, growth: float) -> Floats:
    """The c_k in exp(n (z - 1)) = sum of c_k T_k(z), for n = hops, while c_k e^(k growth) counts.

    They are c_k = 2 e^(-n) I_k(n), halved for k = 0, with the modified Bessel functions I_k.
    As a function of k, c_k e^(k growth) is a bell with the centre and width below.
    """
    centre, width = hops * np.sinh(growth), np.sqrt(hops * np.cosh(growth))
    degrees = np.arange(int(centre + 10 * width) + 30)
    coefficients = np.where(degrees == 0, 1, 2) * ive(degrees, hops)
    last = degrees[coefficients * np.exp(growth * degrees) > NEGLIGIBLE].max()
    return coefficients[: last + 2]


def _chebyshev_sum(matrix: sparse.csr_array, coefficients: Floats, vector: Floats) -> Floats:
    """The sum of c_k T_k(B) v, by the recurrence T_(k+1) = 2 B T_k - T_(k-1)."""
    previous, current = vector, matrix @ vector
    total = coefficients[0] * previous + coefficients[1] * current
    for coefficient in coefficients[2:]:
        previous, current = current, 2 * (matrix @ current) - previous
        total += coefficient * current
    return total


def _evolve(jumps: sparse.csr_array, start: Floats, time: float, steepest: float) -> Floats:
    """Apply exp(t G) to a density, for the generator G of jumps that obey detailed balance.

    Let r be the largest rate of leaving a state. Then B = 1 + G / r is a stochastic matrix with
    real eigenvalues in [-1, 1], and exp(t G) = exp(r t (B - 1)) has a series in the Chebyshev
    polynomials T_k(B). It needs of order sqrt(r t) terms, where a Taylor series needs r t.

    In a potential B is not symmetric, so T_k(B) can be large although its eigenvalues are not.
    Its entries are at most e^(k g), where 2 g = `steepest` is the largest change of the potential
    in one jump; g = asinh(1) also serves, for any stochastic matrix. The terms of the series can
    thus reach exp(r t (cosh g - 1)) before they cancel. We divide the time into steps that keep
    this factor small.
    """
    leaving = jumps.sum(axis=0)
    fastest = leaving.max()
    hops = fastest * time
    if hops == 0:
        return start
    stochastic = (jumps / fastest + sparse.diags_array(1 - leaving / fastest)).tocsr()
    growth = min(steepest / 2, np.arcsinh(1))
    steps = 1 + int(hops * max((np.cosh(growth) - 1) / MAX_GROWTH, 1 / MAX_HOPS))
    coefficients = _chebyshev_coefficients(hops / steps, growth)
    density = start
    for _ in range(steps):
        density = _chebyshev_sum(stochastic, coefficients, density)
    return density


def _refuse_what_is_left_out(landscape: Landscape) -> None:
    covered = {"potentials", "an extent"}
    if not landscape.grid.solid.any():
        covered.add("a solid")  # it misses every site
    if found := sorted(landscape.features - covered):
        raise ValueError(
            f"model has {' and '.join(found)}, but pair_density covers only a torus with "
            "potentials; use master_equation on a small lattice"
        )


def pair_density(
    model: Model, initial: Initial, time: float, *, size: Size
) -> tuple[Floats, Floats]:
    """Evolve one particle of each of two species, in a 2D set-up that depends on x alone.

    Args:
        model: Two species on a torus in two dimensions, with no solid, force or reaction.
        initial: Their probability densities at the start. The joint density starts as the
            product, with the shared site left out.
        time: The macroscopic time.
        size: As for :func:`sepmix.simulate`. The cost grows as its fourth power.

    Returns:
        The joint density, with axes (the first particle's x, the second's offset from it
        along x, its offset along y), where negative offsets count from the end. Then the
        densities of the same particles if they ignored each other, with axes (species, x).
    """
    shape = grid_shape(model, size)
    time = checks.number("time", time)
    if model.dim != 2 or len(model.species) != 2:
        raise ValueError("model must describe two species, with dim=2")
    length, width = shape
    if min(shape) < 3:
        raise ValueError(f"size gives {length} x {width} sites; give each axis at least 3")
    rates = model.diffusivities * float(sites_per_length(model, shape)) ** 2
    memory.require(1000.0 * length**2 * width, "lower size")
    landscape = Landscape.of(model, shape, "pair_density", {EVENTS})  # refused below, with advice
    _refuse_what_is_left_out(landscape)
    starts = np.stack([landscape.grid.field(*one) for one in by_species(model, initial).items()])
    fields = np.stack([starts, landscape.potentials])
    if np.ptp(fields, axis=-1).any() or starts.min() < 0:
        raise ValueError("initial must be >= 0, and it and the potentials must depend on x alone")
    starts, potentials = fields[..., 0]

    with np.errstate(over="ignore"):
        rings = [_ring(*pair) for pair in zip(rates, potentials, strict=True)]
    if not all(time * float(ring.data.max()) < HOPELESS for ring in rings):
        raise ValueError("time spans too many hops; shorten it, or make the potentials less steep")
    across = _ring(rates.sum(), np.zeros(width))
    jumps = sparse.kronsum(across, sparse.kronsum(rings[1], rings[0]))
    first, second, gap = np.indices((length, length, width))
    apart = sparse.diags_array(((first != second) | (gap != 0)).ravel().astype(float))
    product = (starts[0][first] * starts[1][second]).ravel()
    steepest = np.abs(potentials - np.roll(potentials, 1, axis=1)).max()
    joint = _evolve(apart @ jumps @ apart, apart @ product, time, steepest).reshape(first.shape)
    free = [_evolve(ring, start, time, steepest) for ring, start in zip(rings, starts, strict=True)]
    return joint[first, (first + second) % length, gap], np.array(free)
