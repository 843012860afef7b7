"""The engine that searches on the gain itself, for dense plants. Start at `propose`.

`multistart` chooses starts, `stabilize` makes them stable, and `local_search` lowers `cost`.
"""
