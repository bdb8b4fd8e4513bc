"""Bootstrap and multi-start, as compiled batches of fits spread over all devices."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._arrays import Floats
from .._checks import number, shown, whole
from .._choices import BOOTSTRAPS
from .._errors import InputError, check_choice
from .._limits import MAX_MEMBERS
from .._progress import terminal_line
from ..model.base import Model
from . import lm
from .objective import Objective
from .problem import Problem
from .result import FitResult
from .strategy import NU_FLOORS

# Fits per device at once, and the numbers that their largest arrays may hold together.
_CHUNK = 128
_CELLS = 2**23
_AXIS = "members"


class Members(NamedTuple):
    """Each fit's start (fits, parameters), target (fits, rows) and errors (fits, stages, rows)."""

    start: Any
    target: Any
    sigma: Any


def _fit_member(objective: Objective, maxiter: Array, member: Members) -> tuple[Array, ...]:
    def stage(theta: Array, sigma: Array) -> tuple[Array, Any]:
        own = replace(objective, target=member.target, sigma=sigma)

        def iterate(carry: tuple[Array, lm.State]) -> tuple[Array, lm.State]:
            steps, state = carry
            return steps + 1, lm.advance(own, state, *own.residuals(state.trial))

        def unfinished(carry: tuple[Array, lm.State]) -> Array:
            return (carry[0] <= maxiter) & (carry[1].status == lm.RUNNING)

        end = lax.while_loop(unfinished, iterate, (jnp.zeros((), int), lm.begin(own, theta)))[1]
        return end.point.theta, (end.point.cost, end.status == lm.CONVERGED)

    theta, (cost, converged) = lax.scan(stage, member.start, member.sigma)
    return theta, cost[-1], converged[-1]


@jax.jit
def fit_batch(objective: Objective, maxiter: Array, members: Members) -> tuple[Array, ...]:
    """Parameters, cost and convergence of a batch of Levenberg-Marquardt fits."""
    return jax.vmap(partial(_fit_member, objective, maxiter))(members)


