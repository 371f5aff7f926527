"""Whether proven outages hold, and how many of the safe ones are proven.

Each trial trips a proven outage at a random moment of a random step, in pandapower's model:
every setpoint has arrived by a random share or not at all, and the load is at a random corner of
its set. Half of the trials take one of the step's five tightest outages.

An outage counts as safe in the last step if ten such moments all keep the emergency limits.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from printing import print_header, print_row
from studies import secure

import gridsteer
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.outages import Outage
from gridsteer.grid.security import judged_after_outage
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.translate import dispatch_from, loads_from
from gridsteer.sim.contingencies import solve_without
from gridsteer.sim.plant import Plant
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import StepResult

MOMENTS, STEPS = 10, 12
LOAD_SCALES = {
    "case14_ieee": 0.8, "case24_ieee_rts": 0.8, "case30_ieee": 0.8, "case39_epri": 0.8,
    "case57_ieee": 0.8, "case73_ieee_rts": 0.8, "case118_ieee": 1.0,
}  # fmt: skip


@dataclass
class Trials:
    scenario: gridsteer.Scenario
    intact: Plant
    random: np.random.Generator

    def holds(self, outage: Outage, state: State, result: StepResult) -> bool:
        network, rules, random = self.scenario.network, self.scenario.rules, self.random
        before, after = (
            dispatch_from(each, network) for each in (state.generators, result.setpoints)
        )
        load, forecast = (loads_from(each, network) for each in (state.loads, state.forecast))
        changes, count = self.scenario.uncertainty.about(forecast, state.time_s), network.bus_count
        aim = random.choice([-1, 1], count, p=(lean := random.uniform(0, 1), 1 - lean)) * forecast
        load = load + self._shares(1) * (forecast - load) + changes.furthest(aim)
        setpoints = Dispatch(
            before.p + self._shares(len(before.p)) * (after.p - before.p),
            before.v + self._shares(count)[network.generators.bus] * (after.v - before.v),
        )
        try:
            moment = self.intact.solve(setpoints, load)
            point = solve_without(outage, self.scenario.security, rules, moment, setpoints)
        except PowerFlowError:
            return False
        limits = Limits(point.network)
        return bool(limits.excess(point)[judged_after_outage(limits, rules)].max() <= VIOLATION)

    def _shares(self, count: int) -> np.ndarray:
        return self.random.uniform(-1, 2, count).clip(0, 1)


def report(case: str, count: int) -> None:
    scenario, messages = secure(case, LOAD_SCALES[case], STEPS, "all"), list[Message]()
    simulate_directly(scenario, messages.append)
    states = [each for each in messages if isinstance(each, State)]
    results = [each for each in messages if isinstance(each, StepResult)]
    outages = {outage.name: outage for outage in scenario.security.listed(scenario.network)}
    random = np.random.default_rng(0)
    trials = Trials(scenario, Plant(scenario.network, scenario.rules), random)

    def proven(result: StepResult) -> list[str]:
        unproven = {each.outage for each in result.outages if not each.is_proven}
        return [name for name in outages if name not in unproven]

    steps, failed = [result for result in results if proven(result)], 0
    for trial in range(count):
        result = steps[random.integers(len(steps))]
        tightest = [each.outage for each in result.outages if each.is_proven]
        name = random.choice(tightest if trial % 2 else proven(result))
        failed += not trials.holds(outages[name], states[result.step], result)
    last, first = results[-1], results[0]
    safe = len(proven(last)) + sum(
        all(trials.holds(outages[each.outage], states[last.step], last) for _ in range(MOMENTS))
        for each in last.outages
        if not each.is_proven
    )
    print_row(
        case, len(outages), f"{len(proven(first))}, {len(proven(last))}",
        sum(bool(each.incurable) for each in last.outages), f"{len(proven(last))} of {safe}",
        f"{failed} of {count:,}",
    )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=LOAD_SCALES, help="by default, all")
    parser.add_argument("--trials", type=int, default=500)
    options = parser.parse_args()
    print_header(
        "case", "outages", "proven, first and last step", "no cure found",
        "of the safe ones, proven", "trips that failed",
    )  # fmt: skip
    for case in [options.case] if options.case else LOAD_SCALES:
        report(case, options.trials)


if __name__ == "__main__":
    main()
