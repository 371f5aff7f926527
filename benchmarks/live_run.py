"""Where the time of a whole `gridsteer run` goes, and whether it stays certified on a large grid.

    python benchmarks/live_run.py DATA_DIR

Two runs of day-118, one ten times as long as the other, give the wall time of a step and the
peak memory. The agent's own share is timed by giving it the journal's states again.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import gridsteer
from gridsteer.records.journal import read_journal

COMMAND = [sys.executable, "-m", "gridsteer"]
SHORT, LONG = 28, 280


def measured(*arguments: object) -> tuple[float, float]:
    """The command's wall time, and the peak MB of its processes together."""
    began, peak = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    process = psutil.Popen([*COMMAND, *map(str, arguments)], stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"gridsteer {arguments[0]} failed")
    return time.perf_counter() - began, peak / 1e6


def agent_seconds(folder: Path) -> float:
    agent = gridsteer.Agent(gridsteer.load_scenario(folder / "scenario"))
    states = [each for each in read_journal(folder) if isinstance(each, gridsteer.State)]
    began = time.perf_counter()
    for state in states[SHORT:LONG]:
        agent.decide(state)
    return (time.perf_counter() - began) / (LONG - SHORT)


def shares(data: Path, target: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run = "run", data / "scenarios" / "day-118.toml", "--set", f"target.dispatch={target}"
        (short_s, short_mb), (long_s, long_mb) = (
            measured(*run, "--steps", steps, "--out", Path(scratch, str(steps)))
            for steps in (SHORT, LONG)
        )
        agent_s = agent_seconds(Path(scratch, str(LONG)))
    rest_s = (long_s - short_s) / (LONG - SHORT) - agent_s
    print(
        f"118 buses, target {target}: a step takes {1e3 * agent_s:.0f} ms in the agent and "
        f"{1e3 * rest_s:.0f} ms in all else; {short_mb:.0f} MB over {SHORT} steps, "
        f"{long_mb:.0f} MB over {LONG}"
    )


def large_grid(data: Path, each: float, together: float) -> None:
    stem = data / "cases" / "table" / "case1354_pegase"
    keys: dict[str, object] = {
        "start.dispatch": Path(f"{stem}.start.csv"),
        "grid.ramp_percent_per_minute": 1,
        "grid.voltage_ramp_pu_per_minute": 0.002,
        "time.steps": 36,
    }
    for table in ("load", "uncertainty"):
        keys |= {f"{table}.each_load_percent": each, f"{table}.all_loads_percent": together}
    result = gridsteer.run(gridsteer.scenario_for_case(f"{stem}.m", keys))
    found, steps = result.summary, result.steps
    print(
        f"1,354 buses, loads within {each}% each and {together}% together: {found.certified_steps} "
        f"of {found.steps} steps certified, {found.partial_steps} partial, {found.violating_steps} "
        f"violating; least covers {steps.covers.min():.2f}; {steps.decide_ms.mean():.0f} ms a "
        f"move; cost from {steps.cost_per_h.iloc[0]:.0f} to {steps.cost_per_h.iloc[-1]:.0f}"
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"--help: {statistics.median(measured('--help')[0] for _ in range(5)):.2f} s")
    for goal in ("cheapest", "opf"):
        shares(Path(sys.argv[1]), goal)
    for bounds in ((0.25, 0.15), (0.5, 0.3)):
        large_grid(Path(sys.argv[1]), *bounds)
