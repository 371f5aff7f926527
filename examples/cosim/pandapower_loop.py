"""A plain pandapower loop that asks the agent for each move. It imports nothing of gridsteer's.

gridsteer agent case9.toml --serve tcp://127.0.0.1:5557 &
python pandapower_loop.py tcp://127.0.0.1:5557
"""

import sys

import numpy as np
import pandapower
import pandapower.networks
import zmq

STEPS = 8
STEP_S = 300
TIMEOUT_S = 60
ATTEMPTS = 3


class Plant:
    def __init__(self):
        self.net = pandapower.networks.case9()
        self.random = np.random.default_rng(0)
        pandapower.runpp(self.net, numba=False)

    def state(self, run, step):
        """With no `target` in it, the agent lowers the cost."""
        net = self.net
        loads = net.load.groupby("bus")[["p_mw", "q_mvar"]].sum()
        return {
            "protocol": 1,
            "type": "state",
            "run": run,
            "step": step,
            "time_s": step * STEP_S,
            "step_s": STEP_S,
            "loads": {"bus": loads.index.tolist(), **loads.to_dict("list")},
            "generators": {
                "gen": [f"{kind}:{row}" for kind in ("ext_grid", "gen") for row in net[kind].index],
                "p_mw": [*net.res_ext_grid.p_mw, *net.res_gen.p_mw],
                "v_pu": [*net.ext_grid.vm_pu, *net.gen.vm_pu],
            },
            "buses": {
                "bus": net.bus.index.tolist(),
                "vm_pu": net.res_bus.vm_pu.tolist(),
                "va_deg": net.res_bus.va_degree.tolist(),
            },
        }

    def advance(self, setpoints):
        net = self.net
        for at, name in enumerate(setpoints["gen"]):
            kind, row = name.split(":")
            net[kind].loc[int(row), "vm_pu"] = setpoints["v_pu"][at]
            if kind == "gen":
                net.gen.loc[int(row), "p_mw"] = setpoints["p_mw"][at]
        wander = 1 + self.random.uniform(-0.005, 0.005, len(net.load))
        net.load[["p_mw", "q_mvar"]] = net.load[["p_mw", "q_mvar"]].mul(wander, axis=0)
        pandapower.runpp(net, numba=False)

    def describe(self):
        net = self.net
        return (
            f"voltages {net.res_bus.vm_pu.min():.4f} to {net.res_bus.vm_pu.max():.4f} p.u., "
            f"lines up to {net.res_line.loading_percent.max():.1f}%"
        )


def ask(endpoint, state):
    """A state is complete, so it is safe to send it again, even to an agent that has restarted."""
    for _ in range(ATTEMPTS):
        with zmq.Context.instance().socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.connect(endpoint)
            socket.send_json(state)
            if socket.poll(1000 * TIMEOUT_S):
                reply = socket.recv_json()
                if reply["type"] == "error":
                    raise RuntimeError(f"the agent refused step {state['step']}: {reply['reason']}")
                return reply
    raise TimeoutError(f"no agent at {endpoint} answered step {state['step']}")


def main(endpoint="tcp://127.0.0.1:5557"):
    plant = Plant()
    for step in range(STEPS):
        move = ask(endpoint, plant.state("pandapower-loop", step))
        plant.advance(move["generators"])
        print(f"step {step}: {move['status']}; {plant.describe()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
