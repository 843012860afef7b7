"""The norm that no controller can beat.

Start at `best`. It takes the greatest of the bounds from the `feedthrough`, from the optimum with
full information (`search`) and from what the measurements hide (`output_feedback`).
"""
