"""Find level number n, for many n at once, inside a bracket that the level count certifies."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .counting import probe
from .system import TYPICAL_BINDING, System, channel_nu, total
from .trig import parity

# Relative width in ν₀ of a finished bracket. Interpolation inside it reaches rounding error.
TOLERANCE = 1e-13
_MAX_STEPS = 250
_FREE_STEPS = 4
# A polynomial can have roots at any small ν, but no atom has a level there.
_SMALLEST_NU = 0.1
_DOUBT = 0.25


class Request(NamedTuple):
    """The levels to find. Each field is (levels,), and positions are ν₀."""

    level: Array
    guess: Array
    nudge: Array  # how far from the guess to look next
    low: Array  # a known bracket, or 0 and infinity
    high: Array


def spacing(system: System, x: Array) -> Array:
    """The mean distance between levels, in ν₀."""
    return x**3 / total(channel_nu(system.offsets, 1.0 / (x * x)) ** 3)


def estimate(system: System, level: Array) -> Array:
    """ν₀ of each level to within a few levels, from the count without its steps."""
    typical = system.curve(jnp.asarray(TYPICAL_BINDING))[..., 0]
    defects = jnp.arctan(jnp.diag(typical)) / math.pi if system.U is None else typical
    size = len(system.offsets)
    # The odd constant keeps the first trial off exact zeros and poles of simple models.
    target = jnp.maximum(level - jnp.sum(defects) + (size - 1) / 2, 0.1) + 0.00123

    def newton(_: int, x: Array) -> Array:
        excess = total(channel_nu(system.offsets, 1.0 / (x * x))) - target
        return x - excess * spacing(system, x)

    # Σν_i is concave in ν₀, so Newton rises monotonically from this underestimate.
    return lax.fori_loop(0, 6, newton, target / size)


class _Point(NamedTuple):
    """A trial ν₀ and its probe, as magnitude + i (count + doubt).

    XLA repeats shared work for each array that a loop carries, so the probe travels as one.
    """

    x: Array
    found: Array


class _State(NamedTuple):
    steps: Array
    newest: _Point
    low: _Point
    high: _Point
    last_x: Array
    last_f: Array
    older_x: Array
    older_f: Array


def _bracket(state: _State, level: Array) -> tuple[_Point, _Point]:
    """The bracket with the newest point taken in. Its low end is NaN if there is no such level."""
    x, found = state.newest
    above = found.imag >= level
    lost = ~(x > _SMALLEST_NU) | jnp.isnan(found.imag)
    low_x = jnp.where(lost, jnp.nan, jnp.where(above, state.low.x, x))
    return (
        _Point(low_x, jnp.where(above, state.low.found, found)),
        _Point(jnp.where(above, x, state.high.x), jnp.where(above, found, state.high.found)),
    )


def _is_wide(low: _Point, high: _Point) -> Array:
    return high.x - low.x > TOLERANCE * low.x


def _newton_step(state: _State, f: Array) -> Array:
    """The step to the upward crossing of the parabola through the last three values.

    That costs no derivative, and it separates a close pair of levels, where a tangent only
    halves the distance to them.
    """
    x = state.newest.x
    slope = (f - state.last_f) / (x - state.last_x)
    last_slope = (state.last_f - state.older_f) / (state.last_x - state.older_x)
    curvature = (slope - last_slope) / (x - state.older_x)
    curvature = jnp.where(jnp.isfinite(curvature), curvature, 0.0)
    tangent = slope + curvature * (x - state.last_x)
    radical = jnp.sqrt(jnp.maximum(tangent * tangent - 4.0 * f * curvature, 0.0))
    rising = (tangent > 0.0) & (radical > 0.0)
    return jnp.where(rising, -2.0 * f, radical - tangent) / jnp.where(
        rising, tangent + radical, 2.0 * curvature
    )


def _advance(system: System, request: Request, gap: Array, state: _State) -> _State:
    x, found = state.newest
    low, high = _bracket(state, request.level)
    excess = lax.floor(found.imag) - request.level + 0.5
    towards = jnp.where(excess > 0.0, -1.0, 1.0)
    f = parity(excess - 0.5) * found.real  # the wanted level is an upward crossing

    # Aim just past the root, so that the bracket closes from both sides.
    aim = x + _newton_step(state, f) + towards * (0.4 * TOLERANCE) * x
    stride = jnp.abs(aim - x)
    shrinking = (stride < 0.5 * jnp.abs(state.last_x - state.older_x)) | (state.steps < _FREE_STEPS)
    trusted = (jnp.abs(excess) < 2.0) & (low.x < aim) & (aim < high.x) & (stride < 0.7) & shrinking

    nearly = (state.steps == 1) & (jnp.abs(excess) < 1.0)
    outward = x + towards * jnp.where(nearly, request.nudge, jnp.abs(excess) * gap)
    closed = (low.x > 0.0) & (high.x < jnp.inf)
    fallback = jnp.where(closed, 0.5 * (low.x + high.x), jnp.maximum(outward, 0.7 * x))

    trial = jnp.where(_is_wide(low, high), jnp.where(trusted, aim, fallback), x)
    trial = jnp.where(state.steps == 0, request.guess, trial)
    below, magnitude, doubtful = probe(system, trial)
    newest = _Point(trial, lax.complex(magnitude, below + jnp.where(doubtful, _DOUBT, 0.0)))
    return _State(state.steps + 1, newest, low, high, x, f, state.last_x, state.last_f)


@jax.jit
def search(system: System, request: Request) -> tuple[Array, Array]:
    """ν₀ of the levels, NaN where there is none, and which of them are in doubt.

    A root is returned only once N(low) < level ≤ N(high) holds on a bracket narrower than the
    tolerance. It is in doubt if it is degenerate or if elimination lost digits near it.
    """
    level = request.level
    gap = spacing(system, request.guess)
    unknown = jnp.full_like(level, jnp.nan)
    low = _Point(request.low, lax.complex(unknown, level - 1.0))
    high = _Point(request.high, lax.complex(unknown, level))

    def unfinished(state: _State) -> Array:
        return (state.steps < _MAX_STEPS) & jnp.any(_is_wide(*_bracket(state, level)))

    start = _State(jnp.zeros((), int), high, low, high, unknown, unknown, unknown, unknown)
    end = lax.while_loop(unfinished, lambda state: _advance(system, request, gap, state), start)

    low, high = _bracket(end, level)
    part = low.found.real / (low.found.real + high.found.real)
    root = low.x + jnp.where(jnp.isfinite(part), part, 0.5) * (high.x - low.x)
    solved = ~_is_wide(low, high) & (low.x > 0.0) & (level == lax.floor(level))
    certain = (low.found.imag == level - 1.0) & (high.found.imag == level)
    return jnp.where(solved, root, jnp.nan), solved & ~certain
