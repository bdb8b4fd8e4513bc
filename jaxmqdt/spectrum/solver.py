"""The solver as host code uses it: NumPy in and out, in pieces of one size.

One compiled program then serves any number of levels, and all models of a similar shape.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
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
_CLOSE_POINTS_PER_LEVEL = 150
_MOST_CLOSE_POINTS = 200_000


@jax.jit
def _look(system: Any, x: Any) -> Any:
    found = probe(system, x)
    return jnp.stack([x, found.below, found.magnitude, steepness(system, x)])


class Survey(NamedTuple):
    """At ascending ν₀: the count, the size of the determinant, and the `steepness`."""

    grid: Floats
    below: Floats
    magnitude: Floats
    steepness: Floats


def in_pieces(kernel: Callable[..., Any], *rows: Any, axis: int = -1) -> Any:
    """`kernel` on arrays whose last axis runs over levels. Its results have them on `axis`."""
    length = rows[0].shape[-1]
    trim = (slice(length),) if axis == 0 else (..., slice(length))
    rows = tuple(padded(row, -(-length // _PIECE) * _PIECE) for row in rows)
    if length <= _PIECE:
        return jax.tree.map(lambda part: np.array(part)[trim], kernel(*rows))
    pieces: list[Any] = []
    for start in range(0, length, _PIECE * _IN_FLIGHT):
        firsts = range(start, min(start + _PIECE * _IN_FLIGHT, length), _PIECE)
        started = [kernel(*(row[..., i : i + _PIECE] for row in rows)) for i in firsts]
        pieces.append(jax.tree.map(lambda *parts: np.concatenate(parts, axis), *started))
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

    def _count(self, x: Floats) -> Survey:
        found = Survey(*in_pieces(lambda x: _look(self.system, x), x))
        for nu in x[~np.isfinite(found.below)][:1]:
            energy = self.model._energy(nu)
            raise InputError(f"K or μ is not finite at {energy:.10g} cm⁻¹. Check the model.")
        return found

    def smooth_count(self, x: Floats) -> Floats:
        """Σν_i at each ν₀, which rises by one for each level on average."""
        return np.sum((self.model._offsets()[:, None] + x**-2.0) ** -0.5, axis=0)

    def _subdivide(self, found: Survey, cells: Any) -> Survey:
        """The survey with close points added in these cells."""
        grid = found.grid
        levels = self.smooth_count(grid[cells + 1]) - self.smooth_count(grid[cells])
        density = min(_CLOSE_POINTS_PER_LEVEL, _MOST_CLOSE_POINTS / (levels.sum() + 1.0))
        added = (density * levels).astype(int) + 1
        cell = np.repeat(cells, added)
        rank = np.arange(len(cell)) - np.repeat(np.cumsum(added) - added, added)
        close = grid[cell] + np.diff(grid)[cell] * (rank + 1) / np.repeat(added + 1, added)
        return Survey(*np.insert(np.array(found), cell + 1, np.array(self._count(close)), axis=1))

    def survey(self, low: float, high: float, extra: Floats) -> Survey:
        """A grid from `low` to `high` that includes `extra`, and N on it, which must not fall."""
        steps = np.linspace(0.0, 1.0, _SURVEY_POINTS + -(_SURVEY_POINTS + len(extra)) % _PIECE)
        found = self._count(np.sort(np.concatenate([low * (high / low) ** steps, extra])))
        steep = found.steepness
        # A level of negative norm can hide beside an ordinary one, so look closely where one fits.
        cells = np.flatnonzero(np.maximum(steep[1:], steep[:-1]) > _SAFE_STEEPNESS)
        if len(cells):
            found = self._subdivide(found, cells)
        for nu in found.grid[:-1][np.diff(found.below) < 0][-1:]:
            raise InputError(
                f"the energy dependence of the model makes the norm of a level negative near "
                f"{self.model._energy(nu):.10g} cm⁻¹ (ν = {nu:.4g}), so levels cannot "
                "be counted there. Reduce the slopes of μ or K, or keep to higher energies."
            )
        return found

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
