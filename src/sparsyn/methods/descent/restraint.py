"""Keep gains usable where the optimum is not attained."""

UNBOUNDED_GAIN = (
    "The optimum seems to need an unbounded gain, so the search stopped where a tenfold larger "
    "one buys less than 0.1%."
)
SLOW_POLE = (
    "The optimum seems to need a pole on the stability boundary, so the search stopped where a "
    "tenfold slower one buys less than 0.1%."
)
