"""Trigonometric functions of πx, reduced by the nearest integer and cheap to vectorise."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

# Keeps tan finite, and of the sign that `nearest` implies, exactly on a pole.
_SMALLEST_COSINE = 1e-17


def nearest(x: Array) -> Array:
    """The nearest integer, as a float. The count and the tangents must round alike."""
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def parity(whole: Array) -> Array:
    """(-1)**whole for floats that hold integers."""
    return 1.0 - 2.0 * (whole - 2.0 * lax.floor(0.5 * whole))


def _half_angle(x: Array) -> tuple[Array, Array]:
    """(p, q) with p/q = tan of half the reduced angle: Lambert's continued fraction, depth 9."""
    y = (x - nearest(x)) * (math.pi / 2)
    z = y * y
    p = y * ((((z - 990.0) * z + 135135.0) * z - 4729725.0) * z + 34459425.0)
    q = (((45.0 * z - 13860.0) * z + 945945.0) * z - 16216200.0) * z + 34459425.0
    return p, q


@jax.custom_jvp
def tan_pi(x: Array) -> Array:
    """tan πx, always finite."""
    p, q = _half_angle(x)
    return 2.0 * p * q / jnp.maximum((q - p) * (q + p), _SMALLEST_COSINE * q * q)


@tan_pi.defjvp
def _tan_pi_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    tan = tan_pi(*primals)
    return tan, (math.pi * (1.0 + tan * tan)) * tangents[0]


@jax.custom_jvp
def sincos_pi(x: Array) -> tuple[Array, Array]:
    """(sin πx, cos πx)."""
    p, q = _half_angle(x)
    scale = parity(nearest(x)) / (p * p + q * q)
    return 2.0 * p * q * scale, (q - p) * (q + p) * scale


@sincos_pi.defjvp
def _sincos_pi_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    sin, cos = sincos_pi(*primals)
    turn = math.pi * tangents[0]
    return (sin, cos), (cos * turn, -sin * turn)
