"""How far one run of the particles strays from the PDE, to first order in the noise.

The departure u obeys du/dt = J u + noise, where J is the solver's own Jacobian, and the noise has
the covariance Q per unit time.

`course` solves the PDE on the particles' lattice, and keeps the states that it passes through.
`operators` gives J and Q in one such state. `sweep` takes any weighted sums of u back in time, and
adds up the noise that reaches them. `start` adds the randomness of the first configuration.
`covariance` does all this for the bins of a profile, within the `limits` of the theory.
`omissions` estimates what the theory leaves out, for the values and the errors of a fit.
"""
