"""The norm that no controller can beat.

Start at `search.centralized_optimum` and `output_feedback.output_feedback_optimum`.
"""
