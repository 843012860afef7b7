"""`clique` and `auto` on the paper's plants, one at a time: python -m benchmarks.paper

`sparsyn reproduce` prints the tables of every method.
"""

from collections import Counter
from itertools import islice
from statistics import median

import sparsyn
from tests.data import DATA, paper_cases, table2_case


def counted(kind, method, **options):
    for graph in ("ring", "wheel"):
        designs = [
            sparsyn.synthesize(*case, method=method, **options) for case in paper_cases(kind, graph)
        ]
        statuses = dict(Counter(str(design.status) for design in designs))
        sparse = sum(bool(design.certificate and design.certificate.sparse) for design in designs)
        seconds = [design.seconds for design in designs]
        print(
            f"  {method:<15}{graph:<6} {statuses}, {sparse} sparse certificates,",
            f"median {median(seconds):.3f} s, slowest {max(seconds):.2f} s",
        )


def main():
    if not DATA.is_dir():
        print("The paper's plants are not here; set SPARSYN_DATA.")
        return
    print("Stabilization of 200 plants")
    for method in ("block-diagonal", "relaxation3", "clique"):
        counted("stab", method)
    print("H-infinity of 50 plants, at gamma = 1000")
    for method in ("clique", "auto"):
        counted("Hinf", method, objective="hinf", gamma=1000)
    print("H-infinity, minimised by auto on the ring")
    for index, case in enumerate(islice(paper_cases("Hinf", "ring"), 2)):
        design = sparsyn.synthesize(*case, objective="hinf")
        print(f"  plant {index}: {design.achieved:.4f} in {design.seconds:.1f} s")
    print("COMPleib models, over the centralized optimum")
    for name in ("DIS1", "BDT1", "DIS3"):
        methods = ["block-diagonal", "clique", "auto"]
        for row in sparsyn.compare(*table2_case(name), objective="hinf", methods=methods):
            print(
                f"  {name} {row.method:<15} bound {row.bound / row.design.lower_bound:.5f},",
                f"norm {row.ratio:.5f}, {row.seconds:.2f} s",
            )


if __name__ == "__main__":
    main()
