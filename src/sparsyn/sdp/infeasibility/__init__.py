"""From a solver's dual point to evidence that there is no solution, for the check to decide."""
