"""Read anyone's controller with states."""

from types import SimpleNamespace

from sparsyn.io.atomic import PathLike
from sparsyn.io.designs.records import Fields
from sparsyn.io.files import selected, split_selector
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value, lookup, resolved
from sparsyn.model.controllers import Realization, as_realization
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import dense, require_shape
from sparsyn.model.plant import Plant


def realization_in(path: PathLike, plant: Plant, beside_plant: bool = False) -> Realization | None:
    """The controller in ``FILE`` or ``FILE:NAME``, or None if that holds a gain K or no controller.

    It is Ak, Bk, Ck and Dk, or A, B, C and D, which may be in a struct `K` or `realization`. With
    `beside_plant` a loose A is the plant's.
    """
    file, selector = split_selector(path)
    with located(path):
        value, dt = selected(read_value(file), selector), None
        for name in ("K", "K_K", "realization"):
            if isinstance(value, dict) and (key := lookup(value, name)) is not None:
                dt, value, beside_plant = _period(value), resolved(value[key]), False
                break
        if not isinstance(value, dict):
            return None
        for suffix in ("k",) if beside_plant else ("k", ""):
            if lookup(value, f"A{suffix}") is not None:
                break
        else:
            return None
        fields, matrices = Fields(value), {}
        for letter in "ABCD":
            if (key := lookup(value, letter + suffix)) is None:
                raise InputError(
                    f"it has A{suffix} and no {letter}{suffix}; expected a gain K, or all four "
                    "matrices of a controller with states."
                )
            matrices[letter] = dense(fields.matrix(key))
        if (key := lookup(value, f"E{suffix}")) is not None:
            matrices["E"] = fields.matrix(key)
        own = _period(value)
        controller = as_realization(
            SimpleNamespace(**matrices, dt=dt if own is None else own), plant
        )
        shape = (plant.n_inputs, plant.n_measurements)
        require_shape(
            "the controller", controller.D, shape, "the plant's inputs by its measurements"
        )
        return controller


def _period(variables: dict[str, Value]) -> float | None:
    """As in MATLAB, -1 stands for a sampling period that is not specified."""
    key = lookup(variables, "dt") or lookup(variables, "Ts")
    period = None if key is None else Fields(variables).number(key)
    return True if period == -1 else period
