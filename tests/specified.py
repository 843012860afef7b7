"""Known controllers with states, held to goals, and under lost or late links."""

from dataclasses import replace
from functools import cache

import control
import networkx as nx
import numpy as np

import sparsyn
from sparsyn import PI, PID, Dynamic, Plant, Polytope, Realization, Structure, analyze
from sparsyn.engine.proposal import Run
from sparsyn.goals import H2, Damping, Effort, Hinf, Sensitivity
from sparsyn.model.specify import specify
from sparsyn.synthesis.review import Review
from sparsyn.synthesis.solve import design_of as design_of_review

NAMES = ["<b>west</b>", ("bus", 2), "Zürich"]
A = np.array([[-1.0, 0.6, 0], [-0.8, -0.7, 0.5], [0, 0.4, -1.2]])
PLANT = Plant(A, np.eye(3))
SAMPLED = Plant(np.eye(3) + 0.1 * A, 0.1 * np.eye(3), dt=0.1)
PATH = Structure.from_graph(nx.path_graph(NAMES))
GAIN = np.array([[-1.0, -0.3, 0], [0.2, -0.9, -0.4], [0, 0.1, -0.5]])
# The last agent has two states, the first has one, and they are not in order.
LAG = Realization(
    [[-2, 0, 1], [0, -3, 0], [-1, 0, -1]],
    [[0, 0.3, 1], [1, 0.5, 0], [0, -0.2, 0.4]],
    [[0, -0.7, 0], [0, 0, 0], [-0.5, 0, 0.2]],
    GAIN,
)
SAMPLED_LAG = Realization(np.eye(3) + 0.1 * LAG.A, 0.1 * LAG.B, LAG.C, GAIN)
LEAK = ([1], [1, 0.5])


def reviewed(controller, plant, structure, form, **goals):
    """What `synthesize` returns if its search finds this controller."""
    specification = specify(plant, structure, controller=form, **goals)
    return replace(
        design_of_review(Review(specification, controller, Run()), "descent"), seconds=0.25
    )


def pid():
    eye, zero = np.eye(3), np.zeros((3, 3))
    controller = Realization(
        np.block([[zero, zero], [zero, -4 * eye]]),
        np.vstack([0.5 * GAIN, -GAIN]),
        np.hstack([eye, eye]),
        2 * GAIN,
    )
    goals = {
        "objective": Sensitivity(weight=LEAK),
        "require": [Effort(below=5), Damping(0.3)],
    }
    return reviewed(controller, PLANT, PATH, PID(0.25), max_gain=9, **goals)


def named():
    system = control.ss(
        A,
        np.hstack([np.ones((3, 1)), np.eye(3)]),
        np.vstack([np.ones(3), np.eye(3)]),
        0,
        inputs=["load", "a", "b", "c"],
        outputs=["error", "p", "q", "r"],
    )
    return analyze(Plant.from_statespace(system, 3, 3), LAG, objective="hinf")


DESIGNS = {
    "pid": pid,
    "dynamic": lambda: reviewed(
        LAG, PLANT, PATH, Dynamic([1, 0, 2], stable=True), objective="h2", decay=0.1
    ),
    "mask": lambda: analyze(PLANT, LAG, Structure.from_mask(GAIN != 0)),
    "named": named,
    "goals": lambda: analyze(
        PLANT,
        GAIN,
        objective=[H2(w=slice(2), z=[0, -1]), Hinf(0, weight=control.ss(-1, 1, 1, 0))],
        require=Sensitivity(
            below=9, weight=2, at="inputs", plant=Polytope([PLANT, Plant(2 * A, np.eye(3))])
        ),
        gamma=7,
    ),
    "links": lambda: analyze(
        SAMPLED,
        SAMPLED_LAG,
        PATH,
        objective="h2",
        require=Hinf(below=11),
        link_failures=1,
        link_delay=2,
    ),
    "late gain": lambda: analyze(SAMPLED, GAIN, PATH, objective="hinf", link_delay=1),
    "miss": lambda: analyze(
        SAMPLED,
        SAMPLED_LAG,
        PATH,
        objective="h2",
        require=[Hinf(below=9), Damping(0.1)],
        link_failures=1,
    ),
    "unstable": lambda: analyze(PLANT, -9 * GAIN, require=[Hinf(below=1), Damping(0.1)]),
    "outside": lambda: analyze(PLANT, LAG, Structure.from_mask(np.eye(3)), objective="h2"),
    "impossible": lambda: sparsyn.synthesize(
        Plant([[-1, 0], [0, -2]], [1, 1], Cy=[1, -2]), objective="hinf", controller=PI()
    ),
}
UNSOLVED = ("miss", "unstable", "outside", "impossible")


@cache
def design_of(kind):
    design = DESIGNS[kind]()
    assert design.solved == (kind not in UNSOLVED), design
    return design
