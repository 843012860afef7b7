"""Systems for python-control, which is an extra."""

from typing import Any

from sparsyn.analysis.loop import close_loop
from sparsyn.model.errors import SparsynError
from sparsyn.model.matrices import Matrix, dense
from sparsyn.model.memory import require_memory
from sparsyn.model.names import Names
from sparsyn.model.plant import Plant


def closed_loop_system(plant: Plant, K: Matrix) -> Any:
    loop, names = close_loop(plant, K), plant.names or Names()
    matrices = (loop.A, loop.B, loop.C, loop.D)
    return _system(
        matrices, plant.dt, names.disturbances or "w", names.outputs or "z", names.states
    )


def controller_system(plant: Plant, K: Matrix) -> Any:
    """Its signals have the plant's names, by which ``control.interconnect`` joins the two."""
    matrices, names = (K[:0, :0], K[:0], K[:, :0], K), plant.names or Names()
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
    return [f"{names}[{k}]" for k in range(size)] if isinstance(names, str) else list(names)
