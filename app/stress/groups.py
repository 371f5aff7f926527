"""The figures of one policy at one value of the swept key, over all its runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.stress.outcome import CRASHED, FINISHED, Outcome, Place, Row
from gridsteer.stress.statistics import Estimate, mean, mean_share, probability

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


@dataclass(frozen=True, eq=False)
class Group:
    figures: Figures
    rows: list[Row]
    fans: dict[str, FloatArray]  # by quantity: percentile by state
    notes: list[str]  # those that every run gave


def gather(outcomes: Iterable[Outcome]) -> Group | None:
    rows: list[Row] = []
    places: dict[str, Place] = {}
    traces: dict[str, list[FloatArray]] = {}
    notes: list[str] | None = None
    for outcome in outcomes:
        rows.append(outcome.row)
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
    return Group(_figures(rows, by_reach), rows, fans, notes or [])


def is_violating(row: Row) -> bool:
    return row.violating_steps > 0 or row.outcome != FINISHED


def cost_above_opf_percent(row: Row) -> float | None:
    if row.outcome != FINISHED or row.cost is None or not row.opf_cost:
        return None
    return 100 * (row.cost - row.opf_cost) / abs(row.opf_cost)


def worst_row(rows: Iterable[Row]) -> Row:
    """A broken certificate is worst, then an early end, then the largest excess."""
    return max(
        rows,
        key=lambda row: (
            row.broken_certificates,
            row.outcome != FINISHED,
            round(row.worst_excess_pu or 0.0, 6) if row.violating_steps else 0.0,
            row.violating_steps,
            -row.certified_steps,
            cost_above_opf_percent(row) or 0.0,
        ),
    )


def _figures(rows: Sequence[Row], places: dict[str, Place]) -> Figures:
    def total(name: str) -> int:
        return sum(getattr(row, name) for row in rows)

    violating = sum(map(is_violating, rows))
    # The steps that a collapsed run never made are not steps within limits.
    bad_shares = [1 - (row.steps - row.violating_steps) / row.planned_steps for row in rows]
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
        cost=mean(_known(row.cost for row in rows if row.outcome == FINISHED)),
        cost_above_opf_percent=mean(_known(map(cost_above_opf_percent, rows))),
        near_target_runs=len(near),
        near_target_median_s=float(np.median(near)) if near else None,
        reached_target_runs=len(reached),
        reached_target_median_s=float(np.median(reached)) if reached else None,
        places=places,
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
