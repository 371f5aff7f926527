"""Writes day.csv, a made-up weekday of load: `python -m gridsteer.scenarios.bundled.make_day`."""

import math
from pathlib import Path

_NIGHT = 0.62  # of the case's load
_PEAKS = ((8.5, 1.9, 0.15), (13.0, 3.2, 0.19), (19.0, 2.3, 0.27))  # hour, width in hours, height


def day_table() -> str:
    """A morning rise, a working-day plateau and an evening peak, every quarter of an hour."""
    rows = ["time,total"]
    for quarter in range(24 * 4 + 1):
        hours, minutes = divmod(15 * quarter, 60)
        factor = _NIGHT + sum(
            height * math.exp(-((((quarter / 4 - peak + 12) % 24 - 12) / width) ** 2) / 2)
            for peak, width, height in _PEAKS
        )
        rows.append(f"{hours:02}:{minutes:02},{factor:.4f}")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("day.csv").write_text(day_table(), "utf-8")
