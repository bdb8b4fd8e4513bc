"""Null vectors C of the secular matrix, and the careful path for levels in doubt."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .counting import balanced
from .elimination import null_direction
from .search import TOLERANCE
from .system import Snapshot, System, channel_nu, norm, snapshot, total
from .trig import sincos_pi

_NEWTON_STEPS = 3
# Unpivoted elimination misplaces a root by about the square root of the rounding error at most.
_LONGEST_STEP = 1e-6


def _amplitudes(state: Snapshot, c: Array) -> Array:
    """C = c / cos πν without the division, since Kc = −C sin πν at a level."""
    sin, cos = sincos_pi(state.nu)
    return cos * c - sin * total(state.K * c[:, None])


def _unit(C: Array) -> Array:
    return C * lax.rsqrt(total(C * C))


@jax.jit
def null_vectors(system: System, x: Array) -> Array:
    """Unit vectors C (N, levels) of simple levels at ν₀ = x."""
    state = snapshot(system, 1.0 / (x * x))
    return _unit(_amplitudes(state, null_direction(state.M)))


def _basis_vector(Z: Array, members: Array, rank: Array) -> Array:
    """Vector `rank` of a basis of the span of Z[:, members] that depends on the span alone.

    The levels of a degenerate set are solved apart, and must still come out orthogonal.
    """
    columns = jnp.where(members, _unit(Z), 0.0)
    axes = jnp.linalg.eigh(columns @ columns.T)[1]
    axes = jnp.where(jnp.arange(len(Z))[::-1] < jnp.sum(members), axes, 0.0)
    projector = axes @ axes.T
    preference = -1.0 / np.sqrt(np.arange(1.0, len(Z) + 1))
    return jnp.linalg.eigh((projector * preference) @ projector)[1][:, rank]


def _settle(system: System, level: Array, x: Array, vector: bool) -> tuple[Array, Array]:
    """Polish one level by Newton's method on an eigenvalue of M, and give its C if asked."""
    size = len(system.offsets)

    def newton(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x = carry[0]
        w = 1.0 / (x * x)[None]
        state = snapshot(system, w)
        matrix, scale = balanced(state)
        values, vectors = jnp.linalg.eigh(matrix[0])
        C = _amplitudes(state, scale.T * vectors)
        number = jnp.clip(state.ceiling[0] - level, 0, size - 1).astype(int)
        steps = -values * x**3 / (np.pi * norm(system, jnp.broadcast_to(w, size), C))
        step = jnp.where(jnp.abs(steps[number]) < _LONGEST_STEP, steps[number], 0.0)
        return x + step, C, steps, number

    start = x, jnp.zeros((size, size)), jnp.zeros(size), jnp.zeros((), int)
    x, C, steps, number = lax.fori_loop(0, _NEWTON_STEPS, newton, start)
    if not vector:
        return x, C[:, number]
    members = jnp.abs(steps - steps[number]) < 4.0 * TOLERANCE * x
    rank = jnp.sum(members & (jnp.arange(size) > number))
    to_Z = channel_nu(system.offsets, 1.0 / (x * x)[None]) ** 1.5
    shared = _basis_vector(to_Z * C, members, rank) / to_Z[:, 0]
    return x, _unit(jnp.where(jnp.sum(members) > 1, shared, C[:, number]))


@jax.jit
def refine(
    system: System, level: Array, doubtful: Array, x: Array, C: Array | None
) -> tuple[Array, Array | None]:
    """Redo ν₀, and C if given, of the doubtful levels. One at a time: they are rare."""

    def next_level(carry: tuple[Array, Array, Array | None]) -> tuple[Array, Array, Array | None]:
        left, x, C = carry
        at = jnp.argmax(left)
        root, vector = _settle(system, level[at], x[at], C is not None)
        here = jnp.arange(len(x)) == at
        C = None if C is None else jnp.where(here, vector[:, None], C)
        return left & ~here, jnp.where(here, root, x), C

    return lax.while_loop(lambda carry: jnp.any(carry[0]), next_level, (doubtful, x, C))[1:]
