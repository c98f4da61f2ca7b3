"""The PDE in space: finite volumes, and their derivative.

The geometry comes first. `subgrid` looks at the potentials between the sites, for the faces whose
rates come from `bends`, and `resolution` refuses a grid that is too coarse even so. `idle_axes`
drops the axes on which nothing depends, and `layout` turns what is left into flat arrays of cells
and faces. It is where a boundary becomes numbers, and its docstring says how to add a new kind.

`volumes` then gives the rate of change of a state, which is all that an explicit step needs. Mean
field takes one loop in `stencils`. Any other closure goes through `fluxes`, which runs the loops in
`faces`. `sources` adds the table of events. On a large grid, a `team` of threads shares the loops.

Implicit steps and Newton's method also need a matrix. `slopes` differentiates the flux through each
face, `network` numbers the sites that are not solid, and `jacobian` assembles the matrix on them.
`conservation` takes out what rounding in a linear solve has added to a conserved mass.
"""
