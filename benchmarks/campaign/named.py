"""Problems on which a release once made a false claim, to be run by name."""

from functools import partial

import numpy as np

from benchmarks.campaign.case import Case
from benchmarks.campaign.measures import NAMES
from tests import hard


def case_of(name, plant, gain, planted="any", structure=None, mask=None, **options):
    vertex = {key: getattr(plant, key) for key in NAMES}
    mask = np.ones((plant.n_inputs, plant.n_measurements), dtype=bool) if mask is None else mask
    labels = {
        "family": "named",
        "story": name,
        "structure": "none" if structure is None else "graph",
        "sensing": "state" if plant.n_measurements == plant.n_states else "output",
        "sparse": False,
    }
    options = {"method": "auto", "objective": "stabilize", **options}
    gain = None if gain is None else np.array(gain, dtype=float, ndmin=2)
    return Case(0, [vertex], plant.dt, mask, None, structure, options, planted, labels, gain)


def _from_file(stem, gain, name, **options):
    return case_of(name, hard.hard_plant(stem), gain, **options)


def _cascade(n, c, name):
    plant, structure = hard.cascade(n, c)
    mask = np.arange(n)[None] < 2
    return case_of(
        name, plant, -1.5 * np.eye(1, n), "diagonal", structure, mask, method="block-diagonal"
    )


# The regulator of barely_controllable, from its Hamiltonian's eigenvectors in 80 digits.
_REGULATOR = [
    53849.242798940766,
    -0.4142135623025533,
    4564566295.041804,
    -4533651944.872488,
    -708769.2297081138,
    -74845228.62627672,
    -215465.07840873714,
]

NAMED = {
    "filter": partial(_from_file, "filtered_disturbance", -0.5, objective="h2"),
    "filter-gamma": partial(
        _from_file, "filtered_disturbance", -0.5, planted=None, objective="h2", gamma=1e-3
    ),
    "rotation": partial(
        case_of, plant=hard.rotation(), gain=[0, 0], method="analyze", objective="h2"
    ),
    "barely-controllable": partial(_from_file, "barely_controllable", _REGULATOR, objective="h2"),
    "barely-controllable-analyze": partial(
        _from_file, "barely_controllable", _REGULATOR, method="analyze", objective="h2"
    ),
    "long-filter": partial(_from_file, "long_filter", -0.5),
    # No gain this small stabilizes the third state, but no fixed mode is the reason.
    "stiff-pair": partial(
        case_of, plant=hard.stiff_pair(), gain=[0, 0, -2], planted=None, max_gain=0.5
    ),
    "cascade-28": partial(_cascade, 28, 3),
    "cascade-700": partial(_cascade, 700, 1.02),
    "badly-scaled": partial(_from_file, "badly_scaled", None, planted=None, objective="hinf"),
}
