"""The engine that searches on the gain itself, for dense plants. Start at `propose`."""
