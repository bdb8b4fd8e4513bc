"""From the point where an optimiser stopped to a result, with all that deserves a warning."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._arrays import Floats
from ..spectrum.solver import Solver
from .comparison import Comparison, alternatives, compare_at
from .lm import Point, linearise
from .problem import Assignment, Problem
from .result import FitResult, Flag
from .tracker import Candidate
from .uncertainty import Uncertainty, analyse


def _listed(items: Iterable[str], most: int = 6) -> str:
    items = list(items)
    return "; ".join(items[:most]) + (
        f"; and {len(items) - most} more" if len(items) > most else ""
    )


def _flags(
    problem: Problem, solvers: dict[str, Solver], found: dict[str, Comparison], start: Assignment
) -> tuple[list[Flag], list[Flag]]:
    """The rows whose index changed during the fit, and those whose index is in doubt."""
    changed, ambiguous = [], []
    for series, comparison in found.items():
        labels, first = comparison.data.label, start[series]
        for row in np.flatnonzero(comparison.index != first).tolist():
            changed.append(Flag("energy", series, row, labels[row], int(first[row])))
        pinned = set(problem.pins[series])
        for row, other in alternatives(solvers[series], comparison).items():
            if problem.pins[series][row] is None and other not in pinned:
                ambiguous.append(Flag("energy", series, row, labels[row], other))
    return changed, ambiguous


def _parameter_warnings(problem: Problem, point: Point, uncertainty: Uncertainty) -> Iterator[str]:
    if uncertainty.undetermined:
        yield (
            "the parameters are poorly determined: χ² barely changes along "
            f"{_listed(uncertainty.undetermined, 4)}. Their standard errors are unreliable. Fix "
            "one parameter of each combination, or add priors or data."
        )
    parameters = problem.parameters
    on_bound = (point.theta <= parameters.lower) | (point.theta >= parameters.upper)
    if on_bound.any():
        names = _listed(np.array(parameters.names)[on_bound])
        yield f"on a bound, which the standard errors ignore: {names}."


def _interval_residual(problem: Problem, residual: Floats) -> Floats:
    return residual[[m.kind == "interval" for m in problem.measurements]]


def conclude(
    problem: Problem, end: Candidate, start: Assignment, options: dict[str, Any], **counts: Any
) -> FitResult:
    """The result at `end`, for a fit that began with the assignment `start`."""
    objective, names = problem.objective(end.assignment), problem.parameters.names
    r, J = objective.residuals(end.theta)
    point = linearise(objective, end.theta, r, J)
    reduced = float(point.cost) / max(problem.dof, 1)
    factor = reduced if options["scale_covariance"] else 1.0
    uncertainty = analyse(point.weight[:, None] * point.J, end.theta, names, factor)

    models = problem.models_at(end.theta)
    solvers = {series: Solver(models[series]) for series in problem.data}
    found = {s: compare_at(solvers[s], problem.data[s], end.assignment[s]) for s in solvers}
    changed, ambiguous = _flags(problem, solvers, found, start)
    is_outlier = (np.abs(r) > problem.loss_scale) & problem.is_data & (problem.loss != "squared")
    outliers = [Flag(**vars(problem.measurements[row])) for row in np.flatnonzero(is_outlier)]

    warnings = list(_parameter_warnings(problem, point, uncertainty))
    for flags, what, relation in ((changed, "changed", "was"), (ambiguous, "is ambiguous", "or")):
        if flags:
            rows = _listed(
                f"{flag}: {found[flag.series].index[flag.row]} ({relation} {flag.other})"
                for flag in flags
            )
            warnings.append(
                f"the assignment {what} in {len(flags)} rows. {rows}. Pin an index to hold it."
            )
    if counts["method"] == "nelder-mead" and point.pull @ point.pull > 0.1 * max(reduced, 1.0):
        warnings.append(
            f"the simplex stopped short of the minimum: χ² can fall by about "
            f"{point.pull @ point.pull:.3g}. Method 'lm' goes on from here."
        )
    status = "unphysical" if np.isinf(point.cost) else end.status
    return FitResult(
        models=models,
        comparisons=found,
        interval_residual=_interval_residual(problem, -r * objective.sigma),
        params=dict(zip(names, end.theta.tolist(), strict=True)),
        chi2=float(np.sum(r[problem.is_data] ** 2)),
        cost=float(point.cost),
        dof=problem.dof,
        status=status,
        changed=tuple(changed),
        ambiguous=tuple(ambiguous),
        outliers=tuple(outliers),
        warnings=tuple(warnings),
        options=options,
        _problem=problem,
        _uncertainty=uncertainty,
        **counts,
    )
