"""From a file to a communication graph. Start at `read`."""