@partial(jax.jit, static_argnums=0)
def _fit_sharded(mesh: Mesh, objective: Objective, maxiter: Array, members: Members) -> Any:
    # Each device runs its own loops, so none waits for another's slowest fit at every step.
    everywhere, split = PartitionSpec(), PartitionSpec(_AXIS)
    specs: dict[str, Any] = {"in_specs": (everywhere, everywhere, split), "out_specs": split}
    sharded = jax.shard_map(fit_batch, mesh=mesh, check_vma=False, **specs)
    found = sharded(objective, maxiter, members)
    return lax.with_sharding_constraint(found, NamedSharding(mesh, everywhere))


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Many fits: `values` (fits, parameters) in the order of `names`, `cost` and `converged`.

    The cost is χ², plus any priors and through any robust loss. The statistics use the fits
    that converged.
    """

    names: tuple[str, ...]
    values: Floats
    cost: Floats
    converged: Any
    _problem: Problem = field(kw_only=True)

    def _usable(self) -> Floats:
        if self.converged.sum() < 2:
            return np.full((2, len(self.names)), np.nan)
        return self.values[self.converged]

    @property
    def mean(self) -> dict[str, float]:
        return dict(zip(self.names, self._usable().mean(axis=0).tolist(), strict=True))

    @property
    def sigma(self) -> dict[str, float]:
        return dict(zip(self.names, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self._usable(), rowvar=False))

    @property
    def best(self) -> int:
        """The number, from 0, of the fit of lowest cost."""
        return int(np.argmin(self.cost))

    def model(self, member: int) -> Model | dict[str, Model]:
        """The model of one fit; for a joint fit, a dictionary of models."""
        models = self._problem.models_at(self.values[member])
        return models.get("", models)

    def __len__(self) -> int:
        return len(self.cost)

    def __repr__(self) -> str:
        return f"<Ensemble: {self.converged.sum()} of {len(self)} fits converged>"


def _objective(result: FitResult, nu_floor: float = 0.0) -> tuple[Objective, Floats]:
    if not isinstance(result, FitResult):
        raise InputError(f"expected the result of fit but got {shown(result)}. Call fit first.")
    assignment = {series: found.index for series, found in result.comparisons.items()}
    return result._problem.objective(assignment, nu_floor), np.array([*result.params.values()])


def _run(
    result: FitResult,
    count: int,
    draw: Callable[[int], Members],
    maxiter: int,
    devices: Any,
    progress: bool,
) -> Ensemble:
    objective, theta = _objective(result)
    count, limit = whole("count", count, 1, MAX_MEMBERS), np.int64(whole("maxiter", maxiter, 1))
    mesh = Mesh(np.array(jax.devices() if devices is None else list(devices)), (_AXIS,))
    cells = sum(len(s.level) * s.model._spec.size * (len(theta) + 8) for s in objective.series)
    # The share of a device does not depend on their number, so neither do the results.
    width = mesh.size * max(1, min(_CHUNK, 1 << (count - 1).bit_length(), _CELLS // cells))

    def spread(array: Any, *axes: str) -> Array:
        sharding, array = NamedSharding(mesh, PartitionSpec(*axes)), np.asarray(array)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    shared, chunks = jax.tree.map(spread, (objective, limit)), []
    with terminal_line(progress) as show:
        for done in range(0, count, width):
            show(f"{done} of {count} fits")
            members = jax.tree.map(lambda array: spread(array, _AXIS), draw(width))
            found = _fit_sharded(mesh, *shared, members)
            chunks.append([np.asarray(part.addressable_data(0)) for part in found])
    columns = (np.concatenate(parts)[:count] for parts in zip(*chunks, strict=True))
    return Ensemble(tuple(result.params), *columns, _problem=result._problem)


def bootstrap(
    result: FitResult,
    count: int,
    *,
    kind: str = "parametric",
    seed: int = 0,
    maxiter: int = 200,
    devices: Any = None,
    progress: bool = False,
) -> Ensemble:
    """Refit `count` synthetic data sets, starting from a fit and keeping its assignment.

    Each is the fitted prediction plus noise. "parametric" noise is N(0, σ²), scaled as the
    fit's covariance was. "residual" noise is σ times a residual in σ drawn from those of the
    fit, so it does not trust the size of the stated errors. `devices` defaults to all.

    >>> from jaxmqdt import fit, load_data, load_model
    >>> result = fit(load_model("sr88_1P1"), load_data("sr88_1P1"))
    >>> bootstrap(result, 100).values.shape
    (100, 5)
    """
    check_choice("kind", kind, BOOTSTRAPS)
    objective, theta = _objective(result)
    r, is_data = objective.residuals(theta)[0], result._problem.is_data
    random = np.random.default_rng(whole("seed", seed, 0, 2**63))
    if kind == "residual" and not result.dof:
        raise InputError("a residual bootstrap needs more measurements than free parameters.")
    # Fitted residuals are smaller than the errors that caused them.
    pool = np.sort(r[is_data] - r[is_data].mean()) * np.sqrt(len(r) / max(result.dof, 1))
    size = np.sqrt(result.cost / result.dof) if result.options["scale_covariance"] else 1.0

    def draw(width: int) -> Members:
        from scipy.special import ndtr

        noise = random.normal(size=(width, len(r)))
        if kind == "residual":
            picks = np.minimum((ndtr(noise) * len(pool)).astype(int), len(pool) - 1)
            noise = np.where(is_data, pool[picks], noise)
        else:
            noise *= size
        target = objective.target + (r + noise) * objective.sigma
        return Members(np.tile(theta, (width, 1)), target, np.tile(objective.sigma, (width, 1, 1)))

    return _run(result, count, draw, maxiter, devices, progress)


def multistart(
    result: FitResult,
    count: int,
    *,
    spread: float = 0.1,
    seed: int = 0,
    maxiter: int = 200,
    devices: Any = None,
    progress: bool = False,
) -> Ensemble:
    """Fit the same data from `count` starts θ (1 + spread · N(0, 1)) around a fit, θ.

    Each start goes through graduated weights, with the fit's assignment. Thresholds are not
    scattered. `devices` defaults to all.

    >>> from jaxmqdt import fit, load_data, load_model
    >>> result = fit(load_model("sr88_1P1"), load_data("sr88_1P1"))
    >>> print(f"{multistart(result, 100).cost.min():.4f}")
    16.4860
    """
    objective, theta = _objective(result)
    spread = number("spread", spread, positive=True)
    random = np.random.default_rng(whole("seed", seed, 0, 2**63))
    sigma = np.array([_objective(result, floor)[0].sigma for floor in (*NU_FLOORS, 0.0)])

    def draw(width: int) -> Members:
        noise = random.normal(size=(width, len(theta)))
        start = result._problem.parameters.scatter(theta, spread, noise)
        return Members(start, np.tile(objective.target, (width, 1)), np.tile(sigma, (width, 1, 1)))

    return _run(result, count, draw, maxiter, devices, progress)
