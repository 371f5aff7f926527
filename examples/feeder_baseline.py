"""The bundled `feeder` day under pandapower's own tap controller, and then under gridsteer."""

from importlib.resources import files

import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

import gridsteer


def under_tap_control():
    """Every plant gives all that it has, and the taps hold the substation's bar near 1 p.u."""
    folder = files("gridsteer.scenarios.bundled")
    net = pp.from_json_string((folder / "feeder.json").read_text())
    day = pd.read_csv(folder / "feeder-day.csv")
    DiscreteTapControl(net, list(net.trafo.index), vm_lower_pu=0.99, vm_upper_pu=1.01)
    states = []
    for _, row in day.iterrows():
        net.load["scaling"], net.sgen["p_mw"] = row["total"], row.filter(like="sgen").to_numpy()
        pp.runpp(net, run_control=True, numba=False)
        voltage, loading = net.res_bus.vm_pu, net.res_line.loading_percent.max()
        is_within = voltage.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all() and loading <= 100
        states.append((is_within, voltage[1:].min(), voltage.max(), net.trafo.tap_pos[0]))
    return pd.DataFrame(states, columns=["is_within", "lowest", "highest", "tap"])


if __name__ == "__main__":
    states = under_tap_control()
    print(
        f"pandapower's tap controller: {(~states.is_within).sum()} of {len(states)} states are "
        f"outside a limit. Voltages run from {states.lowest.min():.3f} to "
        f"{states.highest.max():.3f} p.u. {states.tap.diff().abs().sum():.0f} tap steps, and "
        "nothing is curtailed.\n"
    )
    print("gridsteer:", gridsteer.run("feeder"))
