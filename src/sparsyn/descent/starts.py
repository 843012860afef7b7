"""Where descent begins."""

import numpy as np

from sparsyn.analysis.game import Game
from sparsyn.descent.space import GainSpace
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


def regulator_start(plant: Plant, space: GainSpace) -> Array | None:
    """The allowed gain nearest to the H2-optimal state feedback, if that exists."""
    if (design := Game.of(plant).h2_design()) is None:
        return None
    return space.nearest(design[0] @ np.linalg.pinv(plant.Cy))


def random_start(space: GainSpace, random: np.random.Generator) -> Array:
    """A gain of any size from modest to high, since good ones lie at either end."""
    return space.nearest(10 ** random.uniform(-1, 1.5) * random.standard_normal(space.shape))


def perturbed(x: Array, space: GainSpace, random: np.random.Generator) -> Array:
    """A gain like x, mostly smaller, and far enough away to reach another minimum."""
    return space.nearest(space.gain(x * np.exp(random.normal(-0.3, 0.5, len(x)))))
