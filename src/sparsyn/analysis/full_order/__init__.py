"""Controllers with states and no structure, from Riccati equations, and their reductions.

A controller is a `Loop` from y to u, for a dense plant whose numbers are of order one. All are
proposals. `central` holds the formulas, `optimal` the search over regularisations and levels,
`reduction` balancing and truncation, and `feedback` the closed loop by which they are judged.
"""
