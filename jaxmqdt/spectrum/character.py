"""The angular character of levels: term weights, leading terms and Landé g-factors."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import Floats, Numbers
from .._errors import InputError
from ..core.solve import states
from ..core.system import channel_nu
from ..model.base import Model
from ..model.recoupling import column_signs, overlaps, projections
from .mixing import mixing, mixing_of
from .pure import as_numbers, check_model, for_each
from .solver import require_found

# CODATA 2022. Written out, since the import of scipy.constants is slow.
ELECTRON_G = 2.00231930436092


class Character(NamedTuple):
    """`weights` (..., N) in the inner scheme, the g-factor `g`, and the `unknown` fraction."""

    weights: Array
    g: Array
    unknown: Array


def has_g_factor(model: Model) -> bool:
    """Whether the model has quantum numbers, and a total angular momentum above zero."""
    return any(state.known and state.f_tot for state in model.inner or model.outer)


def _projections(model: Model) -> list[Floats]:
    """J·F and L·F over F(F + 1), among the dissociation channels."""
    if not model.inner:
        return list(projections(model.outer))
    frame = model.frame
    if model.outer:
        frame = frame * column_signs(frame, overlaps(model.outer, model.inner))
    return [frame @ matrix @ frame.T for matrix in projections(model.inner)]


@jax.jit
def character_of(model: Model, x: Array, C: Array, g_s: Any) -> Character:
    """The character of the null vectors C (N, levels) at ν₀ = x."""
    Z = mixing_of(model, x, C, "unit", False).Z
    weights = (Z @ model.frame) ** 2
    known = np.array([state.known for state in model.inner or model.outer])
    described = weights if model.inner else Z * Z
    unknown = jnp.sum(described * ~known, axis=1)
    if not has_g_factor(model):
        return Character(weights, jnp.full_like(x, jnp.nan), unknown)
    total, orbital = _projections(model)
    nu = channel_nu(model._offsets(), 1.0 / (x * x)).T
    a, b = nu[:, :, None], nu[:, None, :]
    radial = 2.0 * jnp.sqrt(a * b) / (a + b) * jnp.sinc(a - b)
    moment = jnp.einsum("li,lij,lj->l", Z, radial * (g_s * total + (1.0 - g_s) * orbital), Z)
    part = jnp.sum(described * known, axis=1)
    usable = part > 1e-12
    g = jnp.where(usable, moment / jnp.where(usable, part, 1.0), jnp.nan)
    return Character(weights, g, unknown)


@jax.jit
def _character(model: Model, index: Array, g_s: Any) -> Character:
    return character_of(model, *states(model.system(), index, None), g_s)


def character(model: Model, index: Numbers, *, g_s: float = ELECTRON_G) -> Character:
    """Weights (Σ_i U_iᾱ Z_i)² that sum to 1, and g = ⟨(L + g_s S)·F⟩ / F(F + 1).

    g is that of the part of the level whose channels are known; `unknown` is the rest. It is
    NaN if F = 0 or nothing is known, and leaves out the nuclear moment. A pure function.

    >>> from jaxmqdt import load_model
    >>> print(f"{character(load_model('sr88_S_J1'), 40).g:.4f}")
    2.0023
    """
    check_model(model)
    if not (model.inner or model.outer):
        raise InputError("the model has no quantum numbers. Give it `outer` and `inner`.")
    return for_each(partial(_character, g_s=g_s), model, as_numbers("index", index))


def channel_names(model: Model, recouple: bool) -> list[str]:
    """Readable names of the rows of the frame, or with `recouple` of its columns."""
    spec = model._spec
    if recouple and model.inner:
        return [state.term for state in model.inner]
    if recouple and not np.array_equal(model.frame, np.eye(spec.size)):
        return [f"recoupled channel {n + 1}" for n in range(spec.size)]
    terms = [state.term for state in model.outer] or [f"channel {n + 1}" for n in range(spec.size)]
    return [label or term for label, term in zip(spec.labels, terms, strict=True)]


def leading_terms(model: Model, index: Numbers) -> list[str]:
    """For each level, the name of the inner channel of largest weight. Not a pure function.

    >>> from jaxmqdt import load_model
    >>> leading_terms(load_model("sr88_D_J2"), [80, 81])
    ['5snd 3D2', '5snd 1D2']
    """
    index = np.ravel(as_numbers("index", index))
    weights = np.asarray(mixing(model, index, normalisation="unit", recouple=True).fractions)
    require_found(index, weights[:, 0])
    names = channel_names(model, recouple=True)
    return [names[column] for column in np.argmax(weights, axis=1)]
