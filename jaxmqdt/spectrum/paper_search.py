"""The paper's searches for a level near each measured energy."""

from typing import Any

import numpy as np

from .._arrays import Floats, bucket, padded
from .._checks import number, whole
from .._errors import InputError, LevelError, check_choice
from ..core.local_search import Intervals, local_roots
from ..model.base import Model
from .lu_fano import channel_roles
from .pure import as_numbers
from .solver import Solver

_FARTHEST_INTERVAL = 10_000.0


def _intervals(nu_j: Floats, others: Floats, kind: str, size: float) -> Intervals:
    if kind == "fixed":
        rows = [nu_j, np.full_like(nu_j, size), np.full_like(nu_j, size)]
    else:
        distinct = np.union1d(nu_j, others)
        place = np.searchsorted(distinct, nu_j)
        if len(distinct) < 2:
            raise InputError("adaptive intervals need two different energies. Use fixed ones.")
        gaps = np.pad(size * np.diff(distinct), 1, "edge")
        rows = [nu_j, gaps[place], gaps[place + 1]]
    reach = np.float64(_FARTHEST_INTERVAL if kind == "fixed" else 0.0)
    return Intervals._make([*(padded(row, bucket(len(row))) for row in rows), reach])


def search_levels(
    model: Model,
    energy: Any,
    *,
    method: str = "determinant",
    intervals: str = "fixed",
    size: float | None = None,
    j: int | None = None,
    k: int | None = None,
    neighbours: Any = (),
) -> Floats:
    """The root near each of the measured energies (rows,), in cm⁻¹, found as in the paper.

    `method` is "determinant", or "xi2" for the minima of Ξ² = min_s (G_s − ν_k mod 1)².
    "fixed" intervals are ν_j ± `size` (default 0.01), moved outwards until one holds a root.
    "adaptive" ones reach `size` (default 1/3) of the way to the next of the energies, or of
    the further energies `neighbours`. The default j is on the lowest threshold, and k on the
    lowest other one.

    Unlike `levels` and `assign`, this can give one level for two rows.

    >>> from jaxmqdt import load_model
    >>> print(f"{search_levels(load_model('sr88_1P1'), [45075.29], method='xi2')[0]:.2f}")
    45075.49
    """
    check_choice("method", method, ("determinant", "xi2"))
    check_choice("intervals", intervals, ("fixed", "adaptive"))
    default = 0.01 if intervals == "fixed" else 1 / 3
    size = number("size", default if size is None else size, positive=True)
    solver, energy = Solver(model), as_numbers("energy", energy)
    if energy.ndim != 1 or not len(energy) or not np.isfinite(energy).all():
        raise InputError("energy must be a list of finite numbers, in cm⁻¹.")
    every = np.concatenate([energy, np.ravel(as_numbers("neighbours", neighbours))])
    solver.nu(every, "the energy")
    if j is None and k is None:
        j = int(np.argmin(model.thresholds)) + 1
    if method == "xi2":
        j, group = channel_roles(model, j, k)
    elif k is None:
        j, group = whole("channel j", j, 1, len(model.thresholds)) - 1, None
    else:
        raise InputError('channel k belongs to method="xi2". Leave it out.')
    nu_j = np.sqrt(model._spec.binding_unit / (model.thresholds[j] - every))
    bounds = _intervals(nu_j[: len(energy)], nu_j, intervals, size)
    found = local_roots(solver.system, bounds, j, group)
    binding = np.asarray(found)[: len(energy)]
    for lost in energy[np.isnan(binding)][:1]:
        raise LevelError(
            f"no root was found in the search interval of the level at {lost:.6f} cm⁻¹. Widen "
            "the intervals, try the other method or better parameters, or use jaxmqdt.fit, "
            "which needs no intervals."
        )
    return solver.threshold - model._spec.binding_unit * binding
