"""Systems for python-control, which is an extra."""

from typing import Any

from sparsyn.analysis.loop import close_loop
from sparsyn.model.errors import SparsynError
from sparsyn.model.matrices import Matrix, dense
from sparsyn.model.memory import require_memory
from sparsyn.model.plant import Plant


def closed_loop_system(plant: Plant, K: Matrix) -> Any:
    loop = close_loop(plant, K)
    return _system((loop.A, loop.B, loop.C, loop.D), plant.dt, "w", "z")


def controller_system(K: Matrix, dt: float) -> Any:
    return _system((K[:0, :0], K[:0], K[:, :0], K), dt, "y", "u")


def _system(matrices: tuple[Matrix, ...], dt: float, reads: str, writes: str) -> Any:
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
        inputs=[f"{reads}[{k}]" for k in range(inputs)],
        outputs=[f"{writes}[{k}]" for k in range(outputs)],
    )
