"""The cross-diffusion PDE.

There are four ways in. Each lays the model out as finite volumes, which `space` describes.

- `solution` has ``solve``. It hands those volumes to the controller in `time`, or else runs
  `paper_scheme`, the paper's own.
- `steady` has ``steady_state``, which finds where the PDE ends without following it there.
- `currents` reads the fluxes of one state.
- `noise` has ``covariance``, which says how far one run of the particles strays from the PDE.

Implicit steps and steady states leave every linear system to `linear`. Where a potential is steep,
`refinement` checks their answer on a finer grid.
"""
