"""Reading is linear: the time for each kind of case file, at a usual size and at ten times that.

python benchmarks/reading.py [--buses 3000]

It needs the `oracles` extra.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower
import powerio
from scipy.io import savemat

from gridsteer.archives import packed
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case


def ring(count):
    """A ring of loads, with a generator at every tenth bus."""
    buses, sources = range(1, count + 1), range(1, count + 1, 10)
    return {
        "bus": [
            [k, 3 if k == 1 else 1, 1.25, 0.25, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9] for k in buses
        ],
        "gen": [[k, 12.5, 0, 50, -50, 1.02, 100, 1, 40, 0] for k in sources],
        "branch": [
            [k, k % count + 1, 0.01, 0.05, 0.002, 90, 0, 0, 0, 0, 1, -30, 30] for k in buses
        ],
        "gencost": [[2, 0, 0, 3, 0.01, 20, 0] for _ in sources],
    }


def plain_text(count, given=None):
    tables = (
        f"mpc.{name} = [\n" + "".join("\t".join(map(str, row)) + ";\n" for row in rows) + "];\n"
        for name, rows in (given or ring(count)).items()
    )
    return "function mpc = ring\nmpc.baseMVA = 100;\n" + "".join(tables)


def write_plain(path, count):
    path.write_text(plain_text(count))


def write_arithmetic(path, count):
    path.write_text(plain_text(count).replace("1.25", "5/4"))


def write_statements(path, count):
    changes = "".join(f"mpc.bus({k + 1}, 3) = 1.5;\n" for k in range(count))
    path.write_text(plain_text(count) + changes)


def write_mat(path, count):
    tables = {name: np.array(rows, dtype=float) for name, rows in ring(count).items()}
    savemat(path, {"mpc": tables | {"baseMVA": 100.0}}, do_compression=True)


def write_json(path, count):
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, count, 110.0)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_gens(net, buses[10::10], 12.5)
    pandapower.create_loads(net, buses, 1.25, 0.25)
    pandapower.create_lines_from_parameters(net, buses, np.roll(buses, 1), 1, 0.1, 0.4, 9, 0.6)
    pandapower.to_json(net, str(path))


def converted_to(kind):
    def write(path, count):
        """With the solution stored, since reading then checks itself against it."""
        point = solve_power_flow(network := ring_network(path, count), network.dispatch)
        tables = ring(count)
        for row, voltage in zip(tables["bus"], point.voltage, strict=True):
            row[7:9] = abs(voltage), np.angle(voltage, deg=True)
        module = powerio.parse(plain_text(count, tables).encode(), format="matpower")
        files = {Path(file.name).name: file.data for file in powerio.emit(module, kind).artifacts}
        path.write_bytes(packed(files) if kind == "cgmes" else files.popitem()[1])

    return write


def ring_network(path, count):
    write_plain(path.with_suffix(".m"), count)
    return load_case(path.with_suffix(".m"))


KINDS = {
    "plain .m": ("case.m", write_plain),
    ".m, arithmetic in every bus row": ("case.m", write_arithmetic),
    ".m, a statement for every bus": ("case.m", write_statements),
    ".mat": ("case.mat", write_mat),
    "pandapower .json": ("case.json", write_json),
    "PSS/E .raw": ("case.raw", converted_to("psse")),
    "PSS/E .rawx": ("case.rawx", converted_to("psse-rawx")),
    "CGMES .zip": ("case.zip", converted_to("cgmes")),
}


def seconds_to_read(path, write, count):
    """The best of two, in processor time."""
    write(path, count)
    times = []
    for _ in range(2):
        start = time.process_time()
        assert load_case(path).bus_count == count
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=3000)
    usual = parser.parse_args().buses
    print(f"| file | {usual:,} buses | {10 * usual:,} buses | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for kind, (name, write) in KINDS.items():
            small, large = (seconds_to_read(Path(folder, name), write, n * usual) for n in (1, 10))
            print(f"| {kind} | {small:.3f} s | {large:.3f} s | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    main()
