"""What a plant and a realization keep of the conversions that made them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from sparsyn.model.enclosure import EPSILON, Enclosure
from sparsyn.model.matrices import Matrix, frozen, is_zero, stored_as


class Converted:
    """Matrices that stand for what a user gave, which doubles may not hold exactly.

    `_errors` bounds, entry by entry, how far each matrix is from the true one. It lists only those
    that are not exact, and a certificate must hold for all matrices within it. `_caveats` are
    sentences on what a conversion left out, which a design repeats in its reason.
    """

    _errors: Mapping[str, Matrix]
    _caveats: tuple[str, ...]

    def _hold(self, matrices: Mapping[str, Matrix], errors: Mapping[str, Matrix]) -> None:
        """Take the matrices, read-only, and store each error as its matrix is stored."""
        for name, matrix in matrices.items():
            object.__setattr__(self, name, frozen(matrix))
        kept = {
            name: frozen(stored_as(error, sparse.issparse(matrices[name])).copy())
            for name, error in errors.items()
            if not is_zero(error)
        }
        vars(self).update(_errors=kept, _caveats=())

    def _note(self, *caveats: str) -> None:
        """Add caveats. This is for an object that was just made, and that nobody else has yet."""
        vars(self)["_caveats"] = tuple(dict.fromkeys((*self._caveats, *caveats)))

    @property
    def _roundings(self) -> float:
        """The largest relative error of an entry, in units of the last place."""
        worst = 0.0
        for name, error in self._errors.items():
            at = error.nonzero()
            with np.errstate(divide="ignore", over="ignore"):
                worst = max(worst, float(np.max(error[at] / abs(getattr(self, name)[at]))))
        return min(worst / EPSILON, 1 / EPSILON)

    def _enclosed(self, name: str) -> Enclosure:
        matrix = getattr(self, name)
        if name in self._errors:
            return Enclosure(matrix, self._errors[name])
        return Enclosure.exact(matrix)

    def _argument(self, name: str) -> Any:
        """The matrix as the constructor takes it."""
        return self._enclosed(name) if name in self._errors else getattr(self, name)


def errors_apart(given: Mapping[str, Any]) -> tuple[list[Any], dict[str, Matrix]]:
    """The values of some arguments, and the errors of those that are enclosures."""
    values = [each.value if isinstance(each, Enclosure) else each for each in given.values()]
    return values, {name: each.error for name, each in given.items() if isinstance(each, Enclosure)}
