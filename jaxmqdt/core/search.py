"""Find level number n, for many n at once, inside a bracket that the level count certifies."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .elimination import eliminate
from .system import TYPICAL_BINDING, System, channel_nu, snapshot, total
from .trig import parity

# Relative width in ν₀ of a finished bracket. Interpolation inside it reaches rounding error.
TOLERANCE = 1e-13
_MAX_STEPS = 200
_SMALLEST_NU = 1e-2
# Elimination that changes a diagonal element by more than this has lost four digits.
_SAFE_GROWTH = 1e4


class Probe(NamedTuple):
    """What one factorisation tells about a row of energies."""

    count_: Array
    magnitude: Array  # |det M · Π cos πν_i|, which has no poles
    growth: Array


@jax.jit
def probe(system: System, x: Array) -> Probe:
    """Count the levels below ν₀ = x (levels,), from the signs of the pivots of M."""
    state = snapshot(system, 1.0 / (x * x))
    matrix = lax.optimization_barrier(state.M)
    pivots, _ = eliminate(matrix, len(matrix))
    count, product, secants, growth = state.ceiling, 1.0, 1.0, jnp.zeros_like(x)
    for row, pivot in enumerate(pivots):
        count = count - (pivot < 0.0)
        product = product * pivot
        secants = secants * (1.0 + state.tan_nu[row] ** 2)
        growth = jnp.maximum(growth, jnp.abs(pivot - matrix[row, row]))
    count = jnp.where(jnp.isnan(pivots[-1]), jnp.nan, count)
    return Probe(count, jnp.abs(product) * lax.rsqrt(secants), growth)


def _density(system: System, x: Array) -> Array:
    """Levels per unit of ν₀, on average."""
    return total((channel_nu(system.offsets, 1.0 / (x * x)) / x) ** 3)


@jax.jit
def estimate(system: System, index: Array) -> Array:
    """ν₀ of each level to within a few levels, from the count without its steps."""
    typical = system.curve(jnp.asarray(TYPICAL_BINDING))[..., 0]
    defects = jnp.arctan(jnp.diag(typical)) / math.pi if system.U is None else typical
    size = len(system.offsets)
    # The odd constant keeps the first trial off exact zeros and poles of simple models.
    target = jnp.maximum(index - jnp.sum(defects) + (size - 1) / 2, 0.1) + 0.00123

    def newton(_: int, x: Array) -> Array:
        excess = total(channel_nu(system.offsets, 1.0 / (x * x))) - target
        return x - excess / _density(system, x)

    # Σν_i is concave in ν₀, so Newton rises monotonically from this underestimate.
    return lax.fori_loop(0, 6, newton, target / size)


class _State(NamedTuple):
    x: Array
    low: Array
    high: Array
    doubt_low: Array
    doubt_high: Array
    last_x: Array
    last_f: Array
    last_slope: Array
    older_x: Array
    last_stride: Array
    older_stride: Array


def _advance(state: _State, found: Probe, index: Array, spacing: Array, nudge: Array) -> _State:
    x = state.x
    active = state.high > state.low
    excess = found.count_ - index + 0.5
    above = excess > 0.0
    lost = active & ~((x > _SMALLEST_NU) & (excess == excess))
    low = jnp.where(lost, jnp.nan, jnp.where(above, state.low, x))
    high = jnp.where(lost, jnp.nan, jnp.where(above, x, state.high))
    doubt = jnp.where((jnp.abs(excess) > 1.0) | (found.growth > _SAFE_GROWTH), 1.0, 0.0)

    # Signed so that the wanted level is an upward crossing. The Newton step takes its slope
    # and curvature from the last three values: that costs no derivative, and the parabola
    # separates a close pair of levels, where a tangent only halves the distance to them.
    f = parity(excess - 0.5) * found.magnitude
    slope = (f - state.last_f) / (x - state.last_x)
    curvature = (slope - state.last_slope) / (x - state.older_x)
    curvature = jnp.where(jnp.isfinite(curvature), curvature, 0.0)
    tangent = slope + curvature * (x - state.last_x)
    radical = jnp.sqrt(jnp.maximum(tangent * tangent - 4.0 * f * curvature, 0.0))
    rising = (tangent > 0.0) & (radical > 0.0)
    step = jnp.where(rising, -2.0 * f, radical - tangent) / jnp.where(
        rising, tangent + radical, 2.0 * curvature
    )

    # Aim just past the root, so that the bracket closes from both sides.
    towards = jnp.where(above, -1.0, 1.0)
    aim = x + step + towards * (0.4 * TOLERANCE) * x
    stride = jnp.abs(aim - x)
    trusted = (jnp.abs(excess) < 2.0) & (low < aim) & (aim < high)
    trusted &= stride < jnp.minimum(0.5 * state.older_stride, 0.7)

    is_first = jnp.isnan(state.last_x) & (jnp.abs(excess) < 1.0)
    reach = jnp.where(is_first, nudge, jnp.abs(excess) * spacing)
    outward = jnp.maximum(x + towards * reach, 0.7 * x)
    closed = (low > 0.0) & (high < jnp.inf)
    fallback = jnp.where(closed, 0.5 * (low + high), outward)

    finished = ~(high - low > TOLERANCE * x)
    root = jnp.clip(jnp.where(jnp.isfinite(step), x + step, x), low, high)
    return _State(
        x=jnp.where(finished, root, jnp.where(trusted, aim, fallback)),
        low=jnp.where(finished, root, low),
        high=jnp.where(finished, root, high),
        doubt_low=jnp.where(active & ~above, doubt, state.doubt_low),
        doubt_high=jnp.where(active & above, doubt, state.doubt_high),
        last_x=x,
        last_f=f,
        last_slope=slope,
        older_x=state.last_x,
        last_stride=jnp.where(trusted, stride, jnp.inf),
        older_stride=state.last_stride,
    )


@jax.jit
def search(
    system: System, index: Array, guess: Array, nudge: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """ν₀ of the levels `index`, NaN where there is none, and which of them need `refine`.

    All arguments are (levels,). `nudge` is how far from `guess` to look next, and `low` and
    `high` are a known bracket, or 0 and infinity. A root is returned only once
    N(low) < index ≤ N(high) holds on a bracket narrower than the tolerance.
    """
    spacing = 1.0 / _density(system, guess)
    zero, unknown = jnp.zeros_like(guess), jnp.full_like(guess, jnp.nan)
    start = _State(guess, low, high, zero, zero, *[unknown] * 4, zero + jnp.inf, zero + jnp.inf)

    def unfinished(carry: tuple[Array, _State]) -> Array:
        steps, state = carry
        return (steps < _MAX_STEPS) & jnp.any(state.high > state.low)

    def iterate(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        steps, state = carry
        found = lax.optimization_barrier(probe(system, state.x))
        return steps + 1, _advance(state, found, index, spacing, nudge)

    steps, end = lax.while_loop(unfinished, iterate, (jnp.zeros((), int), start))
    solved = end.high == end.low
    return jnp.where(solved, end.x, jnp.nan), solved & (end.doubt_low + end.doubt_high > 0.0), steps
