"""The paper's searches for one root near each measured level, all levels at once.

Positions are ν_j, the effective quantum number of channel j. These searches can miss a level
or find one twice. They exist to reproduce published work.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .branches import branch_defects
from .counting import probe
from .system import System, channel_nu
from .trig import nearest, parity

_GOLDEN = 0.3819660112501051
_RESOLUTION = 1e-15
_MAX_STEPS = 200
# A minimum of Ξ above this is no root.
_LARGEST_MISMATCH = 1e-6

Function = Callable[[Array], Array]


class Intervals(NamedTuple):
    """Where to look: centre − below to centre + above, moved by p · above for |p| ≤ reach."""

    centre: Array
    below: Array
    above: Array
    reach: Array


class _Triple(NamedTuple):
    low: Array
    middle: Array
    high: Array
    value: Array  # of the function at `middle` (Ξ search) or at `low` (determinant search)


def _scan(function: Function, intervals: Intervals, top: Array, minimum: bool) -> _Triple:
    """The first interval, in the order p = 0, −1, 1, −2, …, that holds a sign change or minimum."""

    def attempt(carry: tuple[Array, _Triple]) -> tuple[Array, _Triple]:
        turn, found = carry
        middle = intervals.centre + parity(turn) * jnp.ceil(turn / 2) * intervals.above
        low, high = middle - intervals.below, jnp.minimum(middle + intervals.above, top)
        first, value, last = function(jnp.concatenate([low, middle, high])).reshape(3, -1)
        # A single interval need not have its lowest point in the middle: the descent decides.
        dips = ((value <= first) & (value <= last)) | (intervals.reach == 0)
        holds = (dips if minimum else first * last <= 0.0) & (low > 0.0) & (middle < high)
        new = _Triple(low, middle, high, value if minimum else first)
        take = holds & jnp.isnan(found.low)
        return turn + 1.0, jax.tree.map(lambda a, b: jnp.where(take, a, b), new, found)

    def unfinished(carry: tuple[Array, _Triple]) -> Array:
        return (carry[0] <= 2 * intervals.reach) & jnp.any(jnp.isnan(carry[1].low))

    nothing = _Triple(*[jnp.full_like(intervals.centre, jnp.nan)] * 4)
    return lax.while_loop(unfinished, attempt, (jnp.zeros(()), nothing))[1]


def _narrow(step: Callable[[_Triple], _Triple], start: _Triple) -> _Triple:
    def unfinished(carry: tuple[Array, _Triple]) -> Array:
        steps, (low, _, high, _) = carry
        return (steps < _MAX_STEPS) & jnp.any(high - low > _RESOLUTION * high)

    return lax.while_loop(unfinished, lambda c: (c[0] + 1, step(c[1])), (jnp.zeros(()), start))[1]


def _bisect(function: Function, found: _Triple) -> _Triple:
    same = function(found.middle) * found.value > 0.0
    low, high = jnp.where(same, found.middle, found.low), jnp.where(same, found.high, found.middle)
    return _Triple(low, 0.5 * (low + high), high, found.value)


def _golden_section(function: Function, found: _Triple) -> _Triple:
    low, middle, high, value = found
    trial = middle + _GOLDEN * (jnp.where(high - middle > middle - low, high, low) - middle)
    trial_value = function(trial)
    better = trial_value < value
    best, worse = jnp.where(better, trial, middle), jnp.where(better, middle, trial)
    low, high = jnp.where(worse <= best, worse, low), jnp.where(worse >= best, worse, high)
    return _Triple(low, best, high, jnp.where(better, trial_value, value))


@partial(jax.jit, static_argnums=(2, 3))
def local_roots(
    system: System, intervals: Intervals, j: int, group: tuple[int, ...] | None
) -> Array:
    """The binding w of a root in each interval, or NaN.

    With `group`, the channels on threshold k, this minimises Ξ². Without, it bisects the
    determinant, taken in its pole-free form. Channels are numbered from 0.
    """

    def binding(nu_j: Array) -> Array:
        return 1.0 / (nu_j * nu_j) - system.offsets[j]

    def determinant_sign(nu_j: Array) -> Array:
        return parity(probe(system, lax.rsqrt(binding(nu_j))).below)

    def mismatch(nu_j: Array) -> Array:
        assert group is not None
        w = binding(nu_j)
        distance = branch_defects(system, w, group) + channel_nu(system.offsets, w)[group[0]]
        return jnp.min((distance - nearest(distance)) ** 2, axis=0)

    # Keeps a wide interval below the lowest threshold.
    top = lax.rsqrt(system.offsets[j] + 0.25 * binding(intervals.centre))
    if group is None:
        start = _scan(determinant_sign, intervals, top, minimum=False)
        return binding(_narrow(partial(_bisect, determinant_sign), start).middle)
    end = _narrow(partial(_golden_section, mismatch), _scan(mismatch, intervals, top, minimum=True))
    return jnp.where(end.value < _LARGEST_MISMATCH**2, binding(end.middle), jnp.nan)
