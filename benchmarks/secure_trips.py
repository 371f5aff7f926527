"""Whether proven outages hold, and how many of the safe ones are proven.

    python benchmarks/secure_trips.py DATA_DIR [TRIALS]

Each trial trips a proven outage at a random moment of a random step, in the referee's own plant:
every setpoint has arrived by a random share or not at all, and the load is at a random corner of
its set. Half of the trials take one of the step's five tightest outages.

An outage counts as safe in the last step if ten such moments all keep the emergency limits.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gridsteer
from gridsteer.grid.limits import VIOLATION
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.translate import dispatch_from, loads_from, voltages_from
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import StepResult

MOMENTS = 10
OTHER_GRID = {"start.dispatch": "opf", "security.outages": "all", "time.steps": 8}
RUNS: dict[str, tuple[str, dict[str, object]]] = {
    "secure-39": ("39", {}),
    "secure-118": ("118", {"time.steps": 24}),
    "39 buses, all outages": ("39", {"security.outages": "all", "time.steps": 16}),
    "118 buses, all outages, full load": ("118", OTHER_GRID | {"load.scale": 1.0}),
    **{
        f"{case}, all outages": ("39", OTHER_GRID | {"grid.case": f"../../cases/table/{case}.m"})
        for case in (
            "case14_ieee",
            "case24_ieee_rts",
            "case30_ieee",
            "case57_ieee",
            "case73_ieee_rts",
        )
    },
}


@dataclass
class Referee:
    scenario: gridsteer.Scenario
    plants: dict[str, Any]  # after each outage
    random: np.random.Generator

    def holds(self, outage: str, state: State, result: StepResult) -> bool:
        network, rule, random = self.scenario.network, self.scenario.spec.security, self.random
        before, after = (
            dispatch_from(each, network) for each in (state.generators, result.setpoints)
        )
        load, forecast = (loads_from(each, network) for each in (state.loads, state.forecast))
        changes, count = self.scenario.uncertainty.about(forecast, state.time_s), network.bus_count
        aim = random.choice([-1, 1], count, p=(lean := random.uniform(0, 1), 1 - lean)) * forecast
        load = load + self._shares(1) * (forecast - load) + changes.furthest(aim)
        p = before.p + self._shares(len(before.p)) * (after.p - before.p)
        v = before.v + self._shares(count)[network.generators.bus] * (after.v - before.v)
        _, magnitude, angle = voltages_from(state.buses, network)
        try:
            voltage, _ = self.plants[outage].settle(p, v, magnitude * np.exp(1j * angle), load)
        except ArithmeticError:
            return False
        limits = rule.rating_percent, rule.voltage_margin_pu
        return bool(self.plants[outage].emergency_excess(voltage, *limits).max() <= VIOLATION)

    def _shares(self, count: int) -> np.ndarray:
        return self.random.uniform(-1, 2, count).clip(0, 1)


def row(name: str, path: Path, overrides: dict[str, object], trials: int) -> str:
    from check_real import outages
    from realplant import Plant

    scenario, messages = gridsteer.load_scenario(path, overrides), list[Message]()
    simulate_directly(scenario, messages.append)
    states = [each for each in messages if isinstance(each, State)]
    results = [each for each in messages if isinstance(each, StepResult)]
    kinds = {"outages": scenario.spec.security.outages[0]}
    plants = outages(Plant(path.parent / scenario.spec.grid.case), kinds)
    referee = Referee(scenario, plants, random := np.random.default_rng(0))

    def proven(result: StepResult) -> list[str]:
        unproven = {each.outage for each in result.outages if not each.is_proven}
        return [outage for outage in plants if outage not in unproven]

    steps, failed = [result for result in results if proven(result)], 0
    for trial in range(trials):
        result = steps[random.integers(len(steps))]
        tightest = [each.outage for each in result.outages if each.is_proven]
        outage = random.choice(tightest if trial % 2 else proven(result))
        failed += not referee.holds(outage, states[result.step], result)
    last, first = results[-1], results[0]
    safe = len(proven(last)) + sum(
        all(referee.holds(each.outage, states[last.step], last) for _ in range(MOMENTS))
        for each in last.outages
        if not each.is_proven
    )
    return (
        f"| {name} | {len(plants)} | {len(proven(first))}, {len(proven(last))} | "
        f"{sum(bool(each.incurable) for each in last.outages)} | {len(proven(last)) / safe:.0%} | "
        f"{failed} of {trials:,} |"
    )


def main(data: Path, trials: int) -> None:
    sys.path.insert(0, str(data / "referee"))
    print(
        "| run | outages | proven, first and last step | no cure found | of the safe ones, proven "
        "| trips that failed |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, (size, overrides) in RUNS.items():
        path = data / "studies" / "secure" / f"secure-{size}.toml"
        print(row(name, path, overrides, trials), flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) == 3 else 1000)
