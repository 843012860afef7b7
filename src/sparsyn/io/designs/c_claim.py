"""What exported C says of itself: the design's claim, and what it asks of the caller."""

from collections.abc import Iterator

import numpy as np

from sparsyn import __version__
from sparsyn.model.delays import unfolded
from sparsyn.model.measures import MEASURES
from sparsyn.model.polytope import vertices_of
from sparsyn.results.design import Design


def claim(design: Design, real: str, clips: bool) -> Iterator[str]:
    """Paragraphs. Bounds keep every digit, since a rounded one might not have been proved."""
    yield f"A controller from sparsyn {__version__}. It passed the check, which proves:"
    yield from (f"  - {each}" for each in (*_proved(design), *design._qualifications))
    yield ""
    yield (
        f"The proof is for the linear model, and for these coefficients as IEEE {real}s. It does "
        "not cover saturation, or the rounding of the arithmetic. No minus sign is to be added to "
        "u." + " In particular it is for the unclipped loop: while an input is at a limit, the "
        "anti-windup is at work, and nothing is proved." * clips
    )
    for paragraph in filter(None, (_timing(design), _lateness(design), _algebraic_loop(design))):
        yield from ("", paragraph)


def _proved(design: Design) -> Iterator[str]:
    problem, specification = design._problem, design._specification
    scope = "every plant of the polytope" if problem.uncertain else "the plant"
    rate = f", with a decay rate above {problem.decay!r}" if problem.decay else ""
    yield f"It keeps to the structure, and stabilizes {scope} that it was made for{rate}."
    for row in design.results:
        if row.bound is not None:
            goal, side = row.goal, MEASURES[row.goal.measure].side
            words, name = goal._words(), f"{goal!r}: " * (not goal._has_name)
            words = words if name else words[0].upper() + words[1:]
            where = " on that goal's own plant" * (goal.plant is not None)
            where += ", which meets that goal" * (goal.limit is not None)
            yield f"{name}{words}{',' * (',' in words)} is {side} {float(row.bound)!r}{where}."
    if (count := len(specification.plants)) > 1:
        yield (
            f"All this holds at each of the {count} operating points. Nothing is proved between "
            "them, or while the plant moves from one to another."
        )
    if count := specification.argument("link_failures"):
        yield (
            f"All this holds with up to {count} of the graph's links lost for good, if an "
            "agent is given zeros for what it would have read over them. Links that come and go "
            "are not covered."
        )
    if count := specification.argument("agent_failures"):
        yield (
            f"All this holds with up to {count} of the agents switched off for good, if their "
            "inputs are held at zero and the others still get their readings. An input that is "
            "stuck elsewhere, or an agent that comes and goes, is not covered."
        )


def _timing(design: Design) -> str:
    if not (dt := design._problem.first.dt):
        return (
            "The design is in continuous time: the proof is for u = K y at every instant, and "
            "does not cover calling this at intervals. For a proof that does, design on "
            "plant.sampled(dt), or with --sample DT."
        )
    period = "once in each sample" if dt is True else f"every {dt!r} of the plant's units of time"
    return f"Step it {period}, and apply u in the same sample in which y was read."


def _lateness(design: Design) -> str:
    if not np.any(delay := design._specification.argument("link_delay")):
        return ""
    text = "The proof is for readings that are exactly as old as each agent's list says."
    if not design._problem.first.discrete:
        return (
            f"{text} Nothing here delays them, so the step of the whole controller, which takes "
            "one y for all, is not the loop that was proved. Give each agent's step its readings "
            "at those ages."
        )
    if not np.ndim(delay):
        text = (
            f"The proof is for neighbours' readings that are exactly {delay} "
            f"sample{'s' * (delay > 1)} old, and an agent's own that are fresh."
        )
    return (
        f"{text} The step of the whole controller takes a fresh y, and keeps the old readings in "
        "its state. An agent's step delays nothing: give it the readings marked late at that age, "
        "and zeros until the first arrive."
    )


def _algebraic_loop(design: Design) -> str:
    plants = map(vertices_of, design._specification.plants)
    if not any(unfolded(plant)._feeds_through for own in plants for plant in own):
        return ""
    return (
        "The plant passes u straight to y, through Dyu, so the proof is for a y that already "
        "holds the effect of this same u. A reading taken before u is written holds the last u "
        "instead, and that loop is not covered. Meet the algebraic loop like this: take y0 = y - "
        "Dyu u_last; step a copy of the state on y0, which gives v; solve (I - D Dyu) u = v, where "
        "D is the direct gain from the fresh readings to u; then step the state itself on y0 + "
        "Dyu u, which gives that u. This takes the true Dyu. Otherwise design on a model that "
        "has the sensor's lag."
    )
