"""Sparse Lyapunov matrices for networks too large for dense ones. Start at `bounds`."""
