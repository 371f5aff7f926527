"""The proof that a move keeps every limit, from the move alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsteer.agent.proof.any_order import Sweep, sweep
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.lockstep import travel
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.residuals import Residual
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.limits import VIOLATION

# Against the true limits, never the previous point. The other half is left for rounding.
TOLERANCE = VIOLATION / 2
IDLE = 1e-9  # a limiter that is passed by no more than this rounding does nothing


@dataclass(frozen=True, eq=False)
class Certificate:
    """A solution exists throughout the move, and exceeds each limit by at most these amounts."""

    problem: Problem
    change: FloatArray
    covers: float  # the share of the load set
    during: FloatArray  # at any instant, the start included; in p.u. or radians
    over_ramp: FloatArray  # each generator's change of output at the forecast, less its ramp
    ending: Callable[[], tuple[FloatArray, Interval]]  # seldom needed, so worked out when asked for
    residual: Residual
    sweep: Sweep | None = None  # if that is how it was proven

    def is_whole_proof_of(self, problem: Problem, change: FloatArray) -> bool:
        return self.problem is problem and self.covers == 1 and np.array_equal(self.change, change)

    @property
    def keeps_limits(self) -> bool:
        return bool((self.during <= TOLERANCE).all() and (self.over_ramp <= TOLERANCE).all())

    @property
    def at_end(self) -> FloatArray:
        return self._end[0]

    @property
    def reached(self) -> Interval:
        """The watched quantities at the end."""
        return self._end[1]

    @property
    def excess_left(self) -> float:
        return total_excess(self.at_end) + total_excess(self.over_ramp)

    @cached_property
    def _end(self) -> tuple[FloatArray, Interval]:
        return self.ending()


def total_excess(excess: FloatArray) -> float:
    return float(excess[excess > TOLERANCE].sum())


def certify(problem: Problem, change: FloatArray, covers: float = 1.0) -> Certificate | None:
    """Bound every limit along the move, for every load change in `covers` times the set.

    None means that not even a power flow solution could be proven.
    """
    found, rules = _bounded(problem, change, covers), problem.rules
    if not rules.has_limiters and problem.is_straight(change):
        return found
    if not (rules.any_order or (found and found.keeps_limits)):
        # A command that its own limiter absorbs is bounded better one by one.
        apart = _bounded(problem.in_any_order, change, covers)
        found = apart if apart and apart.keeps_limits else found
    return found if found and _is_idle(found, problem.limiters.left_out) else None


def keeps_limits(problem: Problem, change: FloatArray, covers: float = 1.0) -> bool:
    certificate = certify(problem, change, covers)
    return certificate is not None and certificate.keeps_limits


def _is_idle(found: Certificate, limits: IntArray) -> bool:
    return bool((found.during[limits] <= IDLE).all())


def _bounded(problem: Problem, change: FloatArray, covers: float) -> Certificate | None:
    rules = problem.rules
    if not rules.any_order and problem.starts_at_rest and problem.is_straight(change):
        found = _in_lockstep(problem, change, covers)
        # It is the sharper proof, but it is only true while no limiter has anything to do.
        if not rules.has_limiters or (found and _is_idle(found, problem.limiters.guarded)):
            return found
    if (swept := sweep(problem, change, covers)) is None:
        return None

    def ending() -> tuple[FloatArray, Interval]:
        end = swept.arrived(change, covers)
        return end.excess(at_end=problem.ranges_end_as_told(covers)), end.box

    def at_forecast() -> Interval:
        """Narrowed to the end only if the box of the whole step is too wide."""
        box = problem.limiters.within_range(swept.box)
        if (_over_ramp(problem, lambda: box) <= 0).all():
            return box
        return problem.limiters.within_range(swept.arrived(change, 0.0).box)

    during = np.maximum(swept.excess(), problem.headroom.present)
    over_ramp = _over_ramp(problem, at_forecast)
    return Certificate(problem, change, covers, during, over_ramp, ending, swept.residual, swept)


def _in_lockstep(problem: Problem, change: FloatArray, covers: float) -> Certificate | None:
    if (found := travel(problem, change, covers)) is None:
        return None
    model = problem.model
    over_ramp = _over_ramp(problem, lambda: found.reached.widened(-covers * model.load_reach))
    end = found.at_end, found.reached
    return Certificate(
        problem, change, covers, found.during, over_ramp, lambda: end, found.residual
    )


def _over_ramp(problem: Problem, at_forecast: Callable[[], Interval]) -> FloatArray:
    if np.isinf(ramps := problem.output_ramps).all():
        return -ramps
    return at_forecast()[problem.model.layout.watched.p].size - ramps
