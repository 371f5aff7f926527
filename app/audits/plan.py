"""The audit of a plan, from the setpoints and the chains of certificates in its proof.json."""

import itertools
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from gridsteer.agent.planning.energy import overdrawn
from gridsteer.agent.planning.plan import Plan, PlannedMove, Task, has_arrived
from gridsteer.agent.proof.chain import check_chain
from gridsteer.audits.findings import AuditFindings
from gridsteer.audits.tables import compare_summary, compare_table
from gridsteer.cores import repeatable
from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limits
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import PlantRules
from gridsteer.plans.result import (
    DEVICE_COLUMNS,
    MOVES,
    OUTAGE_COLUMNS,
    PATH,
    PATH_COLUMNS,
    PROOF,
    device_rows,
    move_columns,
    move_rows,
    outage_rows,
    security_summary,
    summarise,
)
from gridsteer.plans.terms import rules_of, wandering_loads, with_security
from gridsteer.records.folder import SUMMARY, read_json
from gridsteer.records.tables import DEVICES, LOST_COLUMNS, OUTAGES
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.schema import Response
from gridsteer.scenarios.translate import dispatch_from
from gridsteer.sim.plant import Plant
from gridsteer.sim.response import Step
from gridsteer.wire.messages import Model, Setpoints, Status

_POINTS_PER_MOVE = 16
_SOLVED_AGAIN = 1e-6  # how closely a figure from a new power flow must agree
_DERIVED = (
    "moves", "certified_moves", "start_cost_per_h", "cost_per_h", "duration_s",
    "distance_left_mw", "distance_left_pu",
)  # fmt: skip


class _StoredMove(Model):
    status: Status
    links: list[float]
    setpoints: Setpoints


class _StoredProof(Model):
    format: int
    load_set: bool
    target: Setpoints | None
    start: Setpoints
    moves: list[_StoredMove]


def check_path_table(folder: Path, findings: AuditFindings) -> None:
    proof = _read_proof(folder / PROOF)
    rows = (
        (number, *row)
        for number, table in enumerate([proof.start, *(move.setpoints for move in proof.moves)])
        for row in zip(table.gen, table.p_mw, table.v_pu, strict=True)
    )
    compare_table(folder / PATH, PATH_COLUMNS, rows, PROOF, findings)


def audit_plan(folder: Path, scenario: Scenario, findings: AuditFindings) -> None:
    network, load = scenario.network_at(0.0), scenario.profile.load_at(0.0)
    proof = _read_proof(folder / PROOF)
    tables = [proof.start, *(move.setpoints for move in proof.moves)]
    stops = [_dispatch(table, network, folder, f"move {k}") for k, table in enumerate(tables)]
    target = None if proof.target is None else _dispatch(proof.target, network, folder, "target")

    rules = rules_of(scenario)
    loads = wandering_loads(scenario) if proof.load_set else None
    plant, limits, number = Plant(network, rules), Limits(network), 0
    moves: list[PlannedMove] = []
    try:
        # The certificate needs a solution of its own model. The plant's is kept apart from it.
        start = here = solve_power_flow(network, stops[0], load)
        in_plant = plant.solve(stops[0], load)
        findings.outputs(f"{PROOF}, move 0", in_plant, stops[0])
        if not proof.moves:
            findings.walk(0, limits, [in_plant])
        for number, move in enumerate(proof.moves, start=1):
            here = _prove(number, move, here, stops[number], loads, rules, findings)
            moves.append(PlannedMove(here, move.status, tuple(move.links)))
            step = Step(in_plant, stops[number], load, load)
            responses: list[Response] = ["adversary", "random"] if rules.any_order else ["lockstep"]
            ways = (step.walk(plant, each, (0, number), _POINTS_PER_MOVE) for each in responses)
            path = [in_plant, *itertools.chain.from_iterable(ways)]
            in_plant, violation = path[-1], findings.walk(number, limits, path)
            findings.outputs(f"{PROOF}, move {number}", in_plant, stops[number])
            if violation and move.status in ("certified", "partial"):
                findings.fault(f"move {number} is called {move.status}, but on its way {violation}")
    except PowerFlowError as error:
        findings.fault(f"{PROOF}, move {number}: {error}. The audit ends there")
        return
    if found := overdrawn([start, *(move.end for move in moves)], rules.any_order):
        findings.fault(f"move {found[0]} cannot be made: {found[1]}")
    task = with_security(Task(start, target, loads=loads), scenario)
    with repeatable():
        plan = Plan(task, "reached", tuple(moves), (), 0, 0).with_outages_judged()
    _compare_figures(folder, plan, findings)


def _read_proof(path: Path) -> _StoredProof:
    try:
        return _StoredProof.model_validate(read_json(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _dispatch(table: Setpoints, network: Network, folder: Path, which: str) -> Dispatch:
    return dispatch_from(table, network, f"{folder / PROOF}, {which}: setpoints")


def _prove(
    number: int,
    move: _StoredMove,
    start: OperatingPoint,
    end: Dispatch,
    loads: LoadSet | None,
    rules: PlantRules,
    findings: AuditFindings,
) -> OperatingPoint:
    """Check what the move claims, and return the point that it leads to."""
    guess = start.voltage
    if move.status in ("certified", "partial"):
        with np.errstate(all="ignore"):
            chain = check_chain(
                start, end, move.links, loads if move.status == "certified" else None, rules
            )
        findings.proof(
            chain.share == 1,
            f"move {number} is called {move.status}, but its certificates prove only "
            f"{int(100 * chain.share)}% of it",
        )
        guess = chain.end.voltage
    return solve_power_flow(start.network, end, start.load, guess)


def _compare_figures(folder: Path, plan: Plan, findings: AuditFindings) -> None:
    """Whatever moves.csv and the summary say that follows from the path."""
    every = move_columns(plan)
    columns = [name for name in every if name != "remark"]
    rows = ([row[every.index(name)] for name in columns] for row in move_rows(plan))
    compare_table(folder / MOVES, columns, rows, PROOF, findings, _SOLVED_AGAIN)
    summary = summarise(plan)
    expected = {key: summary[key] for key in _DERIVED} | security_summary(plan)
    if devices := device_rows(plan):
        compare_table(folder / DEVICES, DEVICE_COLUMNS, devices, PROOF, findings, _SOLVED_AGAIN)
    if plan.unproven:
        _compare_outages(folder / OUTAGES, plan, findings)
        findings.notes.append("The outages of every move were judged again.")
    found = compare_summary(folder / SUMMARY, expected, PROOF, findings, _SOLVED_AGAIN)
    target = plan.task.target
    if target and found.get("outcome") == "reached" and not has_arrived(plan.points[-1], target):
        findings.fault(f"{SUMMARY}: outcome is reached, but the path ends short of the target")


def _compare_outages(path: Path, plan: Plan, findings: AuditFindings) -> None:
    """A proven outage has a row only for the sake of what it cuts off."""
    columns = (*OUTAGE_COLUMNS[:3], *LOST_COLUMNS)
    tells_losses = LOST_COLUMNS[0] in findings.compared(path, columns)
    rows = [
        (move, name, is_proven, *lost)
        for move, name, is_proven, _, _, *lost in outage_rows(plan)
        if tells_losses or not is_proven
    ]
    compare_table(path, columns, rows, "the proofs", findings, _SOLVED_AGAIN)
    findings.unclaimed_outages += sum(map(len, plan.unproven[:-1]))
