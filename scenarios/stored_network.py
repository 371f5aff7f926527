"""A network as JSON, for a scenario whose case came from Python and so has no file to copy."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid import elements
from gridsteer.grid.costs import Costs
from gridsteer.grid.network import Network

SUFFIX = ".network.json"
_FORMAT = 1

_TABLES = {
    table.__name__: table
    for table in (
        Network, Costs, elements.Buses, elements.Branches, elements.Generators, elements.Loads,
        elements.MatpowerSource, elements.PandapowerSource,
    )
}  # fmt: skip
_ARRAY_TYPES = {"f": np.float64, "i": np.intp, "b": np.bool_}


def encode_network(network: Network) -> bytes:
    return json.dumps({"format": _FORMAT, "network": _encoded(network)}).encode()


def decode_network(data: bytes, name: str) -> Network:
    try:
        stored = json.loads(data)
        if stored["format"] > _FORMAT:
            raise InputError(f"{name} is in format {stored['format']}. Upgrade gridsteer")
        network = _decoded(stored["network"], name)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        network = None
    if not isinstance(network, Network):
        raise InputError(f"{name} is damaged: it is not a network that gridsteer saved")
    return network


def _encoded(value: Any) -> Any:
    if type(value).__name__ == "pandapowerNet":
        import pandapower

        return {"pandapower": pandapower.to_json(value)}
    if is_dataclass(value):
        members = {field.name: _encoded(getattr(value, field.name)) for field in fields(value)}
        return {"table": type(value).__name__, "fields": members}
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
    members = {key: _decoded(member, name) for key, member in value["fields"].items()}
    return _TABLES[value["table"]](**members)
