"""Each spell of violations or of lost load, and a collapse, with what caused it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from gridsteer.records.snapshot import Snapshot
from gridsteer.text import all_named, listed, sentence
from gridsteer.wire.actions import Action
from gridsteer.wire.records import MOST_VIOLATIONS, End, LimitReading, Outcome, StepResult

_MATERIAL = 0.1  # of an excess: an action that adds less is no cause of it
_MOST_CAUSES = 3
_HOLDS = {
    "held": "The outputs were held.",
    "rejected": "The move was rejected, so the outputs held.",
    "late": "The move came too late, so the outputs held.",
    "refused": "The move was refused, so the outputs held.",
}
_UNPROVEN = {
    "partial": "The move was proven for only a part of the load's change.",
    "recovering": "No move was found that keeps every limit.",
    "uncertified": "The move had no proof.",
}


@dataclass(frozen=True)
class Alarm:
    kind: str  # violation, lost_load, collapse or suspect
    step: int
    until_step: int | None  # in which it ended
    text: str  # at its worst
    causes: list[str]  # while it lasts, only those that have not been undone


class _Blame(NamedTuple):
    subject: tuple[str, str]  # what was acted on. Another action on an element undoes this one
    text: str
    added: float = 0.0  # to the excess


class _Spells:
    """Follows each violated limit, or each dark bus, from the moment that it began."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._ended: list[Alarm] = []
        self._open: Alarm | None = None
        self._peak = 0.0
        self._sizes: dict[str, float] = {}  # worst first
        self._blames: dict[str, list[_Blame]] = {}
        self._knows_all = True

    @property
    def alarms(self) -> list[Alarm]:
        return [*self._ended, *([self.standing] if self.standing else [])]

    @property
    def standing(self) -> Alarm | None:
        return self._open and replace(self._open, causes=self._causes())

    def undo(self, subject: tuple[str, str]) -> None:
        for name, blames in self._blames.items():
            self._blames[name] = [each for each in blames if each.subject != subject]

    def observe(
        self,
        step: int,
        sizes: Mapping[str, float],
        worst: tuple[float, str],
        actions: list[_Blame],
        *,
        otherwise: list[_Blame] | None = None,
        is_all: bool = True,
    ) -> None:
        """`actions` came since the last look. Without any, `otherwise` began whatever is new."""
        inherited = next(iter(self._blames.values()), [])
        blames = {}
        for name, size in sizes.items():
            if name in self._sizes:
                blames[name] = _after(self._blames[name], actions, size - self._sizes[name], size)
            elif self._knows_all and (began := actions or otherwise):
                blames[name] = [each._replace(added=size) for each in began]
            else:
                blames[name] = inherited
        if self._open and is_all and not sizes.keys() & self._sizes.keys():
            self._ended.append(replace(self._open, until_step=step))
            self._open = None
        unseen = [] if is_all else [name for name in self._sizes if name not in sizes]
        self._sizes = {**sizes, **{name: self._sizes[name] for name in unseen}}
        self._blames = blames | {name: self._blames[name] for name in unseen}
        self._knows_all = is_all or (self._knows_all and not unseen and not actions)
        if sizes:
            if self._open is None:
                self._open, self._peak = Alarm(self._kind, step, None, worst[1], []), worst[0]
            self._peak, text = max((self._peak, self._open.text), worst)
            causes = _first_few([*self._open.causes, *self._causes()])
            self._open = replace(self._open, text=text, causes=causes)

    def _causes(self) -> list[str]:
        """Worst first. What is behind only a slight excess beside a large one is left out."""
        blamed = [(self._sizes[name], own) for name, own in self._blames.items() if own]
        least = _MATERIAL * blamed[0][0] if blamed else 0.0
        return _first_few(each.text for size, own in blamed if size >= least for each in own)


def _after(blames: list[_Blame], actions: list[_Blame], added: float, size: float) -> list[_Blame]:
    if added >= _MATERIAL * size:
        return [*blames, *(each._replace(added=added) for each in actions)]
    if any(each.subject[0] == "load" for each in actions):  # it may take an earlier one back
        return [k for k in blames if k.subject[0] != "load" or -added < (1 - _MATERIAL) * k.added]
    return blames


