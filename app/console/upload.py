"""An uploaded dispatch file, as the values that it puts into the page's editor."""

import math
from collections.abc import Sequence

from gridsteer.console.view import Document
from gridsteer.scenarios.dispatch_tables import dispatch_column, plain_id
from gridsteer.scenarios.tables.numbers import read_numbers
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import quoted
from gridsteer.wire.messages import Id


def read_setpoints(data: bytes, name: str, generators: Sequence[Id]) -> Document:
    """Columns `gen`, `p_mw` and `v_pu`. A generator or a cell that is left out stays as it is."""
    table = read_table(data, name)
    gen, p_mw, v_pu = (dispatch_column(table, column) for column in ("gen", "p_mw", "v_pu"))
    known = {str(generator): generator for generator in generators}
    rows: dict[Id, int] = {}
    for row, cell in enumerate(table.columns[gen]):
        generator = known.get(plain_id(cell))
        if generator is None:
            raise table.error(row, f"the run has no generator {quoted(cell)}")
        if generator in rows:
            earlier = table.place(rows[generator])
            raise table.error(row, f"generator {generator} is repeated from {earlier}")
        rows[generator] = row
    powers = read_numbers(table, p_mw, may_be_empty=True)
    voltages = read_numbers(table, v_pu, near_one=True, may_be_empty=True)
    return {
        "gen": list(rows),
        "p_mw": [value if math.isfinite(value) else None for value in powers.tolist()],
        "v_pu": [value if math.isfinite(value) else None for value in voltages.tolist()],
    }
