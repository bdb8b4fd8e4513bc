"""Lu-Fano branches: the ν_k that satisfy the secular equation when the other ν_i are given."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .elimination import eliminate
from .system import System, channel_nu, snapshot

# Balances the error of lifting a tiny pivot against the digits that it would cost.
_PIVOT_FLOOR = 1e-8


@partial(jax.jit, static_argnums=2)
def branch_defects(system: System, w: Array, group: tuple[int, ...]) -> Array:
    """−ν_k on each branch (N_k, levels), continuous in w and defined up to an integer.

    `group` lists the channels on threshold k, from 0. −tan πν_k is an eigenvalue of the Schur
    complement on them. w may be negative as long as the other channels are closed.
    """
    others = [channel for channel in range(len(system.offsets)) if channel not in group]
    inside = np.isin(np.arange(len(system.offsets)), group)
    nu = channel_nu(jnp.where(inside, 1.0 + jnp.max(jnp.abs(w)), system.offsets), w)
    state = snapshot(system, w, jnp.where(inside[:, None], -system.shift, nu))
    order = np.array([*others, *group])
    pivots, schur = eliminate(state.M[order][:, order], len(others), _PIVOT_FLOOR)
    values = schur[0] if len(group) == 1 else jnp.linalg.eigvalsh(jnp.moveaxis(schur, -1, 0)).T
    # An eigenvalue passes through infinity just when the count of the other channels rises.
    passes = jnp.nan_to_num(state.ceiling - sum(pivot < 0.0 for pivot in pivots)).astype(int)
    turns, which = jnp.divmod(np.arange(len(group))[:, None] + passes, len(group))
    return jnp.take_along_axis(jnp.arctan(values) / np.pi, which, axis=0) + turns + system.shift
