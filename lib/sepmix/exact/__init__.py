"""Results without sampling error: generators on small lattices, bounds and series."""

from sepmix.exact.master import exact_mobility, gibbs_density, master_equation
from sepmix.exact.pair import pair_density
from sepmix.exact.series import inner_coefficient, recursion_series, torus_series
from sepmix.exact.sets import Sets, Sites, set_generator
from sepmix.exact.tracer import variational_bound

__all__ = [
    "Sets",
    "Sites",
    "exact_mobility",
    "gibbs_density",
    "inner_coefficient",
    "master_equation",
    "pair_density",
    "recursion_series",
    "set_generator",
    "torus_series",
    "variational_bound",
]
