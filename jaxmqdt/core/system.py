"""A model reduced to arrays, and its state at a row of energies.

Energy enters as the scaled binding w = (I₀ − E)/R = 1/ν₀², where I₀ is the lowest threshold
and R includes the square of the core charge. Levels are on the last axis of every array.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .matrices import rotate_in_turn
from .trig import nearest, sincos_pi, tan_pi

# A binding at which any model is well behaved: ν₀ = 100.
TYPICAL_BINDING = np.array([1e-4])

# A pytree that maps bindings w (levels,) to μ (N, levels) or K (N, N, levels).
Curve = Any


class Polynomial(NamedTuple):
    """The curve Σ_d coefficients[d] · x^d, with x = origin + scale · w.

    `coefficients` is (D, *shape), `origin` is `shape`, and `scale` a scalar. Called with
    w (levels,), it returns (*shape, levels).

    >>> line = Polynomial(jnp.array([[1.0], [2.0]]), origin=jnp.zeros(1), scale=1.0)
    >>> line(jnp.array([0.0, 0.5])).tolist()
    [[1.0, 2.0]]
    """

    coefficients: Array
    origin: Array
    scale: Array

    def __call__(self, w: Array) -> Array:
        x = self.origin[..., None] + self.scale * w
        value = jnp.broadcast_to(self.coefficients[-1][..., None], x.shape)
        for order in range(len(self.coefficients) - 2, -1, -1):
            value = value * x + self.coefficients[order][..., None]
        return value


class System(NamedTuple):
    """What the solver needs of a model. Make one with `k_system` or `eigenchannel_system`."""

    offsets: Array
    curve: Curve
    # The eigenchannel form only. U is taken at the constant terms of the angles; the rest of
    # each energy-dependent angle (`turns`) rotates it further, in that rotation's plane.
    U: Array | None = None
    planes: Array | None = None
    turns: Curve = None
    shift: Array | float = 0.0


@jax.jit
def k_system(offsets: Array, K: Curve) -> System:
    """A system in the K-matrix form.

    `offsets` (N,) is (I_i − I₀)/R. `K` maps w (levels,) to (N, N, levels). It is a
    `Polynomial` or a `jax.tree_util.Partial`, whose arrays can be differentiated.

    >>> k_system(jnp.zeros(1), Polynomial(jnp.ones((1, 1, 1)), jnp.zeros((1, 1)), 1.0)).U is None
    True
    """
    return System(offsets, K, shift=jnp.zeros(()))


@jax.jit
def eigenchannel_system(
    offsets: Array,
    mu: Curve,
    frame: Array,
    pairs: Array,
    angles: Array,
    varying: Array | None = None,
    turns: Curve = None,
) -> System:
    """A system in the eigenchannel form.

    `offsets` is as in `k_system`, `mu` maps w (levels,) to (N, levels), and `frame`, `pairs`
    and `angles` are as in `transformation`. If angles depend on energy, `varying` (V,) lists
    their positions in ascending order, from 0, and `turns` maps w to what is added to them,
    (V, levels).

    >>> mu = Polynomial(jnp.array([[0.3]]), jnp.zeros(1), 1.0)
    >>> eigenchannel_system(jnp.zeros(1), mu, jnp.eye(1), jnp.zeros((0, 2)), jnp.zeros(0)).U.shape
    (1, 1)
    """
    U, planes = rotate_in_turn(frame, pairs, angles)
    # Only ν + μ matters, so (ν + shift, μ − shift) can take every μ away from the pole of tan.
    candidates = (np.arange(2 * len(offsets) + 1) + 0.1234) / (2 * len(offsets) + 1)
    shifted = lax.stop_gradient(mu(jnp.asarray(TYPICAL_BINDING))) - candidates
    best = jnp.argmin(jnp.max(jnp.abs(shifted - nearest(shifted)), axis=0))
    shift = jnp.asarray(candidates)[best]
    return System(offsets, mu, U, None if varying is None else planes[varying], turns, shift)


def channel_nu(offsets: Array, w: Array) -> Array:
    """ν_i (N, levels); NaN for an open channel."""
    return lax.rsqrt(offsets[:, None] + w)


def _turned(system: System, w: Array, matrix: Array, change: Callable[..., Array]) -> Array:
    """A matrix (N, N, levels) after the rotations G = 1 + PᵀDP that the varying angles add.

    `change` gives what one of them adds, from the matrix, the plane P (2, N) and the map D.
    """
    sin, cos = sincos_pi(system.turns(w) / np.pi)

    def turn(matrix: Array, rotation: tuple[Any, Array, Array]) -> tuple[Array, None]:
        plane, sin, cos = rotation
        signed = np.array([-1.0, 1.0])[:, None, None] * sin
        return matrix + change(matrix, plane, lambda v: (cos - 1.0) * v + signed * v[::-1]), None

    matrix = jnp.broadcast_to(matrix, (*matrix.shape[:2], len(w)))
    return lax.scan(turn, matrix, (system.planes, sin, cos), reverse=True, unroll=3)[0]


def _change_of_U(U: Array, plane: Array, D: Callable[[Array], Array]) -> Array:
    return jnp.tensordot(plane.T, D(jnp.tensordot(plane, U, 1)), 1)


def _change_of_K(K: Array, plane: Array, D: Callable[[Array], Array]) -> Array:
    """G K Gᵀ − K as PᵀW + WᵀP. Matrix products keep XLA from recomputing W for each element."""
    within = jnp.tensordot(plane[:, None, :, None] * plane[:, None, :], K, 2)
    within = D(D(within).swapaxes(0, 1))
    along = within[:, :1] * plane[0, :, None] + within[:, 1:] * plane[1, :, None]
    spread = plane.T[:, None, :, None] * np.eye(len(K))[:, None, :]
    W = D(jnp.tensordot(plane, K, 1)) + 0.5 * along
    return jnp.tensordot(spread + spread.swapaxes(0, 1), W, 2)


def transformation_at(system: System, w: Array) -> Array:
    """U(E), shaped (N, N, levels), or (N, N, 1) if it is constant."""
    assert system.U is not None
    U = system.U[:, :, None]
    return U if system.turns is None else _turned(system, w, U, _change_of_U)


class Snapshot(NamedTuple):
    """A system at a row of energies, with the shift applied to ν and μ."""

    nu: Array
    tan_nu: Array
    K: Array
    # Σ round(ν_i) + Σ round(μ_α): the level count if M had no negative eigenvalue.
    ceiling: Array

    @property
    def M(self) -> Array:
        """K + diag(tan πν), which is singular at a level."""
        return self.K + np.eye(len(self.K))[:, :, None] * self.tan_nu


def snapshot(system: System, w: Array, nu: Array | None = None) -> Snapshot:
    """Evaluate a system at bindings w (levels,). `nu` replaces the ν_i that w implies."""
    size = len(system.offsets)
    nu = (channel_nu(system.offsets, w) if nu is None else nu) + system.shift
    if system.U is None:
        return Snapshot(nu, tan_pi(nu), system.curve(w), total(nearest(nu)))
    mu = system.curve(w) - system.shift
    projectors = (system.U[:, None] * system.U).reshape(size * size, size)
    K = (projectors @ tan_pi(mu)).reshape(size, size, -1)
    if system.turns is not None:
        K = _turned(system, w, K, _change_of_K)
    return Snapshot(nu, tan_pi(nu), K, total(nearest(nu) + nearest(mu)))


def total(rows: Array) -> Array:
    """The sum over the first axis. Written out when short, since XLA's reductions are slow."""
    return sum(rows[1:], rows[0]) if len(rows) <= 24 else jnp.sum(rows, axis=0)


