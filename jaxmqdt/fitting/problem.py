"""A fit as the user posed it, checked, and its objective for any assignment."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Integers, bucket, padded
from .._checks import number, shown
from .._choices import LOSSES
from .._errors import InputError, check_choice, suggestion
from ..model.base import Model
from ..spectrum.pure import check_model, energies
from ..spectrum.solver import Solver
from .assignment import assign_rows
from .comparison import pins_of
from .data import Intervals, LevelData, Reference
from .objective import Objective, Series
from .observe import check_g
from .parameters import Parameters

Assignment = dict[str, Integers]
# Residuals beyond this many graduated σ count little while a poor start is being mended.
_GRADUATED_SCALE = 2.0


@dataclass(frozen=True)
class Measurement:
    """One row of the objective. `kind` is "energy", "g", "interval" or "prior"."""

    kind: str
    series: str
    row: int
    label: str


def _by_series(what: str, value: Any, models: Mapping[str, Model]) -> dict[str, Any]:
    if value is None:
        return {}
    if "" in models:
        return {"": value}
    if not isinstance(value, Mapping):
        raise InputError(f"in a joint fit, {what} must be a dictionary with the models' keys.")
    for series in value:
        check_choice(f"series in {what}:", series, models)
    return {series: value[series] for series in models if value.get(series) is not None}


def _models(model: Any) -> dict[str, Model]:
    models = dict(model) if isinstance(model, Mapping) else {"": model}
    for series, member in models.items():
        check_model(member)
        if member is not model and not re.fullmatch(
            r"[\w+-]+", str(series) * (type(series) is str)
        ):
            raise InputError(f"the series name {shown(series)} must be letters, digits, _, + or -.")
    if not models:
        raise InputError("a joint fit needs at least one model.")
    return models


class Problem:
    """Models, measurements and constraints. A lone model is the series named ""."""

    def __init__(self, model: Any, data: Any, index: Any, intervals: Any, **options: Any) -> None:
        models = _models(model)
        self.data: dict[str, LevelData] = _by_series("data", data, models)
        given = _by_series("index", index, models)
        for series in given.keys() - self.data.keys():
            raise InputError(f"index is given for {series or 'the model'}, which has no data.")
        self.pins = {s: pins_of(table, given.get(s)) for s, table in self.data.items()}
        self.parameters = Parameters(
            models, options["shared"], options["bounds"], options["priors"]
        )
        self.models = self.parameters.models
        check_choice("loss", options["loss"], LOSSES)
        self.loss = options["loss"]
        scale = options["loss_scale"]
        if scale is not None and self.loss == "squared":
            raise InputError("a loss scale needs a robust loss, such as cauchy.")
        self.loss_scale = 3.0 if scale is None else number("loss_scale", scale, positive=True)
        if intervals is not None and not isinstance(intervals, Intervals):
            raise InputError("intervals must be an Intervals. Read one with load_intervals.")
        self.intervals: Intervals | None = intervals
        self.origin = np.float64(next(iter(models.values())).thresholds.min())
        # Levels that only intervals need, after the rows of each series.
        self._extra: dict[str, list[int]] = {series: [] for series in models}
        pairs = () if intervals is None else zip(intervals.lower, intervals.upper, strict=True)
        self._ends = [[self._locate(row, end) for end in pair] for row, pair in enumerate(pairs)]
        self._lay_out()

    def _locate(self, row: int, reference: Reference) -> tuple[str, int]:
        """The series of one end of an interval, and its place among that series' levels."""
        assert self.intervals is not None
        (series, level), where = reference, self.intervals._where(row)
        if series is None and isinstance(level, str) and "" not in self.models and ":" in level:
            series, level = (part.strip() for part in level.split(":", 1))
        if series is None and len(self.models) > 1:
            raise InputError(f"{where}: say which series {level!r} is in, as in 'series:{level}'.")
        series = next(iter(self.models)) if series is None else series
        if series not in self.models:
            raise InputError(f"{where}: no series {series!r}. {suggestion(series, self.models)}")
        labels = self.data[series].label if series in self.data else []
        if isinstance(level, str):
            is_index = re.fullmatch(r"-?\d{1,15}", level)
            if labels.count(level) > 1 or (is_index and level in labels):
                raise InputError(f"{where}: {level!r} could mean two levels. Relabel the row.")
            if level in labels:
                return series, labels.index(level)
            if not is_index:
                raise InputError(
                    f"{where}: no row is labelled {level!r}. Give a label or a level's index. "
                    f"{suggestion(level, labels) if labels else ''}"
                )
        if int(level) not in self._extra[series]:
            self._extra[series].append(int(level))
        return series, len(labels) + self._extra[series].index(int(level))

    def _lay_out(self) -> None:
        """Fix the place of every prediction, and list the measurements."""
        self._guesses: dict[str, Floats] = {}
        self.measurements: list[Measurement] = []
        rows: list[tuple[int, int, float, float]] = []
        slopes, first, length = [], {}, 0
        for series, model in self.models.items():
            table, extra = self.data.get(series), self._extra[series]
            guess = np.concatenate(
                [[] if table is None else table.energy, energies(model, extra) if extra else []]
            )
            if not len(guess):
                raise InputError(f"{series or 'the model'} has no data: give levels or intervals.")
            guess = self._guesses[series] = padded(guess, bucket(len(guess)))
            first[series] = length
            slopes.append(2 * model._spec.binding_unit * np.abs(model._binding(guess)) ** 1.5)
            columns = []
            if table is not None:
                check_g(model, table)
                columns.append(("energy", table.energy - self.origin, table.uncertainty))
                if table.g is not None:
                    columns.append(("g", table.g, table.g_uncertainty))
                    slopes.append(np.zeros(len(guess)))
                for block, (kind, values, errors) in enumerate(columns):
                    for row in np.flatnonzero(~np.isnan(values)).tolist():
                        rows.append(
                            (length + block * len(guess) + row, -1, values[row], errors[row])
                        )
                        label = table._rows.label[row]
                        self.measurements.append(Measurement(kind, series, row, label))
            length += len(guess) * max(len(columns), 1)
        for row, ends in enumerate(self._ends):
            assert self.intervals is not None
            minus, plus = (first[series] + place for series, place in ends)
            if minus == plus:
                raise InputError(f"{self.intervals._where(row)}: both ends are the same level.")
            rows.append((plus, minus, self.intervals.value[row], self.intervals.uncertainty[row]))
            self.measurements.append(Measurement("interval", "", row, self.intervals.label[row]))
        for at, mean, sigma in self.parameters.priors:
            rows.append((length + at, -1, mean, sigma))
            self.measurements.append(Measurement("prior", "", at, self.parameters.names[at]))
        self.rows = tuple(np.array(column) for column in zip(*rows, strict=True))
        self.is_data = np.array([m.kind != "prior" for m in self.measurements])
        self.dof = len(rows) - len(self.parameters.names)
        if self.dof < 0:
            raise InputError(
                f"there are fewer measurements ({len(rows)}) than free parameters "
                f"({len(self.parameters.names)}). Fix some parameters, or add data or priors."
            )
        slope = np.concatenate([*slopes, np.zeros(len(self.parameters.names) + 1)])
        self._energy_per_nu = np.hypot(slope[self.rows[0]], slope[self.rows[1]])

    def check_intervals(self, r: Floats) -> None:
        """Raise for an interval whose residual r (rows,), in σ, is too large for a poor start."""
        measured, sigma = self.rows[2:]
        for at, row in enumerate(self.measurements):
            if row.kind == "interval" and abs(r[at]) > 3 + 2 * self._energy_per_nu[at] / sigma[at]:
                assert self.intervals is not None
                raise InputError(
                    f"{self.intervals._where(row.row)}: the interval is {measured[at]:.6g} cm⁻¹, "
                    f"but the model gives {measured[at] + r[at] * sigma[at]:.6g}. Check its unit "
                    "and its two levels."
                )

    def models_at(self, theta: Floats) -> dict[str, Model]:
        """Each series' model with the parameters θ."""
        return {
            s: model._with_slots(
                np.array(model._spec.free, int), theta[self.parameters.positions[s]]
            )
            for s, model in self.models.items()
        }

    def assign(self, theta: Floats) -> Assignment:
        """The index of each row of each table, for the parameters θ."""
        models = self.models_at(theta)
        return {s: assign_rows(Solver(models[s]), t, self.pins[s]) for s, t in self.data.items()}

    def objective(self, assignment: Assignment, nu_floor: float = 0.0) -> Objective:
        """The objective. With `nu_floor`, errors are at least that in ν and the loss is robust."""
        series = []
        for name, model in self.models.items():
            level = np.concatenate([assignment.get(name, []), self._extra[name]]).astype(float)
            guess, positions = self._guesses[name], self.parameters.positions[name]
            with_g = name in self.data and self.data[name].g is not None
            series.append(Series(model, padded(level, len(guess)), guess, positions, with_g))
        plus, minus, target, sigma = self.rows
        bounds = self.parameters.lower, self.parameters.upper
        softness = self.is_data / self.loss_scale
        objective = Objective(
            tuple(series), self.origin, plus, minus, target, sigma, softness, *bounds, self.loss
        )
        if not nu_floor:
            return objective
        sigma = np.hypot(sigma, nu_floor * self._energy_per_nu)
        return replace(
            objective, sigma=sigma, softness=self.is_data / _GRADUATED_SCALE, loss="soft_l1"
        )
