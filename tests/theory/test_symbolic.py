"""The derivations themselves run in the notebooks; these check their tools against numbers."""

import numpy as np
import pytest
import sympy as sp

import sepmix as sm
from sepmix.theory import symbolic as sy


def test_hopping_limit_against_a_fine_lattice():
    rho, v = (2 + sp.sin(sy.x + 2 * sy.y)) / 9, sp.cos(sy.x) * sp.sin(sy.y)
    limit = sy.hopping_limit(3, v, sy.product_pair(rho, 1 - rho)).subs({sy.x: 0.3, sy.y: 0.8})
    rho, v = (sp.lambdify((sy.x, sy.y), f) for f in (rho, v))
    here, total = np.array([0.3, 0.8]), 0
    for there in here + 1e-3 * np.array(sy.STEPS):
        for sign, a, b in [(1, there, here), (-1, here, there)]:
            total += sign * 3e6 * np.exp((v(*a) - v(*b)) / 2) * rho(*a) * (1 - rho(*b))
    assert float(limit) == pytest.approx(total, rel=1e-5)


def test_symbolic_psi_against_the_quadrature():
    values = {sy.beta: sm.psi([1, 0])[0], sp.Symbol("psi_11"): sm.psi([1, 1])[0]}
    for offset in [(2, 0), (0, -2), (-1, 1), (0, 1)]:
        found = np.array(sy.psi(offset).subs(values), float).ravel()
        assert found == pytest.approx(sm.psi(offset))
