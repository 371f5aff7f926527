"""Each branch of a grid trips in turn: how soon is the grid back inside its limits?"""

import argparse
import tempfile
from pathlib import Path

from setups import steady

import gridsteer
from gridsteer.errors import OpfError
from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.outages import branch_outages, bridges

SCALE, SETTLING_STEPS, STEPS, QUICK_STEPS = 0.9, 12, 12, 6


def main(case: str) -> None:
    scenario = steady(case, SCALE, SETTLING_STEPS)
    units, network = gridsteer.run(scenario).generators, scenario.network
    outages = [
        o for o, cuts in zip(branch_outages(network), bridges(network), strict=True) if not cuts
    ]
    quick = 0
    with tempfile.TemporaryDirectory() as folder:
        last = units[units.step == SETTLING_STEPS].rename(columns={"v_set_pu": "v_pu"})
        last[["gen", "p_mw", "v_pu"]].to_csv(start := Path(folder, "start.csv"), index=False)
        for outage in outages:
            event = {"at_s": 300, "trip_branch": outage.element.id}
            keys = {"start.dispatch": start, "time.steps": 1 + STEPS, "event": [event]}
            found = gridsteer.run(scenario.with_overrides(keys)).summary
            if found.outcome == "finished" and (found.last_violating_step or 0) <= QUICK_STEPS:
                quick += 1
                continue
            try:
                OptimalPowerFlow(outage.applied_to(network)).solve(SCALE * network.load)
                remark = "an OPF finds a dispatch"
            except OpfError:
                remark = "an OPF finds no dispatch"
            left = "; ".join(found.remaining_violations[:1]) or "nothing remains"
            print(f"{outage.element.label}: {left}; {remark}", flush=True)
    print(f"{quick} of {len(outages)} are back inside within {QUICK_STEPS} steps, and stay there.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case118_ieee")
    main(parser.parse_args().case)
