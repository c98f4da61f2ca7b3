"""The cross-diffusion PDE: fluxes, time stepping, and the paper's own scheme."""
