"""A long `gridsteer run` on a small grid: is memory flat, and is every step there?

python benchmarks/soak.py [--steps 10000] [--scenario tiny]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

_SAMPLE_EVERY_S = 0.2
_SHARES = (0.1, 0.25, 0.5, 0.75, 0.99)

Sample = tuple[int, float, float, float]  # finished steps, seconds, simulator MB, agent MB


def watch(process: "subprocess.Popen[bytes]", table: Path) -> list[Sample]:
    samples: list[Sample] = []
    simulator, began = psutil.Process(process.pid), time.monotonic()
    while process.poll() is None:
        time.sleep(_SAMPLE_EVERY_S)
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            finished = table.read_bytes().count(b"\n") - 1
            for agent in simulator.children():
                sizes = [each.memory_info().rss / 1e6 for each in (simulator, agent)]
                samples.append((finished, time.monotonic() - began, sizes[0], sizes[1]))
    return samples


def answered_steps(journal: Path) -> list[int]:
    with journal.open() as lines:
        results = (message for message in map(json.loads, lines) if message["type"] == "result")
        return [result["step"] for result in results if result["origin"] == "agent"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--scenario", default="tiny")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        command = ["run", options.scenario, "--steps", str(options.steps), "--out", name]
        process = subprocess.Popen([sys.executable, "-m", "gridsteer", *command], stdout=sys.stderr)
        samples = watch(process, out / "steps.csv")
        if process.returncode:
            return process.returncode
        answered = answered_steps(out / "journal.jsonl")
        summary = json.loads((out / "summary.json").read_text())

    print("| steps | seconds | simulator, MB | agent, MB |\n|---:|---:|---:|---:|")
    for share in _SHARES:
        so_far = [sample for sample in samples if sample[0] <= share * options.steps]
        if so_far:
            print("| {:,} | {:.0f} | {:.1f} | {:.1f} |".format(*so_far[-1]))
    lost = len(set(range(options.steps)).difference(answered))
    print(
        f"\n{options.steps:,} steps: {lost} lost, {len(answered) - len(set(answered))} repeated, "
        f"{summary['certified_steps']:,} certified, {summary['violating_steps']} violating."
    )
    return 0 if answered == list(range(options.steps)) else 1


if __name__ == "__main__":
    sys.exit(main())
