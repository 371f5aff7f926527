"""Where the time of a whole `gridsteer run` goes, and whether it stays certified on a large grid.

Two runs on 118 buses, one ten times as long as the other, give the wall time of a step and the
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
from setups import steady, through_a_day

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


def shares(target: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        through_a_day("case118_ieee").save(saved := Path(scratch, "day"))
        run = "run", saved, "--set", f"target.dispatch={target}"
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


def large_grid(each: float, together: float) -> None:
    keys: dict[str, object] = {}
    for table in ("load", "uncertainty"):
        keys |= {f"{table}.each_load_percent": each, f"{table}.all_loads_percent": together}
    result = gridsteer.run(steady("case1354_pegase", 1.0, 36, keys))
    found, steps = result.summary, result.steps
    print(
        f"1,354 buses, loads within {each}% each and {together}% together: {found.certified_steps} "
        f"of {found.steps} steps certified, {found.partial_steps} partial, {found.violating_steps} "
        f"violating; least covers {steps.covers.min():.2f}; {steps.decide_ms.mean():.0f} ms a "
        f"move. The last one's reason: {steps.reason.iloc[-1] or 'none'}"
    )


if __name__ == "__main__":
    print(f"--help: {statistics.median(measured('--help')[0] for _ in range(5)):.2f} s")
    for goal in ("cheapest", "opf"):
        shares(goal)
    for bounds in ((0.25, 0.15), (0.5, 0.3)):
        large_grid(*bounds)
