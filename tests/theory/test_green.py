import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sepmix as sm


def test_alpha_reference_values():
    values = [sm.alpha(dim) for dim in (2, 3, 4)]
    assert values == pytest.approx([np.pi / 2 - 1, 0.265569182874, 0.171904134506], abs=1e-12)


@pytest.mark.parametrize("dim", [100, 2000])
def test_alpha_in_high_dimensions(dim):
    # Expanding 1 / (d - sum of cosines) gives -beta = 1 / 2d + 1 / 4d^2 + O(1 / d^3).
    assert sm.alpha(dim) == pytest.approx(1 / (2 * dim) + 1 / (2 * dim**2), abs=1 / dim**3)


def test_psi_against_the_square_lattice_resistances():
    # psi_1(y) is half of R(y - e_1) - R(y + e_1), with R the resistance to the origin.
    r01, r20, r21 = 1 / 2, 2 - 4 / np.pi, 4 / np.pi - 1 / 2
    expected = [[0, 0], [-r20, 0], [r01 - r21] * 2]
    np.testing.assert_allclose(2 * sm.psi([[0, 0], [1, 0], [1, 1]]), expected, atol=1e-13)


@given(st.lists(st.integers(-3, 3) | st.integers(-(10**5), 10**5), min_size=2, max_size=4))
def test_psi_solves_its_poisson_equation(offset):
    dim, y = len(offset), np.array(offset)
    around = y + np.vstack([np.eye(dim), -np.eye(dim)])
    laplacian = (sm.psi(around, dim) - sm.psi(y, dim)).sum(axis=0)
    np.testing.assert_allclose(laplacian, y * (y @ y == 1), atol=1e-12)


def test_psi_is_a_dipole_far_away():
    y = np.array([3e6, 4e6])
    np.testing.assert_allclose(sm.psi(y), -y / (np.pi * (y @ y)), rtol=1e-9)
    assert sm.psi(np.zeros((0, 2))).shape == (0, 2)
