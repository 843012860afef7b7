"""Systems for python-control, which is an extra."""

from typing import Any

from sparsyn.analysis.loop import Loop
from sparsyn.model.controllers import Realization
from sparsyn.model.errors import SparsynError
from sparsyn.model.matrices import Matrix, dense
from sparsyn.model.memory import require_memory
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant


def closed_loop_system(plant: Plant, loop: Loop, controller_states: int) -> Any:
    names, late = plant.names or Names(), loop.A.shape[0] - plant.n_states - controller_states
    states = _labels(names.states or "x", plant.n_states)
    states += _labels("late", late) + _labels("controller", controller_states)
    # The plant's own states may be called so.
    distinct = tuple(states) if len(set(states)) == len(states) else None
    matrices = (loop.A, loop.B, loop.C, loop.D)
    return _system(matrices, plant.dt, names.disturbances or "w", names.outputs or "z", distinct)


def controller_system(plant: Plant, controller: Realization) -> Any:
    """Its signals have the plant's names, by which ``control.interconnect`` joins the two."""
    matrices = (controller.A, controller.B, controller.C, controller.D)
    names = plant.names or Names()
    return _system(matrices, plant.dt, names.measurements or "y", names.inputs or "u")


def _system(
    matrices: tuple[Matrix, ...],
    dt: float,
    reads: str | tuple[str, ...],
    writes: str | tuple[str, ...],
    states: tuple[str, ...] | None = None,
) -> Any:
    """A signal is given as its names, or as a letter to number."""
    try:
        import control
    except ImportError:
        raise SparsynError(
            "This needs python-control, which is not installed. In sparsyn's folder, run: "
            'pip install ".[control]"'
        ) from None
    require_memory(
        sum(24.0 * matrix.shape[0] * matrix.shape[1] for matrix in matrices),
        "A python-control system, which is dense,",
        "Use design.K, design.laws() or sparsyn.simulate, which stay sparse.",
    )
    outputs, inputs = matrices[-1].shape
    return control.ss(
        *map(dense, matrices),
        dt=dt,
        inputs=_labels(reads, inputs),
        outputs=_labels(writes, outputs),
        states=_labels(states or "x", matrices[0].shape[0]),
    )


def _labels(names: str | tuple[str, ...], size: int) -> list[str]:
    if isinstance(names, str):
        return [f"{names}[{k}]" for k in range(size)]
    # To python-control a full stop parts a system's name from its signal's.
    labels = [name.replace(".", "_") for name in names]
    return labels if len(set(labels)) == size else [f"{a}[{k}]" for k, a in enumerate(labels)]
