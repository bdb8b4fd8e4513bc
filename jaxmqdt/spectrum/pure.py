"""Energies as a pure function of a model, and the call pattern that all such functions share."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from .._arrays import Numbers, bucket, is_traced, namespace, padded, require_double
from .._checks import shown
from .._errors import InputError
from ..core.solve import roots
from ..model.base import Model


def check_model(model: Any) -> None:
    """Raise unless `model` is a model in double precision."""
    if not isinstance(model, Model):
        raise InputError(f"expected a model but got {shown(model)}. Read one with load_model.")
    require_double("the model's vector of parameters", model._values)


def as_numbers(what: str, values: Any) -> Any:
    """`values` as an array of floats, traced or not."""
    require_double(what, values)
    try:
        return namespace(values).asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {shown(values)}, but must hold numbers.") from None


def for_each(kernel: Callable[..., Any], model: Model, points: Any, *options: Any) -> Any:
    """`kernel(model, row, *options)` for points of any shape.

    Outside a transformation the row is padded, so that one more level compiles nothing.
    """
    check_model(model)
    row = points.ravel()
    if not row.size:
        row = np.ones(1)
    if not is_traced(model, row):
        row = padded(row, bucket(len(row)))

    def trimmed(part: Any) -> Array:
        traced = is_traced(part)
        part = (part if traced else np.asarray(part))[: points.size]
        part = part.reshape(points.shape + part.shape[1:])
        return part if traced else jax.device_put(part)

    return jax.tree.map(trimmed, kernel(model, row, *options))


@jax.jit
def _energies(model: Model, index: Array) -> Array:
    return model._energy(roots(model.system(), index))


def energies(model: Model, index: Numbers) -> Array:
    """E = I − z²R/ν² in cm⁻¹ of the levels numbered `index`, in the shape of `index`.

    Level n is where the count N(E) steps up to n. A level that does not exist is NaN.

    >>> from jaxmqdt import EigenchannelModel
    >>> model = EigenchannelModel(rydberg=100000.0, channels=[50000.0], mu=[2.0])
    >>> energies(model, [12, 22]).round(6).tolist()
    [49000.0, 49750.0]
    """
    return for_each(_energies, model, as_numbers("index", index))
