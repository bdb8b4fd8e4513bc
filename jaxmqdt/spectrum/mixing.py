"""Mixing coefficients and channel fractions."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import Numbers
from .._choices import NORMALISATIONS
from .._errors import check_choice
from ..core.matrices import eigenchannel_matrices
from ..core.solve import states
from ..core.system import channel_nu, norm
from ..model.base import Model
from .pure import as_numbers, for_each


class Mixing(NamedTuple):
    """Coefficients (..., N) of levels, with one normalisation and one sign."""

    Z: Array
    fractions: Array
    C: Array
    A: Array


@partial(jax.jit, static_argnums=(3, 4))
def mixing_of(model: Model, x: Array, C: Array, normalisation: str, recouple: bool) -> Mixing:
    """Normalise the null vectors C (N, levels) at ν₀ = x."""
    system, w = model.system(), 1.0 / (x * x)
    nu = channel_nu(system.offsets, w).T
    Z = -((-1.0) ** np.array(model._spec.ls)) * nu * jnp.sqrt(nu) * C.T
    size = norm(system, w, C) if normalisation == "full" else jnp.sum(Z * Z, axis=1)
    Z = Z @ model.frame if recouple else Z
    # The margin keeps rounding from choosing between two entries of equal size.
    leading = jnp.argmax(jnp.abs(Z) >= (1 - 1e-9) * jnp.abs(Z).max(1, keepdims=True), axis=1)
    scale = jnp.sign(jnp.take_along_axis(Z, leading[:, None], 1)) / jnp.sqrt(size)[:, None]
    Z, C = scale * Z, scale * C.T
    A = jnp.einsum("lia,li->la", eigenchannel_matrices(*model._decompose(w), nu)[1], C)
    return Mixing(Z, Z * Z, C, A)


@partial(jax.jit, static_argnums=(2, 3))
def _mixing(model: Model, index: Array, normalisation: str, recouple: bool) -> Mixing:
    return mixing_of(model, *states(model.system(), index, None), normalisation, recouple)


def mixing(
    model: Model, index: Numbers, *, normalisation: str = "full", recouple: bool = False
) -> Mixing:
    """Z_i = (−1)^(l_i+1) ν_i^(3/2) C_i, fractions Z_i², C and A, each `index.shape + (N,)`.

    "full" normalises with the energy dependence, Σ Z_i M_ij Z_j = 1, and "unit" without it,
    Σ Z_i² = 1. With `recouple`, Z and the fractions are in the scheme of the frame's columns.
    The largest entry of Z is positive. Degenerate levels get orthogonal vectors.

    >>> from jaxmqdt import load_model
    >>> mixing(load_model("sr88_1P1"), 30, normalisation="unit").fractions.round(3).tolist()
    [0.999, 0.001]
    """
    check_choice("normalisation", normalisation, NORMALISATIONS)
    return for_each(_mixing, model, as_numbers("index", index), normalisation, bool(recouple))
