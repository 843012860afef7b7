"""Our interior-point solver, for dense programs. Start at `interior_point`."""
