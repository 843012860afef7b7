"""Norms, fixed modes, certificates and their check."""
