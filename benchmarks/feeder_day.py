"""A feeder's day, against pandapower's own time series with a tap controller.

By default on the bundled feeder and on SimBench's. A scenario of your own needs a pandapower JSON
file and a wide profile.
"""

import argparse
import statistics
import tempfile
import time
import tomllib
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from printing import print_header, print_row
from simbench_feeder import write_feeder

import gridsteer
from gridsteer.scenarios.bundled import bundled_files

REPEATS = 3


def pandapower_seconds(path: Path) -> float:
    """From reading the files to the last result. Without numba, which gridsteer does not use."""
    began, keys = time.perf_counter(), tomllib.loads(path.read_text())
    net = pp.from_json(str(path.parent / keys["grid"]["case"]))
    day = pd.read_csv(path.parent / keys["load"]["profile"]).select_dtypes("number")
    for table in ("load", "sgen"):
        for column, unit in (("p_mw", "mw"), ("q_mvar", "mvar")):
            names = {k: name for k in net[table].index if (name := f"{table}_{k}_{unit}") in day}
            if names:
                ConstControl(net, table, column, list(names), list(names.values()), DFData(day))
    if "total" in day:
        ConstControl(net, "load", "scaling", net.load.index, "total", DFData(day))
    DiscreteTapControl(net, list(net.trafo.index), vm_lower_pu=0.99, vm_upper_pu=1.01)
    OutputWriter(net, day.index, output_path=None)
    run_timeseries(net, day.index, verbose=False, numba=False)
    return time.perf_counter() - began


def gridsteer_day(path: Path) -> tuple[float, gridsteer.RunResult]:
    """From reading the files to the written folder, with its report."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = gridsteer.run(gridsteer.load_scenario(path), Path(folder, "out"))
        return time.perf_counter() - began, result


def report(name: str, path: Path) -> None:
    seconds = []
    for _ in range(REPEATS):
        own, result = gridsteer_day(path)
        seconds.append((own, pandapower_seconds(path)))
    (ours, theirs), day = map(statistics.median, zip(*seconds, strict=True)), result.summary
    curtailed = (day.curtailed_mwh or 0) / (day.available_mwh or 1)
    print_row(
        name, f"{day.certified_steps} of {day.steps}", day.violating_steps, f"{curtailed:.1%}",
        day.tap_steps, f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.1f}",
    )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path)
    own = parser.parse_args().scenario
    print_header(
        "feeder", "certified", "violating", "curtailed", "tap steps", "gridsteer", "pandapower",
        "ratio",
    )  # fmt: skip
    if own:
        report(own.stem, own)
        return
    report("bundled", bundled_files()["feeder"])
    with tempfile.TemporaryDirectory() as folder:
        report("SimBench", write_feeder(Path(folder)))


if __name__ == "__main__":
    main()
