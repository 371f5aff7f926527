"""The status of a move. Those of runs, plans, checks, claims and audits all come from `judge`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate, certify, keeps_limits
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.controls import device_out_of_range
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION
from gridsteer.wire.messages import Status

RELIEF = 0.97  # a move that leaves less than this share of a hold's excess brings relief
_ROUNDING = 1e-8  # more than a trip through MW and back changes a share by
_WEAKEST_FIRST = ("uncertified", "recovering", "partial", "certified")

Cause = Literal[
    "", "steps", "ramps", "two voltages", "voltage range", "device",
    "no solution", "limits", "stuck",
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status = "uncertified"
    covers: float = 0.0
    cause: Cause = ""  # why it is not certified
    certificate: Certificate | None = None  # over the whole set where there is one
    at_forecast: Certificate | None = None  # if a limit is not kept even there

    def bears_out(self, status: Status, covers: float) -> bool:
        """Whether a move that is recorded with this status claims no more than is proven."""
        stronger = _WEAKEST_FIRST.index(self.status) - _WEAKEST_FIRST.index(status)
        is_covered = status == "uncertified" or covers <= self.covers + _ROUNDING
        return stronger > 0 or (stronger == 0 and is_covered)


def judge(
    problem: Problem,
    setpoints: Dispatch,
    *,
    unavoidable: bool = False,
    or_nothing: bool = False,
    known: Certificate | None = None,
) -> Verdict:
    """What is proven about the move to `setpoints`.

    `unavoidable` says that a search found no move that keeps the limits. With `or_nothing`, no
    status weaker than `certified` is looked for. `known` saves work if it is of this very move.
    """
    if cause := _out_of_reach(problem, setpoints):
        return Verdict(cause=cause)
    change = problem.model.change_to(setpoints)
    whole = (
        known if known and known.is_whole_proof_of(problem, change) else certify(problem, change)
    )
    if whole is not None and whole.keeps_limits:
        return Verdict("certified", 1.0, certificate=whole)
    return Verdict() if or_nothing else _weaker(problem, change, whole, unavoidable)


def _out_of_reach(problem: Problem, setpoints: Dispatch) -> Cause:
    model = problem.model
    change = model.change_to(setpoints)
    if (np.abs(change[problem.controls.is_stepped]) > 1).any():
        return "steps"
    if share_within_ramps(problem, setpoints) < 1:
        return "ramps"
    if np.abs(setpoints.v - model.dispatch(change).v)[model.network.holds_voltage].max() > 1e-10:
        return "two voltages"
    if problem.rules.q_limiters and _is_voltage_out_of_range(problem, setpoints):
        return "voltage range"
    return "device" if device_fault(problem, setpoints) else ""


def _weaker(
    problem: Problem, change: FloatArray, whole: Certificate | None, unavoidable: bool
) -> Verdict:
    headroom = problem.headroom
    bare = certify(problem, change, 0.0)
    if bare is None:
        return Verdict(cause="no solution")
    if bare.keeps_limits:
        covers = largest(lambda share: keeps_limits(problem, change, share), 0.0, 1.0)
        return Verdict("partial", covers, "limits" if whole else "no solution", whole)

    covers, bounds = (0.0, bare) if whole is None else (1.0, whole)
    held = certify(problem, problem.origin, 0.0)
    # Keeping room for the load set may cost as much excess as that room is worth.
    leeway = headroom.load_margin[bare.at_end > TOLERANCE].sum() + TOLERANCE
    is_no_worse = held is None or bare.excess_left <= held.excess_left + leeway
    if not (is_no_worse and (unavoidable or (headroom.present > TOLERANCE).any())):
        return Verdict("uncertified", 0.0, "limits", bounds, bare)
    is_stuck = unavoidable and held is not None and bare.excess_left > RELIEF * held.excess_left
    return Verdict("recovering", covers, "stuck" if is_stuck else "limits", bounds, bare)


def share_within_ramps(problem: Problem, setpoints: Dispatch) -> float:
    """Of the way from the setpoints in force."""
    controls, step_s = problem.controls, problem.step_s
    changes = [controls.change(start, setpoints) for start in problem.ramps_from]
    is_over = np.all(
        [np.abs(each) > controls.reach(step_s) + VIOLATION for each in changes], axis=0
    )
    return controls.share_within_ramps(changes[0] * is_over, step_s)


def _is_voltage_out_of_range(problem: Problem, setpoints: Dispatch) -> bool:
    """A limiter would absorb any such order, but only for as long as the bus is at its limit."""
    starts = [start.v for start in problem.ramps_from]
    low, high = (end.v for end in problem.controls.allowed(problem.present))
    beyond = np.maximum(
        setpoints.v - np.max([high, *starts], axis=0), np.min([low, *starts], axis=0) - setpoints.v
    )
    return bool((beyond[problem.model.network.holds_voltage] > TOLERANCE).any())


def device_fault(problem: Problem, setpoints: Dispatch) -> str | None:
    """Of the order, or of an outside plant's report, by more than its meters explain."""
    network, errors = problem.model.network, problem.model.start_errors
    blur = float((errors.output.size + errors.cases[0].command.size).max()) if errors else 0.0
    own = problem.model.point.dispatch.with_devices(dc=network.steered_lines.flow)
    return device_out_of_range(network, setpoints) or device_out_of_range(
        network, own, TOLERANCE + blur
    )


def largest(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """Bisect. The answer is `good` or a value at which `holds` was seen to be true."""
    for _ in range(7):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return float(good)
