"""A plan's page: the verdict, then each move as a table that an operator can follow."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridsteer.agent.planning.plan import Plan, PlannedMove, distance_left
from gridsteer.grid.limits import VIOLATION, Kind, Limits
from gridsteer.grid.network import OperatingPoint
from gridsteer.plans.region import Plane
from gridsteer.plans.region_figure import region_section
from gridsteer.plans.result import cautions, ends_outside, security_account
from gridsteer.records.folder import REPORT
from gridsteer.reports.page import (
    Banner,
    Block,
    Bullets,
    Fact,
    Page,
    PageTable,
    Section,
    Tone,
)
from gridsteer.scenarios.translate import dispatch_to
from gridsteer.text import counted, duration, named

_UNITS = {"p_mw": "MW", "q_mvar": "MVAr"}
_OPEN_MOVES = 5
_TOGETHER = (
    "Within a move, every power and voltage setpoint is at the same fraction of its change at "
    "every instant. Setting the voltages first, or one generator after another, is not covered."
)
_ANY_ORDER = (
    "Within a move, the setpoints may be changed in any order and at any pace, without overshoot. "
    "A move must be complete before the next begins."
)
_ASSUMPTIONS = (
    "The tables here are rounded. The proof is for the setpoints in path.csv, and a move may end "
    "exactly on a limit.",
    "The grid is in steady state and matches the case. A power flow solution exists at every "
    "instant; that it is the only one is not proven.",
)


def write_report(plan: Plan, folder: Path, controls: Plane | None = None) -> Path:
    plan_page(plan, controls).write(folder / REPORT)
    return folder / REPORT


def plan_page(plan: Plan, controls: Plane | None = None) -> Page:
    """`controls` are the two for which the feasible region is drawn."""
    network = plan.task.start.network
    sections = [_obstacles(plan), _overview(plan), region_section(plan, controls)]
    sections += [_move(plan, number) for number in range(1, len(plan.moves) + 1)]
    sections.append(_assumptions(plan))
    if notes := (*plan.notes, *network.notes):
        sections.append(Section("Notes", [Bullets(notes)], folded=not plan.notes))
    subtitle = (
        f"{network.bus_count:,} buses, {plan.task.method} method, {network.balancing} balancing"
    )
    return Page(f"Plan for {network.name}", _verdict(plan), [*filter(None, sections)], subtitle)


def _verdict(plan: Plan) -> Banner:
    count = len(plan.moves)
    certified = sum(move.status == "certified" for move in plan.moves)
    moves = counted(count, "certified move" if certified == count else "move")
    goal = "a cost minimum" if plan.task.target is None else "the target"
    headline = {
        "reached": f"Reaches {goal} in {moves}" if count else f"Already at {goal}",
        "stalled": f"Stalls short of {goal}" + (f" after {moves}" if count else ""),
        "move-limit": f"Stops at the move limit, short of {goal}, after {moves}",
    }[plan.outcome]
    details = [*cautions(plan), plan.task.rules.describe(), *security_account(plan)]
    if plan.target_breaks:
        details.append("The target itself is outside the limits.")
    if plan.straight_line:
        details.append(plan.straight_line)
    is_proven = certified == count and not any(plan.unproven)
    tone: Tone = "good" if plan.outcome == "reached" and is_proven else "warn"
    if ends_outside(plan):
        tone = "bad"
    return Banner(tone, headline, details, _facts(plan, certified))


def _facts(plan: Plan, certified: int) -> list[Fact]:
    start, end, target = plan.task.start, plan.points[-1], plan.task.target
    network = start.network
    facts = [Fact("Certified moves", f"{certified} of {len(plan.moves)}")]
    if network.costs is not None:
        before, after = (network.costs.per_hour(point.p) for point in (start, end))
        facts.append(Fact("Cost per hour", f"{after:,.2f}", f"from {before:,.2f}"))
    if seconds := sum(plan.durations_s):
        facts.append(Fact("Duration", duration(math.ceil(seconds)), "at the ramp rates"))
    if target is not None:
        power, voltage = distance_left(end, target)
        facts.append(Fact("Left to the target", f"{power:,.2f} MW", f"and {voltage:.4f} p.u."))
    return facts


def _obstacles(plan: Plan) -> Section | None:
    blocks: list[Block] = []
    if plan.target_breaks:
        blocks += ["The target itself is infeasible:", Bullets(plan.target_breaks)]
    if plan.blockers:
        blocks += ["These limits block the way:", Bullets(plan.blockers)]
    return Section("What is in the way", blocks) if blocks else None


def _overview(plan: Plan) -> Section:
    network = plan.task.start.network
    limits, moves = Limits(network), plan.moves
    columns: dict[str, list[str]] = {
        "Move": ["Start", *(str(number) for number in range(1, len(moves) + 1))],
        "Status": ["", *map(_status, moves)],
    }
    if plan.unproven:
        lacking = (f"{len(each):,}" if each else "none" for each in plan.unproven[:-1])
        columns["Outages not proven"] = ["", *lacking]
    if any(durations := plan.durations_s):
        columns["Takes"] = ["", *(duration(math.ceil(seconds)) for seconds in durations)]
    raised = (np.maximum(end.p - start.p, 0).sum() for start, end in pairwise(plan.points))
    columns["Output raised (MW)"] = ["", *(f"{p * network.base_mva:,.1f}" for p in raised)]
    settings = [_device_settings(point) for point in plan.points]
    for (label, unit), first in settings[0].items():
        values = [each[label, unit] for each in settings]
        if unit == "MW" or (unit == "position" and set(values) != {first}):
            columns[f"{label} ({unit})"] = [_setting(value, unit) for value in values]
    if costs := network.costs:
        columns["Cost per hour"] = [f"{costs.per_hour(point.p):,.2f}" for point in plan.points]
    columns["Tightest limit afterwards"] = [_tightest(limits, point) for point in plan.points]
    return Section(
        "The moves", [PageTable(list(columns), list(zip(*columns.values(), strict=True)))]
    )


def _tightest(limits: Limits, point: OperatingPoint) -> str:
    """A violation if there is one. Else the setpoints' own ranges are left out, as no news."""
    excess = limits.excess(point)
    if excess.max() <= VIOLATION:
        excess[limits.is_pinned] = -np.inf
        for kind in Kind.P_MAX, Kind.P_MIN:
            excess[limits.block[kind]] = -np.inf
        for kind in Kind.V_MAX, Kind.V_MIN:
            excess[limits.block[kind]][point.network.held_buses] = -np.inf
    worst = int(np.where(excess > VIOLATION, 1e9 * excess, excess / limits.span).argmax())
    if np.isinf(excess[worst]):
        return ""
    if abs(excess[worst]) <= VIOLATION:
        return f"{limits[worst].element.label} is at its {limits[worst].kind.value}"
    return limits[worst].describe(excess[worst])


