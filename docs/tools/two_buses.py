"""The worked example of docs/reference/method.md: its figures, and its picture."""

from pathlib import Path

import numpy as np
import pandapower as pp

from gridsteer.agent.proof.certificate import Certificate, certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case

REACTANCE, START, MOVE = 0.5, 0.7, 0.3  # p.u.


def certificate() -> Certificate:
    net = pp.create_empty_network(sn_mva=100)
    one, other = pp.create_buses(net, 2, 100, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_impedance(net, one, other, 0, REACTANCE, 100)
    pp.create_load(net, other, 150)
    ranges = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -99, "max_q_mvar": 99}
    pp.create_gen(net, one, 100 * START, controllable=True, **ranges)
    pp.create_gen(net, other, 150 - 100 * START, controllable=True, slack=True, **ranges)
    point = solve_power_flow(network := load_case(net), network.dispatch)
    problem = Problem.at(point)
    moved = Dispatch(point.p + np.array([MOVE, -MOVE]), point.dispatch.v)
    found = certify(problem, problem.model.change_to(moved))
    assert found is not None
    return found


def figures() -> dict[str, float]:
    """In radians."""
    proof = certificate()
    model, start = proof.problem.model, float(proof.problem.model.point.angle_difference[0])
    angle = model.layout.watched.angle[0]
    return {
        "start": start,
        "linear": model.predict(proof.change)[angle],
        "low": proof.reached.low[angle],
        "high": proof.reached.high[angle],
        "true": np.arcsin(REACTANCE * (START + MOVE)) - start,
    }


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    found, t = figures(), np.linspace(0, 1, 101)
    linear, start = found["linear"], found["start"]
    true = np.arcsin(REACTANCE * (START + MOVE * t)) - start
    low, high = (t**2 * (found[end] - linear) for end in ("low", "high"))
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    whole, rest = figure.subplots(1, 2)
    whole.plot(t, true, color="black", label="the true change of angle")
    whole.plot(t, t * linear, "--", color="#c0392b", label="the linear model")
    rest.fill_between(t, low, high, color="#1f6fb2", alpha=0.3, label="proven to hold it")
    rest.plot(t, true - t * linear, color="black", label="the difference")
    for axes in (whole, rest):
        axes.set(xlabel="Share of the move", ylabel="Radians", xlim=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "images" / "two-buses.png")
    print(figures())
