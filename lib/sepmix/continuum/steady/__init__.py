"""The state in which the PDE ends.

`state` has ``steady_state``. Whatever it returns has passed the one test in `balance`, and a
chamber that fails is handed to Newton's method, or refused.

Where the events do more than recolour, `reacting` follows the PDE from the start. Otherwise
`box` cuts the box into chambers, asks `fates` which species are left in each, and sorts them.

- In a *jammed* chamber the vacancies run out, and only the colours change: see `jams`.
- A chamber in *equilibrium* takes its Gibbs state, from `sepmix.theory.gibbs`.
- In a *driven* chamber currents flow for ever. `driven` takes a first guess from `guess` and hands
  it to `newton`, whose matrix is in `linearisation` and, for multigrid, `smooth_unknowns`. If that
  fails, it follows the PDE for a while, and tries again from there. It also follows a mixture that
  could have several steady states, to see which one the start leads to.

`instability`, `slow_modes` and `percolation` say when a solve would not arrive at that state.
"""
