"""How far a run is from its target, and whether it has arrived."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import copysign, inf
from typing import NamedTuple

from gridsteer.grid.elements import Id
from gridsteer.grid.limits import REACHED_MW, REACHED_PU
from gridsteer.records.snapshot import Snapshot, by_bus, by_generator
from gridsteer.wire.actions import STATE_CHANGES, Action
from gridsteer.wire.messages import Setpoints, State
from gridsteer.wire.records import Header, Note, StepResult

SETTLED_SHARE_OF_LOAD = 1e-3
SETTLED_PU = 5e-3
NEAR_SHARE_OF_LOAD = 0.05  # further from an OPF than this, a run is blocked, not settled
LAGGING_SHARE_OF_LOAD = 0.01  # slow generators may trail a moving OPF by this much
FOLLOWS_SHARE_OF_LOAD = 0.03  # the same for a schedule of power alone
OTHER_LOAD_SHARE = 0.05  # one whose sum is further from the load than this is not followed
_FULL_SPEED = 0.99
_FULL_OUTPUT_SPEED = 0.7  # where ramps bound outputs, a setpoint leaves room for balancing
_OPFS = ("opf", "least-generation")


@dataclass(frozen=True)
class TargetGap:
    """The largest distance of any generator from its target."""

    p_mw: float
    v_pu: float
    to_shift_mw: float  # from some generators to others, in all

    @property
    def closed(self) -> bool:
        return self.p_mw <= REACHED_MW and self.v_pu <= REACHED_PU


def gap_to(
    target: Setpoints, setpoints: Setpoints, shares: Sequence[Mapping[Id, float]]
) -> TargetGap:
    errors = _errors(target, setpoints, shares).values()
    return TargetGap(
        max((abs(p_mw) for p_mw, _ in errors), default=0.0),
        max((abs(v_pu) for _, v_pu in errors), default=0.0),
        sum(abs(p_mw) for p_mw, _ in errors) / 2,
    )


class Standing(NamedTuple):
    reached: bool
    gap: TargetGap | None  # None without a target
    first_reached_s: float | None  # of the present goal
    is_of_last_step: bool  # else the task has changed since, and no move has been made at it


class Arrival:
    def __init__(self, header: Header) -> None:
        table = header.generators
        used = _FULL_OUTPUT_SPEED if header.ramps_bound_outputs else 1.0
        ramps = (ramp and used * ramp for ramp in table.ramp_mw_per_step)
        self._ramps_mw = dict(zip(table.gen, ramps, strict=True))
        # Very slow outputs leave a setpoint no room at all.
        is_bounded = header.ramps_bound_outputs and None not in table.ramp_mw_per_step
        self._most_shifted_mw = sum(filter(None, table.ramp_mw_per_step)) / 2 if is_bounded else inf
        self._ramp_pu = header.voltage_ramp_pu_per_step
        self._previous: Snapshot | None = None
        self._must_be_secure = bool(header.security_enforced)
        self._last = Standing(False, None, None, is_of_last_step=True)
        self._is_disturbed = self.opf_fails = False

    def act(self, action: Action) -> None:
        self._is_disturbed |= action.key in STATE_CHANGES - {
            "stick",
            "unstick",
            "break_meter",
            "mend_meter",
        }
        self.opf_fails &= action.target is None

    def note(self, note: Note) -> None:
        """While the OPF fails, what stands in for it is not the goal."""
        if note.code in ("opf_failed", "opf_solved"):
            self.opf_fails = note.code == "opf_failed"

    def finish_step(self, start: Snapshot, result: StepResult) -> None:
        state, move = start.state, result.setpoints
        is_insecure = self._must_be_secure and not all(k.is_proven for k in result.outages or ())
        is_sound = not (result.violated or result.stuck or is_insecure)
        steered = result.origin in ("agent", "approved") and is_sound
        target = (state.ahead[0].target if state.ahead else None) or state.target
        if target is None:
            gap, reached = None, steered and self._only_follows(start, move)
        elif state.target_is_power_only:  # no AC grid can be at it, for it has no losses
            gap = gap_to(target, move, start.shares)
            reached = steered and _follows(start, gap)
        else:
            gap = gap_to(target, move, start.shares)
            may_settle = steered and start.reading.goal in _OPFS and result.status != "recovering"
            reached = gap.closed or (may_settle and self._has_settled(start, target, move, gap))
        reached &= not (self.opf_fails or _is_blocked(start))
        first_s = None if self._is_new_goal(start) else self._last.first_reached_s
        if reached and first_s is None:
            first_s = state.time_s + state.step_s
        self._last = Standing(reached, gap, first_s, is_of_last_step=True)
        self._previous, self._is_disturbed = start, False

    def standing(self, now: Snapshot | None) -> Standing:
        """The last step's, unless an action or the schedule has changed the task since."""
        if now is None:
            return self._last
        is_new_goal = self._is_new_goal(now)
        if not (self._is_disturbed or (is_new_goal and now.step < now.header.steps)):
            return self._last
        state, first_s = now.state, None if is_new_goal else self._last.first_reached_s
        gap = gap_to(state.target, now.reading.setpoints, now.shares) if state.target else None
        is_sound = not (now.violations or self.opf_fails or _is_blocked(now))
        is_there = gap and gap.closed and (not state.target_is_power_only or _follows(now, gap))
        reached = bool(is_there and is_sound and self._previous)
        if reached and first_s is None:
            first_s = state.time_s
        return Standing(reached, gap, first_s, is_of_last_step=False)

    def _holds_in(self, now: Snapshot) -> bool:
        """Whether the last step arrived, and no switching or lock has come since."""
        if not self._last.reached or self._previous is None or self._is_new_goal(now):
            return False
        before, state = self._previous.state, now.state
        same_locks = before.generators.locked == state.generators.locked
        return same_locks and (before.out_of_service, before.closed) == (
            state.out_of_service,
            state.closed,
        )

    def _is_new_goal(self, now: Snapshot) -> bool:
        """An OPF that is solved again is still the same goal."""
        if self._previous is None or self._previous.reading.goal != now.reading.goal:
            return True
        if now.reading.goal in _OPFS or now.state.target_is_power_only:
            return False
        old, new = by_generator(self._previous.state.target), by_generator(now.state.target)
        return any(old[gen] != new[gen] for gen in old.keys() & new.keys())

    def _only_follows(self, start: Snapshot, move: Setpoints) -> bool:
        """The rule for `cheapest`. A move that is small only because ramps are slow is not it."""
        before = by_generator(start.in_force)
        changes = {gen: p_mw - before[gen][0] for gen, (p_mw, _) in by_generator(move).items()}
        moved = sum(map(abs, changes.values()))
        at_full_speed = sum(
            abs(change)
            for gen, change in changes.items()
            if (ramp := self._ramps_mw[gen]) and abs(change) >= _FULL_SPEED * ramp
        )
        following = self._following_mw(start)
        is_slow = at_full_speed > moved / 2 or self._most_shifted_mw <= following
        if is_slow and not self._holds_in(start):
            return False
        return _shifted_mw(start, changes) <= following

    def _has_settled(
        self, start: Snapshot, target: Setpoints, move: Setpoints, gap: TargetGap
    ) -> bool:
        """An OPF lies on limits, which a policy with margins keeps clear of."""
        state = start.state
        if gap.to_shift_mw > NEAR_SHARE_OF_LOAD * _load_mw(state):
            return False
        ramping = self._is_held_by_a_ramp(start, target, move)
        if self._holds_in(start):  # the OPF and the margins move with the load, and the run follows
            return not ramping or gap.to_shift_mw <= LAGGING_SHARE_OF_LOAD * _load_mw(state)
        if ramping:
            return False
        before = gap_to(target, start.in_force, start.shares)
        return (
            before.to_shift_mw - gap.to_shift_mw <= self._following_mw(start)
            and before.v_pu - gap.v_pu <= SETTLED_PU
        )

    def _is_held_by_a_ramp(self, start: Snapshot, target: Setpoints, move: Setpoints) -> bool:
        """Whether a setpoint went toward its target at full speed, with a step or more to go."""
        before, setpoints = by_generator(start.in_force), by_generator(move)
        for gen, errors in _errors(target, move, start.shares).items():
            ramps = self._ramps_mw[gen], self._ramp_pu
            for old, new, error, ramp in zip(
                before[gen], setpoints[gen], errors, ramps, strict=True
            ):
                toward = old - new if error > 0 else new - old
                if ramp and toward >= _FULL_SPEED * ramp and abs(error) > ramp:
                    return True
        return False

    def _following_mw(self, start: Snapshot) -> float:
        """How much power a move may shift and still only follow the load, as it was read."""
        before, state = (self._previous or start).as_read, start.as_read
        earlier, now = by_bus(before.loads), by_bus(state.loads)
        wander = sum(abs(p_mw - earlier.get(bus, (0.0,))[0]) for bus, (p_mw, _) in now.items())
        return wander + SETTLED_SHARE_OF_LOAD * _load_mw(state)


