"""From a file's variables to plants. Start at `find`."""
