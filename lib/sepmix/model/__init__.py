"""What a user describes, and what it means on a grid.

`description` has Species, Reservoir, Reaction and Model, which know nothing of any size. `grid`
lays the sites of a box out, and evaluates fields on them. `events` turns all that is not a hop into
one table. `landscape` puts that table, the potentials, the forces and the reservoirs on the grid,
and `initial` the starting densities. Every engine reads a model through a Landscape, so all of them
agree on what it means. `extrapolation` carries a potential that is given as an array on to a
reservoir. `features` lists all that a model can have, so that code which does not know a feature
refuses it.

On the way in, `labels` puts labelled arrays into the model's order of species and axes, and
`resampling` carries an earlier result over to a new grid. `chambers` finds the parts of a box that
are cut off from each other.
"""
