"""A run's folder against itself: its tables against its journal, and the journal's own order.

None of this rests on a scenario, a rule or a power flow.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.tables import compare_summary, compare_table
from gridsteer.records import tables
from gridsteer.records.account import Account
from gridsteer.records.csvfile import Row
from gridsteer.records.folder import JOURNAL, SUMMARY
from gridsteer.records.journal import read_header, read_journal
from gridsteer.records.snapshot import Pairing, Snapshot, by_generator
from gridsteer.wire.messages import Move, Setpoints
from gridsteer.wire.records import End, Header, Outcome, StepResult

_RECORD = "the journal"
_SAME_SETPOINT = 1e-8  # MW or p.u.: more than the rounding of a trip through p.u.
_OF_THE_MOVE = (
    "status", "covers", "absorbs", "absorbs_mw", "suspects", "error_bounds", "bottlenecks",
    "cost_gap",
)  # fmt: skip


@dataclass
class StepMessages:
    """The messages of one step. An operator's action can give it several states."""

    first: Snapshot
    last: Snapshot
    load_jumped: bool  # before the first state, which then hides where the last step's load ended
    moves: list[Move] = field(default_factory=list)
    result: StepResult | None = None
    locked_s: dict[str, float] = field(default_factory=dict)  # the time of each unit's last lock


def check_record(folder: Path, findings: AuditFindings) -> None:
    _compare_tables(folder, read_header(folder), findings)
    is_open = False
    for number, step in enumerate(recorded_steps(folder)):
        if step.last.step != number:
            findings.damage(f"{JOURNAL}: step {step.last.step} stands where step {number} belongs")
            return
        if is_open:
            findings.damage(f"{JOURNAL}, step {number - 1}: its result is missing")
        is_open = step.result is None
        for fault in _result_faults(step.result, step.moves) if step.result else ():
            findings.damage(f"{JOURNAL}, step {number}: {fault}")


def recorded_steps(folder: Path) -> Iterator[StepMessages]:
    pairing, step, jumped, locked_s = Pairing(), None, False, dict[str, float]()
    for message in read_journal(folder):
        if snapshot := pairing.add(message):
            if step and step.last.step == snapshot.step and not step.result:
                step.last = snapshot
            else:
                if step:
                    yield step
                step = StepMessages(snapshot, snapshot, jumped)
        elif isinstance(message, Outcome):
            jumped |= message.applied and message.action.key == "step_load"
            if message.applied and message.action.lock is not None:
                locked_s = locked_s | {str(message.action.lock): message.time_s}
        elif step and isinstance(message, Move):
            step.moves.append(message)
        elif step and isinstance(message, StepResult):
            step.result, step.locked_s, jumped = message, locked_s, False
    if step:
        yield step


def _compare_tables(folder: Path, header: Header, findings: AuditFindings) -> None:
    def of_states(rows: Callable[[Snapshot], Iterable[Row]]) -> Iterator[Row]:
        return (row for step in recorded_steps(folder) for row in rows(step.last))

    account, ended = Account(), False
    for message in read_journal(folder):
        account.add(message)
        ended = isinstance(message, End)
        if isinstance(message, End):
            for fault in _end_faults(message, header, account.summary().steps):
                findings.damage(f"{JOURNAL}: {fault}")
    for name, table in tables.state_files(header).items():
        compare_table(folder / name, table.columns, of_states(table.rows), _RECORD, findings)
    for name, (columns, rows, _) in tables.result_files(header).items():
        is_due = name != tables.BOTTLENECKS or account.bottlenecks.priced_steps
        if not (is_due or (folder / name).exists()):
            continue  # a folder may be older than that table
        results = (
            row for step in recorded_steps(folder) if step.result for row in rows(step.result)
        )
        compare_table(folder / name, columns, results, _RECORD, findings)
    compare_summary(folder / SUMMARY, asdict(account.summary()), _RECORD, findings)
    if not ended:
        findings.notes.append(
            "The journal has no end, so the run is going on or was killed. "
            "`gridsteer report` brings the tables of a killed run up to date."
        )


def _end_faults(end: End, header: Header, results: int) -> Iterator[str]:
    if end.steps != results:
        yield f"its end counts {end.steps} steps, but it holds {results}"
    elif end.cause == "finished" and results != header.steps:
        yield f"it ends as finished after {results} of {header.steps} steps"


def _result_faults(result: StepResult, moves: list[Move]) -> Iterator[str]:
    """A step's setpoints and claims stand in its move and in its result."""
    if result.origin in ("agent", "approved"):
        differences = [setpoint_difference(result.setpoints, move.generators) for move in moves]
        if all(differences):
            yield f"{differences[-1]} in the move" if differences else "it has no move"
    for key in _OF_THE_MOVE if result.origin == "agent" else ():
        if getattr(result, key) not in [getattr(move, key) for move in moves]:
            yield f"its move and its result differ in `{key}`"
    if result.secure and not all(each.is_proven for each in result.outages or ()):
        yield "it is called secure, with an outage that is not proven"


def setpoint_difference(applied: Setpoints, other: Setpoints) -> str | None:
    """The first setpoint that `other` has otherwise, as the start of a sentence."""
    values = {str(gen): pair for gen, pair in by_generator(other).items()}
    for gen, pair in by_generator(applied).items():
        if str(gen) not in values:
            return f"generator {gen} is in the step's result, but not"
        for one, two, unit in zip(pair, values[str(gen)], ("MW", "p.u."), strict=True):
            if abs(one - two) > _SAME_SETPOINT:
                return f"generator {gen} is set to {one!r} {unit} in the result, but to {two!r}"
    given = {(str(name), quantity): value for name, quantity, value in other.device_rows()}
    for name, quantity, one in applied.device_rows():
        if abs(one - (two := given.get((str(name), quantity), one))) > _SAME_SETPOINT:
            return f"{name} has {quantity} = {one!r} in the result, but {two!r}"
    return None
