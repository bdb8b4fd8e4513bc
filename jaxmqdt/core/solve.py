"""Levels as differentiable functions of a system, by the implicit function theorem.

The rule for ν₀ uses the null vector, and the rule for the null vector uses itself, so
derivatives of any order are exact. None passes through the iterations.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .nullspace import null_vectors, refine
from .search import Request, estimate, search, spacing
from .system import System, norm, reduced, secular_form, snapshot
from .trig import sincos_pi

# Matrix elements held at once. Longer requests are solved piece by piece.
_CELLS_AT_ONCE = 2**19
_NUDGE = 1e-3
# Directions this close to null belong to a degenerate set, whose basis is held fixed.
_DEGENERATE = 1e-11


def _request(system: System, level: Array, guess: Array | None) -> Request:
    if guess is None:
        guess = estimate(system, level)
        nudge = 0.3 * spacing(system, guess)
    else:
        guess = jnp.where((guess > 0.0) & (guess < jnp.inf), guess, jnp.maximum(level, 1.0) + 0.123)
        nudge = jnp.full_like(guess, _NUDGE)
    return Request(level, guess, nudge, jnp.zeros_like(guess), jnp.full_like(guess, jnp.inf))


@partial(jax.jit, static_argnums=3)
def _solve(system: System, level: Array, guess: Array | None, vectors: bool) -> Any:
    def piece(wanted: tuple[Array, Array | None]) -> tuple[Array, Array | None]:
        x, doubtful = search(system, _request(system, *wanted))
        return refine(system, wanted[0], doubtful, x, null_vectors(system, x) if vectors else None)

    length, width = len(level), max(16, _CELLS_AT_ONCE // len(system.offsets) ** 2)
    if length <= width:
        return piece((level, guess))
    pieces = jax.tree.map(
        lambda row: jnp.pad(row, (0, -length % width), "edge").reshape(-1, width), (level, guess)
    )
    return jax.tree.map(
        lambda part: jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], -1)[..., :length],
        lax.map(piece, pieces),
    )


def _shift_of_root(system: System, change: System, x: Array, C: Array) -> Array:
    # A level that does not exist is NaN itself, but must not spoil the gradient of the others.
    exists = jnp.isfinite(x)
    x, C = jnp.where(exists, x, 100.0), jnp.where(exists, C, 1.0)
    w = 1.0 / (x * x)
    c = reduced(system, w, C)
    _, moved = jax.jvp(lambda system: secular_form(system, w, C, c), (system,), (change,))
    return jnp.where(exists, -(x**3) / (np.pi * norm(system, w, C)) * moved, 0.0)


def pole_free_matrix(system: System, x: Array) -> Array:
    """W = K cos πν + sin πν (N, N, levels), with W C = 0 and cᵀ W = 0 at a level."""
    state = snapshot(system, 1.0 / (x * x))
    sin, cos = sincos_pi(state.nu)
    return state.K * cos + np.eye(len(sin))[:, :, None] * sin


@jax.custom_jvp
def states(system: System, level: Array, guess: Array | None) -> tuple[Array, Array]:
    """ν₀ (levels,) and unit null vectors C (N, levels). `level` holds floats."""
    return _solve(system, level, guess, True)


@states.defjvp
def _states_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    system, change = primals[0], tangents[0]
    x, C = found = states(*primals)
    dx = _shift_of_root(system, change, x, C)
    exists = jnp.isfinite(x)
    x, C = jnp.where(exists, x, 100.0), jnp.where(exists, C, 1.0)
    W, dW = jax.jvp(pole_free_matrix, (system, x), (change, dx))
    bordered = W + reduced(system, 1.0 / (x * x), C)[:, None] * C
    inverse = jnp.linalg.pinv(jnp.moveaxis(bordered, -1, 0), rtol=_DEGENERATE)
    dC = -jnp.einsum("lij,jl->il", inverse, jnp.sum(dW * C, axis=1))
    return found, (dx, jnp.where(exists, dC, 0.0))


@jax.custom_jvp
def _roots(system: System, level: Array, guess: Array | None) -> Array:
    return _solve(system, level, guess, False)[0]


@_roots.defjvp
def _roots_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    x, C = states(*primals)
    return x, _shift_of_root(primals[0], tangents[0], x, C)


@jax.jit
def roots(system: System, index: ArrayLike, guess: ArrayLike | None = None) -> Array:
    """ν₀ of the levels numbered `index` (levels,): where the count N steps up to `index`.

    ν₀ refers to the lowest threshold, and is NaN for a level that does not exist. A `guess`
    of ν₀ only saves iterations.

    >>> from jaxmqdt import EigenchannelModel
    >>> model = EigenchannelModel(rydberg=109737.0, channels=[50000.0], mu=[0.3])
    >>> print(f"{roots(model.system(), jnp.array([10]))[0]:.12f}")
    9.700000000000
    """
    guess = None if guess is None else lax.stop_gradient(jnp.asarray(guess, float))
    return _roots(system, jnp.asarray(index, float), guess)
