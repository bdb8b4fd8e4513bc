"""`fit`: check the options, run the chosen optimiser, and conclude."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._checks import shown, whole
from .._choices import METHODS
from .._errors import InputError, MQDTWarning, check_choice
from .._progress import terminal_line
from ..model.base import Model
from ..spectrum.solver import warn_outside_range
from . import gradient
from .data import Intervals, LevelData
from .diagnosis import conclude
from .problem import Assignment, Problem
from .result import FitResult
from .simplex import nelder_mead
from .strategy import Strategy, levenberg_marquardt
from .tracker import Candidate, OutOfBudgetError, Progress, Tracker

_DEFAULT_RESTARTS = 60


def _method_name(method: Any, options: dict[str, Any]) -> str:
    """The method's name, after checking that it can honour the options."""
    if isinstance(method, str):
        check_choice("method", method, METHODS)
    elif not (hasattr(method, "init") and hasattr(method, "update")):
        raise InputError(f"method is {shown(method)}, not a name or an optax transformation.")
    is_simplex = method == "nelder-mead"
    for key in ("restarts", "reassign") if is_simplex else ("nonzdelt", "zdelt"):
        if options[key] if is_simplex else options[key] is not None:
            raise InputError(
                f"{key} {'does not apply' if is_simplex else 'applies only'} to nelder-mead."
            )
    for key, least in (("maxiter", 1), ("maxfun", 1), ("restarts", 0), ("seed", 0)):
        if options[key] is not None:
            options[key] = whole(key, options[key], least, 2**63)
    return method if isinstance(method, str) else "optax"


def _simplex(tracker: Tracker, assignment: Assignment, options: dict[str, Any]) -> Candidate:
    objective, parameters = tracker.aim(assignment), tracker.problem.parameters
    tracker.maxfun = np.inf  # SciPy keeps this budget itself
    found = nelder_mead(
        lambda theta: float(objective.weigh(tracker.evaluate(theta, with_jacobian=False)[0])[0]),
        parameters.start,
        *(options[key] for key in ("nonzdelt", "zdelt", "maxfun", "maxiter")),
        bounds=list(zip(parameters.lower, parameters.upper, strict=True)),
        callback=lambda _: tracker.tick(),
    )
    tracker.iterations = found.nit
    return Candidate(found.x, assignment, found.fun, "converged" if found.success else "limit")


def _initial_chi2(problem: Problem, assignment: Assignment) -> float:
    theta = problem.parameters.start
    r = problem.objective(assignment).residuals(theta)[0]
    for row in np.flatnonzero(~np.isfinite(r))[:1]:
        lost = problem.measurements[row]
        table = problem.intervals if lost.kind == "interval" else problem.data[lost.series]
        assert table is not None
        what = "g-factor for this level" if lost.kind == "g" else "such level"
        raise InputError(f"{table._where(lost.row)}: the starting model has no {what}.")
    problem.check_intervals(r)
    return float(np.sum(r[problem.is_data] ** 2))


def fit(
    model: Model | Mapping[str, Model],
    data: LevelData | Mapping[str, LevelData] | None = None,
    method: Any = "lm",
    *,
    index: Any = None,
    intervals: Intervals | None = None,
    shared: Any = (),
    bounds: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    loss: str = "squared",
    loss_scale: float | None = None,
    scale_covariance: bool = False,
    reassign: bool | None = None,
    restarts: int | None = None,
    seed: int = 0,
    maxiter: int | None = None,
    maxfun: int | None = None,
    nonzdelt: float | None = None,
    zdelt: float | None = None,
    progress: bool | Callable[[Progress], Any] = False,
) -> FitResult:
    """Minimise χ² = Σ ((measured − calculated) / σ)² over the free parameters.

    Ctrl-C ends the fit and returns the best point so far.

    Args:
        model, data: a model and its table, or dictionaries of them for a joint fit.
        method: "lm", "bfgs", "lbfgs", "adam", "nelder-mead", or an optax transformation.
        index: pins every row to a level.
        intervals: measured differences between levels.
        shared: names that are one parameter in all series, or {name: ["series.name", ...]}.
        bounds: {name: (low, high)}, with None for an open end.
        priors: {name: (mean, sigma)}, Gaussian.
        loss: "squared", or the robust "huber", "soft_l1" or "cauchy", beyond `loss_scale` σ,
            by default 3.
        scale_covariance: multiply the covariance by the reduced χ².
        reassign: False holds the starting assignment.
        restarts: at most this many new starts, from `seed`, if the start proves poor.
            The default is 60 for "lm" and 0 for the others.
        maxiter, maxfun: limits on the iterations and evaluations of the whole fit.
        nonzdelt, zdelt: the size of the first Nelder-Mead simplex.
        progress: True shows a line on a terminal; a function is called after each iteration.

    >>> from jaxmqdt import load_data, load_model
    >>> result = fit(load_model("sr88_1P1"), load_data("sr88_1P1"))
    >>> print(f"{result.chi2:.4f} {result.converged}")
    17.2601 True
    """
    options: dict[str, Any] = {
        **{"shared": shared, "bounds": bounds, "priors": priors},
        **{"loss": loss, "loss_scale": loss_scale, "scale_covariance": bool(scale_covariance)},
        **{"reassign": reassign, "restarts": restarts, "seed": seed},
        **{"maxiter": maxiter, "maxfun": maxfun, "nonzdelt": nonzdelt, "zdelt": zdelt},
    }
    name = _method_name(method, options)
    problem = Problem(model, data, index, intervals, **options)
    if scale_covariance and not problem.dof:
        raise InputError("scale_covariance needs more measurements than free parameters.")
    assignment = problem.assign(problem.parameters.start)
    initial_chi2 = _initial_chi2(problem, assignment)
    for series, table in problem.data.items():
        warn_outside_range(problem.models[series], np.asarray(table.energy))

    with terminal_line(progress is True) as show, np.errstate(all="ignore"):

        def report(now: Progress) -> None:
            show(f"iteration {now.iterations}: chi2 = {now.best:.8g} (Ctrl-C keeps the best point)")

        listener = progress if callable(progress) else report
        tracker = Tracker(problem, options["maxiter"], options["maxfun"], listener)
        minimise = levenberg_marquardt if name == "lm" else partial(gradient.minimise, method)
        strategy = Strategy(tracker, minimise, reassign is None or bool(reassign))
        tries = _DEFAULT_RESTARTS * (name == "lm") if restarts is None else options["restarts"]
        try:
            if name == "nelder-mead":
                end = _simplex(tracker, assignment, options)
            else:
                end = strategy.run(assignment, tries, options["seed"])
        except (OutOfBudgetError, KeyboardInterrupt) as stop:
            end = tracker.best or Candidate(problem.parameters.start, assignment, initial_chi2, "")
            end = end._replace(status="limit" if isinstance(stop, Exception) else "interrupted")
        counts: dict[str, Any] = {
            "iterations": tracker.iterations,
            "evaluations": tracker.evaluations,
        }
        counts |= {"method": name, "restarts": strategy.restarts, "initial_chi2": initial_chi2}
        result = conclude(problem, end, assignment, options, **counts)
    for warning in result.warnings:
        warnings.warn(warning, MQDTWarning, stacklevel=2)
    return result
