"""What exported C says of itself: the design's claim, and what it asks of the caller."""

from collections.abc import Iterator

from sparsyn import __version__
from sparsyn.model.measures import MEASURES
from sparsyn.results.design import Design


def claim(design: Design) -> Iterator[str]:
    """Paragraphs. Bounds keep every digit, since a rounded one might not have been proved."""
    problem, specification = design._problem, design._specification
    scope = "every plant of the polytope" if problem.uncertain else "the plant"
    rate = f", with a decay rate above {problem.decay!r}" if problem.decay else ""
    yield f"A controller from sparsyn {__version__}. It passed the check, which proves:"
    yield f"  - It keeps to the structure, and stabilizes {scope} that it was made for{rate}."
    for row in design.results:
        if row.bound is None:
            continue
        subject = repr(row.goal)
        measure = MEASURES[row.goal.measure]
        if row.goal._has_name:
            subject = f"The {measure.title} from w to z"
        elif not measure.is_norm:
            subject = f"The {measure.title}, for {subject},"
        yield f"  - {subject} is {measure.side} {float(row.bound)!r}."
    if count := specification.argument("link_failures"):
        yield (
            f"  - All this holds with up to {count} of the graph's links lost for good, if an "
            "agent is given zeros for what it would have read over them. Links that come and go "
            "are not covered."
        )
    yield from (f"  - {each}" for each in design._qualifications)
    yield ""
    yield (
        "The proof is for the linear model, and for these coefficients as IEEE doubles. It does "
        "not cover saturation, or the rounding of the sums. No minus sign is to be added to u."
    )
    yield ""
    yield _timing(design)


def _timing(design: Design) -> str:
    dt, delay = design._problem.first.dt, design._specification.argument("link_delay")
    if not dt:
        return (
            "The design is in continuous time: the proof is for u = K y at every instant, and "
            "does not cover calling this at intervals. For a proof that does, design on "
            "plant.sampled(dt)."
        )
    period = "once in each sample" if dt is True else f"every {dt!r} of the plant's units of time"
    text = f"Step it {period}, and apply u in the same sample in which y was read."
    if delay:
        text += (
            f" The proof is for neighbours' readings that are exactly {delay} "
            f"sample{'s' * (delay > 1)} old, and an agent's own that are fresh. The step of the "
            "whole controller takes a fresh y, and keeps the old readings in its state. An agent's "
            "step delays nothing: give it the readings marked late at that age, and zeros until "
            "the first arrive."
        )
    return text
