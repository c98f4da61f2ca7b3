"""The long computations whose results the book stores. `sepmix reproduce` runs each by name.

`self_diffusion` bounds and simulates a tracer. `triangle` bounds the mobility of two species, and
`obstacles` finds it among fixed ones. `two_species`, `mixtures`, `survey`, `percolation` and
`hard_mixtures` measure mobilities, through `zero_force` or `vacancy`. `constants` turns some of
those results into the library's constants, and `validation` compares a closure with the others.
`membranes`, `active` with `moving_frame`, `fluctuations` and `assays` serve chapters 15 to 18, and
`inference` tests the fit on exact counts.
"""