class Alarms:
    def __init__(self) -> None:
        self.violations, self.supply = _Spells("violation"), _Spells("lost_load")
        self._actions: list[_Blame] = []  # since the last measurement
        self._forced: list[_Blame] = []  # the open step's move
        self._collapse: list[Alarm] = []

    @property
    def in_order(self) -> list[Alarm]:
        every = (*self.violations.alarms, *self.supply.alarms, *self._collapse)
        return sorted(every, key=lambda each: each.step)

    def act(self, outcome: Outcome) -> None:
        text = f"Step {outcome.step}: {outcome.text}"
        if outcome.action.force is not None:
            self._forced = [_Blame(("move", ""), text)]
        elif subject := _subject(outcome.action):
            if subject[0] != "load":
                self.violations.undo(subject)
                self.supply.undo(subject)
                self._actions = [each for each in self._actions if each.subject != subject]
            self._actions.append(_Blame(subject, text))

    def measure(self, now: Snapshot) -> None:
        found, actions = now.violations, self._actions
        is_all = len(found) >= now.reading.violated_limits
        self.violations.observe(now.step, *_sized(found), actions, is_all=is_all)
        lost_mw = now.reading.lost_load_mw or 0.0
        dark = now.dark if lost_mw else []
        text = dark and f"{lost_mw:,.4g} MW of load had no supply, at {listed('bus', dark, 4)}"
        sizes = dict.fromkeys(map(str, dark), 1.0)
        self.supply.observe(now.step, sizes, (lost_mw, text or ""), actions)
        if not now.state.final:  # that one may be from before an action that had no solution
            self._actions, self._forced = [], []

    def finish_step(self, result: StepResult) -> None:
        forced = self._forced if result.origin == "forced" else []
        circumstance = _circumstance(result, is_relief=self.violations.standing is not None)
        self.violations.observe(
            result.step,
            *_sized(result.violations),
            forced,
            otherwise=[_Blame(("step", ""), f"Step {result.step}: {k}") for k in circumstance],
            is_all=len(result.violations) < MOST_VIOLATIONS,
        )
        self._forced = []

    def end(self, end: End) -> None:
        if end.cause in ("diverged", "islanded"):
            standing = self.violations.standing
            causes = [each.text for each in (*self._actions, *self._forced)]
            causes = _first_few(causes or (standing.causes if standing else []))
            self._collapse = [Alarm("collapse", end.steps, None, end.reason, causes)]


def _sized(violations: list[LimitReading]) -> tuple[dict[str, float], tuple[float, str]]:
    worst = max(((each.excess_pu, each.text) for each in violations), default=(0.0, ""))
    return {each.limit: each.excess_pu for each in violations}, worst


def _subject(action: Action) -> tuple[str, str] | None:
    """None for an action that leaves the grid as it is."""
    key, element = action.key, str(getattr(action, action.key))
    if key in ("trip_branch", "trip_unreported", "restore_branch", "close"):
        return "branch", element
    if key in ("trip_generator", "restore_generator"):
        return "generator", element
    return {"lock": ("lock", element), "unlock": ("lock", element), "step_load": ("load", "")}.get(
        key
    )


def _circumstance(result: StepResult, *, is_relief: bool) -> list[str]:
    """Why a violation could begin in this step. One that relief brings has the earlier cause."""
    if result.status == "recovering" and is_relief:
        return []
    found = [f"The {what} left the uncertainty set." for what in result.left_the_set]
    if result.beyond_errors:
        found.append(result.beyond_errors)
    if result.out_of_lockstep:
        stuck = result.stuck and sentence(f"{all_named('generator', result.stuck)} did not follow")
        found.append(stuck or "The setpoints did not move together.")
    if result.status != "certified" and not found:
        found.append(_HOLDS.get(result.origin) or _UNPROVEN[result.status])
    return found


def _first_few(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))[:_MOST_CAUSES]
