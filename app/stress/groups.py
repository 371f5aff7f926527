"""The figures of one policy at one swept value, with two-sided 95% bounds.

Each estimate takes one number per run, since runs are independent and the steps of a run are not.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.optimize import brentq

from gridsteer.grid.arrays import FloatArray
from gridsteer.stress.study import CRASHED, FINISHED, Place, TrialRecord, TrialRow

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float | None  # None where one run cannot give a bound
    high: float | None


def probability(hits: int, runs: int) -> Estimate:
    """Clopper and Pearson's exact bounds."""
    low = special.betaincinv(hits, runs - hits + 1, _TAIL) if hits else 0.0
    high = special.betaincinv(hits + 1, runs - hits, 1 - _TAIL) if hits < runs else 1.0
    return Estimate(hits / runs, float(low), float(high))


def mean_share(shares: Sequence[float]) -> Estimate:
    """Hoeffding's bounds in their relative-entropy form, which hold for any spread in [0, 1].

    A t interval or a bootstrap would claim certainty whenever no run shows a violation.
    """
    mean = float(np.mean(shares))
    budget = -np.log(_TAIL) / len(shares)

    def surprise(share: float) -> float:
        return float(special.rel_entr(mean, share) + special.rel_entr(1 - mean, 1 - share) - budget)

    def bound(end: float) -> float:
        inside = float(np.clip(end, 1e-15, 1 - 1e-15))
        return float(brentq(surprise, mean, inside)) if surprise(inside) > 0 else end

    return Estimate(mean, bound(0.0), bound(1.0))


def mean(values: Sequence[float]) -> Estimate | None:
    """Student's bounds."""
    if not values:
        return None
    centre = float(np.mean(values))
    if len(values) == 1:
        return Estimate(centre, None, None)
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    half = float(special.stdtrit(len(values) - 1, 1 - _TAIL) * error)
    return Estimate(centre, centre - half, centre + half)


FAN_RUNS = 500  # a fan is drawn from no more, so that memory stays flat
FAN_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class Figures:
    """What summary.json says of a group. A run that ended early counts as a violating run."""

    policy: str
    value: str
    runs: int
    violating_runs: int
    ended_early_runs: int
    crashed_runs: int
    steps: int
    certified_steps: int
    violating_steps: int
    steps_outside_set: int
    violations_outside_set: int
    violations_without_certificate: int
    broken_certificates: int
    violating_run_rate: Estimate
    violating_step_rate: Estimate
    certified_step_rate: Estimate
    worst_excess_pu: float | None
    cost: Estimate | None
    cost_above_opf_percent: Estimate | None
    near_target_runs: int
    near_target_median_s: float | None
    reached_target_runs: int
    reached_target_median_s: float | None
    places: dict[str, Place]
    shielded_steps: int
    secure_steps: int | None
    secure_step_rate: Estimate | None
    broken_outage_proofs: int
    redispatch_mwh: Estimate | None
    curtailed_mwh: Estimate | None
    lost_load_mwh: Estimate | None
    tap_steps: Estimate | None
    lost_load_runs: int
    insecure_runs: int  # at their end, under an N-1 rule that steers
    unreached_runs: int  # that finished away from the target
    failing_runs: int  # for any reason that fails `run --strict`


@dataclass(frozen=True, eq=False)
class Group:
    figures: Figures
    rows: list[TrialRow]
    fans: dict[str, FloatArray]  # by quantity: percentile by state
    notes: list[str]  # those that every run gave
    traceback: str  # of the first run that crashed


def gather(outcomes: Iterable[TrialRecord]) -> Group | None:
    rows: list[TrialRow] = []
    places: dict[str, Place] = {}
    traces: dict[str, list[FloatArray]] = {}
    notes: list[str] | None = None
    traceback = ""
    for outcome in outcomes:
        rows.append(outcome.row)
        traceback = traceback or outcome.traceback
        for name, place in outcome.places.items():
            total = places.setdefault(name, replace(place, steps=0, runs=0))
            total.runs, total.steps = total.runs + 1, total.steps + place.steps
            total.worst_excess = max(total.worst_excess, place.worst_excess)
        if len(rows) <= FAN_RUNS:
            for name, trace in outcome.traces.items():
                traces.setdefault(name, []).append(np.array(trace, dtype=float))
        if outcome.traces:
            notes = [note for note in outcome.notes if notes is None or note in notes]
    if not rows:
        return None
    fans = {name: _fan(runs) for name, runs in traces.items()}
    by_reach = dict(sorted(places.items(), key=lambda item: (-item[1].runs, -item[1].steps)))
    return Group(_figures(rows, by_reach), rows, fans, notes or [], traceback)


