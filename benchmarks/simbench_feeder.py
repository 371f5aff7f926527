"""Writes a scenario for a day of SimBench's rural 20 kV grid: python simbench_feeder.py FOLDER

The twelve plants at medium voltage become controllable, with Q within 0.33 of their rating, and a
battery is added. SimBench is by the University of Kassel, TU Dortmund, RWTH Aachen and Fraunhofer
IEE, under ODbL 1.0 and DbCL 1.0.
"""

import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import simbench
import tomli_w

GRID, DAY = "1-MV-rural--2-sw", "25.07.2016 00:00"
SCENARIO = {
    "seed": 1,
    "grid": {"case": "net.json", "balancing": "slack"},
    "plant": {"kind": "real"},
    "time": {"step_s": 900},
    "load": {"profile": "day.csv", "each_load_percent": 0.5, "all_loads_percent": 0.3},
    "controls": {"inverters": "reactive-power", "storage": True, "taps": True},
    "agent": {"horizon_steps": 8},
}


def write_feeder(folder: Path) -> Path:
    net = simbench.get_simbench_net(GRID)
    times = net.profiles["load"].time
    first = int((times == DAY).to_numpy().argmax())
    rows, columns = slice(first, first + 97), {}
    for (table, quantity), year in simbench.get_absolute_values(net, True).items():
        for element, values in year.iloc[rows].items():
            columns[f"{table}_{element}_{quantity.partition('_')[2]}"] = values
            net[table].loc[element, quantity] = values.iloc[0]
    plants = net.sgen.type.str.endswith("_MV")
    net.sgen["controllable"], net.storage["controllable"] = plants, False
    for column, factor in {
        "min_p_mw": 0,
        "max_p_mw": 1,
        "min_q_mvar": -0.33,
        "max_q_mvar": 0.33,
    }.items():
        net.sgen[column] = factor * net.sgen.sn_mva.where(plants)
    pp.create_storage(
        net, 14, 0.0, max_e_mwh=4, min_e_mwh=0.4, soc_percent=50, controllable=True,
        min_p_mw=-2, max_p_mw=2, min_q_mvar=0, max_q_mvar=0,
    )  # fmt: skip
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50)
    net.trafo["tap_changer_type"], net.trafo["tap_pos"] = "Ratio", 1
    for unused in ("profiles", "loadcases", "measurement", "substation"):
        net[unused] = pp.create_empty_network().get(unused)
    folder.mkdir(parents=True, exist_ok=True)
    pp.to_json(net, str(folder / "net.json"))
    pd.DataFrame({"time": times[rows], **columns}).to_csv(folder / "day.csv", index=False)
    (path := folder / "feeder.toml").write_text(tomli_w.dumps(SCENARIO))
    return path


if __name__ == "__main__":
    print(write_feeder(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
