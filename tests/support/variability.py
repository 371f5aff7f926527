"""Small scenarios and load histories for the load models and the stress test."""

import numpy as np

from gridsteer.scenarios.loading import load_scenario

NINE_BUS = """
seed = 5
[grid]
case = "pandapower:case9"
ramp_percent_per_minute = 2.0
[[generator]]
id = "ext_grid:0"
fixed_voltage = false
[time]
steps = 4
[start]
dispatch = "least-generation"
[load]
each_load_percent = 0.5
all_loads_percent = 0.3
[target]
dispatch = "opf"
every_s = 900
"""


def write_nine_bus(folder, name="nine.toml"):
    path = folder / name
    path.write_text(NINE_BUS)
    return path


def nine_bus_scenario(folder, **tables):
    """`load={"scale": 2}` sets `load.scale`."""
    overrides = {
        f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()
    }
    return load_scenario(write_nine_bus(folder), overrides)


def write_series(path, columns, step_s=300):
    rows = np.column_stack(list(columns.values()))
    lines = [",".join(map(str, (k * step_s, *row))) for k, row in enumerate(rows.tolist())]
    path.write_text("\n".join([",".join(("time_s", *columns)), *lines, ""]))
    return path
