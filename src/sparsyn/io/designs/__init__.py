"""Saved designs and exports. Start at `saved`."""
