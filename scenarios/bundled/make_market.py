"""Writes the made-up grid and tables of the `market` scenario: python make_market.py"""

import csv
import math
from pathlib import Path

HOURS = range(25)
# name, bus, Pmin, Pmax, Q range, MW a minute, cost a MWh, in service
UNITS = (
    ("coal", 1, 60, 260, 160, 3, 22, 1),
    ("gas", 2, 40, 200, 120, 4, 45, 1),
    ("peaker", 3, 25, 90, 50, 3, 80, 0),
    ("hydro", 7, 0, 60, 40, 30, 0, 1),
    ("wind", 9, 0, 180, 0, 60, 0, 0),
    ("solar", 5, 0, 130, 0, 60, 0, 0),
)
LOADS = {5: (130, 35), 6: (20, 5), 7: (140, 35), 9: (160, 45)}
# from, to, r, x, b, rating
LINES = (
    (1, 4, 0.001, 0.04, 0, 320), (2, 8, 0.001, 0.05, 0, 260), (3, 6, 0.001, 0.06, 0, 120),
    (4, 5, 0.012, 0.08, 0.15, 200), (5, 6, 0.03, 0.15, 0.3, 120), (6, 7, 0.012, 0.1, 0.2, 120),
    (7, 8, 0.009, 0.07, 0.15, 160), (8, 9, 0.03, 0.15, 0.3, 160), (9, 4, 0.01, 0.08, 0.17, 135),
)  # fmt: skip
PEAKER_HOURS = range(17, 22)


def bump(hour: float, middle: float, width: float) -> float:
    return math.exp(-(((hour - middle) / width) ** 2))


def load_share(hour: int) -> float:
    return round(
        0.58 + 0.22 * bump(hour, 9, 3.5) + 0.18 * bump(hour, 13, 4) + 0.5 * bump(hour, 19, 2.8), 3
    )


def weather(hour: int) -> dict[str, float]:
    sun = max(math.sin(math.pi * (hour - 6) / 13), 0) if 6 <= hour <= 19 else 0
    wind = 20 + 150 * bump(hour, 2, 5) + 45 * bump(hour, 24, 3)
    return {"hydro": 30 + 25 * bump(hour, 19, 4), "wind": wind, "solar": 125 * sun**1.5}


def cleared(hour: int) -> dict[str, float]:
    """By merit order, with no losses."""
    least = {"coal": 60.0, "gas": 40.0, "peaker": 25.0 * (hour in PEAKER_HOURS)}
    left = load_share(hour) * sum(p for p, _ in LOADS.values()) - sum(least.values())
    found = dict.fromkeys(weather(hour), 0.0) | least
    for name, room in (*weather(hour).items(), ("coal", 170), ("gas", 130), ("peaker", 65)):
        found[name] += (taken := min(room, left))
        left -= taken
    return found


def case() -> str:
    def table(name: str, rows: list[tuple[object, ...]], brackets: str = "[]") -> str:
        body = "".join(f"\t{' '.join(map(str, row))};\n" for row in rows)
        return f"mpc.{name} = {brackets[0]}\n{body}{brackets[1]};\n"

    held = {bus for _, bus, _, _, q, *_ in UNITS if q}
    buses = [
        (
            k,
            3 if k == 1 else 1 + (k in held),
            *LOADS.get(k, (0, 0)),
            0,
            0,
            1,
            1,
            0,
            230,
            1,
            1.06,
            0.94,
        )
        for k in range(1, 10)
    ]
    units = [
        (bus, low, 0, q, -q, 1.02, 100, on, high, low, *[0] * 6, ramp)
        for _, bus, low, high, q, ramp, _, on in UNITS
    ]
    return "".join(
        (
            "function mpc = market\n% Made up, by make_market.py.\n",
            "mpc.version = '2';\nmpc.baseMVA = 100;\n",
            table("bus", [*buses]),
            table("gen", [*units]),
            table("branch", [(*line, 0, 0, 0, 0, 1) for line in LINES]),
            table("dcline", [(4, 7, 1, 0, 0, 0, 0, 1, 1, -60, 60, 0, 0, 0, 0, 0.5, 0)]),
            table("gencost", [(2, 0, 0, 2, unit[6], 0) for unit in UNITS]),
            table("gen_name", [(f"'{unit[0]}'",) for unit in UNITS], "{}"),
        )
    )


def write(name: str, rows: list[dict[str, float]]) -> None:
    with Path(__file__).with_name(f"market-{name}.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time_h", *rows[0]])
        writer.writerows(
            [hour, *(f"{round(x, 3):g}" for x in row.values())] for hour, row in enumerate(rows)
        )


if __name__ == "__main__":
    Path(__file__).with_name("market.m").write_text(case())
    write("load", [{"total": load_share(hour)} for hour in HOURS])
    write("weather", [weather(hour) for hour in HOURS])
    write("commitment", [{"peaker": int(hour in PEAKER_HOURS)} for hour in HOURS])
    write("schedule", [cleared(hour) for hour in HOURS])
