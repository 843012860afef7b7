"""Local search in P and K together, where the inequalities are not convex. Start at `search`.

`path` follows one start inward, by `newton`'s steps on the logarithmic `barriers`.
"""
