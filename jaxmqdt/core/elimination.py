"""Elimination on stacks of small symmetric matrices, shaped (N, N, levels).

Levels are on the last axis so that every step is one vector operation over all of them.
There is no pivoting; `search` detects the rare levels where that loses digits.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Above this size the compile time of an unrolled factorisation outweighs its speed.
_UNROLL_LIMIT = 12
_TINY = 1e-60


def _nonzero(pivot: Array) -> Array:
    return jnp.where(pivot == 0.0, _TINY, pivot)


def _step(matrix: Array, floor: float) -> tuple[Array, Array]:
    pivot = matrix[0, 0]
    if floor:
        least = floor * jnp.sum(matrix[1:, 0] ** 2, axis=0)
        lift = jnp.where(jnp.abs(pivot) < least, jnp.copysign(least, pivot) - pivot, 0.0)
        pivot += lax.stop_gradient(lift)
    pivot = _nonzero(pivot)
    return pivot, matrix[1:, 1:] - (matrix[1:, :1] / pivot) * matrix[:1, 1:]


def eliminate(matrix: Array, steps: int, floor: float = 0.0) -> tuple[list[Array], Array]:
    """The first `steps` pivots of LDLᵀ, each (levels,), and the Schur complement they leave.

    A pivot is kept large enough that its step adds at most 1 / `floor` to an element.
    """
    pivots: list[Array] = []
    size = matrix.shape[0]
    looped = min(steps, size - 1) if size > _UNROLL_LIMIT else 0
    if looped:

        def step_in_place(matrix: Array, _: None) -> tuple[Array, Array]:
            pivot, rest = _step(matrix, floor)
            return jnp.pad(rest, ((0, 1), (0, 1), (0, 0))), pivot

        matrix, stacked = lax.scan(step_in_place, matrix, length=looped)
        pivots, matrix = list(stacked), matrix[: size - looped, : size - looped]
    for _ in range(steps - looped):
        pivot, matrix = _step(matrix, floor)
        pivots.append(pivot)
    return pivots, matrix


def null_direction(matrix: Array) -> Array:
    """Null vectors (N, levels) of singular matrices, by one step of inverse iteration."""
    size, _, levels = matrix.shape
    # Unrelated entries, so that no symmetry of a model makes the null vector orthogonal to it.
    start = 1.5 + np.cos(np.arange(1.0, size + 1) ** 2)
    augmented = jnp.concatenate(
        [matrix, jnp.broadcast_to(start[:, None, None], (size, 1, levels))], axis=1
    )

    def gauss_jordan(rows: Array, _: None) -> tuple[Array, None]:
        lead = rows[:1, 1:] / _nonzero(rows[0, 0])
        rest = jnp.concatenate([rows[1:, 1:] - rows[1:, :1] * lead, lead])
        return jnp.pad(rest, ((0, 0), (0, 1), (0, 0))), None

    vector = lax.scan(gauss_jordan, augmented, length=size)[0][:, 0]
    return vector / jnp.max(jnp.abs(vector), axis=0)
