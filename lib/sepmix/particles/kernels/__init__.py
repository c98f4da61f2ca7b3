"""The two kernels that move the particles, and the rule that picks one.

`selection.choose_kernel` returns a Kernel, which all realisations share and none changes. Its
`start` gives a Lattice, the state of one realisation, whose `advance` calls a compiled loop.

    kernel    suits                          state                            compiled loop
    batched   rates that do not vary widely  batched_lattice                  batched_loop
              with reservoirs or events      slotted_lattice                  batched_loop
    local     crowds and steep potentials    local_lattice, and local_tables  local_loop

`lattice` has what every state keeps count of, and `configurations` draws the initial ones.

**Where to start.** Each loop has a plain version of about twenty lines, which a test replays on the
same random numbers. Read that first: `plain_attempts` in tests/particles/kernels/test_batched.py,
and `plain_events` in test_local.py beside it. They cover hops on a torus. Every other event is
checked against the master equation, in tests/particles/test_boxes.py.

**Words.** Each has one meaning in this folder.

    site        a point of the lattice
    cell        an index into the flat array of the sites and the frame round them
    content     what each cell holds
    location    the cell of a particle
    label       0 for an empty site, and s + 1 for species s
    direction   0, 1, 2, ... for +x, -x, +y, ...; so d ^ 1 is its opposite, and d >> 1 its axis
    seam        where a periodic axis joins up
    face        the bond from one site to a reservoir
    attempt     a proposed event, which is *thinned*: accepted with (true rate) / (attempt rate)
    rates       the problem's HopRates

**Where each event happens.** A new kind of event needs its rate in `hop_rates`, a place in both
columns, and a case in test_boxes.py.

    event       batched: table, then loop              local: table, then loop
    hop         Rules: _hop_as_prepared, _hop_afresh   Rules: _attempt; Bonds: _cross_listed_bond
    wall        a TAKEN cell                           a BLOCKED cell
    entry       Slots.entries: _enter                  Bonds.leaving: _exchange
    exit        Slots.exits: _leave                    Bonds.leaving: _exchange
    reaction    Queue: _react, or else _recolour       Rules.cumulative_rates: _react

To slow an event down, no loop need change. For a partly permeable end, say, scale both `exits` and
`faces.entry_rates` in `hop_rates`. To speed one up, its rate of attempts must rise too, because an
acceptance above 1 would act as 1.
"""
