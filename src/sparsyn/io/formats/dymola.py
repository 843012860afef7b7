"""Dymola's ``dslin.mat``: the matrix [A B; C D], the number of states, and one list of names."""

import numpy as np
from scipy import sparse

from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value, numbers_in, resolved, spellings
from sparsyn.model.errors import InputError

_OWN = ("Aclass", "ABCD", "nx", "xuyName")


def with_linearization(variables: Value) -> Value:
    """A MAT file's variables, with Dymola's under the usual names."""
    if not isinstance(variables, dict) or spellings(variables, "A"):
        return variables
    if not variables.keys() >= {"ABCD", "nx", "xuyName"}:
        return variables
    with located("ABCD"):
        whole = numbers_in(variables["ABCD"])
    if whole.ndim != 2:
        raise InputError(f"ABCD has {whole.ndim} dimensions; expected the matrix [A B; C D].")
    n = _states(variables["nx"], most=min(whole.shape))
    if whole.shape[1] == n:
        raise InputError(
            "ABCD has a column for each state and no more, so the model has no inputs; "
            "expected some. Declare them at the model's top level, and linearize it again."
        )
    model = {"A": whole[:n, :n], "B": whole[:n, n:], "dt": np.zeros(())}
    if whole.shape[0] > n:
        model |= {"C": whole[n:, :n], "D": whole[n:, n:]}
    names, end = resolved(variables["xuyName"]), whole.shape[1]
    if not isinstance(names, list) or len(names) != sum(whole.shape) - n:
        raise InputError(
            f"xuyName does not fit ABCD and nx; expected {sum(whole.shape) - n} names, "
            "one for each state, input and output."
        )
    lists = {"StateName": names[:n], "InputName": names[n:end], "OutputName": names[end:]}
    model |= {kind: each for kind, each in lists.items() if each}
    return {name: value for name, value in variables.items() if name not in _OWN} | model


def _states(value: Value, most: int) -> int:
    with located("nx"):
        count = numbers_in(value)
    if sparse.issparse(count) or count.size != 1 or count.item() not in range(1, most + 1):
        raise InputError(f"nx is no number of states; expected a whole number from 1 to {most}.")
    return int(count.item().real)
