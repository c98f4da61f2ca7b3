"""Each method against a dense solve, and the estimates that choose between them."""

import numpy as np
import pytest
from scipy import sparse

import sepmix as sm
from sepmix.continuum.linear import multigrid
from sepmix.continuum.linear.banded import Banded
from sepmix.continuum.linear.direct import Direct
from sepmix.continuum.linear.growth import fastest_growth
from sepmix.continuum.linear.multigrid import Multigrid
from sepmix.continuum.linear.selection import method_for
from sepmix.continuum.linear.solver import Dimensions, Goal, Unsolved
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.network import Network
from sepmix.model.landscape import Landscape


def box(shape, solid, ends):
    """The solid is a share of the sites, or an image."""
    solid = np.random.default_rng(0).random(shape) < solid
    model = sm.Model([sm.Species("any")], len(shape), solid=solid, boundaries={"x": ends})
    return Landscape.of(model, shape)


def system(shape, block, solid=0.0, ends="periodic"):
    """A Laplacian, and the blocks of a cross-diffusion on it with a little noise."""
    rng, laplacian = np.random.default_rng(1), Network(Layout(box(shape, solid, ends))).laplacian
    rows = np.repeat(np.arange(laplacian.shape[0]), np.diff(laplacian.indptr))
    diffusion = np.eye(block) + rng.random((block, block)) / 2
    blocks = laplacian.data[:, None, None] * diffusion * rng.uniform(1, 1.01, (len(rows), 1, 1))
    blocks[rows == laplacian.indices] += 0.1 * np.eye(block)
    return laplacian, blocks


@pytest.mark.parametrize("block", [1, 2])
@pytest.mark.parametrize("ends", ["periodic", "wall"])
@pytest.mark.parametrize(
    "method, shape, solid",
    [(Banded, (points, 1), 0) for points in (1, 2, 3, 4, 51)]
    + [(Banded, (40, 1), 0.2), (Direct, (9, 2), 0.2), (Multigrid, (10, 9, 8), 0.4)],
)
def test_against_a_dense_solve(method, shape, solid, ends, block, monkeypatch):
    monkeypatch.setattr(multigrid, "COARSEST", 20)
    laplacian, blocks = system(shape, block, solid, ends)
    solver = method(laplacian, block)
    solver.prepare(blocks)
    matrix = sparse.bsr_array((blocks, laplacian.indices, laplacian.indptr)).toarray()
    source = np.random.default_rng(1).normal(size=len(matrix))
    found = solver.solve(source, Goal(1e-12))
    np.testing.assert_allclose(found, np.linalg.solve(matrix, source), atol=1e-9)


CHANNEL = np.pad(np.zeros((40, 10, 10)), [(0, 0), (15, 15), (15, 15)], constant_values=1)


@pytest.mark.parametrize(
    "shape, solid", [((60, 60), 0), ((60, 60), 0.1), ((14, 14, 14), 0.1), (CHANNEL.shape, CHANNEL)]
)
def test_the_factors_stay_within_their_estimate(shape, solid):
    laplacian, blocks = system(shape, 2, solid, "wall")
    solver = Direct(laplacian, 2)
    solver.prepare(blocks)
    estimate = Direct.cost(Dimensions.of(box(shape, solid, "wall").grid, 2)).memory
    assert estimate / 6 < 12 * solver.factors.nnz < estimate


def test_the_choice_of_method():
    shapes = [(10**6, 1), (512, 512), (4000, 4000), (10, 10, 10), (64, 64, 64)]
    chosen = [
        method_for(Dimensions(shape, int(np.prod(shape)), 1, shape, shape), 1) for shape in shapes
    ]
    assert chosen == [Banded, Direct, Multigrid, Direct, Multigrid]


def test_multigrid_goes_on_while_it_gains(monkeypatch):
    monkeypatch.setattr(multigrid, "COARSEST", 20)
    monkeypatch.setattr(multigrid, "ROUND", 2)
    laplacian, blocks = system((12, 12, 12), 2, 0.5)
    solver, direct = Multigrid(laplacian, 2), Direct(laplacian, 2)
    source = np.random.default_rng(0).normal(size=2 * laplacian.shape[0])
    for one in (solver, direct):
        one.prepare(blocks)
    np.testing.assert_allclose(*(s.solve(source, Goal(1e-11)) for s in (solver, direct)), atol=1e-8)


def test_a_failure_is_reported(monkeypatch):
    laplacian, blocks = system((12, 12, 12), 1)
    with pytest.raises(Unsolved):
        Direct(laplacian, 1).prepare(0 * blocks)
    monkeypatch.setattr(multigrid, "ROUND", 1)
    monkeypatch.setattr(multigrid, "MOST_ROUNDS", 1)
    solver = Multigrid(laplacian, 1)
    solver.prepare(blocks)
    with pytest.raises(Unsolved):
        solver.solve(np.random.default_rng(0).normal(size=12**3), Goal(1e-12))


@pytest.mark.parametrize("planted", [0.7, 0.1 + 1j, -0.1 + 1j, 0])
def test_a_growing_mode_is_found_among_decaying_ones(planted):
    pair = [[planted.real, planted.imag], [-planted.imag, planted.real]]
    matrix = sparse.block_diag([pair, sparse.diags_array(-np.geomspace(1e-3, 1e6, 300))]).toarray()
    inverse = np.linalg.inv(2 * np.eye(302) - matrix)
    rate = fastest_growth(inverse.dot, 2, np.random.default_rng(0).normal(size=302)).rate
    expected = planted if planted.real > 0 else 0
    assert complex(rate.real, abs(rate.imag)) == pytest.approx(expected, abs=0.01)
