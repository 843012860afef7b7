"""The ways in which one case becomes several, one to a file. Start at `variation`."""
