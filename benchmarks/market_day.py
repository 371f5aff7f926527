"""A market day: how near it keeps to its schedule, and what looking ahead costs.

python benchmarks/market_day.py DATA_DIR
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import gridsteer

HORIZONS = (12, 1)


def row(path: Path, horizon: int) -> str:
    scenario = gridsteer.load_scenario(path, {"agent.horizon_steps": horizon})
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = gridsteer.run(scenario, Path(folder, "out"))
        seconds, units, summary = time.perf_counter() - began, result.generators, result.summary
    off = (units.p_mw - units.p_target_mw).abs().groupby(units.step).sum()
    on_the_hour = off[off.index * summary.step_s % 3600 == 0]
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return (
        f"| {horizon} | {summary.certified_steps} of {summary.steps} | {summary.violating_steps} | "
        f"{on_the_hour.mean():.0f} MW | {summary.mean_decide_ms:.0f} ms | {seconds:.0f} s | "
        f"{peak_gb:.2f} GB |"
    )


def main(data: Path) -> None:
    print(
        "| steps ahead | certified | violating | off the schedule | a decision | the whole run "
        "| peak memory so far |\n|--:|--:|--:|--:|--:|--:|--:|"
    )
    for horizon in HORIZONS:
        print(row(data / "studies" / "market" / "market.toml", horizon), flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
