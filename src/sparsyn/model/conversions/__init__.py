"""From what a user has to explicit matrices. Each conversion is exact, or bounds its error.

The bounds travel with the plant as `Enclosure`s, and the check covers every plant within them.
What a conversion leaves out on purpose is said in a caveat, which the design's reason repeats.
"""
