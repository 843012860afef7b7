"""What to call a plant's signals in laws, plots and exports."""

import re

from scipy import sparse

from sparsyn.model.matrices import is_zero
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant

LETTERS = {"states": "x", "inputs": "u", "measurements": "y", "disturbances": "w", "outputs": "z"}
_NUMBERED = re.compile(r"[uxy]\[\d+\]")


def given_names(plant: Plant) -> Names:
    """Those that the user chose, and not python-control's "u[0]". If y is x, it has x's names."""
    given = {
        signal: names
        for signal, names in vars(plant.names or Names()).items()
        if names and not all(map(_NUMBERED.fullmatch, names))
    }
    if "states" in given and plant.state_feedback:
        given.setdefault("measurements", given["states"])
    if {"states", "inputs"} & set(given) and outputs_are_states_and_inputs(plant):
        x, u = given.get("states"), given.get("inputs")
        both = (x or numbered("x", plant.n_states)) + (u or numbered("u", plant.n_inputs))
        if len(set(both)) == len(both):
            given.setdefault("outputs", both)
    return Names(**given)


def labels(plant: Plant, signal: str) -> tuple[str, ...]:
    """The user's names for "states", "inputs" and so on; or else "x0", "x1", ..."""
    return getattr(given_names(plant), signal) or numbered(LETTERS[signal], plant._sizes()[signal])


def numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{index}" for index in range(count))


def outputs_are_states_and_inputs(plant: Plant) -> bool:
    n, m = plant.n_states, plant.n_inputs
    return (
        plant.Cz.shape[0] == n + m
        and is_zero(plant.Dzw)
        and is_zero(sparse.csr_array(plant.Cz) - sparse.eye_array(n + m, n))
        and is_zero(sparse.csr_array(plant.Dzu) - sparse.eye_array(n + m, m, k=-n))
    )
