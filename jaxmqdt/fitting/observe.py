"""What a model predicts for measured rows, and their χ²."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._arrays import Numbers, bucket, is_traced, padded, require_double
from .._errors import InputError
from ..core.solve import roots, states
from ..model.base import Model
from ..spectrum.character import ELECTRON_G, character_of, has_g_factor
from ..spectrum.pure import as_numbers, check_model
from .data import LevelData, check_data


def check_g(model: Model, data: LevelData) -> None:
    """Raise if the data has g-factors that the model cannot give."""
    if data.g is not None and not has_g_factor(model):
        raise InputError(
            "the table has g-factors, but the model has no quantum numbers with F > 0 to compute "
            "them from. Give it `outer` and `inner`, or leave the g-factors out."
        )


def observe(model: Model, level: Array, energy: Array, origin: Any, with_g: bool) -> list[Array]:
    """E − origin of the levels, found from the guesses `energy`, and their g if asked.

    An origin near the threshold keeps the digits that adding 5e4 cm⁻¹ would round away.
    """
    guess = lax.stop_gradient(lax.rsqrt(model._binding(energy)))
    x, C = (
        states(model.system(), level, guess)
        if with_g
        else (roots(model.system(), level, guess), None)
    )
    depth = (model._lowest - origin) - model._spec.binding_unit / (x * x)
    return [depth] if C is None else [depth, character_of(model, x, C, ELECTRON_G).g]


@jax.jit
def _chi2(model: Model, level: Array, columns: tuple[Any, ...]) -> Array:
    energy, uncertainty, g, g_uncertainty = columns
    depth, *moment = observe(model, level, energy, model._lowest, g is not None)
    total = jnp.sum(((depth - (energy - model._lowest)) / uncertainty) ** 2)
    if moment:
        measured = ~jnp.isnan(g)
        difference = jnp.where(measured, moment[0] - g, 0.0)
        total += jnp.sum((difference / jnp.where(measured, g_uncertainty, 1.0)) ** 2)
    return total


def chi2(model: Model, data: LevelData, index: Numbers) -> Array:
    """χ² = Σ ((E_measured − E_index) / σ)², with like terms for any measured g-factors.

    `index` is (rows,). The result is NaN if one of the levels does not exist.

    >>> from jaxmqdt import assign, load_data, load_model
    >>> model, data = load_model("sr88_D2"), load_data("sr88_D2")
    >>> print(f"{chi2(model, data, assign(model, data)):.1f}")
    428.9
    """
    check_model(model)
    check_data(data)
    check_g(model, data)
    require_double("the data", data.energy)
    level, columns = as_numbers("index", index), data.tree_flatten()[0]
    if level.shape != (len(data),):
        raise InputError(f"index has shape {level.shape}, but the data has {len(data)} rows.")
    if not is_traced(model, level, columns):
        length = bucket(len(level))
        level = padded(level, length)
        columns = tuple(
            None if column is None else padded(np.asarray(column), length, fill)
            for column, fill in zip(columns, (None, np.inf, np.nan, None), strict=True)
        )
    return _chi2(model, level, columns)
