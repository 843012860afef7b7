"""The engine of matrix inequalities.

Start at `objectives`, which writes each inequality once. A `parametrisation` (`lifted`, `slack`,
`analysis`) supplies the unknowns. `multistart` combines them with the search in `local/` to solve
the exact condition.
"""