def secular_form(system: System, w: Array, C: Array, c: Array) -> Array:
    """cᵀKc + π Σ C_i² ν_i, which changes as cᵀMc does but has no pole at half-integer ν.

    C and c = C cos πν are (N, levels). Every derivative of a level is one of this form.
    """
    # Not `total`: its derivatives, which are taken here, compile slowly.
    if system.U is None:
        short_range = c * jnp.sum(system.curve(w) * c[:, None], axis=0)
    else:
        along = jnp.sum(transformation_at(system, w) * c[:, None], axis=0)
        short_range = tan_pi(system.curve(w) - system.shift) * along * along
    return jnp.sum(short_range + np.pi * C * C * channel_nu(system.offsets, w), axis=0)


def reduced(system: System, w: Array, C: Array) -> Array:
    """c = C cos πν, the null vector of M."""
    return C * sincos_pi(channel_nu(system.offsets, w) + system.shift)[1]


def norm(system: System, w: Array, C: Array) -> Array:
    """Σ Z_i M_ij Z_j, the norm with the energy dependence, of the states C (N, levels)."""
    c = reduced(system, w, C)
    _, slope = jax.jvp(lambda w: secular_form(system, w, C, c), (w,), (jnp.ones_like(w),))
    return (-2.0 / np.pi) * slope
