"""From bytes to arrays and back, with no control theory. Start at `detect`."""
