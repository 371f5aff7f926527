"""How long a profile takes to read at its usual size and at ten and a hundred times that."""

import io
import time
from datetime import datetime, timedelta

import openpyxl

from gridsteer.grid.readers import load_case
from gridsteer.scenarios.profiles import read_series
from gridsteer.scenarios.tables.reading import read_table

ROWS = (1_000, 10_000, 100_000)  # the last is about a year of five-minute rows
STYLES = {"ISO dates": ("%Y-%m-%d %H:%M", ",", "."), "European": ("%d.%m.%Y %H:%M", ";", ",")}


def profile(rows: int, date_format: str, separator: str, decimal: str) -> bytes:
    lines = [separator.join(("time", "total", "bus_4_mw"))]
    for row in range(rows):
        moment = datetime(2026, 1, 1) + timedelta(minutes=5 * row)
        values = (f"{scale * (1 + row % 288 / 1000):.4f}" for scale in (0.8, 90))
        cells = (moment.strftime(date_format), *(value.replace(".", decimal) for value in values))
        lines.append(separator.join(cells))
    return "\n".join(lines).encode()


def by_hour_ending(rows: int) -> bytes:
    days = (datetime(2026, 1, 1) + timedelta(days=row // 24) for row in range(rows))
    lines = (f"{day:%Y-%m-%d},{row % 24 + 1},0.9" for row, day in enumerate(days))
    return "\n".join(["Oper Day,Hour Ending,total", *lines]).encode()


def workbook(rows: int) -> bytes:
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    sheet.append(["time", "total", "bus_4_mw"])
    for row in range(rows):
        sheet.append([datetime(2026, 1, 1) + timedelta(minutes=5 * row), 0.9, 90 + row % 7])
    book.save(content)
    return content.getvalue()


def main() -> None:
    network = load_case("pandapower:case9")
    print("| style | rows | seconds | microseconds a row |\n|---|---|---|---|")
    writers = {
        name: lambda rows, style=style: profile(rows, *style) for name, style in STYLES.items()
    }
    for name, write in (writers | {"hour ending": by_hour_ending, "workbook": workbook}).items():
        for rows in ROWS:
            data, began = write(rows), time.process_time()
            read_series(read_table(data, name), network)
            seconds = time.process_time() - began
            print(f"| {name} | {rows:,} | {seconds:.3f} | {seconds / rows * 1e6:.0f} |")


if __name__ == "__main__":
    main()