def _follows(start: Snapshot, gap: TargetGap) -> bool:
    """The rule for a schedule of power alone, which may or may not allow for the losses."""
    state, load_mw = start.state, _load_mw(start.state)
    given = sum(state.target.p_mw) if state.target else 0.0
    misfit = max(given - sum(state.generators.p_mw), start.reading.load_mw - given)
    return (
        gap.to_shift_mw <= FOLLOWS_SHARE_OF_LOAD * load_mw and misfit <= OTHER_LOAD_SHARE * load_mw
    )


def _is_blocked(now: Snapshot) -> bool:
    """Balancing hides that a unit is missing: the others' setpoints can still be at the target."""
    return any(each.kind == "out" for each in now.reading.obstacles or ())


def _shifted_mw(start: Snapshot, changes: dict[Id, float]) -> float:
    """From some generators to others, beyond what the weather moves.

    What the setpoints add beyond the load's own change, balancing takes from the others.
    """
    state, weather = start.state, _range_changes(start.state)
    own = {gen: copysign(max(abs(p) - weather.get(gen, 0.0), 0), p) for gen, p in changes.items()}
    trend = sum((state.forecast or state.loads).p_mw) - sum(state.loads.p_mw)
    shifted = 0.0
    for island in start.shares:
        net = sum(own.get(gen, 0.0) for gen in island)
        surplus = copysign(max(abs(net) - abs(trend), 0), net)
        left = [own.get(gen, 0.0) - share * surplus for gen, share in island.items()]
        shifted += (sum(map(abs, left)) - abs(sum(left))) / 2
    return shifted


def _range_changes(state: State) -> dict[Id, float]:
    """How far each unit's Pmax moves in the step."""
    now, then = state.ranges, state.ahead[0].ranges if state.ahead else None
    before, after = (
        dict(zip(k.gen, k.p_max_mw or (), strict=False)) if k else {} for k in (now, then)
    )
    pairs = ((gen, before.get(gen), p_max) for gen, p_max in after.items())
    return {gen: abs(new - old) for gen, old, new in pairs if old is not None and new is not None}


def _errors(
    target: Setpoints, setpoints: Setpoints, shares: Sequence[Mapping[Id, float]]
) -> dict[Id, tuple[float, float]]:
    """Setpoints that differ only along the balancing shares give the same outputs: no error."""
    wanted = by_generator(target)
    errors = {
        gen: (p_mw - wanted[gen][0], v_pu - wanted[gen][1])
        for gen, (p_mw, v_pu) in by_generator(setpoints).items()
        if gen in wanted
    }
    for island in shares:
        surplus = sum(errors[gen][0] for gen in island if gen in errors)
        errors |= {k: (p - island[k] * surplus, v) for k, (p, v) in errors.items() if k in island}
    return errors


def _load_mw(state: State) -> float:
    return sum(map(abs, state.loads.p_mw))
