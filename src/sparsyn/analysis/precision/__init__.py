"""Extended precision, for plants on which doubles fail. Start at `algebra`."""
