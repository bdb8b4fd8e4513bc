"""A model beside its measured levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._errors import InputError, LevelError
from ..model.base import Model
from ..spectrum.character import character
from ..spectrum.pure import as_numbers
from ..spectrum.solver import Solver, warn_outside_range
from .assignment import assign_rows
from .data import LevelData, check_data
from .observe import check_g

# A rival assignment is close if it adds less than this to χ², or this many times the rows' own.
_AMBIGUITY = 4.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """For each row of `data`: the level's `index`, `energy` in cm⁻¹, `nu`, and `g` if measured."""

    model: Model
    data: LevelData
    index: Integers
    energy: Floats
    nu: Floats
    g: Floats | None

    @property
    def residual(self) -> Floats:
        """Measured minus calculated, in cm⁻¹."""
        return np.asarray(self.data.energy) - self.energy

    def _pulls(self) -> Floats:
        pulls = self.residual / self.data.uncertainty
        if self.g is None:
            return pulls
        g_pulls = (self.data.g - self.g) / self.data.g_uncertainty
        return np.concatenate([pulls, g_pulls[~np.isnan(self.data.g)]])

    @property
    def chi2(self) -> float:
        return float(np.sum(self._pulls() ** 2))

    @property
    def dof(self) -> int:
        """Measurements minus free parameters."""
        return len(self._pulls()) - len(self.model._spec.free)


def pins_of(data: LevelData, index: Any) -> list[int | None]:
    """The pinned index of each row: all of them if `index` is given."""
    check_data(data)
    if index is None:
        return data.index
    level = as_numbers("index", index)
    if level.shape != (len(data),) or np.any(level % 1) or len(set(level)) < len(data):
        raise InputError(f"index must be {len(data)} distinct whole numbers, one a row.")
    for row, pin in enumerate(data.index):
        if pin not in (None, level[row]):
            raise InputError(f"{data._where(row)} is pinned to index {pin}, not {level[row]:.0f}.")
    return [int(n) for n in level]


def compare_at(solver: Solver, data: LevelData, index: Integers) -> Comparison:
    """The comparison for a known assignment."""
    model = solver.model
    guess = np.maximum(np.abs(model._binding(np.asarray(data.energy))), 1e-18) ** -0.5
    nu = solver.near(index, guess)[0]
    for row in np.flatnonzero(np.isnan(nu))[:1]:
        raise LevelError(f"{data._where(row)}: the model has no level of index {index[row]}.")
    g = None
    if data.g is not None:
        check_g(model, data)
        g = np.asarray(character(model, index).g)
        for row in np.flatnonzero(np.isnan(g) & ~np.isnan(data.g))[:1]:
            raise InputError(
                f"{data._where(row)}: no g-factor, as the level's character is unknown."
            )
    return Comparison(model, data, index, model._energy(nu), nu, g)


def compare(model: Model, data: LevelData, index: Any = None) -> Comparison:
    """Assign the rows, unless `index` (rows,) is given, and compute their levels and χ².

    >>> from jaxmqdt import load_data, load_model
    >>> found = compare(load_model("sr88_D2"), load_data("sr88_D2"))
    >>> print(f"{found.chi2:.1f} {found.dof}")
    428.9 25
    """
    solver = Solver(model)
    index = assign_rows(solver, data, pins_of(data, index))
    warn_outside_range(model, np.asarray(data.energy))
    return compare_at(solver, data, index)


def alternatives(solver: Solver, found: Comparison) -> dict[int, int]:
    """{row: index} where a neighbouring level, or a swap with its row, would do nearly as well."""
    measured, sigma = np.asarray(found.data.energy), np.asarray(found.data.uncertainty)
    holder = {int(level): row for row, level in enumerate(found.index)}
    other = found.index + np.array([[-1], [1]])
    energy = found.model._energy(solver.near(other.ravel(), np.tile(found.nu, 2), 0.05)[0])
    partner = np.array([holder.get(level, -1) for level in other.ravel().tolist()]).reshape(2, -1)
    cost = (found.residual / sigma) ** 2
    now = cost + np.where(partner >= 0, cost[partner], 0.0)
    swapped = np.where(partner >= 0, ((measured[partner] - found.energy) / sigma[partner]) ** 2, 0)
    rival = ((measured - energy.reshape(2, -1)) / sigma) ** 2 + swapped
    sides, rows = np.nonzero(rival - now < _AMBIGUITY * np.maximum(now, 1.0))
    return dict(sorted(zip(rows.tolist(), other[sides, rows].tolist(), strict=True)))
