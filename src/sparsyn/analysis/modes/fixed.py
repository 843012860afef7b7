"""The search for a pole that no allowed controller can move, and that is not within the limit.

Whatever it reports is proved for the user's own plant by `check.fixed_modes`. Where a proof would
take more than seconds it reports nothing.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, structural_rank

from sparsyn.analysis.modes.basis import diagonalising
from sparsyn.analysis.modes.modular import (
    SMALL_PRIME,
    common_factor,
    gcd_modulo,
    residues,
    unreached_part,
)
from sparsyn.analysis.modes.unstable_poles import MOST_DEGREE, Limit, affords_polynomial
from sparsyn.analysis.response import oscillation
from sparsyn.check.dyadic import Dyadic
from sparsyn.check.fixed_modes import (
    divides_every_loop,
    failing_poles,
    quotient,
    rests_by_pattern,
    safe_limit,
    split_by_loops,
)
from sparsyn.check.impossibility import Impossible
from sparsyn.check.polynomials import characteristic
from sparsyn.model.conversions.neutral import neutral_states
from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array, as_pattern, dense
from sparsyn.model.names import Names, listed_states
from sparsyn.model.plant import Plant
from sparsyn.model.problem import MOST_DENSE_STATES, Problem
from sparsyn.model.structure import Structure

_MOST_SUSPECTS = 12
_MOST_FREE_ENTRIES = 60
# Products of integers, in all the characteristic polynomials of one proof.
_MOST_PRODUCTS = 5_000_000

_UNSTABILIZABLE = "is unstabilizable: no input reaches it. Add an actuator that acts on it"
_UNDETECTABLE = (
    "is undetectable: no measurement sees it (it is unobservable). Add a sensor that sees it"
)
_FIXED = (
    "is fixed under the structure: no allowed gain moves it. "
    "Let an input that reaches it read a measurement that sees it"
)


# The answer is kept, because a search that has failed asks again before each retry.
_known: WeakKeyDictionary[Problem, Impossible | None] = WeakKeyDictionary()


def fixed_mode(problem: Problem) -> Impossible | None:
    """A mode that proves the problem impossible, or None if none was found."""
    if problem not in _known:
        _known[problem] = _search(problem)
    return _known[problem]


def _search(problem: Problem) -> Impossible | None:
    limit = Limit(safe_limit(problem), problem.first.discrete)
    for index, plant in enumerate(problem.vertices):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, OverflowError):
            for pole, kind in _candidates(problem, plant, limit):
                if pole is not None:
                    return _described(problem, index, pole, kind)
    return None


def mode_name(problem: Problem, vertex: int | None, pole: complex) -> str:
    digits = 6
    while problem.first.discrete and digits < 15 and 0 < abs(abs(pole) - 1) < 10 ** (2 - digits):
        digits += 1  # A pole just off the unit circle should not read as on it.
    name = f"{pole.real:.{digits}g}" + (f" +/- {abs(pole.imag):.{digits}g}j" if pole.imag else "")
    where = f" of vertex {vertex}" if problem.uncertain and vertex is not None else ""
    return f"mode at {name}{where}"


def home_of(A: Array, near_pole: complex, numbers: Array, names: Names | None) -> str:
    """The states that a mode lives in, by participation factors, which no units change."""
    shares = abs(np.linalg.inv(near_pole * np.eye(len(A)) - A).diagonal())
    return listed_states(names or Names(), numbers[shares >= 0.1 * shares.max()])


def _described(problem: Problem, vertex: int, pole: complex, kind: str) -> Impossible:
    name, plant = mode_name(problem, vertex, pole), problem.vertices[vertex]
    stable = abs(pole) < 1 - 1e-15 if plant.discrete else pole.real < 0
    reason = f"The {name} {with_advice_at_rest(kind, plant, pole)}."
    if problem.objective == "damping":
        reason = (
            f"The {name}, {oscillation(pole, float(plant.dt))}, {kind}, or ask for less damping."
        )
    elif stable and problem.decay:
        reason = f"The {name}, slower than decay asks, {kind}, or lower decay."
    if plant.n_states <= MOST_DENSE_STATES:
        with suppress(np.linalg.LinAlgError, IndexError):
            near = pole + 1e-9 * (abs(pole) + abs(plant.A).max() or 1.0)
            home = home_of(dense(plant.A), near, np.arange(plant.n_states), plant.names)
            reason += f" The mode lives in {home}." * (plant.n_states > 1)
    return Impossible(pole, reason)


def with_advice_at_rest(kind: str, plant: Plant, pole: complex) -> str:
    """A new sensor or actuator is poor advice for a weight's integrator or a neutral mode."""
    at_rest = abs(pole - plant.discrete) <= 1e-5 * abs(plant.A).max()
    if not at_rest or plant.n_states > MOST_DENSE_STATES or neutral_states(plant) is None:
        return kind
    fact, _, remedy = kind.partition(". ")
    otherwise = "measure it" if "sensor" in remedy else "let an input act on it"
    try:
        plant.without_neutral_modes()
    except InputError as refusal:
        leak = "If it is a weight's integrator, give that a leak, as in 1 / (s + 0.001)"
        return f"{fact}. {leak}; if not, {otherwise}" if "but z does" in str(refusal) else kind
    return (
        f"{fact}. If it is a common angle or position, or a conserved total, design on "
        f"plant.without_neutral_modes(), which is --drop-neutral; if not, {otherwise}"
    )


