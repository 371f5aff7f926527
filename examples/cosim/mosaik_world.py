"""A mosaik world: a pandapower plant, steered by gridsteer's agent. It needs the `mosaik` extra.

python mosaik_world.py
"""

from pathlib import Path

import mosaik
import mosaik_api_v3
from pandapower_loop import STEP_S, STEPS, Plant

MODELS = {
    "Unit": {"public": True, "params": ["name"], "attrs": ["p_mw", "v_pu", "p_set_mw", "v_set_pu"]},
    "Load": {"public": True, "params": ["name"], "attrs": ["p_mw", "q_mvar"]},
    "Display": {"public": True, "params": ["name"], "attrs": ["status"]},
}


class PlantSimulator(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": MODELS})
        self.plant = Plant()

    def create(self, num, model, name):
        return [{"eid": name, "type": model}]

    def step(self, time, inputs, max_advance):
        if time > 0:
            given = {
                eid: {name: next(iter(values.values())) for name, values in own.items()}
                for eid, own in inputs.items()
            }
            status = given.pop("display")["status"]
            p_mw, v_pu = (
                [unit[name] for unit in given.values()] for name in ("p_set_mw", "v_set_pu")
            )
            self.plant.advance({"gen": list(given), "p_mw": p_mw, "v_pu": v_pu})
            print(f"step {time // STEP_S - 1}: {status}; {self.plant.describe()}")
        return time + STEP_S

    def get_data(self, outputs):
        state, rows = self.plant.state("mosaik", 0), {}
        for table, key in ((state["generators"], "gen"), (state["loads"], "bus")):
            for row, name in enumerate(table[key]):
                rows[str(name)] = {column: values[row] for column, values in table.items()}
        return {eid: {name: rows[eid][name] for name in names} for eid, names in outputs.items()}


def main():
    simulators = {
        "Plant": {"python": f"{__name__}:PlantSimulator"},
        "gridsteer": {"python": "gridsteer.mosaik:MosaikSimulator"},
    }
    with mosaik.World(simulators, skip_greetings=True) as world:
        plant = world.start("Plant")
        agent = world.start("gridsteer", scenario=Path(__file__).with_name("case9.toml")).Agent()
        own = {child.eid: child for child in agent.children}
        for name in ("ext_grid:0", "gen:0", "gen:1"):
            unit, control = plant.Unit(name=name), own[f"generator-{name}"]
            world.connect(unit, control, "p_mw", "v_pu")
            # Setpoints act in the next step, which also breaks the cycle.
            orders = dict.fromkeys(("p_set_mw", "v_set_pu"))
            world.connect(control, unit, *orders, time_shifted=True, initial_data=orders)
        for bus in ("4", "6", "8"):
            world.connect(plant.Load(name=bus), own[f"bus-{bus}"], "p_mw", "q_mvar")
        display = plant.Display(name="display")
        world.connect(agent, display, "status", time_shifted=True, initial_data={"status": None})
        world.run(until=STEPS * STEP_S + 1, print_progress=False)


if __name__ == "__main__":
    main()
