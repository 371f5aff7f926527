"""The paper's figure 5: a path round a hole in the feasible set of the 9-bus grid.

As in the paper, generators hold 1 p.u. within 100 MVAr. The third may also absorb no more than
2 MVAr, which makes the hole.
"""

import numpy as np
from matplotlib.figure import Figure
from pandapower.networks import case9
from studies import BLUE, GREEN, GREY, PALE_BLUE, RED, algorithm_1, arguments, save, with_slack

from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.plans.region import Axis, feasible_region, place
from gridsteer.plans.region_paper import paper_outline

START_MW, TARGET_MW = (50, 50), (150, 130)  # of the generators at buses 2 and 3


def nine_buses() -> Network:
    net = case9()
    for table in net.ext_grid, net.gen:
        net.bus.loc[table.bus, ["min_vm_pu", "max_vm_pu"]] = 1.0
        table[["min_q_mvar", "max_q_mvar"]] = -100.0, 100.0
    net.gen.loc[1, "min_q_mvar"] = -2.0
    return with_slack(net)


def balanced(network: Network, power_mw: tuple[int, int]) -> Dispatch:
    wanted = Dispatch(np.array([0, *power_mw]) / network.base_mva, np.ones(3))
    return solve_power_flow(network, wanted).dispatch


def main() -> None:
    parser = arguments(__doc__, "detour.png")
    parser.add_argument("--corners", type=int, default=40, help="of each restriction's outline")
    options = parser.parse_args()
    network = nine_buses()
    start, target = balanced(network, START_MW), balanced(network, TARGET_MW)
    points = list(algorithm_1(network, start, target, count_slack=True))
    left = np.abs(points[-1].p - target.p).max() * network.base_mva
    print(f"After {len(points) - 1} moves the target is {left:.3f} MW away.")

    plane = Axis(network, "p", 1), Axis(network, "p", 2)
    path = np.array([place(plane, point.dispatch) for point in points])
    across, up = np.linspace(0, 270, 400), np.linspace(0, 180, 400)
    excess, _ = feasible_region(points[0], plane, across, up)

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    axes = figure.subplots()
    axes.contourf(across, up, excess, [-1, 0], colors=[PALE_BLUE])
    axes.contour(across, up, excess, [0], colors=[BLUE], linewidths=1)
    axes.fill([], [], facecolor=PALE_BLUE, edgecolor=BLUE, label="Inside all limits")
    green = {"facecolor": (GREEN, 0.2), "edgecolor": GREEN, "linewidth": 0.8}
    axes.fill([], [], **green, label="Each move's restriction")
    for point in points[:-1]:
        axes.fill(*paper_outline(point, plane, np.full(2, 300), options.corners).T, **green)
    axes.plot(*path[[0, -1]].T, ":", color=GREY, linewidth=1.8, label="Straight line")
    axes.plot(*path.T, "o-", color=RED, linewidth=2, markersize=5, label="Path")
    for name, where, offset in ("Start", path[0], (-30, 8)), ("Target", path[-1], (8, 6)):
        axes.annotate(name, where, offset, textcoords="offset points", weight="bold")
    axes.text(135, 68, "Generator 3 is below\nits reactive limit", ha="center", color=GREY)
    axes.set(xlabel="Generator 2 (MW)", ylabel="Generator 3 (MW)", xlim=(0, 270), ylim=(0, 180))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, options.out)


if __name__ == "__main__":
    main()
