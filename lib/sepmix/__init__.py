"""Mixtures of excluding particles on a lattice: simulation, PDEs and exact results."""

from sepmix.continuum.currents import Currents, currents
from sepmix.continuum.noise.covariance import covariance
from sepmix.continuum.solution import Solution, solve
from sepmix.continuum.steady.state import steady_state
from sepmix.exact.bounds import self_diffusion_bounds
from sepmix.exact.mobility_bounds import mobility_bounds
from sepmix.exact.series import self_diffusion_series
from sepmix.exact.tracer import exact_self_diffusion
from sepmix.fitting.fit import fit
from sepmix.fitting.result import Fit
from sepmix.model.description import Model, Reaction, Reservoir, Species
from sepmix.particles.measurements.mobility import MobilityMeasurement, measure_mobility
from sepmix.particles.measurements.self_diffusion import (
    SelfDiffusionMeasurement,
    measure_self_diffusion,
)
from sepmix.particles.result import Simulation
from sepmix.particles.simulation import simulate
from sepmix.results.loading import load
from sepmix.results.profiles import Estimate, Profile
from sepmix.support.version import __version__
from sepmix.theory.diffusion import self_diffusion, tracer_diffusion
from sepmix.theory.energy import free_energy
from sepmix.theory.green import alpha, psi
from sepmix.theory.stability import growth_rates
from sepmix.theory.transport import mobility

__all__ = [
    "Currents",
    "Estimate",
    "Fit",
    "MobilityMeasurement",
    "Model",
    "Profile",
    "Reaction",
    "Reservoir",
    "SelfDiffusionMeasurement",
    "Simulation",
    "Solution",
    "Species",
    "__version__",
    "alpha",
    "covariance",
    "currents",
    "exact_self_diffusion",
    "fit",
    "free_energy",
    "growth_rates",
    "load",
    "measure_mobility",
    "measure_self_diffusion",
    "mobility",
    "mobility_bounds",
    "psi",
    "self_diffusion",
    "self_diffusion_bounds",
    "self_diffusion_series",
    "simulate",
    "solve",
    "steady_state",
    "tracer_diffusion",
]
