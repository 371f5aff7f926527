"""Linear rows for the limits that outages strain, each taken at its outage's own solution."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof.aftermath import Aftermath
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.layout import sparse
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.outages import OutageBounds
from gridsteer.agent.proof.screen import estimate
from gridsteer.agent.search import tuning
from gridsteer.cores import on_all_cores
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.limits import Kind, Limit, Limits
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import severity_scale
from gridsteer.progress import counted

_NEAR = 1.5 * tuning.NEAR  # an outage moves a limit further than a step does


@dataclass(eq=False)
class OutageRow:
    """One limit after one outage, in p.u."""

    outage: Outage
    limit: Limit
    place: int  # among the limits of the intact grid
    scale: float  # of its severity
    slopes: FloatArray  # by the intact grid's controls
    bends: FloatArray  # of a flow: the same across its direction, over the root of its size
    stir: FloatArray  # their sizes, across a flow too: what the row leaves out grows with these
    now: float  # the excess
    drift: float  # what the forecast adds
    looseness: float  # by how much the certificate of a hold exceeds `now`
    is_proven: bool  # all of the outage, for a hold; taken for granted far from the limits
    is_stand_in: bool  # for an outage with no solution: of the flow in which no Q limiter acts
    margin: float = 0.0  # what certificates find beyond the row, in lockstep
    left_out: float = tuning.LEFT_OUT  # the same in any order, as a share of `stir`
    passage: float = 0.0  # room that is kept for the next move's way
    spared: float = 0.0  # what is not asked of it, if it is incurable

    @property
    def held(self) -> float:
        return self.now + self.looseness

    def moved_by(self, change: FloatArray) -> float:
        return float(self.slopes @ change + (self.bends @ change) ** 2 / 2)


def strained(proofs: OutageProofs) -> list[Outage]:
    """The outages worth a power flow: the worst for each near limit, and for reactive reserves."""
    branches = list(proofs.lone_branches)
    found = [outage for outage in proofs.outages if outage not in proofs.lone_branches]
    if not branches:
        return found
    problem, network = proofs.at_emergency_limits, proofs.emergency
    batches = proofs.batches(branches)
    excess = np.vstack(list(on_all_cores(partial(estimate, problem), batches, network.bus_count)))
    steered = excess[:, _is_steered(problem.limits)]
    severity = steered / severity_scale(problem.limits)[_is_steered(problem.limits)]
    severity = severity[:, severity.max(axis=0) > -_NEAR]
    worst = np.argsort(-severity, axis=0, kind="stable")[: tuning.OUTAGES_A_LIMIT]
    chosen = set(worst[np.take_along_axis(severity, worst, 0) > -_NEAR].tolist())
    if problem.rules.q_limiters:  # the estimate does not see the voltage that limiters let go
        lacking = excess[:, _is_reactive(problem.limits)].clip(0).sum(axis=1)
        count = max(2 * tuning.OUTAGES_A_LIMIT, int(tuning.TIGHT * len(branches)))
        chosen |= set(np.argsort(-lacking, kind="stable")[:count].tolist())
    return [branches[k] for k in sorted(chosen)] + found


def rows_for(proofs: OutageProofs, outages: Sequence[Outage]) -> list[OutageRow]:
    buses, hold = proofs.emergency.bus_count, proofs.problem.present
    solved = counted(on_all_cores(proofs.aftermath, outages, buses), len(outages), "outages solved")
    afters = dict(zip(outages, solved, strict=True))
    held: dict[Outage, OutageBounds | None] = {}

    def is_within(outage: Outage, distance: float) -> bool:
        """Whether a hold's bound, with as much again in reserve, comes this close to a limit."""
        if (after := afters[outage]) is None:
            return False
        reach = after.excess + 2 * _looseness(proofs, after, held.get(outage))
        return bool(
            (reach > -distance * severity_scale(after.limits))[_is_steered(after.limits)].any()
        )

    near = [outage for outage in outages if is_within(outage, _NEAR)]
    tight = [outage for outage in near if is_within(outage, tuning.TIGHT)]
    if buses > tuning.LARGE_GRID:
        held |= proofs.bounds(tight, hold)
    held |= proofs.own_bounds([outage for outage in tight if is_within(outage, tuning.TIGHT)], hold)

    def rows_of(outage: Outage) -> list[OutageRow]:
        try:
            if after := afters[outage]:
                bounds = held.get(outage)
                is_proven = bounds.is_proof if bounds else outage not in tight
                return _rows(proofs, after, bounds, is_proven=is_proven)
            unlimited = replace(
                proofs.problem, rules=replace(proofs.problem.rules, q_limiters=False)
            )
            after = Aftermath(unlimited, proofs.emergency, outage, unlimited.load_range)
            return _rows(proofs, after, None, is_stand_in=True)
        except PowerFlowError:
            return []

    collapsing = [o for o in outages if afters[o] is None and proofs.problem.rules.q_limiters]
    return [row for rows in on_all_cores(rows_of, near + collapsing, buses) for row in rows]


