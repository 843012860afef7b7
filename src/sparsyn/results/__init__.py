"""A design and its uses: laws, simulation and python-control systems. Start at `design`."""
