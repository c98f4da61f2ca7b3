import numpy as np
import pytest
from scipy import sparse

import sepmix as sm
from sepmix.continuum.space import resolution
from sepmix.continuum.space.jacobian import Jacobian
from sepmix.continuum.space.layout import Layout
from sepmix.continuum.space.network import Network
from sepmix.continuum.space.slopes import Slopes
from sepmix.continuum.space.volumes import FiniteVolumes
from sepmix.model.features import EVENTS
from sepmix.model.landscape import Landscape
from sepmix.theory.transport import Closure

pytestmark = pytest.mark.usefixtures("any_grid")

ENDS = {"x": (sm.Reservoir([0.5, 0.1]), sm.Reservoir([0.05, 0.25]))}
REACTIONS = [
    sm.Reaction("red", "blue", 3),
    sm.Reaction(("red", None), ("red", "red"), lambda x, y: 40 * x),
    sm.Reaction(("blue", "red"), ("blue", "blue"), 20),
    sm.Reaction(("blue", "blue"), (None, "red"), 9),
]
HOLE = {"boundaries": ENDS, "solid": lambda x, y: (x == 0.5) & (y == 1)}


@pytest.mark.parametrize("height", [0.001, 3])  # which bends the faces
@pytest.mark.parametrize("jammed", [False, True])
@pytest.mark.parametrize("closure", ["mean-field", "accurate"])
@pytest.mark.parametrize("shape, box", [((7, 1), {}), ((1, 3), {}), ((5, 2), HOLE)])
def test_the_jacobian_is_the_derivative(shape, box, closure, jammed, height):
    red = sm.Species("red", 1.5, lambda x, y: height * np.sin(2 * np.pi * x), force=(2, 0))
    model = sm.Model([red, sm.Species("blue", 0.5)], reactions=REACTIONS, **box)
    law = Closure(closure, model.diffusivities, model.dim)
    landscape = resolution.with_bends(
        model, Landscape.of(model, shape, also={EVENTS}), law, np.zeros((2, *shape))
    )
    layout, rng = Layout(landscape), np.random.default_rng(0)
    system, network = FiniteVolumes(law, layout), Network(layout)
    densities = rng.uniform(0.2, 0.3, (2, *shape))
    if jammed:
        densities[:, :2] *= (1 - 1e-7) / densities[:, :2].sum(axis=0)
    state = layout.pack(densities * ~layout.landscape.grid.solid)

    jacobian, slopes = Jacobian(network, np.arange(2)), Slopes(system)
    jacobian.choose_unknowns(state)
    assert (jacobian.dependent < 2).any() == jammed
    slopes.update(state)
    pattern = network.laplacian
    matrix = sparse.bsr_array(
        (-jacobian.blocks(state, slopes.values, 0), pattern.indices, pattern.indptr)
    )

    nudge = np.zeros(jacobian.rows.size)  # each unknown by a share of itself
    jacobian.add_to_unknowns(state, nudge)
    nudge *= 1e-6 * rng.normal(size=len(nudge))
    difference = np.zeros(len(nudge))
    for sign in (1, -1):
        then = system.new_moment()
        jacobian.to_rows(sign * nudge, state, then.state)
        system.rate_of_change(*then)
        jacobian.add_to_unknowns(sign * then.change / 2, difference)
    np.testing.assert_allclose(matrix @ nudge, difference, rtol=1e-4)
