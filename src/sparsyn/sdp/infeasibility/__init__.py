"""From a solver's dual point to a proof that there is no solution. Start at `refutation`."""