def _move(plan: Plan, number: int) -> Section:
    start, end = plan.points[number - 1 : number + 1]
    network, move = start.network, plan.moves[number - 1]
    generators, base = network.generators, network.base_mva
    p_from, p_to, v_from, v_to = start.p * base, end.p * base, start.dispatch.v, end.dispatch.v
    moves_power = np.abs(p_to - p_from) >= 5e-4
    moves_voltage = network.holds_voltage & (np.abs(v_to - v_from) >= 5e-6)
    seconds = plan.durations_s[number - 1]
    rows = []
    for k in np.flatnonzero(moves_power | moves_voltage):
        name = f"{generators.ids[k]} {generators.names[k]}".strip()
        power = [f"{p_from[k]:,.3f}", f"{p_to[k]:,.3f}", f"{p_to[k] - p_from[k]:+,.3f}"]
        if seconds:
            power.append(f"{(p_to[k] - p_from[k]) * 60 / seconds:+,.3f}")
        voltage = [f"{v_from[k]:.5f}", f"{v_to[k]:.5f}"]
        rows.append(
            [
                name + " (slack)" * bool(network.shares[k] == 1),
                network.buses.ids[generators.bus[k]],
                *(cell if moves_power[k] else "" for cell in power),
                *(cell if moves_voltage[k] else "" for cell in voltage),
            ]
        )
    header = ["Generator", "Bus", "From (MW)", "To (MW)", "Change (MW)"]
    header += ["Rate (MW/min)"] * bool(seconds) + ["From (p.u.)", "To (p.u.)"]
    if not moves_voltage.any():
        header, rows = header[:-2], [row[:-2] for row in rows]
    pace = f", over {duration(math.ceil(seconds))} or longer" if seconds else ""
    how = "in any order" if plan.task.rules.any_order else "together, in a straight line"
    intro = (
        f"Move these setpoints {how}{pace}. Keep the others as they are."
        + " The slack follows by itself." * bool((network.shares == 1).any())
    )
    tables = [PageTable(header, rows)] * bool(rows) + _device_changes(start, end)
    return Section(
        f"Move {number}: {_status(move)}",
        tables or ["Its changes are too small to show here."],
        intro,
        folded=number > _OPEN_MOVES or len(rows) > 40,
    )


def _device_settings(point: OperatingPoint) -> dict[tuple[str, str], float]:
    """By label and unit."""
    rows = dispatch_to(point.dispatch, point.network).device_rows()
    return {(named("", name), _UNITS.get(quantity, "position")): x for name, quantity, x in rows}


def _setting(value: float, unit: str) -> str:
    return f"{value:g}" if unit == "position" else f"{value:,.3f}"


def _device_changes(start: OperatingPoint, end: OperatingPoint) -> list[PageTable]:
    after = _device_settings(end)
    rows = [
        [label, unit, _setting(before, unit), _setting(after[label, unit], unit)]
        for (label, unit), before in _device_settings(start).items()
        if abs(after[label, unit] - before) >= 5e-4
    ]
    return [PageTable(["Device", "Setting", "From", "To"], rows)] * bool(rows)


def _assumptions(plan: Plan) -> Section:
    load = "The load stays as it is."
    if plan.task.loads is not None:
        load = "The load stays within the plan's load set, and does not jump."
    lead = "No limit is violated at any instant of a certified move, given these conditions."
    return Section(
        "What certified means",
        [Bullets((load, _ANY_ORDER if plan.task.rules.any_order else _TOGETHER, *_ASSUMPTIONS))],
        lead,
    )


def _status(move: PlannedMove) -> str:
    words = {
        "certified": "certified",
        "partial": "certified at the plan's own load only",
        "recovering": "not certified, recovering",
        "uncertified": "not certified",
    }[move.status]
    return f"{words} ({move.remark})" if move.remark else words
