"""The weighted residuals of a fit as a pytree, for NumPy on the host and JAX in a batch.

All predicted quantities form one vector: each series' energies and g-factors, then the
parameters, then a zero. Every measurement or prior is the difference of two of its entries.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import namespace
from ..model.base import Model
from .observe import observe


@partial(jax.jit, static_argnums=(4, 5))
def _predict(
    model: Model, level: Array, energy: Array, origin: Array, with_g: bool, with_jacobian: bool
) -> tuple[Array, Array | None]:
    free = np.array(model._spec.free, int)

    def predictions(values: Array) -> tuple[Array, Array]:
        varied = model._with_slots(free, values)
        joined = jnp.concatenate(observe(varied, level, energy, origin, with_g))
        return joined, joined

    if not with_jacobian:
        return predictions(model._values[free])[0], None
    return jax.jacfwd(predictions, has_aux=True)(model._values[free])[::-1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Series:
    """A model, the levels wanted of it, and the fit's parameter for each of its free ones."""

    model: Model
    level: Any
    guess: Any
    positions: Any
    with_g: bool = field(metadata={"static": True})

    def at(self, theta: Any) -> Model:
        return self.model._with_slots(np.array(self.model._spec.free, int), theta[self.positions])

    def predict(self, theta: Any, origin: Any, with_jacobian: bool) -> tuple[Any, Any]:
        xp = namespace(theta, self.level)
        model = self.at(theta)
        values, slopes = _predict(model, self.level, self.guess, origin, self.with_g, with_jacobian)
        if not with_jacobian:
            return xp.asarray(values), None
        return xp.asarray(values), xp.asarray(slopes) @ xp.eye(len(theta))[self.positions]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """Residuals r = (predicted[plus] − predicted[minus] − target) / sigma, and their cost."""

    series: tuple[Series, ...]
    origin: Any
    plus: Any
    minus: Any
    target: Any
    sigma: Any
    # 1 / scale of the robust loss in each row; 0 keeps the row quadratic.
    softness: Any
    lower: Any
    upper: Any
    loss: str = field(metadata={"static": True})

    def residuals(self, theta: Any, with_jacobian: bool = True) -> tuple[Any, Any]:
        """r (rows,) and ∂r/∂θ (rows, parameters)."""
        xp, size = namespace(theta, self.origin), len(theta)
        parts = [series.predict(theta, self.origin, with_jacobian) for series in self.series]
        values = xp.concatenate([*(part[0] for part in parts), theta, xp.zeros(1)])
        r = (values[self.plus] - values[self.minus] - self.target) / self.sigma
        if not with_jacobian:
            return r, None
        slopes = xp.concatenate([*(part[1] for part in parts), xp.eye(size + 1, size)])
        return r, (slopes[self.plus] - slopes[self.minus]) / self.sigma[:, None]

    def weigh(self, r: Any) -> tuple[Any, Any]:
        """The cost Σ ρ(r²), infinite if a level is lost, and the row weights √ρ′."""
        xp, z = namespace(r, self.softness), (r * self.softness) ** 2
        # `share` is ρ / r², written so that it has no 0/0.
        if self.loss == "huber":
            slope = xp.maximum(z, 1.0) ** -0.5
            share = slope * (2.0 - slope)
        elif self.loss == "soft_l1":
            slope = (1.0 + z) ** -0.5
            share = 2.0 * slope / (1.0 + slope)
        elif self.loss == "cauchy":
            slope, safe = 1.0 / (1.0 + z), xp.maximum(z, 1e-30)
            share = xp.log1p(safe) / safe
        else:
            slope = share = xp.ones_like(r)
        cost = xp.sum(share * r * r)
        return xp.where(xp.isfinite(cost), cost, xp.inf), xp.sqrt(slope)

    def clip(self, theta: Any) -> Any:
        xp = namespace(theta, self.lower)
        return xp.where(
            theta < self.lower, self.lower, xp.where(theta > self.upper, self.upper, theta)
        )
