"""Telling concrete arrays from traced ones, so that host code makes no eager JAX calls."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from ._errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Numbers = ArrayLike | Sequence[Any]


def is_traced(*trees: Any) -> bool:
    """Whether any array in `trees` is under a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` under a transformation and `numpy` otherwise."""
    return jnp if is_traced(*trees) else np


def require_double(what: str, value: Any) -> None:
    """Raise if `value`, or JAX itself, is in single precision."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "JAX's 64-bit mode is off, and single precision cannot resolve Rydberg levels. "
            "Turn it back on: jax.config.update('jax_enable_x64', True)."
        )
    dtype = getattr(value, "dtype", None)
    if dtype is not None and dtype != np.float64 and jnp.issubdtype(dtype, jnp.floating):
        raise InputError(
            f"{what} is {dtype}, but single precision cannot resolve Rydberg levels. Use float64."
        )


def bucket(length: int) -> int:
    """A padded length, so that arrays of similar length share one compiled program."""
    step = max(32, 1 << max(length.bit_length() - 3, 0))
    return max(-(-length // step), 1) * step


def padded(rows: Any, length: int, fill: float | None = None) -> Any:
    """`rows` extended on the last axis to `length`, with `fill` or with the last entry."""
    result = np.empty((*rows.shape[:-1], length), rows.dtype)
    result[..., : rows.shape[-1]] = rows
    result[..., rows.shape[-1] :] = rows[..., -1:] if fill is None else fill
    return result
