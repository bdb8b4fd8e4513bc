"""Everything that a table shows about known levels, as NumPy arrays."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._errors import LevelError
from ..model.base import Model
from .character import ELECTRON_G, Character, character_of
from .mixing import mixing_of
from .solver import Solver, in_pieces


class Description(NamedTuple):
    """Z (levels, N), ν₀, and the character if the model has quantum numbers."""

    Z: Floats
    nu: Floats
    character: Character | None


def describe(
    model: Model, index: Integers, nu: Floats, normalisation: str = "full", recouple: bool = False
) -> Description:
    """The levels `index`, which lie near ν₀ = `nu`. There must be at least one."""

    def kernel(x: Any, C: Any) -> Description:
        Z: Any = mixing_of(model, x, C, normalisation, recouple).Z
        has_numbers = bool(model.inner or model.outer)
        return Description(Z, x, character_of(model, x, C, ELECTRON_G) if has_numbers else None)

    found = in_pieces(kernel, *Solver(model).states(index, nu), axis=0)
    for lost in index[~np.isfinite(found.Z).all(axis=1)][:1]:
        raise LevelError(f"the energy dependence makes the norm of level {lost} negative.")
    return found
