"""What stands between a run and its goal."""

from itertools import zip_longest
from typing import Literal, NamedTuple

from gridsteer.records.snapshot import Snapshot
from gridsteer.text import all_named, counted, named, sentence
from gridsteer.wire.messages import LimitId, Move
from gridsteer.wire.records import Header, StepResult

_LIMITS = {
    "flow": "Flow on",
    "v_max": "High voltage at",
    "v_min": "Low voltage at",
    "p_max": "Full output of",
    "p_min": "Least output of",
    "q_max": "Reactive power at",
    "q_min": "Reactive power at",
    "angle_max": "Angle across",
    "angle_min": "Angle across",
    "p_ramp": "Ramp rate of",
    "v_ramp": "Voltage ramp at",
}
_OF_THE_TARGET = {
    "out": "The outage of {}",
    "lock": "The lock on {}",
    "range": "The range of {}",
    "fixed_voltage": "The fixed voltage of {}",
    "voltage": "The voltage asked of {}",
    "balance": "The target does not fit the load",
}


class Hindrance(NamedTuple):
    kind: Literal["violation", "target", "steering", "limit", "proof"]
    title: str
    text: str
    limit: str = ""  # its name
    at: LimitId | None = None


def hindrance(
    now: Snapshot, move: Move | StepResult | None, *, is_held: bool, opf_fails: bool
) -> Hindrance | None:
    """The first that the operator would have to clear. `move` is the one for this state."""
    header, reading = now.header, now.reading
    if violations := now.violations:
        worst = violations[0]
        text = sentence(f"it is exceeded by {worst.excess:.3g} {worst.unit}")
        text += " Nothing relieves it while the outputs are on hold." * is_held
        title = _in_plain_words(header, worst.limit, worst.id)
        return Hindrance("violation", title, text, worst.limit, worst.id)
    if reading.obstacles:
        kind, units = reading.obstacles[0].kind, reading.obstacles[0].generators
        title = _OF_THE_TARGET.get(kind, "The target").format(
            units and all_named("generator", units)
        )
        at = LimitId(kind=kind, element="generator", id=units[0]) if units else None
        return Hindrance("target", title, " ".join(k.text for k in reading.obstacles), at=at)
    if is_held:
        return Hindrance("steering", "The hold", "The outputs are on hold.")
    if opf_fails:
        return Hindrance("steering", "No OPF", "The OPF fails, so the last target stands.")
    if stuck := reading.stuck:
        who, at = (
            all_named("generator", stuck),
            LimitId(kind="stuck", element="generator", id=stuck[0]),
        )
        title = "Stuck generators" if stuck[1:] else "A stuck generator"
        return Hindrance("steering", title, f"Orders are ignored by {who}.", at=at)
    if move and move.binding:
        (name, limit), *others = by_interest(move)
        more = f", and {counted(len(others), 'other limit')}" if others else ""
        what = "The last move was" if isinstance(move, StepResult) else "The move is"
        text = f"{what} cut short by {name}{more}."
        return Hindrance("limit", _in_plain_words(header, name, limit), text, name, limit)
    if move and move.status != "certified" and move.reason:
        return Hindrance("proof", "No full proof", sentence(move.reason))
    return None


def by_interest(move: Move | StepResult) -> list[tuple[str, LimitId | None]]:
    """What cut it short. Some generator is always at the end of its range: seldom the news."""
    binding = zip_longest(move.binding, (move.binding_ids or [])[: len(move.binding)])
    return sorted(
        binding, key=lambda pair: pair[1] is not None and pair[1].kind in ("p_max", "p_min")
    )


def _in_plain_words(header: Header, name: str, limit: LimitId | None) -> str:
    if limit is None or limit.kind not in _LIMITS:
        return name
    ends = ""
    for table in filter(None, (header.branches, header.open_branches)):
        if limit.element == "branch" and limit.id in table.branch:
            row = table.branch.index(limit.id)
            ends = f" ({table.from_bus[row]}-{table.to_bus[row]})"
    return f"{_LIMITS[limit.kind]} {named(limit.element, limit.id)}{ends}"