def is_violating(row: TrialRow) -> bool:
    return bool(row.violating_steps or row.violating_states) or row.outcome != FINISHED


def cost_above_opf_percent(row: TrialRow) -> float | None:
    if row.outcome != FINISHED or row.cost is None or not row.opf_cost:
        return None
    return 100 * (row.cost - row.opf_cost) / abs(row.opf_cost)


def worst_row(rows: Iterable[TrialRow]) -> TrialRow:
    """A broken certificate is worst, then an early end, the largest excess, and lost load."""
    return max(
        rows,
        key=lambda row: (
            row.broken_certificates,
            row.outcome != FINISHED,
            round(row.worst_excess_pu or 0.0, 6) if row.violating_steps else 0.0,
            row.violating_steps,
            row.violating_states,
            row.lost_load_mwh,
            row.loses_load,
            row.ends_insecure,
            row.fails_strict,
            -row.certified_steps,
            -(row.secure_steps or 0),
            cost_above_opf_percent(row) or 0.0,
        ),
    )


def _figures(rows: Sequence[TrialRow], places: dict[str, Place]) -> Figures:
    def total(name: str) -> int:
        return sum(getattr(row, name) for row in rows)

    violating = sum(map(is_violating, rows))
    # The steps that a collapsed run never made are not steps within limits.
    bad_shares = [1 - (row.steps - row.violating_steps) / row.planned_steps for row in rows]
    finished = [row for row in rows if row.outcome == FINISHED]
    has_outages = any(row.secure_steps is not None for row in rows)
    secure = [row.secure_steps or 0 for row in rows]
    near = _known(row.near_target_s for row in rows)
    reached = _known(row.reached_target_s for row in rows)
    return Figures(
        rows[0].policy,
        rows[0].value,
        runs=len(rows),
        violating_runs=violating,
        ended_early_runs=sum(row.outcome != FINISHED for row in rows),
        crashed_runs=sum(row.outcome == CRASHED for row in rows),
        steps=total("steps"),
        certified_steps=total("certified_steps"),
        violating_steps=total("violating_steps"),
        steps_outside_set=total("steps_outside_set"),
        violations_outside_set=total("violations_outside_set"),
        violations_without_certificate=total("violations_without_certificate"),
        broken_certificates=total("broken_certificates"),
        violating_run_rate=probability(violating, len(rows)),
        violating_step_rate=mean_share(bad_shares),
        certified_step_rate=mean_share([row.certified_steps / row.planned_steps for row in rows]),
        worst_excess_pu=max(
            _known(row.worst_excess_pu for row in rows if row.violating_steps), default=None
        ),
        cost=mean(_known(row.cost for row in finished)),
        cost_above_opf_percent=mean(_known(map(cost_above_opf_percent, rows))),
        near_target_runs=len(near),
        near_target_median_s=float(np.median(near)) if near else None,
        reached_target_runs=len(reached),
        reached_target_median_s=float(np.median(reached)) if reached else None,
        places=places,
        shielded_steps=total("shielded_steps"),
        secure_steps=sum(secure) if has_outages else None,
        secure_step_rate=mean_share(
            [n / row.planned_steps for n, row in zip(secure, rows, strict=True)]
        )
        if has_outages
        else None,
        redispatch_mwh=mean(_known(row.redispatch_mwh for row in finished)),
        curtailed_mwh=mean(_known(row.curtailed_mwh for row in finished)),
        lost_load_mwh=mean([row.lost_load_mwh for row in finished])
        if total("lost_load_mwh")
        else None,
        tap_steps=mean(_known(row.tap_steps for row in finished)),
        broken_outage_proofs=total("broken_outage_proofs"),
        lost_load_runs=total("loses_load"),
        insecure_runs=total("ends_insecure"),
        unreached_runs=sum(not row.reached for row in finished),
        failing_runs=total("fails_strict"),
    )


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _fan(runs: Sequence[FloatArray]) -> FloatArray:
    """At each state, percentiles over the runs that got that far."""
    table = np.full((len(runs), max(map(len, runs))), np.nan)
    for row, trace in zip(table, runs, strict=True):
        row[: len(trace)] = trace
    fan = np.full((len(FAN_PERCENTILES), table.shape[1]), np.nan)
    known = ~np.isnan(table).all(axis=0)
    if known.any():
        fan[:, known] = np.nanpercentile(table[:, known], FAN_PERCENTILES, axis=0)
    return fan
