"""A net saved by `pandapower.to_json`.

pandapower's own loader imports the modules and builds the classes that a file names. Only
tables and plain values are needed here, so this one builds nothing else.
"""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower.convert_format import convert_format

from gridsteer.errors import InputError
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.readers.pandapower.internals import quietly
from gridsteer.grid.readers.sizes import MAX_NESTING, check_bus_count

_DTYPES = {
    "bool", "boolean", "float32", "float64", "int8", "int16", "int32", "int64", "uint8", "uint16",
    "uint32", "uint64", "Int32", "Int64", "Float64",
}  # fmt: skip
_NOT_NEEDED = (
    "output_writer",
    "group",
    "measurement",
    "protection",
    "line_geodata",
)


def read_json(text: str, origin: str) -> Any:
    try:
        content = json.loads(text)
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content["_object"]
            content = json.loads(content) if isinstance(content, str) else content
        if not (isinstance(content, dict) and _is_table(content.get("bus"))):
            raise InputError(f"{origin}: this is not a net that pandapower.to_json saved")
        with quietly():
            return _net(content, origin)
    except json.JSONDecodeError as error:
        place = f"{origin}, line {error.lineno}" if error.doc is text else origin
        raise InputError(f"{place}: the JSON is damaged: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{origin}: the JSON nests more than {MAX_NESTING} deep") from None
    except InputError:
        raise
    except Exception as error:  # pandapower's conversion of older formats raises many kinds
        raise InputError(
            f"{origin}: the net cannot be read: {type(error).__name__}: {error}"
        ) from None


def _net(content: dict[str, Any], origin: str) -> Any:
    net = empty_net()
    for key, value in content.items():
        if key.startswith(("_", "res_")) or key in _NOT_NEEDED or key.endswith("_spline"):
            continue
        try:
            net[key] = _table(value) if _is_table(value) else _plain(value, 0)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{origin}: net.{key} is damaged: {error}") from None
    check_bus_count(len(net.bus), origin)
    if "format_version" not in content:
        net.format_version = net.version
    # The conversion of older formats expects objects in these tables.
    set_aside = {key: net[key] for key in ("controller", "characteristic") if key in net}
    net.update({key: table.iloc[:0] for key, table in set_aside.items()})
    convert_format(net, drop_invalid_geodata=True)
    net.update(set_aside)
    return net


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _table(saved: dict[str, Any]) -> pd.DataFrame:
    content = json.loads(saved["_object"])
    if saved.get("orient") == "columns":
        table = pd.DataFrame(content, dtype=object)
        table.index = pd.Index([int(row) if row.isdigit() else row for row in table.index])
    else:
        if any(len(row) != len(content["columns"]) for row in content["data"]):
            raise ValueError("a row does not have a value for each column")
        index = [str(row) if isinstance(row, list) else row for row in content["index"]]
        names = [str(column) for column in content["columns"]]
        table = pd.DataFrame(content["data"], index, names, dtype=object)
    if not len(table):
        table.index = table.index.astype(np.int64)
    dtypes = saved.get("dtype") if isinstance(saved.get("dtype"), dict) else {}
    for column in table.columns:
        table[column] = _typed(table[column], (dtypes or {}).get(column))
    return table


def _typed(column: "pd.Series[Any]", dtype: Any) -> "pd.Series[Any]":
    """A value that does not fit its column's type is kept, for the checks to name."""
    if dtype in _DTYPES:
        try:
            typed = column.astype(dtype)
            if ((typed == column) | (typed.isna() & column.isna())).all(skipna=False):
                return typed
        except (ValueError, TypeError, OverflowError):
            pass
    return pd.Series([_plain(value, 0) for value in column], column.index, dtype=object)


def _plain(value: Any, depth: int) -> Any:
    """Numbers, text, lists and dictionaries. A characteristic becomes the dictionary of its
    numbers, and a saved object of any other class becomes None."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, list):
        return [_plain(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    if "_class" not in value:
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    if str(value["_class"]).endswith("Characteristic") and isinstance(value.get("_object"), str):
        return {**_plain(json.loads(value["_object"]), depth + 1), "class": value["_class"]}
    if value.get("_module") not in ("numpy", "builtins"):
        return None
    inner, kind = _plain(value.get("_object"), depth + 1), str(value["_class"])
    if isinstance(inner, str) and kind.startswith(("bool", "int", "uint", "float")):
        return inner.lower() == "true" if kind.startswith("bool") else float(inner)
    return inner
