"""Formulas: the lattice constants, self-diffusion, closures and the free energy."""