def _candidates(
    problem: Problem, plant: Plant, limit: Limit
) -> Iterator[tuple[complex | None, str]]:
    """Where the plant's numbers are not exact, or delays part its paths, only its zeros count."""
    structure, ringing = problem.structure, problem.objective == "damping"

    def failing(A: Enclosure) -> complex | None:
        for basis, poles in diagonalising(A.value, lambda poles: 1e-3 * abs(poles)):
            if len(found := failing_poles(problem, A, basis, poles)):
                return limit.outermost(found)
        return None

    def beyond(F: Dyadic, d: int = 1) -> complex | None:
        if not ringing and F.error is None:
            return limit.pole_beyond(F, d)
        value = quotient(F, d)
        return failing(Enclosure(value, EPSILON * abs(value) + F.enclosed().error / d))

    looped, groups = split_by_loops(plant, structure)
    for states, block in _suspect_blocks(plant, groups, limit, ringing):
        if (pole := beyond(Dyadic.exact(block))) is not None:
            yield pole, _kind_by_paths(plant, int(states[0]))
    if not len(looped) or max(plant.n_states, *structure.shape) > MOST_DENSE_STATES:
        return
    if not ringing and limit.suspicion(dense(plant.A)[np.ix_(looped, looped)]) < 0:
        return
    A, B, C = (Dyadic.exact(plant._argument(name)) for name in ("A", "B", "Cy"))
    sides = [(A, B, _UNSTABILIZABLE), (A.T, C.T, _UNDETECTABLE)] * (plant._inside is None)
    restricted = not (structure.unrestricted or plant._is_delayed or plant._feeds_through)
    if restricted:
        inputs, measurements = _directions(structure)
        sides += [] if inputs is None else [(A, B @ inputs, _FIXED)]
        sides += [] if measurements is None else [(A.T, C.T @ measurements, _FIXED)]
    for flow, entering, kind in sides:
        if part := unreached_part(flow, entering):
            yield beyond(*part), kind
    exact = not {"A", "B", "Cy"} & plant._errors.keys()
    if restricted and exact and not ringing and len(looped) <= MOST_DEGREE:
        yield _shared_pole(A[looped][:, looped], B[looped], C[:, looped], structure, limit), _FIXED
    if not ringing and rests_by_pattern(plant, structure):
        yield 0j, _kind_at_rest(plant)


