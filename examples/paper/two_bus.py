"""The paper's figure 4: a restriction beside the exact feasible set of a two-bus grid.

A bus injects p + jq into a slack bus at 1 p.u., through a reactance of 1 p.u. A solution exists
where p^2 - q <= 1/4, and its voltage v lies on the circle p^2 + (q - v^2)^2 = v^2.
"""

import cvxpy as cp
import numpy as np
import pandapower as pp
from matplotlib.figure import Figure
from studies import BLUE, GREEN, GREY, PALE_BLUE, arguments, save, with_slack

from gridsteer.agent.paper.restriction import PaperRestriction
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.plans.region_paper import extreme_points

V_MIN, V_MAX = 0.9, 1.1


def two_buses() -> Network:
    net = pp.create_empty_network(sn_mva=1)
    slack = pp.create_bus(net, 1, min_vm_pu=1, max_vm_pu=1)
    load = pp.create_bus(net, 1, min_vm_pu=V_MIN, max_vm_pu=V_MAX)
    pp.create_ext_grid(net, slack)
    pp.create_impedance(net, slack, load, rft_pu=0, xft_pu=1, sn_mva=1)
    return with_slack(net)


def restriction_outline(network: Network) -> FloatArray:
    power, at_load = cp.Variable(2), np.array([0.0, 1.0])
    base = solve_power_flow(network, network.dispatch)
    restriction = PaperRestriction(base, injection=(power[0] * at_load, power[1] * at_load))
    return extreme_points(power, restriction.constraints, 80)


def exact_voltage(p: FloatArray, q: FloatArray) -> FloatArray:
    """The higher of the two solutions; NaN where there is none."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(q + 0.5 + np.sqrt(0.25 + q - p**2))


def main() -> None:
    options = arguments(__doc__, "two-bus.png").parse_args()
    outline = restriction_outline(two_buses())
    voltage, loading = exact_voltage(*outline.T), outline[:, 0] ** 2 - outline[:, 1]
    print(
        f"On the restriction's edge, p^2 - q is at most {loading.max():.4f} "
        f"and the voltage is between {voltage.min():.4f} and {voltage.max():.4f} p.u."
    )

    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    p, q = np.meshgrid(np.linspace(-0.8, 0.8, 500), np.linspace(-0.3, 0.4, 500))
    axes.contourf(p, q, exact_voltage(p, q), [V_MIN, V_MAX], colors=[PALE_BLUE])
    axes.fill([], [], color=PALE_BLUE, label="Feasible")
    axes.fill(*outline.T, color=GREEN, alpha=0.5, label="PaperRestriction at p = q = 0")
    axes.plot(p[0], p[0] ** 2 - 0.25, color=BLUE, linewidth=2.5, label="$p^2 - q = 1/4$")
    for v, style in (V_MIN, "--"), (V_MAX, "-"):
        circle = v**2 - np.sqrt(v**2 - p[0] ** 2)
        axes.plot(p[0], circle, style, color=BLUE, linewidth=1, label=f"v = {v} p.u.")
    axes.plot(0, 0, "o", color=GREY)
    axes.set(xlabel="p (p.u.)", ylabel="q (p.u.)", xlim=(-0.8, 0.8), ylim=(-0.3, 0.4))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save(figure, options.out)


if __name__ == "__main__":
    main()
