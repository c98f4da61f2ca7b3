"""The mobility matrix of any closure, and the check that its PDE is well-posed."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sepmix.support import checks, messages
from sepmix.support.arrays import Array, Floats
from sepmix.theory import user_closure
from sepmix.theory.closures import DEFINITIONS
from sepmix.theory.self_consistent import pairs_of
from sepmix.theory.user_closure import UserClosure


class IllPosed(ValueError):
    """The mobility is not positive semi-definite."""


class Closure:
    """One closure at given rates. Densities have the species on their first axis.

    M is proportional to the rates, so ``rates`` and the couplings are in a ``unit`` that is near
    the fastest. Their products then neither overflow nor vanish.
    """

    def __init__(self, closure: str | UserClosure, rates: Floats, dim: int) -> None:
        self.unit = 2.0 ** (math.frexp(rates.max())[1] - 1)  # a power of 2 changes no digit
        self.rates, self.pairs = rates / self.unit, pairs_of(len(rates))
        dim = checks.dimension(dim)
        if callable(closure):
            self.name = user_closure.label(closure)
            self.definition = user_closure.definition(closure, rates, self.unit)
        else:
            self.name = checks.choice("closure", closure, DEFINITIONS)
            self.definition = DEFINITIONS[closure](self.rates, dim)
        self.couples = self.definition.fill is not None and len(rates) > 1 and bool(rates.any())
        self.can_be_indefinite = self.couples and self.definition.can_be_indefinite
        self.has_warned = False

    def fill_coupling(self, densities: Floats, out: Floats) -> None:
        """Write k, with axes (pair, point), for densities with axes (species, point).

        ``out`` must hold zeros, or the couplings of an earlier call.
        """
        if self.couples and self.definition.fill:
            self.definition.fill(densities, out)

    def couplings(self, densities: Floats) -> Floats:
        flat = np.ascontiguousarray(densities).reshape(len(densities), -1)
        couplings = np.zeros((len(self.pairs), flat.shape[1]))
        self.fill_coupling(flat, couplings)
        return couplings

    def reduced(self, densities: Floats, couplings: Floats) -> Floats:
        """M_ab / (rho_b (1 - rho)), which stays finite where those vanish."""
        count = len(densities)
        flat = densities.reshape(count, -1)
        matrix = np.repeat(np.diag(self.rates)[:, :, None], flat.shape[1], axis=2)
        for k, pair in zip(couplings, self.pairs, strict=True):
            for a, b in (pair, pair[::-1]):
                drag = k * self.rates[a]
                matrix[a, a] -= drag * self.rates[a] * flat[b]
                matrix[a, b] += drag * self.rates[b] * flat[a]
        return self.unit * matrix.reshape(count, *densities.shape)

    def symmetric(self, densities: Floats, couplings: Floats) -> Floats:
        """M_ab / (sqrt(rho_a rho_b) (1 - rho)): the geometric mean of `reduced` and its mirror."""
        reduced = self.reduced(densities, couplings)
        roots = np.sqrt(np.abs(reduced))
        return np.sign(reduced) * roots * roots.swapaxes(0, 1)

    def matrix(self, densities: Floats, couplings: Floats) -> Floats:
        """M itself, whether or not any process could have it."""
        halves = self.reduced(densities, couplings)
        halves *= densities * np.maximum(1 - densities.sum(axis=0), 0) / 2
        return halves + halves.swapaxes(0, 1)  # symmetric to the last bit

    def hindrance(self, densities: Floats, couplings: Floats) -> Floats:
        """At each point, the largest sum_b k_ab rho_b (D_a + D_b) of a species that moves.

        By Cauchy and Schwarz, positive couplings take at most this share of mean field away.
        """
        sums = np.zeros_like(densities)
        for k, (a, b) in zip(couplings, self.pairs, strict=True):
            weight = np.maximum(k, 0) * (self.rates[a] + self.rates[b])
            sums[a] += weight * densities[b]
            sums[b] += weight * densities[a]
        return sums[self.rates > 0].max(axis=0)

    def require_semidefinite(self, densities: Floats, couplings: Floats, active: Array) -> None:
        """Raise unless the mobility of the active species is positive semi-definite everywhere."""
        suspect = self.hindrance(densities, couplings) > 1
        if not suspect.any():
            return
        densities, active = densities[:, suspect], active[:, suspect]
        symmetric = self.symmetric(densities, couplings[:, suspect]) * active * active[:, None]
        lowest = np.linalg.eigvalsh(np.moveaxis(symmetric, -1, 0))[:, 0]
        if lowest.min() < -1e-14 * self.rates.max() * self.unit:
            raise IllPosed(
                f"the mobility of closure={self.name!r} is not positive semi-definite at the "
                f"densities {densities[:, lowest.argmin()].round(4)}, so no process has it, and "
                "the PDE is ill-posed there; use 'accurate' or 'self-consistent'. Those cannot "
                "fail in this way, nor can the less accurate 'low-regularised'"
            )

    def possible_couplings(self, densities: Floats) -> Floats:
        """As `couplings`, but raise where they give a mobility that no process has."""
        couplings, flat = self.couplings(densities), densities.reshape(len(densities), -1)
        if self.can_be_indefinite:
            self.require_semidefinite(flat, couplings, (flat > 0) & (flat.sum(axis=0) < 1))
        return couplings

    def warn_outside_validation(self, densities: Floats) -> None:
        if not self.has_warned and (message := self.definition.caution(densities)):
            self.has_warned = True
            messages.warn(message)


def mobility(
    densities: ArrayLike, diffusivities: ArrayLike, closure: str | UserClosure, dim: int = 2
) -> Floats:
    r"""The mobility matrix :math:`M` in :math:`\partial_t \rho = \nabla \cdot (M \nabla \mu)`.

    Args:
        densities: Shape ``(n, ...)``, for ``n`` species.
        diffusivities: One per species.
        closure: One of

            - ``"mean-field"``: :math:`(1 - \rho) \operatorname{diag}(D_\sigma \rho_\sigma)`.
            - ``"low"``: the paper's main result, exact to second order in the density.
            - ``"low-regularised"``: the same to that order, and positive semi-definite
              at every density.
            - ``"composite"``: Quastel's matrix with the paper's cubic; equal rates only.
            - ``"self-consistent"``: the pair formula, for any densities and rates. Nothing in
              it is fitted.
            - ``"accurate"``: the same, corrected by a table that comes from
              :func:`mobility_bounds`, in 2D and 3D. It is :ref:`tested <validation>` at every
              density for rates that differ by a factor of up to 100, and for one species among
              fixed obstacles. It warns where it may be more than 5% off.
            - A function ``f(densities, diffusivities)`` of your own. It gets densities of shape
              ``(n, points)``, and returns symmetric couplings :math:`k` of shape
              ``(n, n, points)``, or ``(n, n)`` if they are constant. The diagonal is ignored.
              Then :math:`M_{ab} = (1 - \rho) k_{ab} D_a D_b \rho_a \rho_b`, and the diagonal
              of :math:`M` follows from the :ref:`sum rule <sum-rule>`.
        dim: The dimension of the lattice.

    Returns:
        An array of shape ``(n, n, ...)``.

    Raises:
        ValueError: If the matrix is not positive semi-definite, as that of ``"low"`` can fail to
            be at a high density. No process has such a mobility.

    Example:
        >>> import sepmix as sm
        >>> sm.mobility([0.05, 0.05], [1.5, 0.5], "low").round(5)
        array([[0.06461, 0.00096],
               [0.00096, 0.02218]])
    """
    checks.same_species(densities=densities, diffusivities=diffusivities)
    law = Closure(closure, checks.diffusivities(diffusivities), dim)
    densities = checks.densities("densities", densities, len(law.rates))
    law.warn_outside_validation(densities)
    return law.matrix(densities, law.possible_couplings(densities))