def leading(rows: Iterable[OutageRow]) -> list[OutageRow]:
    """For each limit, the rows of its few worst outages. Proven ones are ranked apart."""
    by_limit: dict[tuple[int, bool], list[OutageRow]] = {}
    for row in sorted(rows, key=lambda row: -row.held):
        by_limit.setdefault((row.place, row.is_proven), []).append(row)
    return [row for rows in by_limit.values() for row in rows[: tuning.OUTAGES_A_LIMIT]]


def _rows(
    proofs: OutageProofs,
    after: Aftermath,
    held: OutageBounds | None,
    *,
    is_proven: bool = False,
    is_stand_in: bool = False,
) -> list[OutageRow]:
    limits, scale = after.limits, severity_scale(after.limits)
    looseness = _looseness(proofs, after, held)
    counts = _is_steered(limits) | (is_stand_in & _is_reactive(limits) & (after.excess > 0))
    severity = np.where(counts, (after.excess + looseness) / scale, -np.inf)
    chosen = np.sort(np.array(limits.worst(severity, -_NEAR, tuning.ROWS_AN_OUTAGE), dtype=np.intp))
    if not len(chosen):
        return []
    model = Linearisation(after.point, after.forecast)
    headroom = Headroom(model)
    gradients = [headroom.gradients(chosen), headroom.gradients(chosen, across=True)]
    effects, drift = _with_limiters(model, sp.csr_array(sp.vstack(gradients)), after.beyond(model))
    slopes, across = np.split(after.by_intact_controls(effects), 2)
    stir = np.hypot(slopes, across)
    bends = across / np.sqrt(scale + after.excess.clip(0))[chosen, None]
    return [
        OutageRow(
            after.outage, replace(limits[k], after=after.outage.element), int(after.places[k]),
            scale[k], slopes[row], bends[row], stir[row], after.excess[k], drift[row], looseness[k],
            is_proven, is_stand_in,
        )
        for row, k in enumerate(chosen)
    ]  # fmt: skip


def _looseness(proofs: OutageProofs, after: Aftermath, held: OutageBounds | None) -> FloatArray:
    if held:
        return np.nan_to_num(held.during[after.places] - after.excess, neginf=0.0)
    headroom = proofs.at_emergency_limits.headroom
    # Until a certificate says better, it is guessed from the load set's effect on the intact grid.
    guessed = 2 * (headroom.load_margin + headroom.blur)[after.places]
    least = tuning.NEGLIGIBLE * severity_scale(after.limits)
    return np.asarray((guessed + least) * _is_steered(after.limits))


def _with_limiters(
    model: Linearisation, gradients: "sp.csr_array[np.float64]", beyond: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The effect of each control and of the forecast, with Q fixed at the buses at a limit."""
    z = model.layout.watched
    let_go: IntArray = np.flatnonzero(beyond[len(z.p) :])
    outputs = sparse((len(let_go), z.size), (np.arange(len(let_go)), z.q[let_go], 1.0))
    weights = sp.csr_array(sp.vstack((gradients, outputs)))
    effects = np.column_stack(
        (model.by_control_of(weights), np.asarray(weights @ model.predict(0 * beyond)))
    )
    on_limits, on_outputs = np.split(effects, [gradients.shape[0]])
    if len(columns := len(z.p) + let_go):
        on_limits -= on_limits[:, columns] @ np.linalg.lstsq(on_outputs[:, columns], on_outputs)[0]
    return on_limits[:, :-1], on_limits[:, -1]


def _is_steered(limits: Limits) -> BoolArray:
    return limits.of_kinds(Kind.V_MAX, Kind.V_MIN, Kind.FLOW)


def _is_reactive(limits: Limits) -> BoolArray:
    return limits.of_kinds(Kind.Q_MAX, Kind.Q_MIN)