def _kind_at_rest(plant: Plant) -> str:
    A, B, Cy = (plant._enclosed(name).pattern for name in ("A", "B", "Cy"))
    for blocks, kind in (([[A, B]], _UNSTABILIZABLE), ([[A], [Cy]], _UNDETECTABLE)):
        if structural_rank(sparse.block_array(blocks, format="csr")) < plant.n_states:
            return kind
    return _FIXED


def _suspect_blocks(
    plant: Plant, groups: list[Array], limit: Limit, ringing: bool
) -> list[tuple[Array, Enclosure]]:
    A = plant._enclosed("A")
    diagonal = A.rearranged(lambda M: M.diagonal()[:, None])
    blocks = [
        (states, A[states][:, states].densified() if len(states) > 1 else diagonal[states])
        for states in groups
        if len(states) <= MOST_DENSE_STATES
    ]
    if ringing:
        return [each for each in blocks if len(each[0]) > 1 or plant.discrete]
    suspicions = np.array([limit.suspicion(block.value) for _, block in blocks])
    return [blocks[k] for k in np.argsort(-suspicions)[:_MOST_SUSPECTS] if suspicions[k] >= 0]


def _kind_by_paths(plant: Plant, state: int) -> str:
    A = as_pattern(plant.A)
    if not as_pattern(plant.B)[breadth_first_order(A, state)[0]].nnz:
        return _UNSTABILIZABLE
    seen = as_pattern(plant.Cy)[:, breadth_first_order(A.T, state)[0]].nnz
    return _FIXED if seen else _UNDETECTABLE


def _directions(structure: Structure) -> list[Array | None]:
    """Columns that span those of every allowed K, and of every K'. None for the whole space."""
    spans, entries = [], structure.entries
    for own, other, size in zip(entries, entries[::-1], structure.shape, strict=True):
        if structure.basis is None:
            used = np.unique(own)
            spans.append(np.eye(size)[:, used] if len(used) < size else None)
        else:
            entry, matrix = np.nonzero(structure.basis)
            place = np.unique(matrix * max(structure.shape) + other[entry], return_inverse=True)[1]
            shape = (size, place.max() + 1)
            span = sparse.csr_array((structure.basis[entry, matrix], (own[entry], place)), shape)
            spans.append(dense(span) if size * shape[1] <= MOST_DENSE_STATES**2 else None)
    return spans


def _shared_pole(
    A: Dyadic, B: Dyadic, C: Dyadic, structure: Structure, limit: Limit
) -> complex | None:
    """A pole that the plant shares with its loop under a random gain, and then under every gain."""
    basis = structure.basis
    if (structure.pattern.nnz if basis is None else basis.shape[1]) > _MOST_FREE_ENTRIES:
        return None
    basis = np.eye(structure.pattern.nnz) if basis is None else basis
    weights = np.random.default_rng(0).integers(1, 2**16, (basis.shape[1], 1))
    values, K = Dyadic.exact(basis) @ weights, np.zeros(structure.shape, object)
    K[structure.entries] = values.integers[:, 0]
    closed = A + B @ Dyadic(K, values.exponent) @ C
    before, after = (characteristic(residues(each), SMALL_PRIME) for each in (A, closed))
    if len(gcd_modulo(before, after, SMALL_PRIME)) == 1:
        return None
    terms = [B @ structure.gain(column) @ C for column in basis.T]
    least = min(each.exponent for each in (A, closed, *terms))
    if not affords_polynomial(closed.over(least)):
        return None
    factor = common_factor(characteristic(A.over(least)), characteristic(closed.over(least)))
    if len(factor) == 1 or (pole := limit.root_beyond(factor, Fraction(2) ** least)) is None:
        return None
    most = _MOST_PRODUCTS // (len(A) ** 4 // 4 + 1000)
    integers = [term.over(least) for term in terms]
    return pole if divides_every_loop(factor, A.over(least), integers, most) else None
