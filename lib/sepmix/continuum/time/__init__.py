"""The PDE in time: two kinds of step, and one controller.

Start with `controller`, which has the loop. It takes each decision from one file:

| File          | Decides                                                         |
| ------------- | --------------------------------------------------------------- |
| `trajectory`  | whether a step is accepted. It holds the state                  |
| `step_length` | how long the next step is                                       |
| `candidates`  | which schemes are on offer. A new scheme is added to its table  |
| `challenges`  | when another scheme gets an attempt                             |
| `rest`        | when nothing more will happen                                   |
| `forecast`    | when to warn of a long run, and when to give up                 |

A `scheme` only proposes an increment and estimates its error. `chebyshev` is explicit, and
`rosenbrock` is implicit. `costs` estimates what a step of each takes, `pace` keeps the record of
how fast a run advances, and `updates` has the compiled loops.
`draining` follows a species that washes out of only some chambers, and `reaction_watch` warns where
the source term stops being right.

These words have one meaning throughout:

- The *motion* of a step is its largest change of a density, relative to that species' peak.
- The *speed* is the motion per unit time.
- *Work* is the nominal time of `costs`. No decision reads a clock.
- The *pace* is the time gained per unit of work.
- A *lap* is the few attempts between two reviews of the scheme and the forecast.

``python -m benchmarks controller`` shows what the tuned constants are worth. Changes of scheme
and fallbacks are logged at the level INFO, and what can happen at any step at DEBUG.
"""
