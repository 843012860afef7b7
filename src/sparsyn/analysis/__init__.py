"""Estimates that nobody has to trust, and the search for the evidence that `check` decides on.

The files here work in doubles, on a `loop.Loop`: Lyapunov equations (`schur`), Riccati equations
(`riccati`, `game`) and `norms`. Each folder builds on them.
"""
