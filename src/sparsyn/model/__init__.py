"""Plants, structures and the problem that they pose together."""
