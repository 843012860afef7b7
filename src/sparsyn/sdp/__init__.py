"""Linear matrix inequalities and their solvers. Nothing here knows any control theory."""
