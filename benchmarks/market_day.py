"""A market day: how near it keeps to its schedule, and what looking ahead costs.

By default on RTS-GMLC, as rts_market.py writes it.
"""

import argparse
import tempfile
import time
from pathlib import Path

from printing import peak_gb, print_header, print_row
from rts_market import write_market

import gridsteer

HORIZONS = (12, 1)


def report(path: Path, horizon: int) -> None:
    scenario = gridsteer.load_scenario(path, {"agent.horizon_steps": horizon})
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = gridsteer.run(scenario, Path(folder, "out"))
        seconds, units, summary = time.perf_counter() - began, result.generators, result.summary
    off = (units.p_mw - units.p_target_mw).abs().groupby(units.step).sum()
    on_the_hour = off[off.index * summary.step_s % 3600 == 0]
    print_row(
        horizon, f"{summary.certified_steps} of {summary.steps}", summary.partial_steps,
        summary.violating_steps, summary.starts + summary.stops, f"{on_the_hour.mean():.0f} MW",
        f"{summary.mean_decide_ms:.0f} ms", f"{seconds:.0f} s", f"{peak_gb():.2f} GB",
    )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path)
    own = parser.parse_args().scenario
    print_header(
        "steps ahead", "certified", "partial", "violating", "starts and stops", "off the schedule",
        "a decision", "the whole run", "peak memory so far",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        path = own or write_market(Path(folder))
        for horizon in HORIZONS:
            report(path, horizon)


if __name__ == "__main__":
    main()
