"""The engine of matrix inequalities.

Start at `objectives`, which writes each inequality once. A `parametrisation` (`lifted`, `slack`,
`joint`) supplies the unknowns, and `multistart` combines them to solve the exact condition.
"""
