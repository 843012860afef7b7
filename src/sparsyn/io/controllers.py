"""Read anyone's controller with states."""

from contextlib import suppress
from types import SimpleNamespace

from sparsyn.io.atomic import PathLike
from sparsyn.io.designs.records import Fields
from sparsyn.io.files import selected, split_selector
from sparsyn.io.formats.detect import read_value
from sparsyn.io.formats.faults import located
from sparsyn.io.formats.values import Value, lookup, numbers_in, resolved, spellings
from sparsyn.io.plants.timing import agree, in_words, periods_in, require_no_delay
from sparsyn.model.controllers import Realization, as_realization
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Matrix, dense, require_shape
from sparsyn.model.plant import Plant

_HOLDERS = ("K", "K_K", "realization")


def realization_in(path: PathLike, plant: Plant, beside_plant: bool = False) -> Realization | None:
    """The controller in ``FILE`` or ``FILE:NAME``, or None if that holds a gain K or no controller.

    It is Ak, Bk, Ck and Dk, or A, B, C and D, which may be in a struct `K` or `realization`. With
    `beside_plant` the file is the plant's, and so is a loose A. A gain too is refused if it comes
    with a delay or another sampling period.
    """
    file, selector = split_selector(path)
    with located(path):
        root = read_value(file)
        levels = _levels(selected(root, selector))
        if not levels:
            return None
        own = levels[0]
        suffixes = ("k",) if beside_plant and own is root else ("k", "")
        suffix = next((each for each in suffixes if lookup(own, f"A{each}")), None)
        if any(lookup(own, name) for name in _HOLDERS):
            suffix = None
        # What stands beside another system's A is that system's.
        mine = [each for each in levels if (each is own and suffix == "") or not lookup(each, "A")]
        for level in mine:
            require_no_delay(level)
        if suffix is None:
            if not beside_plant:
                _require_period(levels, plant, is_static=True)
            return None
        if isinstance(root, dict) and not beside_plant:
            levels.append(root)  # To name a struct says nothing of its time domain.
        matrices = _matrices(own, suffix, mine)
        controller = as_realization(SimpleNamespace(**matrices), plant)
        _require_period(levels, plant, is_static=not controller.n_states)
        shape = (plant.n_inputs, plant.n_measurements)
        require_shape(
            "the controller", controller.D, shape, "the plant's inputs by its measurements"
        )
        return controller


def _levels(value: Value) -> list[dict[str, Value]]:
    """The variables that hold the controller, and then those around them."""
    if not isinstance(value, dict):
        return []
    key = next(filter(None, (lookup(value, name) for name in _HOLDERS)), None)
    inner = None if key is None else resolved(value[key])
    return [inner, value] if isinstance(inner, dict) else [value]


def _matrices(
    own: dict[str, Value], suffix: str, levels: list[dict[str, Value]]
) -> dict[str, Matrix]:
    fields, matrices = Fields(own), {}
    for letter in "ABCD":
        if (key := lookup(own, letter + suffix)) is None:
            raise InputError(
                f"it has A{suffix} and no {letter}{suffix}; expected a gain K, or all four "
                "matrices of a controller with states."
            )
        matrices[letter] = dense(fields.matrix(key))
    if (key := lookup(own, f"E{suffix}")) is not None:
        return matrices | {"E": fields.matrix(key)}
    for level in levels:
        for key in (*spellings(level, "E"), *spellings(level, "Ek")):
            shape = None
            with suppress(InputError):
                shape = (*numbers_in(level[key]).shape, 1, 1)[:2]
            if shape == matrices["A"].shape:
                raise InputError(
                    f"{key} has the size of A{suffix}, and may belong on the left of the state "
                    f"equation; expected it as E{suffix} beside A{suffix}, or under another name."
                )
    return matrices


def _require_period(levels: list[dict[str, Value]], plant: Plant, is_static: bool) -> None:
    """The nearest period counts. MATLAB gives a static gain a period of 0, whatever it is for."""
    periods = next(filter(None, (periods_in(level, not is_static) for level in levels)), {})
    for name, dt in periods.items():
        if (dt or not is_static) and not agree(dt, plant.dt):
            advice = " To check the gain at the plant's, name its matrix alone, as FILE:NAME."
            raise InputError(
                f"{name} says that the controller is {in_words(dt)}; expected the plant's "
                f"dt={plant.dt}.{advice * is_static}"
            )
