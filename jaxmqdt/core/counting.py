"""The level count N(E) = Σ round(ν_i) + Σ round(μ_α) − (negative eigenvalues of M)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elimination import eliminate
from .system import Curve, Snapshot, System, channel_nu, snapshot, total, transformation_at

# A pivot this much larger than its diagonal element means that four digits are lost.
_SAFE_GROWTH = 1e4


class Probe(NamedTuple):
    """What one factorisation tells about a row of energies."""

    below: Array  # N(E)
    magnitude: Array  # |det M · Π cos πν_i|, which has no poles
    doubtful: Array


@jax.jit
def probe(system: System, x: Array) -> Probe:
    """Count the levels below ν₀ = x (levels,), from the signs of the pivots of M."""
    state = snapshot(system, 1.0 / (x * x))
    matrix = state.M
    pivots, _ = eliminate(matrix, len(matrix))
    below, product, secants = state.ceiling, jnp.ones_like(x), jnp.ones_like(x)
    doubtful = jnp.zeros(x.shape, bool)
    for row, pivot in enumerate(pivots):
        below -= pivot < 0.0
        product *= pivot
        secants *= 1.0 + state.tan_nu[row] ** 2
        if 0 < row < len(pivots) - 1:
            doubtful |= jnp.abs(pivot) > _SAFE_GROWTH * (1.0 + jnp.abs(matrix[row, row]))
    below = jnp.where(jnp.isnan(pivots[-1]), jnp.nan, below)
    return Probe(below, jnp.abs(product) * lax.rsqrt(secants), doubtful)


def steepness(system: System, x: Array) -> Array:
    """A bound on the share of Σ Z² that the energy dependence can take off a norm at ν₀ = x.

    Where it is below 1, every norm is positive and the count cannot fall.
    """
    w = 1.0 / (x * x)
    weight = channel_nu(system.offsets, w) ** -3

    def slope(curve: Curve) -> Array:
        return jax.jvp(curve, (w,), (jnp.ones_like(w),))[1]

    if system.U is None:
        dK, diagonal = slope(system.curve), np.eye(len(weight), dtype=bool)[:, :, None]
        squares = jnp.where(diagonal & (dK < 0.0), 0.0, dK * dK)
        return (2.0 / np.pi) * jnp.sqrt(total(weight * total(squares * weight)))
    reach = total(transformation_at(system, w) ** 2 * weight[:, None])
    bound = 2.0 * total(jnp.maximum(slope(system.curve), 0.0) * reach)
    if system.planes is not None:
        reach = jnp.sum(system.planes**2, axis=1) @ weight
        bound += (2.0 / np.pi) * total(jnp.abs(slope(system.turns)) * reach)
    return bound


def balanced(state: Snapshot) -> tuple[Array, Array]:
    """D M D (levels, N, N), with entries of order 1 and the inertia of M, and D (levels, N)."""
    matrix = jnp.moveaxis(state.M, -1, 0)
    scale = lax.rsqrt(1.0 + jnp.max(jnp.abs(matrix), axis=-1))
    return scale[:, :, None] * matrix * scale[:, None, :], scale


@jax.jit
def count(system: System, nu: Array) -> Array:
    """N, the index of the highest level below ν₀ = `nu` (levels,), as floats.

    A window holds N(hi) − N(lo) levels. ν₀ refers to the lowest threshold.

    >>> from jaxmqdt import EigenchannelModel
    >>> model = EigenchannelModel(rydberg=109737.0, channels=[50000.0], mu=[0.3])
    >>> count(model.system(), jnp.array([9.6, 9.8])).tolist()
    [9.0, 10.0]
    """
    state = snapshot(system, 1.0 / (nu * nu))
    values = jnp.linalg.eigvalsh(balanced(state)[0])
    valid = jnp.isfinite(values).all(axis=-1) & (nu > 0.0)
    return jnp.where(valid, state.ceiling - jnp.sum(values < 0.0, axis=-1), jnp.nan)
