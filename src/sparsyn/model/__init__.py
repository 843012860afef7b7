"""What is asked: plants, structures and the problem that they pose together; and scaling.

Start at `problem.pose`, which turns a user's arguments into a `Problem`.
"""
