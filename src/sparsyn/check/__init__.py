"""The trusted core: every claim that sparsyn makes is decided here, and nothing here searches.

Start at `verdict.check`. It tests the `inequalities` of a `certificate`, first in doubles with a
bound on their rounding (`model.enclosure`), and where that cannot decide, exactly (`dyadic`).
`lower_bound` and `fixed_modes` decide what no controller can do.
"""
