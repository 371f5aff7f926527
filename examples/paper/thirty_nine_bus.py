"""The paper's figure 6: how the weight lambda decides what converges on the 39-bus grid.

Each path leads from the dispatch of least generation towards the cheapest one. It takes a fixed
number of moves, since the paper's epsilon would end it before the voltages have had their turn.
"""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from studies import algorithm_1, arguments, save, with_slack

from gridsteer.scenarios.dispatches import resolve_dispatch

FLOOR = 1e-6  # p.u.; below it, a distance is the solver's rounding


def main() -> None:
    parser = arguments(__doc__, "lambda.png")
    parser.add_argument("--weights", type=float, nargs="+", default=[1e-8, 1e-6, 1e-3, 1, 1e3])
    parser.add_argument("--moves", type=int, default=8)
    options = parser.parse_args()
    network = with_slack("pandapower:case39")
    start, target = (resolve_dispatch(name, network) for name in ("least-generation", "opf"))

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    power_axes, voltage_axes = figure.subplots(1, 2)
    print("lambda  moves  power left (p.u.)  voltage left (p.u.)")
    for number, weight in enumerate(options.weights):
        points = algorithm_1(
            network, start, target, weight=weight, epsilon=0, max_moves=options.moves
        )
        path = [point.dispatch for point in points]
        power = [np.linalg.norm((end.p - target.p)[network.shares == 0]) for end in path]
        voltage = [np.linalg.norm(end.v - target.v) for end in path]
        print(f"{weight:6g}  {len(path) - 1:5}  {power[-1]:17.2e}  {voltage[-1]:19.2e}")
        style = "os^vD"[number % 5] + "-"
        power_axes.semilogy(np.maximum(power, FLOOR), style, label=rf"$\lambda$ = {weight:g}")
        voltage_axes.semilogy(np.maximum(voltage, FLOOR), style)
    for axes, quantity in (power_axes, "power"), (voltage_axes, "voltage"):
        axes.set(xlabel="Move", ylabel=f"Distance from the target's {quantity} (p.u.)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    save(figure, options.out)


if __name__ == "__main__":
    main()
