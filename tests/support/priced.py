"""Runs whose moves name bottlenecks that a test can predict."""

from gridsteer.records.recorder import Recorder
from gridsteer.runs.direct import open_folder
from gridsteer.sim.simulation import simulate
from gridsteer.wire.messages import Bottleneck, CostGap, Move

LINE = Bottleneck(kind="flow", id="line:2", unit="MVA", element="branch", limit="line 2 rating")
UNIT = Bottleneck(kind="p_max", id="gen:0", unit="MW")
AFTER = Bottleneck(kind="v_min", id=4, outage="line:7", unit="0.01 p.u.")
GAP = CostGap(opf_per_h=4800, limits_per_h=120, margins_per_h=24, ramps_per_h=12)


def worth(limit, price_per_h=None, nearer_mw=None):
    return Bottleneck(**dict(limit) | {"price_per_h": price_per_h, "nearer_mw": nearer_mw})


def naming(*by_step, cost_gap=None):
    """A controller that holds, and names these bottlenecks step by step."""

    def decide(state):
        return Move(
            run=state.run,
            step=state.step,
            generators=state.setpoints
            or state.generators.model_dump(include={"gen", "p_mw", "v_pu"}),
            bottlenecks=by_step[state.step] if state.step < len(by_step) else None,
            cost_gap=cost_gap,
        )

    return decide


def run_into(folder, scenario, decide):
    with open_folder(scenario, folder, False, own_agent=False), Recorder(folder) as recorder:
        simulate(scenario, decide, recorder.write, run="run")
    return folder
