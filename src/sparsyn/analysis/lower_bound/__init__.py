"""The norm that no controller can beat. Start at `search.centralized_optimum`."""
