"""Writes the made-up net and day of the `feeder` scenario: python make_feeder.py"""

import math
from pathlib import Path
from typing import Any

import pandapower as pp

# Each feeder's buses, with the km of cable or line to each. Bus 1 is the substation's 20 kV bar.
RURAL = ((2, 3.0), (3, 3.0), (4, 2.5), (5, 2.5), (6, 2.0), (7, 2.0))
TOWN = ((8, 2.5), (9, 2.5), (10, 2.0), (11, 2.0), (12, 1.5))
LOADS = {2: 0.4, 3: 0.3, 5: 0.4, 7: 0.3, 8: 1.1, 9: 1.2, 10: 1.0, 11: 1.0, 12: 0.9}  # peak MW
PLANTS = (("solar farm", 7, 4.2), ("solar roofs", 5, 2.0), ("wind", 4, 2.0))  # bus, MW
QUARTERS = range(97)


def feeder_net() -> Any:
    net = pp.create_empty_network("feeder", add_stdtypes=False)
    pp.create_bus(net, 110, "grid", min_vm_pu=0.9, max_vm_pu=1.1, geodata=(0, 0))
    limits = {"min_vm_pu": 0.96, "max_vm_pu": 1.04}
    pp.create_bus(net, 20, "substation", geodata=(1, 0), **limits)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0}
    for _ in range(2):
        pp.create_transformer_from_parameters(
            net, 0, 1, 10, 110, 20, 0.5, 11, 8, 0.1, tap_step_percent=1.25,
            tap_changer_type="Ratio", max_loading_percent=100, **taps,
        )  # fmt: skip

    def line(one: int, other: int, km: float) -> Any:
        return pp.create_line_from_parameters(
            net, one, other, km, 0.41, 0.36, 10, 0.21, max_loading_percent=100
        )

    for side, feeder in ((1, RURAL), (-1, TOWN)):
        for place, (bus, km) in enumerate(feeder):
            pp.create_bus(net, 20, index=bus, geodata=(2 + place, side), **limits)
            line(bus - 1 if place else 1, bus, km)
    pp.create_switch(net, 12, line(6, 12, 2.0), "l", closed=False, name="tie")
    for bus, p_mw in LOADS.items():
        pp.create_load(net, bus, 0.4 * p_mw, 0.14 * p_mw)
    for (name, bus, size), share in zip(PLANTS, weather(0), strict=True):
        ranges = {"min_p_mw": 0, "max_p_mw": size, "min_q_mvar": -size / 3, "max_q_mvar": size / 3}
        pp.create_sgen(
            net, bus, share * size, sn_mva=1.05 * size, name=name, controllable=True, **ranges
        )
    ranges = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
    pp.create_storage(
        net, 6, 0, 3, soc_percent=50, min_e_mwh=0.3, sn_mva=1.1, name="battery", controllable=True,
        efficiency_percent=95, **ranges,
    )  # fmt: skip
    pp.create_shunt(net, 11, -0.4, step=0, max_step=3, name="capacitors")
    return net


def bump(hour: float, middle: float, width: float) -> float:
    return math.exp(-(((hour - middle) / width) ** 2))


def weather(hour: float) -> tuple[float, float, float]:
    """The share of each plant that is available."""
    sun = max(math.sin(math.pi * (hour - 5.5) / 14), 0.0) ** 1.5
    return sun, 0.95 * sun, round(0.35 + 0.6 * bump(hour, 12, 4) - 0.3 * bump(hour, 20, 2.5), 3)


def day_table() -> str:
    rows = ["time_min,total,sgen_0_mw,sgen_1_mw,sgen_2_mw"]
    for hour in (quarter / 4 for quarter in QUARTERS):
        load = 1 + 0.7 * bump(hour, 8.5, 2) + 0.4 * bump(hour, 13, 3) + 1.5 * bump(hour, 19.5, 2.2)
        powers = (share * size for share, (_, _, size) in zip(weather(hour), PLANTS, strict=True))
        rows.append(",".join((f"{60 * hour:g}", *(f"{value:.3f}" for value in (load, *powers)))))
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    folder = Path(__file__).parent
    (folder / "feeder-day.csv").write_text(day_table())
    pp.to_json(feeder_net(), str(folder / "feeder.json"))
