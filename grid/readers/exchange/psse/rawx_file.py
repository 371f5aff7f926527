"""From the JSON of a .rawx file to its records."""

import json
from typing import Any

from gridsteer.errors import InputError
from gridsteer.grid.readers.exchange.psse.records import Record, Tables, tables_under
from gridsteer.grid.readers.sizes import check_bus_count


def rawx_tables(text: str, origin: str) -> Tables:
    try:
        network = json.loads(text)["network"]
        header = _records("caseid", network["caseid"], origin)[0]
    except json.JSONDecodeError as error:
        cause = f"the JSON is damaged or cut short: {error.msg}"
        raise InputError(f"{origin}, line {error.lineno}: {cause}") from None
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RecursionError):
        raise InputError(f"{origin}: this is not PSS/E RAWX: it has no network.caseid") from None
    tables = tables_under(header)
    for name, table in network.items():
        tables[name.lower()].extend(_records(name, table, origin))
    check_bus_count(len(tables["bus"]), origin)
    return tables


def _records(name: str, table: Any, origin: str) -> list[Record]:
    fields, rows = (
        table.get(key) if isinstance(table, dict) else None for key in ("fields", "data")
    )
    if not (isinstance(fields, list) and isinstance(rows, list)):
        raise InputError(f"{origin}: the table {name:.40} does not have fields and data")
    fields = [str(field).lower() for field in fields]
    rows = rows if all(isinstance(row, list) for row in rows) else [rows]
    return [
        Record(
            {key: cell for key, cell in zip(fields, row, strict=False) if cell not in (None, "")},
            origin,
            f"row {count} of {name}",
        )
        for count, row in enumerate(rows, 1)
    ]
