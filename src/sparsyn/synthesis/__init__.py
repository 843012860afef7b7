"""From a user's call to a `Design`. Read it in this order:

`entry` checks the arguments, and `solve` is the pipeline. `auto` says which searches run.
`attempt` runs one, whose candidates come from `propose`, and `review` holds each to the check.
`reasons` puts the outcome into words.
"""
