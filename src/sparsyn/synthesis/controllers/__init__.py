"""The search for a controller of the form that a specification asks for.

`propose` chooses the route and `tuning` calls descent. For `Dynamic`, `orders` raises the order a
state at a time, with a `race` among the starts of `growth` and `riccati`. `parts` holds a
controller agent by agent, `merit` compares two, and `robust` serves polytopes.
"""
