"""A finished plan: its tables, its summary, its files, and its account in plain words."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridsteer.agent.judging.outages import worst_first
from gridsteer.agent.planning.plan import Plan, distance_left
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import cut_off_power, if_lost
from gridsteer.grid.splits import fate_after, lost_mw
from gridsteer.records.csvfile import write_csv
from gridsteer.records.cut_offs import CutOffs
from gridsteer.records.folder import SCENARIO, SUMMARY, write_json
from gridsteer.records.tables import DEVICES, LOST_COLUMNS, OUTAGES
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to
from gridsteer.text import counted, duration, listed, sentence

PATH_COLUMNS = ("move", "gen", "p_mw", "v_pu")
MOVE_COLUMNS = ("move", "status", "certificates", "duration_s", "cost_per_h", "remark")
DEVICE_COLUMNS = ("move", "id", "quantity", "value")
OUTAGE_COLUMNS = ("move", "outage", "proven", "cause", "why", *LOST_COLUMNS)
_UNPROVEN = {
    "recovering": ", recovering from outside the limits",
    "partial": ", proven at the plan's own load but not for the whole set",
    "uncertified": "",
}


def path_rows(plan: Plan) -> list[tuple[object, ...]]:
    network = plan.task.start.network
    return [
        (number, generator, float(p * network.base_mva), float(v))
        for number, point in enumerate(plan.points)
        for generator, p, v in zip(network.generators.ids, point.p, point.dispatch.v, strict=True)
    ]


def device_rows(plan: Plan) -> list[tuple[object, ...]]:
    return [
        (number, *row)
        for number, point in enumerate(plan.points)
        for row in dispatch_to(point.dispatch, point.network).device_rows()
    ]


def move_columns(plan: Plan) -> tuple[str, ...]:
    return MOVE_COLUMNS + ("secure",) * bool(plan.unproven)


def move_rows(plan: Plan) -> list[tuple[object, ...]]:
    return [
        (k + 1, move.status, len(move.links), seconds or None, move.end.cost_per_h, move.remark)
        + ((plan.is_secure(k),) if plan.unproven else ())
        for k, (move, seconds) in enumerate(zip(plan.moves, plan.durations_s, strict=True))
    ]


def outage_rows(plan: Plan) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for number, (findings, lost) in enumerate(
        zip(plan.unproven[:-1], _lost(plan), strict=False), 1
    ):
        for each in findings:
            figures = lost.pop(each.outage, (0.0, 0.0))
            rows.append((number, each.outage.name, False, each.cause, each.describe(), *figures))
        for outage, figures in lost.items():
            why = if_lost(outage, f"it cuts off {cut_off_power(*figures)}")
            rows.append((number, outage.name, True, "proven", why, *figures))
    return rows


def _lost(plan: Plan) -> list[dict[Outage, tuple[float, float]]]:
    """At each stop, the load and the generation that outages would cut off, where there is any."""
    start, rule = plan.task.start, plan.task.security
    outages, load = rule.listed(start.network) if rule else (), start.load.real
    dark = {outage: fate_after(outage, start.network, load, load).dark for outage in outages}
    return [
        {k: lost for k, buses in dark.items() if cut_off_power(*(lost := lost_mw(point, buses)))}
        for point in plan.points
    ]


def _cut_offs(plan: Plan) -> CutOffs:
    most = CutOffs()
    for lost in _lost(plan):
        for outage, figures in lost.items():
            most.add(outage.name, *figures)
    return most


def security_summary(plan: Plan) -> dict[str, Any]:
    if (rule := plan.task.security) is None:
        return {}
    return {
        "security": rule.describe(plan.task.start.network, plan.task.rules_after_outage),
        "secure_moves": sum(map(plan.is_secure, range(len(plan.moves)))),
        "unproven_outages": [each.outage.name for each in plan.unproven[-1]],
    } | asdict(_cut_offs(plan))


def security_account(plan: Plan) -> list[str]:
    if not (found := security_summary(plan)):
        return []
    lines = [found["security"]]
    if not plan.task.has_outages:
        return [*lines, "So nothing is secure."]
    if insecure := [k for k, findings in enumerate(plan.unproven[:-1], 1) if findings]:
        lines.append(f"Not secure: {listed('move', insecure)}.")
    elif plan.moves:
        lines.append("Every move is secure.")
    if left := plan.unproven[-1]:
        names = listed("", found["unproven_outages"], 5)
        lines.append(f"Not proven at the end: {names}. {worst_first(left)[0].describe()}")
    elif insecure or not plan.moves:
        lines.append("The end is secure.")
    return list(filter(None, (*lines, str(_cut_offs(plan)))))


def summarise(plan: Plan) -> dict[str, Any]:
    target, end = plan.task.target, plan.points[-1]
    left_mw, left_pu = (None, None) if target is None else distance_left(end, target)
    return {
        "outcome": plan.outcome,
        "method": plan.task.method,
        "moves": len(plan.moves),
        "certified_moves": sum(move.status == "certified" for move in plan.moves),
        "restrictions": plan.restrictions,
        "start_cost_per_h": plan.task.start.cost_per_h,
        "cost_per_h": end.cost_per_h,
        "seconds_per_move": plan.seconds_per_move,
        "duration_s": sum(plan.durations_s) or None,
        "distance_left_mw": left_mw,
        "distance_left_pu": left_pu,
        "straight_line": plan.straight_line,
        "blocking_limits": list(plan.blockers),
        "target_breaks": list(plan.target_breaks),
        "notes": list(plan.notes),
        "plant": plan.task.rules.describe(),
    } | security_summary(plan)


def describe(plan: Plan) -> str:
    found = summarise(plan)
    goal = "the cheapest dispatch" if plan.task.target is None else "the target"
    moves = counted(found["moves"], "move")
    lines = [
        {
            "reached": f"Reached {goal} in {moves}." if plan.moves else f"Already at {goal}.",
            "stalled": f"Stalled short of {goal}, after {moves}.",
            "move-limit": f"Stopped short of {goal} at --max-moves, after {moves}.",
        }[plan.outcome]
    ]
    lines += cautions(plan)
    if plan.moves and found["certified_moves"] == found["moves"]:
        held = "at this load" if plan.task.loads is None else "for any load in the set"
        lines.append(f"Every move is certified {held}.")
    lines += [found["plant"]] * bool(plan.moves)
    lines += security_account(plan)
    if plan.straight_line and (plan.moves or plan.outcome != "reached"):
        lines.append(plan.straight_line)
    if plan.target_breaks:
        lines.append(sentence(f"The target is infeasible: {'; '.join(plan.target_breaks)}"))
    if plan.outcome != "reached" and plan.task.target is not None:
        left = f"{found['distance_left_mw']:.4g} MW and {found['distance_left_pu']:.2g} p.u."
        lines.append(f"Distance left: up to {left}")
    if plan.blockers:
        lines.append(sentence(f"In the way: {'; '.join(plan.blockers)}"))
    if found["cost_per_h"] is not None:
        lines.append(
            f"Cost: from {found['start_cost_per_h']:,.2f} to {found['cost_per_h']:,.2f} an hour."
        )
    if found["duration_s"]:
        lines.append(f"At the ramp rates it takes {duration(math.ceil(found['duration_s']))}.")
    return "\n".join([*lines, *plan.notes])


def cautions(plan: Plan) -> list[str]:
    """What a reader must know before following the plan: the terminal and the page both say it."""
    lines = ["The plan ends outside the limits."] if ends_outside(plan) else []
    for status, why in _UNPROVEN.items():
        if numbers := [str(k) for k, move in enumerate(plan.moves, 1) if move.status == status]:
            lines.append(
                f"Not certified: move{'s' * (len(numbers) > 1)} {', '.join(numbers)}{why}."
            )
    return lines


def ends_outside(plan: Plan) -> bool:
    return bool(Limits(plan.task.start.network).excess(plan.points[-1]).max() > VIOLATION)


PATH, MOVES, PROOF = "path.csv", "moves.csv", "proof.json"


def write_plan(folder: Path, plan: Plan, scenario: Scenario) -> None:
    network, target = scenario.network, plan.task.target
    scenario.save(folder / SCENARIO)
    write_csv(folder / PATH, PATH_COLUMNS, path_rows(plan))
    write_csv(folder / MOVES, move_columns(plan), move_rows(plan))
    if devices := device_rows(plan):
        write_csv(folder / DEVICES, DEVICE_COLUMNS, devices)
    if plan.unproven:
        write_csv(folder / OUTAGES, OUTAGE_COLUMNS, outage_rows(plan))
    proof = {
        "load_set": plan.task.loads is not None,
        "target": None if target is None else dispatch_to(target, network).model_dump(),
        "start": dispatch_to(plan.task.start.dispatch, network).model_dump(),
        "moves": [
            {
                "status": move.status,
                "links": list(move.links),
                "setpoints": dispatch_to(move.end.dispatch, network).model_dump(),
            }
            for move in plan.moves
        ],
    }
    write_json(folder / PROOF, proof)
    write_json(folder / SUMMARY, summarise(plan))
