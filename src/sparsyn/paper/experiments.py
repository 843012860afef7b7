"""The paper's experiments, with the figures that it prints. Those are quoted, not computed.

Source: Watanabe, Fushimi and Sakurama, "Convex Reformulation of LMI-Based Distributed Controller
Design with a Class of Non-Block-Diagonal Lyapunov Functions", arXiv 2404.04576.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sparsyn.model.errors import InputError
from sparsyn.paper.plants import H_INFINITY, MODELS, STABILIZATION, Family

PAPER_NAMES = {
    "relaxation1": "P1",
    "relaxation2": "P2",
    "relaxation3": "P3",
    "block-diagonal": "BD",
    "sparsity-invariance": "SI",
    "extended": "Extended LMI",
    "combined": "Combined",
    "centralized": "Centralized",
}
_FIVE, _SIX, _SEVEN = (tuple(PAPER_NAMES)[:count] for count in (5, 6, 7))
_ADDED = ("clique", "auto")

# Each row is in the order of PAPER_NAMES.
_STABILIZED = {"ring": "130 114 200 51 51 73 200", "wheel": "149 178 200 54 54 106 199"}
_MET_GAMMA = {"ring": "40 46 50 29 29", "wheel": "31 49 50 29 29"}
_RATIOS = {
    "DIS1": "9.6728 78.874 1.210 fail fail",
    "BDT1": "1.0101 1.6027 1.0015 1.0504 1.0504",
    "DIS3": "1.1015 1.5313 fail 1.1016 1.1016",
}
PRINTED_OPTIMA = {"DIS1": "289.41", "BDT1": "55.702", "DIS3": "204.886"}


@dataclass(frozen=True)
class Experiment:
    """The plants are a random `family`, or else the COMPleib `models`."""

    name: str
    title: str
    methods: tuple[str, ...]
    objective: str = "hinf"
    gamma: float | None = None
    family: Family | None = None
    models: tuple[str, ...] = ()
    printed_rows: Mapping[str, str] = field(default_factory=dict)

    def printed(self, group: str, method: str) -> str | None:
        return dict(zip(PAPER_NAMES, self.printed_rows[group].split(), strict=False)).get(method)


EXPERIMENTS = (
    Experiment(
        "table1",
        "Table 1: random plants that are stabilized",
        _SIX + _ADDED,
        "stabilize",
        family=STABILIZATION,
        printed_rows=_STABILIZED,
    ),
    Experiment(
        "table2",
        "Table 2: H-infinity designs for COMPleib models, over the centralized optimum",
        _FIVE + _ADDED,
        models=MODELS,
        printed_rows=_RATIOS,
    ),
    Experiment(
        "table3",
        "Table 3: random plants that are stabilized, with the combined method",
        _SEVEN + _ADDED,
        "stabilize",
        family=STABILIZATION,
        printed_rows=_STABILIZED,
    ),
    Experiment(
        "table4",
        "Table 4: random plants that meet the H-infinity level 1000",
        _FIVE + _ADDED,
        gamma=1000.0,
        family=H_INFINITY,
        printed_rows=_MET_GAMMA,
    ),
    Experiment(
        "figure2",
        "Figure 2: the response of DIS1 to w = 0.1 sin t",
        (*_FIVE[:3], "centralized", *_ADDED),
        models=MODELS[:1],
    ),
    Experiment(
        "figure4",
        "Figure 4: least H-infinity levels of random plants, above the centralized optimum",
        _FIVE + _ADDED,
        family=H_INFINITY,
    ),
)
_ALIASES = {"dis1": "figure2", "response": "figure2", "figure": "figure4", "hinf": "figure4"}
_ALIASES |= {"fig2": "figure2", "fig4": "figure4"} | {k: f"table{k}" for k in "1234"}


def experiment_named(name: str) -> Experiment:
    key = "".join(filter(str.isalnum, name.lower()))
    for experiment in EXPERIMENTS:
        if experiment.name == _ALIASES.get(key, key):
            return experiment
    raise InputError(f"TABLE is {name!r}; expected 1, 2, 3, 4, dis1 or figure.")
