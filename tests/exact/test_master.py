import numpy as np
import pytest

import sepmix as sm
from sepmix import exact, paper


def test_exact_mobility_obeys_the_sum_rule_and_quastels_formula():
    rates = np.array([1.5, 0.2])
    matrix = exact.exact_mobility(3, [3, 2], rates)
    assert 1 / rates @ matrix == pytest.approx(np.array([3, 2]) / 9 * 4 / 8)
    cross = 3 * 2 / (9 * 4) * (4 / 8 - sm.exact_self_diffusion(3, 4))
    assert exact.exact_mobility(3, [3, 2], [1, 1])[0, 1] == pytest.approx(cross)


def test_pair_density_against_the_full_master_equation():
    model = paper.mixing(0.1, (1.5, 0.5))[0]
    columns = [lambda x, y: x == 0.25, lambda x, y: x == 0.5]
    joint, _ = exact.pair_density(model, columns, 0.03, size=4)
    marginal = 0
    for row in range(4):
        start = np.zeros((2, 4, 4))
        start[0, 0, 0] = start[1, 1, row] = 1
        marginal += exact.master_equation(model, start, [0.03], size=4)[0, 0].sum(axis=1)
    assert joint.sum(axis=(1, 2)) == pytest.approx(marginal)
    assert not joint[:, 0, 0].any()
