"""The search for a controller whose number of states is free, up to a limit.

`search` raises the order a state at a time, with a `race` among the starts of `growth` and
`riccati`. `parts` holds a controller agent by agent, `merit` compares two, and `robust` serves
polytopes.
"""
