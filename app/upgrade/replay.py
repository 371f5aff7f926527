"""The replay of an earlier release's run, whose search and wording were not today's."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gridsteer.runs.replay import Replay, repeat
from gridsteer.upgrade.folder import RELEASE, Unrepeatable, upgrade
from gridsteer.wire.codec import type_of
from gridsteer.wire.messages import Message

_ROUNDING = 1e-6  # another release need not do its sums in the same order
# What one release shares with the next: the course of the run, and not what is said about it.
_LASTING = {
    "state": "step time_s loads forecast generators buses out_of_service closed",
    "reading": "step setpoints load_mw forecast_mw cost_per_h violated_limits lost_load_mw flows",
    "move": "step generators",
    "result": "step origin setpoints status covers load_in_set violated cost_per_h secure",
    "end": "steps cause",
}


@dataclass(frozen=True)
class EarlierReplay(Replay):
    preface: str

    def __str__(self) -> str:
        lines = [self.preface, self.told("agrees with")]
        if self.difference:
            lines.append(
                f"The run was made under the rules of {RELEASE}, and cannot be repeated beyond "
                "that under today's. `gridsteer audit` tells whether the folder agrees with itself."
            )
        return "\n".join(lines)


def replay_earlier(
    folder: Path,
    *,
    recompute: bool = False,
    tolerance: float = 0.0,
    watch: Callable[[Message], None] = lambda _: None,
) -> Replay:
    wrote = f"An earlier release wrote this run, {RELEASE}."
    try:
        upgraded = upgrade(folder)
        scenario = upgraded.scenario_as_run()
    except Unrepeatable as error:
        return EarlierReplay(0, f"its scenario, which is now refused: {error}", False, 0, 0, wrote)
    found = repeat(folder, scenario, recompute, max(tolerance, _ROUNDING), watch, _lasting)
    moves = (
        "With --recompute the agent is asked again, though today's search may differ."
        if recompute
        else "Its moves were taken from the journal, since today's search may differ."
    )
    compared = "States, moves and results were compared, apart from their wording and rounding."
    return EarlierReplay(**asdict(found), preface=f"{wrote}{upgraded.account}\n{moves} {compared}")


def _lasting(message: Message) -> dict[str, Any] | None:
    fields = _LASTING.get(type_of(message))
    return message.model_dump(include=set(fields.split()), exclude_unset=True) if fields else None
