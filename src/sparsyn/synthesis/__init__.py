"""From a problem to a design: `synthesize`, `analyze` and `compare`.

Start at `entry`. An `attempt` runs one method and checks what it proposes; `auto` picks methods.
"""
