"""The matrices and determinants of the theory, for one energy or any leading batch axes."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .trig import sincos_pi, tan_pi


def rotate_in_turn(frame: Array, pairs: Array, angles: Array) -> tuple[Array, Array]:
    """frame · R(1) ··· R(m), and for each rotation the two axes (m, 2, N) of its plane."""
    selectors = (pairs[:, :, None] == jnp.arange(1, frame.shape[0] + 1)).astype(float)

    def rotate(matrix: Array, rotation: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        selector, sin, cos = rotation
        plane = jnp.sum(matrix * selector[:, None, :], axis=2)
        p, q = plane[:, :, None]
        moved_p, moved_q = (cos - 1.0) * p + sin * q, (cos - 1.0) * q - sin * p
        return matrix + moved_p * selector[0] + moved_q * selector[1], plane

    return lax.scan(rotate, frame, (selectors, jnp.sin(angles), jnp.cos(angles)))


@jax.jit
def transformation(frame: ArrayLike, pairs: ArrayLike, angles: ArrayLike) -> Array:
    """U = frame · R(1) ··· R(m), from dissociation channels (rows) to eigenchannels (columns).

    `frame` is (N, N), `pairs` (m, 2) with channels numbered from 1, `angles` (m,) in radians.

    >>> U = transformation(jnp.eye(2), jnp.array([[1, 2]]), jnp.array([0.5]))
    >>> print(f"{U[0, 1]:.4f}")
    -0.4794
    """
    frame, pairs = jnp.asarray(frame, float), jnp.asarray(pairs, int).reshape(-1, 2)
    valid = jnp.all((pairs >= 1) & (pairs <= len(frame)) & (pairs != pairs[:, ::-1]))
    return jnp.where(valid, rotate_in_turn(frame, pairs, jnp.asarray(angles, float))[0], jnp.nan)


@partial(jax.jit, static_argnums=0)
def rotation(size: int, pair: ArrayLike, angle: ArrayLike) -> Array:
    """The (size, size) rotation with R_pp = R_qq = cos θ and R_qp = −R_pq = sin θ.

    `pair` is (p, q), numbered from 1. The angle is in radians.

    >>> print(f"{rotation(3, (1, 3), 0.5)[2, 0]:.4f}")
    0.4794
    """
    return transformation(jnp.eye(size), jnp.asarray(pair)[None], jnp.asarray(angle)[None])


@jax.jit
def k_matrix(U: Array, mu: Array) -> Array:
    """K = U diag(tan πμ) Uᵀ, for U (..., N, N) and μ (..., N).

    >>> print(f"{k_matrix(jnp.eye(1), jnp.array([0.25]))[0, 0]:.4f}")
    1.0000
    """
    return jnp.einsum("...ia,...a,...ja->...ij", U, tan_pi(jnp.asarray(mu, float)), U)


@jax.jit
def k_determinant(K: Array, nu: Array) -> Array:
    """det[K + diag(tan πν)], for K (..., N, N) and ν (..., N). It has poles at half-integer ν.

    >>> print(f"{k_determinant(jnp.ones((1, 1)), jnp.array([10.25])):.4f}")
    2.0000
    """
    return jnp.linalg.det(K + tan_pi(jnp.asarray(nu, float))[..., None] * jnp.eye(K.shape[-1]))


def eigenchannel_matrices(U: Array, mu: Array, nu: Array) -> tuple[Array, Array]:
    """U_iα sin π(ν_i + μ_α) and U_iα cos π(ν_i + μ_α), each (..., N, N)."""
    sin, cos = sincos_pi(nu[..., :, None] + mu[..., None, :] + 0.0)
    return U * sin, U * cos


@jax.jit
def eigenchannel_determinant(U: Array, mu: Array, nu: Array) -> Array:
    """det[U_iα sin π(ν_i + μ_α)], for U (..., N, N), μ (..., N) and ν (..., N). It has no poles.

    >>> print(f"{eigenchannel_determinant(jnp.eye(1), jnp.array([0.2]), jnp.array([10.3])):.4f}")
    1.0000
    """
    return jnp.linalg.det(eigenchannel_matrices(U, mu, nu)[0])
