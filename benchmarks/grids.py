"""Decentralized H2 control of linearised power grids of 48 to 500 states."""

from sparsyn import synthesize
from tests.data import DATA
from tests.models import grid_case

# The squared norms that plain gradient descent reaches.
REFERENCE = {
    "pst_ne": 937.180,
    "pst_14": 345.766,
    "pst_nedorfler": 438.924,
    "pst_50": 1984.76,
    "pst_zico50": 3769.92,
}


def main():
    if not (DATA / "grids").is_dir():
        print(f"grids: skipped, there is no {DATA / 'grids'}; set SPARSYN_DATA")
        return
    print("Squared H2 norms")
    print(f"{'grid':<15}{'states':>7}{'sparsyn':>11}{'reference':>11}{'centralized':>13}  seconds")
    for name, reference in REFERENCE.items():
        design = synthesize(*grid_case(name), objective="h2")
        if not design.solved:
            print(f"{name:<15}{design.status}. {design.reason}")
            continue
        centralized = "unknown" if design.lower_bound is None else f"{design.lower_bound**2:.3f}"
        print(
            f"{name:<15}{design.plant.n_states:>7}{design.achieved**2:>11.3f}{reference:>11.3f}"
            f"{centralized:>13}{design.seconds:>9.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
