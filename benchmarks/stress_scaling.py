"""How `gridsteer stress` scales: two workers against one, and memory against the number of runs.

    python benchmarks/stress_scaling.py [SCENARIO] [--runs N] [--steps N]

A rate counts the runs that end after every worker has made its first, so it leaves out start-up.
The whole command's time is shown beside it. It needs two free cores.
"""

import argparse
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

WANTED_SPEED_UP = 1.7
ALLOWED_GROWTH = 0.05  # of the memory, from a quarter of the runs to all of them


@dataclass(frozen=True)
class Sample:
    seconds: float
    runs_done: int
    megabytes: float


def watch(arguments: list[str], runs: int, workers: int) -> list[Sample]:
    """Run the command, and note the first moment at which each count of runs was saved."""
    samples: list[Sample] = []
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gridsteer", "stress", *arguments, "--out", folder]
        command += ["--runs", str(runs), "--workers", str(workers), "--policies", "certified"]
        saved, started = Path(folder, "runs.jsonl"), time.perf_counter()
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                done = saved.read_bytes().count(b"\n") if saved.exists() else 0
                if done > (samples[-1].runs_done if samples else 0):
                    samples.append(Sample(time.perf_counter() - started, done, megabytes(process)))
                time.sleep(0.1)
        if process.returncode:
            sys.exit(f"gridsteer stress ended with status {process.returncode}")
    return [*samples, Sample(time.perf_counter() - started, runs, 0.0)]


def megabytes(process: psutil.Process) -> float:
    total = 0
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            total += member.memory_info().rss
    return total / 2**20


def runs_per_minute(samples: list[Sample], workers: int) -> float:
    """Leaves out each worker's first run, and the end, where a worker may stand idle."""
    first = next(sample for sample in samples if sample.runs_done >= workers)
    last = next(sample for sample in samples if sample.runs_done >= samples[-1].runs_done - workers)
    return 60 * (last.runs_done - first.runs_done) / (last.seconds - first.seconds)


def peak(samples: list[Sample], runs: int) -> float:
    return max(sample.megabytes for sample in samples if sample.runs_done <= runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scenario", nargs="?", default="demo")
    parser.add_argument("--runs", type=int, default=100, help="for each worker; at least 8")
    parser.add_argument("--steps", default="24")
    options = parser.parse_args()
    rates, growths = {}, {}
    for workers in (1, 2):
        runs = max(options.runs, 8) * workers
        samples = watch([options.scenario, "--steps", options.steps], runs, workers)
        rates[workers] = runs_per_minute(samples, workers)
        early, late = peak(samples, runs // 4), peak(samples, runs)
        growths[workers] = late / early - 1
        print(
            f"{workers} worker(s): {rates[workers]:.1f} runs a minute; {runs} runs in "
            f"{samples[-1].seconds:.0f} s with start-up and report; "
            f"{early:.0f} MB after {runs // 4} runs, {late:.0f} MB after {runs}"
        )
    speed_up, growth = rates[2] / rates[1], max(growths.values())
    print(f"Two workers run at {speed_up:.2f} times the rate of one (wanted: {WANTED_SPEED_UP}).")
    print(f"Memory grew by {growth:.1%} over four times the runs (allowed: {ALLOWED_GROWTH:.0%}).")
    sys.exit(speed_up < WANTED_SPEED_UP or growth > ALLOWED_GROWTH)


if __name__ == "__main__":
    main()
