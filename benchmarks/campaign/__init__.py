"""Random problems for every method, judged by an oracle that shares no code with the package."""
