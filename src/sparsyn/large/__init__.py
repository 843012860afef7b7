"""The engine for sparse networks, linear in their size. Start at `propose`."""
