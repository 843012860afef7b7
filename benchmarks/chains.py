"""Decentralized H2 control of Zheng's 100 five-node chains."""

from statistics import fmean

from sparsyn import synthesize
from tests.data import DATA
from tests.models import chain_cases

BEST_PUBLISHED_MEAN = 6.1046


def main():
    if not (DATA / "chains").is_dir():
        print(f"chains: skipped, there is no {DATA / 'chains'}; set SPARSYN_DATA")
        return
    designs = [synthesize(plant, structure, objective="h2") for plant, structure in chain_cases()]
    norms = [design.achieved for design in designs if design.solved]
    print(
        f"Solved {len(norms)} of {len(designs)} chains in "
        f"{sum(design.seconds for design in designs):.1f} s. The mean H2 norm is "
        f"{fmean(norms):.4f}; the best published is {BEST_PUBLISHED_MEAN}."
    )


if __name__ == "__main__":
    main()
