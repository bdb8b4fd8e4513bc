"""Mixing coefficients at any energy, with the signs that the paper's programs give them."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ..core.matrices import eigenchannel_matrices
from ..core.solve import pole_free_matrix
from ..core.system import channel_nu
from ..core.trig import sincos_pi
from ..model.base import Model
from ..model.forms import KMatrixModel
from .mixing import mixing_of

_ON_LEVEL = 1e-7


def _null_vectors(matrix: Array) -> Array:
    """Of matrices (levels, N, N) that are singular, and otherwise without their last row."""
    whole_and_reduced = jnp.stack([matrix, matrix.at[:, -1].set(0.0)])
    _, values, vectors = jnp.linalg.svd(whole_and_reduced)
    return jnp.where(values[0, :, -1:] < _ON_LEVEL, vectors[0, :, -1], vectors[1, :, -1])


@partial(jax.jit, static_argnums=(2, 3))
def coefficients_at(model: Model, energy: Array, normalisation: str, recouple: bool) -> Array:
    """Z (levels, N) with c₁ > 0 in the K-matrix form and A₁ > 0 in the eigenchannel form.

    Between levels the equation of the last channel is the one left unsatisfied.
    """
    w = model._binding(energy)
    nu = channel_nu(model._offsets(), w).T
    if isinstance(model, KMatrixModel):
        C = _null_vectors(jnp.moveaxis(pole_free_matrix(model.system(), w**-0.5), -1, 0))
        first = C[:, 0] * sincos_pi(nu[:, 0])[1]
    else:
        sines, cosines = eigenchannel_matrices(*model._decompose(w), nu)
        A = _null_vectors(sines)
        C, first = jnp.einsum("lia,la->li", cosines, A), A[:, 0]
    found = mixing_of(model, w**-0.5, C.T, normalisation, recouple)
    return found.Z * jnp.where(first * jnp.sum(found.C * C, axis=1) < 0, -1.0, 1.0)[:, None]
