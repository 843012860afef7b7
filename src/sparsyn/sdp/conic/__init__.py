"""Chordal splitting and Clarabel, for sparse programs. Start at `backend`."""
