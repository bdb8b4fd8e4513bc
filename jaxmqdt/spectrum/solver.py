"""The solver as host code uses it: NumPy in and out, in pieces of one size.

One compiled program then serves any number of levels, and all models of a similar shape.
"""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._arrays import Floats, is_traced, padded
from .._errors import InputError, LevelError, MQDTWarning
from .._limits import MAX_NU
from ..core.counting import probe, steepness
from ..core.nullspace import null_vectors, refine
from ..core.search import Request, search
from ..model.base import Model
from .pure import check_model

_PIECE = 128
_IN_FLIGHT = 64
_SURVEY_POINTS = 64
_SAFE_STEEPNESS = 0.9
_MOST_CLOSE_POINTS = 200_000


@jax.jit
def _count_and_steepness(system: Any, x: Any) -> tuple[Any, Any]:
    return probe(system, x).below, steepness(system, x)


def in_pieces(kernel: Callable[..., Any], *rows: Any, axis: int = -1) -> Any:
    """`kernel` on arrays whose last axis runs over levels. Its results have them on `axis`."""
    length = rows[0].shape[-1]
    rows = tuple(padded(row, -(-length // _PIECE) * _PIECE) for row in rows)
    pieces: list[Any] = []
    for start in range(0, length, _PIECE * _IN_FLIGHT):
        firsts = range(start, min(start + _PIECE * _IN_FLIGHT, length), _PIECE)
        started = [kernel(*(row[..., i : i + _PIECE] for row in rows)) for i in firsts]
        pieces.append(jax.tree.map(lambda *parts: np.concatenate(parts, axis), *started))
    trim = (slice(length),) if axis == 0 else (..., slice(length))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis)[trim], *pieces)


class Solver:
    """Counts and roots of one concrete model. Positions are ν₀, of the lowest threshold."""

    def __init__(self, model: Model) -> None:
        check_model(model)
        self.system = None if is_traced(model) else model._system(padded=True)
        if self.system is None or is_traced(self.system):
            raise InputError(
                "levels, assign and fit decide array shapes, so they cannot run under jit, vmap "
                "or grad. Call them outside, and use energies, mixing and chi2 inside."
            )
        self.model = model
        self.threshold = float(model.thresholds.min())

    def nu(self, energy: Any, what: str) -> Any:
        """ν₀ at energies, which must lie below the lowest threshold."""
        highest, binding = np.max(energy), self.model._binding(energy)
        if not highest < self.threshold:
            raise InputError(
                f"{what} {highest:.12g} cm⁻¹ is at or above the lowest threshold, "
                f"{self.threshold:.12g} cm⁻¹. Only bound levels can be computed: stay below it."
            )
        if np.min(binding) < MAX_NU**-2:
            raise InputError(f"{what} is too close to the threshold: ν is limited to {MAX_NU:g}.")
        return binding**-0.5

    def _count(self, x: Floats) -> tuple[Floats, Floats]:
        below, steep = in_pieces(lambda x: _count_and_steepness(self.system, x), x)
        if not np.isfinite(below).all():
            energy = self.model._energy(x[~np.isfinite(below)][0])
            raise InputError(f"K or μ is not finite at {energy:.10g} cm⁻¹. Check the model.")
        return below, steep

    def survey(self, low: float, high: float, extra: Floats) -> tuple[Floats, Floats]:
        """A grid from `low` to `high` that includes `extra`, and N on it, which must not fall."""
        steps = np.linspace(0.0, 1.0, _SURVEY_POINTS + -(_SURVEY_POINTS + len(extra)) % _PIECE)
        grid = np.sort(np.concatenate([low * (high / low) ** steps, extra]))
        below, steep = self._count(grid)
        # A level of negative norm can hide beside an ordinary one, so look closely where one fits.
        cells = np.flatnonzero(np.maximum(steep[1:], steep[:-1]) > _SAFE_STEEPNESS)
        if len(cells):
            parts = np.linspace(0, 1, np.clip(_MOST_CLOSE_POINTS // len(cells), 3, 101))[1:-1]
            close = (grid[cells, None] + np.diff(grid)[cells, None] * parts).ravel()
            places = np.repeat(cells + 1, len(parts))
            grid, below = (
                np.insert(grid, places, close),
                np.insert(below, places, self._count(close)[0]),
            )
        for at in np.flatnonzero(np.diff(below) < 0)[-1:]:
            raise InputError(
                f"the energy dependence of the model makes the norm of a level negative near "
                f"{self.model._energy(grid[at]):.10g} cm⁻¹ (ν = {grid[at]:.4g}), so levels cannot "
                "be counted there. Reduce the slopes of μ or K, or keep to higher energies."
            )
        return grid, below

    def solve(self, level: Floats, *request: Floats) -> tuple[Floats, Any]:
        """For the fields of a `Request`: ν₀, NaN if there is none, and which were in doubt."""
        x, doubtful = in_pieces(lambda *rows: search(self.system, Request(*rows)), level, *request)
        if doubtful.any():
            x[doubtful] = self._refine(level[doubtful], x[doubtful], None)[0]
        return x, doubtful

    def near(self, level: Any, guess: Floats, nudge: float = 1e-3) -> tuple[Floats, Any]:
        """`solve` from a guess of ν₀ alone."""
        zero: Any = np.zeros_like(guess)
        return self.solve(level + zero, guess + zero, zero + nudge, zero, zero + np.inf)

    def states(self, level: Any, guess: Floats) -> tuple[Floats, Floats]:
        """ν₀ and the null vectors C (N, levels) of levels that must exist."""
        x, doubtful = self.near(level, guess)
        require_found(level, x)
        C = in_pieces(lambda x: null_vectors(self.system, x), x)
        if doubtful.any():
            C[:, doubtful] = self._refine(level[doubtful], x[doubtful], C[:, doubtful])[1]
        return x, C

    def _refine(self, level: Any, x: Floats, C: Floats | None) -> Any:
        def kernel(order: Any, level: Any, x: Any, C: Any = None) -> Any:
            is_padding = np.diff(order, prepend=-1) == 0
            return refine(self.system, level, ~is_padding, x, C)

        rows = np.arange(len(x)), level.astype(float), x
        return in_pieces(kernel, *rows, *([] if C is None else [C]))


def require_found(level: Any, x: Floats) -> None:
    """Raise for the first level whose ν₀ is NaN."""
    for missing in np.asarray(level)[np.isnan(x)][:1]:
        raise LevelError(f"the model has no level of index {missing:.0f}, or it was not found.")


def warn_outside_range(model: Model, energy: Floats) -> None:
    """Warn if any of the energies lies outside the model's range of validity."""
    if model.valid_nu is None:
        return
    (low, high), threshold = model.valid_nu, model.nu_reference_threshold
    nu = np.maximum((threshold - energy) / model._spec.binding_unit, 1e-200) ** -0.5
    outside = (nu < low * (1 - 1e-9)) | (nu > high * (1 + 1e-9))
    if outside.any():
        warnings.warn(
            f"{model.name or 'the model'} is used outside its range of validity, ν from {low:g} "
            f"to {high:g} below {threshold:.12g} cm⁻¹: at ν = {nu[outside][0]:.4g}.",
            MQDTWarning,
            stacklevel=3,
        )
