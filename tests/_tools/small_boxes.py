"""Starts and kernels for the boxes that the master equation can solve."""

import numpy as np

from sepmix.particles.kernels import local_tables, selection


def placed(shape, *sites):
    """One particle of each species."""
    start = np.zeros((len(sites), *shape))
    for density, site in zip(start, sites, strict=True):
        density[site] = 1
    return start


def local(rates, move_vacancies, bound=2.2):
    """The default bound lies between the rates of the bonds in those boxes."""
    return selection.LocalKernel.of(rates, local_tables.fastest_rates(rates), bound, move_vacancies)


KERNELS = {
    "batched": lambda rates, _: selection.BatchedKernel(rates, 0),
    "local particles": lambda rates, _: local(rates, move_vacancies=False),
    "local vacancies": lambda rates, _: local(rates, move_vacancies=True),
}
