"""What the moves of a run distrusted, took on trust, and missed a meter for."""

from collections import Counter
from dataclasses import replace
from typing import Any

from gridsteer.records.alarms import Alarm
from gridsteer.scenarios.error_settings import bounds_in_words
from gridsteer.text import sentence
from gridsteer.wire.messages import ErrorBounds, MeterReading, Remark
from gridsteer.wire.records import Header, Outcome, StepResult

_NAMED = 3  # of the suspects of one spell


class Doubts:
    def __init__(self) -> None:
        self.alarms: list[Alarm] = []  # one for each spell of suspects
        self.missing: Counter[tuple[str, str]] = Counter()  # the steps that named each meter
        self.missing_texts: dict[tuple[str, str], str] = {}  # the last for each
        self._faults: dict[tuple[str, str], str] = {}  # the actions that stand
        self._suspects: dict[tuple[str, str], str] = {}  # of the open spell
        self._widest: dict[str, float] = {}
        self._trusted, self._trusting_steps, self._beyond, self._steps_beyond = "", 0, "", 0

    def act(self, outcome: Outcome) -> None:
        action, text = outcome.action, f"Step {outcome.step}: {outcome.text}"
        if meter := action.break_meter:
            self._faults[f"{meter.kind} meter", str(meter.id)] = text
        elif mended := action.mend_meter:
            self._faults.pop((f"{mended.kind} meter", str(mended.id)), None)
        elif action.trip_unreported is not None:
            self._faults["open", str(action.trip_unreported)] = text
        elif action.key in ("restore_branch", "close"):
            self._faults.pop(("open", str(getattr(action, action.key))), None)

    def finish_step(self, result: StepResult) -> None:
        self._follow_suspects(result)
        if result.on_trust:
            self._trusted, self._trusting_steps = result.on_trust, self._trusting_steps + 1
        if result.beyond_errors:
            self._beyond = self._beyond or f"Step {result.step}: {result.beyond_errors}"
            self._steps_beyond += 1
        if meter := result.missing_meter:
            self.missing[_key(meter)] += 1
            self.missing_texts[_key(meter)] = sentence(meter.text)
        for key, bound in result.error_bounds or ():
            self._widest[key] = max(bound, self._widest.get(key, 0.0))

    def _follow_suspects(self, result: StepResult) -> None:
        if not result.suspects:
            if self._suspects:
                self.alarms[-1] = replace(self.alarms[-1], until_step=result.step)
            self._suspects = {}
            return
        if not self._suspects:
            self.alarms.append(Alarm("suspect", result.step, None, "", []))
        for each in result.suspects:
            self._suspects.setdefault(_key(each), sentence(each.text))
        text = " ".join([*dict.fromkeys(self._suspects.values())][:_NAMED])
        causes = [*dict.fromkeys((*self.alarms[-1].causes, *self._faults.values()))][:_NAMED]
        self.alarms[-1] = replace(self.alarms[-1], text=text, causes=causes)

    def figures(self, header: Header) -> dict[str, Any]:
        """The keys of a summary. Bounds that the scenario does not state are the moves' widest."""
        used = bounds_in_words(ErrorBounds(**self._widest))
        unstated = used and f"The scenario states no errors, so the proofs allowed at most {used}."
        ((meter, steps),) = self.missing.most_common(1) or [(("", ""), 0)]
        return {
            "errors": header.errors or unstated,
            "steps_beyond_errors": self._steps_beyond,
            "beyond_errors": self._beyond,
            "on_trust": sentence(self._trusted),
            "on_trust_steps": self._trusting_steps,
            "missing_meter": self.missing_texts.get(meter, ""),
            "missing_meter_steps": steps,
        }


def side_of(reading: MeterReading) -> int:
    """1 for an upper limit, and -1 for a lower one."""
    return -1 if reading.id and reading.id.kind.endswith("_min") else 1


def room_of(reading: MeterReading) -> float:
    """What is left to the limit, even if the reading errs all that it may."""
    return (reading.bound - reading.value) * side_of(reading) - reading.error


def amounts_of(reading: MeterReading) -> tuple[str, str]:
    """Such as "96.10 ± 1.20 MVA" and "100.00 MVA"."""
    digits = (
        4
        if reading.unit == "p.u." or abs(reading.bound) < 1
        else 2
        if abs(reading.bound) < 100
        else 1
    )
    value, error, bound = (
        f"{x:,.{digits}f}" for x in (reading.value, reading.error, reading.bound)
    )
    return f"{value} ± {error} {reading.unit}", f"{bound} {reading.unit}"


def _key(remark: Remark) -> tuple[str, str]:
    return remark.element, str(remark.id)
