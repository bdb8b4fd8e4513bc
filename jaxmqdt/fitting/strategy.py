"""Getting from a start, good or poor, to the lowest minimum within reach."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from . import lm
from .problem import Assignment
from .tracker import Candidate, Tracker

Minimiser = Callable[[Tracker, Floats], tuple[Floats, str]]

# Floors on the errors, in ν, from even weights down to nearly the real ones.
NU_FLOORS = (1e-2, 1e-3, 1e-4)
_LM_ITERATIONS = 1000
_ROUGH_ITERATIONS = 40
_REASSIGNMENTS = 4
_SPREADS = (0.05, 0.15, 0.3)
# A fit is left alone if it explains the data, or if its start was nearly as good.
_GOOD_REDUCED_COST = 2.0
_GOOD_START = 10.0
_SAME_MINIMUM = 1e-4
_ENOUGH_RETURNS = 4


def levenberg_marquardt(tracker: Tracker, theta: Floats) -> tuple[Floats, str]:
    """Run `lm` on the tracker's objective. A graduated one needs only a rough minimum."""
    objective, rough = tracker.objective, tracker.objective is not tracker.real
    state = lm.advance(objective, lm.begin(objective, theta), *tracker.evaluate(theta))
    for _ in range(_ROUGH_ITERATIONS if rough else _LM_ITERATIONS):
        if state.status != lm.RUNNING or (rough and state.point.is_minimum(1e-3)):
            break
        tracker.steps_left()
        state = lm.advance(objective, state, *tracker.evaluate(state.trial))
        tracker.tick()
    return state.point.theta, ("limit", "converged", "stalled")[int(state.status)]


def _same(a: Assignment, b: Assignment) -> bool:
    return all(np.array_equal(a[series], b[series]) for series in a)


class Strategy:
    """Minimise directly; failing that with graduated weights; failing that from new starts."""

    def __init__(self, tracker: Tracker, minimise: Minimiser, reassign: bool) -> None:
        self.tracker, self.minimise, self.reassign = tracker, minimise, reassign
        self.restarts = 0

    def _assigned(self, theta: Floats, current: Assignment) -> Assignment | None:
        """The assignment at θ, or None if the model cannot be used there."""
        with suppress(InputError):
            found = self.tracker.problem.assign(theta)
            return found if self.reassign else current
        return None

    def _cost(self, theta: Floats, assignment: Assignment) -> float:
        objective = self.tracker.aim(assignment)
        return float(objective.weigh(self.tracker.evaluate(theta)[0])[0])

    def _settle(self, theta: Floats, assignment: Assignment) -> Candidate:
        """Minimise with the real weights, and again while another assignment does better."""
        for attempt in range(_REASSIGNMENTS + 1):
            self.tracker.aim(assignment)
            theta, status = self.minimise(self.tracker, theta)
            cost, other = self._cost(theta, assignment), self._assigned(theta, assignment)
            if other is None:
                return Candidate(theta, assignment, cost, "unphysical")
            if attempt == _REASSIGNMENTS or _same(other, assignment):
                break
            if not self._cost(theta, other) < cost:
                break
            assignment = other
        return Candidate(theta, assignment, cost, status)

    def _graduated(self, theta: Floats, assignment: Assignment) -> Candidate:
        for nu_floor in NU_FLOORS:
            self.tracker.aim(assignment, nu_floor)
            theta = self.minimise(self.tracker, theta)[0]
            assignment = self._assigned(theta, assignment) or assignment
        return self._settle(theta, assignment)

    def _is_good(self, found: Candidate, start_cost: float) -> bool:
        dof = self.tracker.problem.dof
        explained = found.cost <= _GOOD_REDUCED_COST * dof + 4.0
        near_start = start_cost <= _GOOD_START * found.cost < np.inf
        return found.status != "unphysical" and (explained or near_start)

    def run(self, assignment: Assignment, restarts: int, seed: int) -> Candidate:
        """The best minimum found from the problem's starting values."""
        parameters = self.tracker.problem.parameters
        start_cost = self._cost(parameters.start, assignment)
        best = self._settle(parameters.start, assignment)
        if self._is_good(best, start_cost):
            return best
        random, returns = np.random.default_rng(seed), 0
        for self.restarts in range(restarts + 1):
            theta, first = parameters.start, assignment
            if self.restarts:
                centre = best.theta if self.restarts % 3 == 0 else theta
                noise = random.normal(size=len(theta))
                theta = parameters.scatter(centre, random.choice(_SPREADS), noise)
                if (scattered := self._assigned(theta, assignment)) is None:
                    continue
                first = scattered
            found = self._graduated(theta, first)
            if found.status == "unphysical":
                continue
            if best.status == "unphysical" or found.cost < best.cost * (1 - _SAME_MINIMUM):
                best, returns = found, 0
            returns += found.cost < best.cost * (1 + _SAME_MINIMUM)
            if returns >= _ENOUGH_RETURNS or self._is_good(best, np.inf):
                break
        return best
