"""A network as JSON, for a scenario whose case came from Python and so has no file to copy.

`_TABLES` is the format. Users' folders hold these names, so they never change: after renaming an
attribute, map it in `_ATTRIBUTES`. A new field needs a default, since stored files lack it.
"""

import json
from functools import partial
from typing import Any

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid import elements
from gridsteer.grid.elements import Costs
from gridsteer.grid.network import Network
from gridsteer.upgrade.network import upgraded_network

SUFFIX = ".network.json"
_FORMAT = 2

_TABLES: dict[str, tuple[type, str]] = {
    "Network": (
        Network,
        "name base_mva buses branches generators loads reference costs source notes "
        "no_costs_reason merged_buses idle_buses idle_branches idle_generators balancing "
        "voltage_ramp fixed_voltages capabilities stated_ramps stated_shares idle_names dc_lines "
        "other_references spares stores regulates",
    ),
    "Buses": (
        elements.Buses,
        "ids names area v_min v_max shunt transfer coordinates const_i const_z "
        "emergency_v_min emergency_v_max",
    ),
    "Branches": (
        elements.Branches,
        "ids names from_bus to_bus y_ff y_ft y_tf y_tt rating_from rating_to rates_current "
        "angle_min angle_max emergency_from emergency_to circuits skew",
    ),
    "Generators": (
        elements.Generators,
        "ids names bus p_min p_max q_min q_max p_set v_set ramp weight locked",
    ),
    "Capability": (elements.Capability, "generator p q_min q_max q_floor q_ceiling extends"),
    "DcLines": (elements.DcLines, "ids from_bus to_bus flow p_min p_max delivered returned fixed"),
    "Loads": (elements.Loads, "ids bus power"),
    "Costs": (Costs, "quadratic slopes intercepts"),
    "MatpowerSource": (elements.MatpowerSource, "impedance charging tap shift ids end_shunts"),
    "SpareBranches": (elements.SpareBranches, "buses branches source"),
    "PandapowerSource": (elements.PandapowerSource, "net open_ended"),
}
_ATTRIBUTES: dict[str, str] = {}  # by a field's name in the file, where the two differ
_ARRAY_TYPES = {"f": np.float64, "i": np.intp, "b": np.bool_}


def encode_network(network: Network) -> bytes:
    return json.dumps({"format": _FORMAT, "network": _encoded(network)}).encode()


def decode_network(data: bytes, name: str) -> Network:
    try:
        stored = json.loads(data)
        if stored["format"] > _FORMAT:
            raise InputError(f"{name} is in format {stored['format']}. Upgrade gridsteer")
        decoded = partial(_decoded, name=name)
        is_earlier = stored["format"] < _FORMAT
        tables = stored["network"]
        network = upgraded_network(tables, decoded) if is_earlier else decoded(tables)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        network = None
    if not isinstance(network, Network):
        raise InputError(f"{name} is damaged: it is not a network that gridsteer saved")
    return network


def _encoded(value: Any) -> Any:
    if type(value).__name__ == "pandapowerNet":
        import pandapower

        return {"pandapower": pandapower.to_json(value)}
    for name, (table, keys) in _TABLES.items():
        if isinstance(value, table):
            members = {k: _encoded(getattr(value, _ATTRIBUTES.get(k, k))) for k in keys.split()}
            return {"table": name, "fields": members}
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return {"complex": _encoded(np.stack((value.real, value.imag), axis=-1))}
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "kind": value.dtype.kind, "shape": value.shape}
    if isinstance(value, dict):
        return {"pairs": _encoded(tuple(value.items()))}
    if isinstance(value, tuple | list):
        return [_encoded(member) for member in value]
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, name: str) -> Any:
    if isinstance(value, list):
        return tuple(_decoded(member, name) for member in value)
    if not isinstance(value, dict):
        return value
    if "pandapower" in value:
        from gridsteer.grid.readers.pandapower.json_file import read_json

        return read_json(value["pandapower"], name)
    if "complex" in value:
        return _decoded(value["complex"], name).view(np.complex128)[..., 0]
    if "array" in value:
        return np.array(value["array"], _ARRAY_TYPES[value["kind"]]).reshape(value["shape"])
    if "pairs" in value:
        return dict(_decoded(value["pairs"], name))
    members = {_ATTRIBUTES.get(k, k): _decoded(each, name) for k, each in value["fields"].items()}
    return _TABLES[value["table"]][0](**members)
