"""Semidefinite programs. Nothing here knows any control theory.

Start at `program`, which describes one. `solve` hands it to `dense` or `conic`.
"""
